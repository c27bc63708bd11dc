import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import zipfile

import pytest

ROWS = b"x,g\n1.5,a\n2,b\n"
EXPECTED = {"x": [1.5, 2], "g": ["a", "b"]}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(data):
    content, member = io.BytesIO(), tarfile.TarInfo("../rows.csv")
    member.size = len(data)
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def by_arrow(codec):
    return lambda data: pytest.importorskip("pyarrow").compress(data, codec, asbytes=True)


PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": by_arrow("zstd"),
    "lz4": by_arrow("lz4"),
    "tar.gz": tarred,
    "zip from macOS": lambda data: zipped({"a/rows.csv": data, "__MACOSX/a/._rows.csv": b"\0"}),
    "UTF-16 in gzip": lambda data: gzip.compress(data.decode().encode("utf-16")),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_known_by_content(read, packer):
    assert read(PACKERS[packer](ROWS), "x + g") == EXPECTED


def test_the_table_beside_a_readme_is_read(read):
    with pytest.warns(UserWarning, match="'rows.csv' is read"):
        assert read(zipped({"README.txt": "Rows", "rows.csv": ROWS}), "x + g") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": ROWS, "b.csv": ROWS}), "holds 'a.csv' and 'b.csv'"),
        (gzip.compress(ROWS)[:-9], "ended before"),
        (b"7z\xbc\xaf\x27\x1c", "7z and RAR"),
    ],
    ids=["two tables", "cut short", "7z"],
)
def test_an_unreadable_archive_names_the_cause(run, save, content, message):
    assert message in run("x", save(content)).stderr


@pytest.mark.parametrize("packer", [bytes, gzip.compress, PACKERS["zip from macOS"]])
def test_the_limit_can_be_set(run, save, monkeypatch, packer):
    path = save(packer(ROWS + b"3,a\n" * 1000))
    monkeypatch.setenv("CONTRASTKIT_MAX_BYTES", "4000")
    assert "4,014 bytes, and the limit is 4,000. Convert it to Parquet" in run("x", path).stderr
    monkeypatch.setenv("CONTRASTKIT_MAX_BYTES", "10000")
    assert run("x", path).n_rows == 1002


def declaring(size, name):
    """An archive whose directory gives this size for its member."""
    content = bytearray(zipped({name: ROWS}))
    at = content.index(b"PK\x01\x02") + 24
    content[at : at + 4] = size.to_bytes(4, "little")
    return bytes(content)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_what_unpacks_past_the_limit_is_refused_under_a_cap_on_memory(save):
    rows = b"1,a\n" * 250_000
    files = {
        "rows.gz": (gzip.compress(rows) * 4000, "00,000,000 bytes"),
        "rows.bz2": (bz2.compress(rows[:100_000], 1) * 20_000, "00,000,000 bytes"),
        "rows.xz": (lzma.compress(rows, preset=0) * 4000, ",000,000 bytes"),
        "rows.zip": (declaring(3 * 10**9, "rows.csv"), "3,000,000,000 bytes"),
        "book.xlsx": (declaring(3 * 10**9, "xl/workbook.xml"), "3,000,000,000 bytes"),
    }
    book, content = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(content)
    files["corner.xlsx"] = (content.getvalue(), "17,179,869,184 cells")
    paths = [str(save(content, name)) for name, (content, _) in files.items()]
    code = (
        "import resource\nfrom contrastkit.cli import main\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 4 * 10**8,) * 2)\n"
        f"assert [main(['audit', 'x', path]) for path in {paths}] == {[2] * len(paths)}"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    for (_, size), line in zip(files.values(), done.stderr.splitlines(), strict=True):
        assert size in line
        assert "the limit is 1,000,000,000. Convert it to Parquet" in line

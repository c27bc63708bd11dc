"""Unpack compressed files and archives, within the limit on their size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import IO, Any

from contrastkit import limits
from contrastkit.cli.readers.request import say
from contrastkit.display.text import listing
from contrastkit.errors import DesignError, require

#: This much is unpacked before the rate so far is trusted to give the size of the whole.
_ENOUGH = 1 << 24
#: An archive of a workbook in a compressed archive is as deep as real files go.
_DEPTH = 4
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def _arrow(codec: str) -> Callable[[IO[bytes]], Any]:
    purpose = f"Unpacking {codec}"
    return lambda file: require("pyarrow", "parquet", purpose).CompressedInputStream(file, codec)


_CODECS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x5d\0\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _arrow("zstd"),
    b"\x04\x22\x4d\x18": _arrow("lz4"),
}


def check_size(size: int, found: str = "it has") -> None:
    limits.BYTES.check(
        size, f"{found} {size:,} bytes", "Convert it to Parquet, which is read in chunks."
    )


def unpacked(path: Path, scratch: Path) -> Path:
    """The file itself, or what it holds, in the scratch folder and under the inner suffix."""
    if not path.is_file():  # A pipe can be read only once.
        with path.open("rb") as pipe:
            path = _copy(pipe, scratch / f"piped{path.suffix}")
    for depth in range(_DEPTH):
        inner = _unpack(path, scratch / f"inner{depth}")
        if inner is None:
            return path
        path = inner
    raise DesignError("it holds archives within archives. Unpack it, and name the table inside.")


def _unpack(path: Path, folder: Path) -> Path | None:
    with path.open("rb") as file:
        start = file.read(265)
    folder.mkdir()
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as zipped:
            sizes = {i.filename: i.file_size for i in zipped.infolist() if not i.is_dir()}
            if _WORKBOOK_PARTS & sizes.keys():
                check_size(sum(sizes.values()), "it unpacks to")
                return None
            name = _member(sizes)
            return _copy(zipped.open(name), folder / f"table{PurePosixPath(name).suffix}")
    if start[257:] in (b"ustar\x0000", b"ustar  \0"):
        with tarfile.open(path) as tar:
            name = _member({i.name: i.size for i in tar if i.isfile()})
            member: Any = tar.extractfile(name)
            return _copy(member, folder / f"table{PurePosixPath(name).suffix}")
    if start.startswith((b"7z\xbc\xaf", b"Rar!\x1a")):
        raise DesignError("7z and RAR archives are not read. Unpack it, and name the table inside.")
    for magic, codec in _CODECS.items():
        if start.startswith(magic):
            with _Metered(path) as packed:
                return _copy(codec(packed), folder / f"table{Path(path.stem).suffix}", packed.share)
    return None


def _member(sizes: Mapping[str, int]) -> str:
    names = [name for name in sizes if not PurePosixPath(name).name.startswith(".")]
    prose = (".txt", ".md", ".pdf", ".html", ".docx", "")
    tables = [name for name in names if PurePosixPath(name).suffix.lower() not in prose] or names
    if len(tables) != 1:
        held = listing(map(repr, tables)) or "no file"
        raise DesignError(f"the archive holds {held}. Unpack it, and name the table to read.")
    if len(names) > 1:
        say(f"Of the archive's files, {tables[0]!r} is read. To read another, unpack it.")
    check_size(sizes[tables[0]], "it unpacks to")
    return tables[0]


class _Metered(io.FileIO):
    """Gives a file out in small pieces, so that its position shows how much has been unpacked."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = path.stat().st_size

    def read(self, size: int | None = -1) -> bytes:
        piece = max(16, self.size >> 12)
        return super().read(size if size is None or size < piece else piece)

    def share(self) -> float:
        return self.tell() / self.size


def _copy(source: IO[bytes], target: Path, share: Callable[[], float] | None = None) -> Path:
    """These formats state no size that can be trusted, and unpacking up to the limit takes long."""
    with source, target.open("wb") as file:
        while block := source.read(1 << 20):
            file.write(block)
            if share and file.tell() >= _ENOUGH:
                check_size(int(float(f"{file.tell() / share():.2g}")), "at this rate it unpacks to")
            check_size(file.tell(), "it unpacks to at least")
    return target

"""The formats, and the samples in `files`: one table, saved in many ways."""

import datetime
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from contrastkit import audit
from contrastkit.cli.readers import sheets

FILES = Path(__file__).parent.parent / "files"
FORMULA = "y ~ site + group + dose + total"
CLEAN = pd.read_csv(FILES / "clean.csv")
TIE = {"total": {"Intercept": 250, "dose": 1000}}
NEEDS = {".xlsx": "python_calamine", ".feather": "pyarrow", ".xpt": "pyreadstat"}


def is_clean(report):
    return (report.n_rows, report.rank, report.dependencies, report.code) == (10, 5, TIE, 1)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        *((f"clean.{end}", []) for end in "csv csv.gz csv.zip feather json jsonl xpt".split()),  # noqa: SIM905
        ("percent.csv", ["'5.09%' as 5.09. --categorical dose"]),
        ("dollars.csv", ["'$5,340.00' as 5340"]),
        ("euros.csv", ["'5340.00 €' as 5340"]),
        ("average_row.csv", ["Row 12"]),
        ("survey_export.csv", ["Row 2", "Row 3"]),
        ("merged_rows.xlsx", ["merged"]),
        ("merged_header.xlsx", ["merged", "Row 2 is taken for the header"]),
        ("flat_workbook.xlsx", []),
        ("stray_bytes.csv", ["stray bytes"]),
        ("header_case.csv", ["'SITE' as site"]),
        ("cp1251.csv", ["cp1251, as in 'Сусе Мисеми'"]),  # noqa: RUF001
        ("cp932.csv", ["cp932, as in '変勉表ザイィキ'"]),
    ],
)
def test_a_sample_gives_the_clean_result_and_says_each_guess_once(run, name, said):
    pytest.importorskip(NEEDS.get(Path(name).suffix, "pandas"))
    report = run(FORMULA, FILES / name)
    assert is_clean(report)
    assert len(report.warnings) == len(said) == report.stderr.count("warning:")
    assert all(part in warning for part, warning in zip(said, report.warnings))


def test_a_second_header_of_text_is_left_to_the_report(run):
    report = run("site + group", FILES / "second_header.csv")
    assert (report.n_rows, [cause["kind"] for cause in report.causes]) == (11, ["lone_row"])
    assert run("y ~ site + group", FILES / "second_header.csv").n_rows == 10


def test_brackets_are_negative_and_a_dash_is_missing(run):
    assert run(FORMULA, FILES / "accounting.csv").dependencies["total"]["dose"] == -1000
    report = run(FORMULA, FILES / "dash.csv")
    assert (report.n_rows, report.dependencies, "'-'" in report.said) == (9, TIE, True)


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("codes.csv", ["1.1", "1.10", "1.2"]),
        ("dates_dotted.csv", ["15.01.2024", "01.02.2024", "03.10.2024"]),
        ("dates_named.csv", ["15-Jan-24", "01-Feb-24", "03-Oct-24"]),
    ],
)
def test_a_sample_keeps_its_levels_in_order(run, engine, name, levels):
    report = run("0 + site", FILES / name, "--categorical", "site", "--engine", engine)
    assert report.columns == [f"site[{level}]" for level in levels]


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json_in_each_layout(run, save, orient):
    assert is_clean(run(FORMULA, save(CLEAN.to_json(orient=orient), "rows.json")))


def test_json_by_columns_with_a_byte_order_mark(run, save):
    assert is_clean(
        run(FORMULA, save(json.dumps(CLEAN.to_dict("list")).encode("utf-16"), "a.json"))
    )


@pytest.mark.parametrize("content", ['{"x": [1], "y": [1, 2]}', "[1, 2]", '[{"x": 1},]', ""])
def test_json_that_is_no_table_is_refused(run, save, content):
    assert "Cannot read" in run("x", save(content, "rows.json")).stderr


def test_stata_and_spss(run, tmp_path):
    frame = CLEAN.rename(columns=str.upper)
    frame = pd.concat([frame, frame.head(1).assign(SITE="")], ignore_index=True)
    frame.to_stata(tmp_path / "rows.dta", version=118)
    assert is_clean(run(FORMULA, tmp_path / "rows.dta"))
    pytest.importorskip("pyreadstat").write_sav(frame, str(tmp_path / "rows.sav"))
    assert is_clean(run(FORMULA, tmp_path / "rows.sav"))


def test_the_sheet_that_has_the_columns_is_read(run, tmp_path):
    pytest.importorskip("python_calamine")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Rows", startrow=2, startcol=1)
        CLEAN[["dose"]].to_excel(book, sheet_name="Doses")
        pd.DataFrame().to_excel(book, sheet_name="Empty")
    report = run(FORMULA, path)
    assert (is_clean(report), report.said) == (
        True,
        "The sheet 'Rows' is read. --sheet picks another.",
    )
    assert "'Rows' and 'Doses' all fit" in run("dose", path).stderr
    assert run("dose", path, "--sheet", "Doses").n_rows == 10


def test_a_workbook_with_merged_notes_and_numbers_beside_decimal_commas(read):
    pytest.importorskip("python_calamine")
    book, content = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    rows = [["x"], ["g", "x", "z"], ["a", 1.234, "1,5"], [None, 2.345, "2,5"], ["From the lab"]]
    for row in rows:
        book.active.append(row)
    for cells in ("A1:C1", "A3:A4", "A5:C5"):
        book.active.merge_cells(cells)
    book.save(content)
    with pytest.warns(UserWarning):
        found = read(content.getvalue(), "g + x + z", "book.xlsx")
    assert found == {"g": ["a", "a"], "x": [1.234, 2.345], "z": [1.5, 2.5]}


def test_a_workbook_whose_parts_lie_elsewhere(read, tmp_path):
    pytest.importorskip("python_calamine")
    book, usual, moved = pytest.importorskip("openpyxl").Workbook(), io.BytesIO(), io.BytesIO()
    day = datetime.datetime(2024, 3, 1)
    for row in (["g", "day", "x"], ["a", day, 1.5], [None, day, None]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(usual)
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(moved, "w") as new:
        for name in old.namelist():
            new.writestr(name.removeprefix("xl/"), old.read(name).replace(b"xl/", b""))
    with pytest.warns(UserWarning, match="merged"):
        found = read(moved.getvalue(), "g + day + x", "book.xlsx")
    assert found == {"g": ["a", "a"], "day": ["2024-03-01"] * 2, "x": [1.5, None]}
    # Newer versions of calamine open it themselves, so openpyxl is asked directly too.
    (name,), read_sheet = sheets._by_openpyxl(tmp_path / "book.xlsx")
    cells = [["g", "day", "x"], ["a", day, 1.5], ["", day, ""]]
    assert read_sheet(name) == (cells, [((1, 0), (2, 0))])


def test_merged_cells_of_opendocument(read):
    pytest.importorskip("python_calamine")

    def cell(text, span=""):
        start = f'<table:table-cell office:value-type="string"{span}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    rows = [cell("g") + cell("h"), cell("a", ' table:number-rows-spanned="2"') + cell("u")]
    rows.append("<table:covered-table-cell/>" + cell("v"))
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content {" ".join(spaces)}><table:table table:name="One">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + "</table:table></office:document-content>",
        )
    with pytest.warns(UserWarning, match="1 range of merged cells"):
        assert read(content.getvalue(), "g + h", "book.ods") == {"g": ["a", "a"], "h": ["u", "v"]}


def test_a_parquet_folder_with_partitions_and_drifting_types(run, tmp_path):
    pytest.importorskip("pyarrow")
    parts = {"a": pd.DataFrame({"x": [1, 2]}), "b": pd.DataFrame({"x": [0.5, 4]})}
    for level, part in parts.items():
        (tmp_path / f"g={level}").mkdir()
        part.to_parquet(tmp_path / f"g={level}" / "0.parquet")
    expected = audit("g*x", pd.concat(p.assign(g=level) for level, p in parts.items())).to_dict()
    report = vars(run("g*x", tmp_path))
    assert {key: report[key] for key in expected} == expected


def test_a_broken_parquet_file_is_named(run, save):
    pytest.importorskip("pyarrow")
    assert "as Parquet" in run("x", save(b"PAR1\x15 and no more")).stderr


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_progress_bar_shows_only_on_a_terminal(tmp_path):
    pytest.importorskip("tqdm")
    pytest.importorskip("pyarrow")
    CLEAN.to_parquet(tmp_path / "rows.parquet")
    command = [sys.executable, "-m", "contrastkit", "audit", "dose", str(tmp_path / "rows.parquet")]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = os.openpty()
    size = {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | size, check=True
    )
    os.write(terminal, b"end")
    assert b" rows/s" in os.read(screen, 1000)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs a path for standard input")
def test_a_pipe_is_read_with_no_extra_and_a_missing_extra_is_named(save):
    extras = {
        "pyarrow": "clean.feather",
        "python_calamine": "merged_rows.xlsx",
        "pyreadstat": "clean.xpt",
    }
    paths = [str(FILES / name) for name in extras.values()] + [
        str(save("$FL2", "rows.sav")),
        "/dev/stdin",
    ]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({list(extras)}))\n"
        "from contrastkit.cli import main\n"
        f"for path in {paths}: main(['audit', {FORMULA!r}, path])"
    )
    piped = (FILES / "clean.csv.gz").read_bytes()
    done = subprocess.run([sys.executable, "-c", code], input=piped, capture_output=True)
    assert b"6 columns, rank 5 (10 rows)" in done.stdout
    for extra in (b"parquet", b"excel", b"sas", b"spss"):
        assert b"its [%s] extra" % extra in done.stderr

import os
import subprocess
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, audit
from contrastkit.cli import files
from contrastkit.cli.files import read_file

FORMULA = "dose + café + code"
CLEAN = "dose,café,code\n1.5,None,01\n1200.25,crème,1\n,NA,02\n"
EXPECTED = pd.DataFrame(
    {"dose": [1.5, 1200.25, np.nan], "café": ["None", "crème", None], "code": ["01", "1", "02"]}
)


def values(frame):
    return frame[list(EXPECTED)].astype(object).where(frame.notna(), None).to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, formula=FORMULA, decimal=None, name="rows.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(str(tmp_path / name), formula, decimal, None)

    return read


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "spreadsheet error": CLEAN.replace("\n,", "\n#DIV/0!,"),
    "tabs": CLEAN.replace(",", "\t"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted commas": CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'),
    "title": "Doses, by café\n\n" + CLEAN,
    "padded title": "sep=,\nTrial 7,,\n,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "padding": CLEAN.replace(",", " ,  "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "write.csv": '"","dose","café","code"\n"1",1.5,"None","01"\n'
    '"2",1200.25,"crème","1"\n"3",NA,NA,"02"\n',
    "write.table": '"dose" "café" "code"\n"1" 1.5 "None" "01"\n'
    '"2" 1200.25 "crème" "1"\n"3" NA NA "02"\n',
    "header twice": CLEAN.replace("\n,NA", "\ndose,café,code\n,NA"),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_people_save_it(read, form):
    assert values(read(SAVED[form])) == values(EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\nSource: the lab\n", "footnote: 'Source: the lab'"),
        (CLEAN + "Total,,3\n", "total"),
        (CLEAN.replace("\n", "\n(mg),,\n", 1), "Row 2 is taken for units"),
    ],
)
def test_rows_that_are_no_data_are_left_out_with_a_word(read, content, message):
    with pytest.warns(UserWarning, match=message):
        assert values(read(content)) == values(EXPECTED)


def test_a_level_named_total_stays(read):
    assert read("g,x\ntotal,1\npartial,2\ntotal,3\n", "g + x")["x"].tolist() == [1, 2, 3]


def test_one_column_with_decimal_commas(read):
    assert read("x\n1,5\n2\n", "x")["x"].tolist() == [1.5, 2]


def test_long_ids_are_never_merged(read):
    assert read("id,g\n12345678901234567891,a\n12345678901234567892,b\n", "id")["id"].nunique() == 2


def test_an_ambiguous_mark_is_asked_about(read):
    content = "x;g\n1.234;a\n5;b\n"
    with pytest.raises(DesignError, match=r"1\.234 could be a decimal mark or group thousands"):
        read(content, "x")
    assert [read(content, "x", mark)["x"][0] for mark in ".,"] == [1.234, 1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,g\n1,5,a\n2,b\n", "row 2 has 3 cells"),
        ("x,g\n1,5,a\n2,5,b\n", "row 2 has 3 cells"),
        ("x,g,x\n1,a,2\n", "2 columns named 'x'"),
        ('x,g\n1,"a\n2,b\n3,c\n', "line 2 is broken"),
        (b"\x1f\x8b\x08\x00\x00\x01\x00\x07", "not text"),
        (b"x,g\n1,\xe9\n2,\xc3\xa9\n", "mix two encodings"),
        (b"PAR1\x15 and no more", "Parquet"),
    ],
)
def test_a_broken_file_names_the_cause(read, content, message):
    if message == "Parquet":
        pytest.importorskip("pyarrow")
    with pytest.raises(DesignError, match=message):
        read(content, "x + g")


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 10)
    with pytest.raises(DesignError, match="Convert it to Parquet"):
        read(CLEAN)


def test_stata_and_spss(tmp_path):
    frame = EXPECTED.rename(columns={"café": "cafe"}).fillna({"cafe": ""})
    frame.to_stata(tmp_path / "rows.dta", version=118)
    pytest.importorskip("pyreadstat").write_sav(frame, str(tmp_path / "rows.sav"))
    for name in ("rows.dta", "rows.sav"):
        found = read_file(str(tmp_path / name), "", None, None).rename(columns={"cafe": "café"})
        assert values(found) == values(EXPECTED)


def test_the_sheet_that_has_the_columns_is_read(tmp_path):
    pytest.importorskip("python_calamine")
    path = str(tmp_path / "book.xlsx")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        EXPECTED.to_excel(book, sheet_name="Rows", startrow=2)
        EXPECTED[["dose"]].to_excel(book, sheet_name="Doses")
    assert values(read_file(path, FORMULA, None, None)) == values(EXPECTED)
    with pytest.raises(DesignError, match="'Rows' and 'Doses' all fit"):
        read_file(path, "dose", None, None)


def test_a_parquet_folder_with_partitions_and_drifting_types(tmp_path):
    pytest.importorskip("pyarrow")
    parts = {"a": pd.DataFrame({"x": [1, 2]}), "b": pd.DataFrame({"x": [0.5, 4]})}
    for level, part in parts.items():
        (tmp_path / f"g={level}").mkdir()
        part.to_parquet(tmp_path / f"g={level}" / "0.parquet")
    whole = pd.concat(part.assign(g=level) for level, part in parts.items())
    streamed = audit("g*x", read_file(str(tmp_path), "g*x", None, None))
    assert streamed.to_dict() == audit("g*x", whole).to_dict()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_progress_bar_shows_only_on_a_terminal(tmp_path):
    pytest.importorskip("tqdm")
    pytest.importorskip("pyarrow")
    EXPECTED.to_parquet(tmp_path / "rows.parquet")
    command = [sys.executable, "-m", "contrastkit", "audit", "dose", str(tmp_path / "rows.parquet")]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = os.openpty()
    size = {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | size, check=True
    )
    os.write(terminal, b"end")
    assert b" rows/s" in os.read(screen, 1000)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "rows.sav").touch()
    with pytest.raises(ImportError, match=r"needs pyreadstat.*\[spss\] extra"):
        read_file(str(tmp_path / "rows.sav"), "x", None, None)

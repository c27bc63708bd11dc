import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError

FORMULA = "dose + café + code"
CLEAN = "dose,café,code\n1.5,None,01\n1200.25,crème,1\n,NA,02\n"
EXPECTED = {
    "dose": [1.5, 1200.25, None],
    "café": ["None", "crème", None],
    "code": ["01", "1", "02"],
}
SILENT = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "old mac": CLEAN.replace("\n", "\r"),
    "end of file mark": CLEAN + "\x1a",
    "empty rows": "\n" + CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "padding": CLEAN.replace(",", " ,  "),
    "padded quotes": CLEAN.replace(",crème", ', "crème"'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in the data": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "write.csv": '"","dose","café","code"\n"1",1.5,"None","01"\n'
    '"2",1200.25,"crème","1"\n"3",NA,NA,"02"\n',
    "write.table": '"dose" "café" "code"\n"1" 1.5 "None" "01"\n'
    '"2" 1200.25 "crème" "1"\n"3" NA NA "02"\n',
}
COMMAS = CLEAN.replace(",", ";").replace(".", ",")
SPOKEN = {
    "cp1252": (CLEAN.encode("cp1252"), "cp1252.*--encoding"),
    "spreadsheet error": (CLEAN.replace("\n,", "\n#DIV/0!,"), "#DIV/0!.*--not-missing"),
    "decimal commas": (COMMAS, "comma. --decimal"),
    "thousands": (COMMAS.replace("1200", "1.200"), "as 1200.25|comma"),
    "quoted commas": (CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'), "comma"),
    "title": ("Doses, by café\n\n" + CLEAN, "Row 3 is taken for the header.*--header"),
    "padded title": ("sep=,\nTrial 7,,\n,,\n" + CLEAN, "Row 4"),
    "two-row header": (CLEAN.replace("dose,café,", "dose,Labels,\n,café,"), "Row 2"),
    "header twice": (CLEAN.replace("\n,NA", "\ndose,café,code\n,NA"), "repeat the header"),
    "footnote": (CLEAN + "\nSource: the lab\n", "Row 6 .*'Source: the lab'. --keep-rows"),
    "footnote with a comma": (CLEAN + "Source: the lab, 2024\n", "Row 5"),
    "total": (CLEAN + "Total,,3\n", "Row 5"),
    "statistics": (CLEAN + "Mean,,\nSD,,1\n600,Max,\n", "Row [567]"),
    "units": (CLEAN.replace("\n", "\n(mg),,\n", 1), "Row 2 is taken for units"),
    "no units": (CLEAN.replace("\n", "\n-,,-\n", 1), "Row 2 is taken for units"),
    "questions": (CLEAN.replace("\n", "\n1. How much?,Which?,Code\n", 1), "Row 2"),
}
GROUPS = "g,x,z\na,1,10\na,2,30\na,6,20\nb,4,50\nb,3,40\nb,8,90\n"


@pytest.fixture(autouse=True, params=["arrow", "pandas"])
def fast_reader(request, monkeypatch):
    """Arrow parses if it has been imported."""
    if request.param == "arrow":
        pytest.importorskip("pyarrow")
    else:
        monkeypatch.delitem(sys.modules, "pyarrow", raising=False)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", SILENT)
def test_text_that_needs_no_guess(read, form):
    assert read(SILENT[form], FORMULA) == EXPECTED


@pytest.mark.parametrize("form", SPOKEN)
def test_a_guess_is_said(read, form):
    content, message = SPOKEN[form]
    with pytest.warns(UserWarning, match=message):
        assert read(content, FORMULA) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        GROUPS + ",24,240\n",
        GROUPS + "Both,4,40\n",
        GROUPS + "Summe,24,\n",
        GROUPS.replace("b,4", "a Total,9,60\nb,4") + "b Total,15,180\nGrand Total,24,240\n",
        GROUPS.replace("b,4", "Mean,3,20\nb,4") + "Mean,5,60\n",
    ],
)
def test_summaries_are_left_out_whatever_the_formula_uses(run, save, content):
    report = run("x", save(content))
    assert (report.n_rows, "left out" in report.said) == (6, True)
    assert run("x", save(content), "--keep-rows").n_rows == content.count("\n") - 1


@pytest.mark.parametrize("last", ["a,4,40", "Max,5,7", "c,5,7", "Total knee,5,7"])
def test_an_ordinary_last_row_stays(run, save, last):
    report = run("x", save(f"{GROUPS}{last}\n"))
    assert (report.n_rows, report.said) == (7, "")


def test_labels_written_once_for_each_group_are_pointed_out(read):
    with pytest.warns(UserWarning, match="each label once"):
        assert read("g,x\na,1\n,2\nb,5\n,9\n", "g") == {"g": ["a", None, "b", None]}


def test_a_level_named_total_stays_with_a_word(read):
    with pytest.warns(UserWarning, match="Row 2 is kept as data"):
        assert read("g,x\ntotal,1\npartial,2\ntotal,3\n", "x") == {"x": [1, 2, 3]}


@pytest.mark.filterwarnings("ignore")
def test_one_column_with_decimal_commas(read):
    assert read("x\n1,5\n2\n", "x") == {"x": [1.5, 2]}


@pytest.mark.parametrize("padding", ["", " "])
def test_a_cell_may_hold_lines_of_prose(read, padding):
    prose = "Includes:\n- wheat, rye, oats\n- beans, peas\n- figs, dates\nand so on"
    content = f'x,g\n1,"{prose}"{padding}\n2,b\n'
    assert read(content, "x + g") == {"x": [1, 2], "g": [prose, "b"]}


def test_a_stated_point_makes_commas_text(read):
    content = 'x,ticked\n0.5,"1,2"\n1.5,3\n2.5,1\n'
    with pytest.warns(UserWarning, match="mark of ticked is taken to be a comma"):
        assert read(content, "ticked") == {"ticked": [1.2, 3, 1]}
    with pytest.warns(UserWarning, match="row 2 has '1,2'"):
        assert read(content, "ticked", decimal=".") == {"ticked": ["1,2", "3", "1"]}


@pytest.mark.parametrize(("twin", "shown"), [("é ", "'é' and 'é '"), ("e\u0301", "u0301' and")])
def test_levels_that_tidying_merges_are_named(read, twin, shown):
    with pytest.warns(UserWarning, match=shown):
        assert read(f"g,x\né,1\n{twin},2\nb,4\n", "g") == {"g": ["é", "é", "b"]}


def test_flags_override_the_layout(read):
    content = "x:g\nx:h\n1:a\n2:b\n"
    assert read(content, "x", separator=":", header=2) == {"x": [1, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,g\n1,5,a\n2,b\n", "row 2 has 3 cells"),
        ("x,g\n1,5,a\n2,5,b\n", "row 2 has 3 cells"),
        ("x,g,x\n1,a,2\n", "2 columns named 'x'"),
        ("X,g,Ｘ\n1,a,2\n", "could be the column 'X' or"),  # noqa: RUF001
        ('x,g\n1,"a\n2,b\n3,c\n', "row 2 is broken"),
        ('x,g\n1,"a\n2,"b"\n3,"c"\n', "row 2 is broken"),
        ('x,g\n1,"a\n2,b\n3,c\n4,5"\n', "row 2 is broken"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"x,g\n1,\xe9\n2,\xc3\xa9\n", "mix two encodings"),
    ],
)
def test_a_broken_file_names_the_cause(read, content, message):
    with pytest.raises(DesignError, match=message):
        read(content, "x + g")


class TestPastTheSample:
    """The last row lies beyond the sample, and beyond the first block."""

    N = 30_000
    ROWS = "x;k;g;note\n" + "".join(f"{i};{i % 3};g{i % 2};{'-' * 70}\n" for i in range(N))

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore")
    @pytest.mark.parametrize(
        ("last", "formula", "expected"),
        [
            ("0,5;1;a;", "x", 0.5),
            ("0.5;1;a;", "x", 0.5),
            ("1.234,5;1;a;", "x", 1234.5),
            ("0,00000000000000000012;1;a;", "x", 1.2e-19),
            ("-;1;a;", "x", None),
            ("9007199254740993;1;a;", "x", 9007199254740993),
            ("1;01;a;", "k", "01"),
            ("1;1.0;a;", "C(k)", "1.0"),
            ("1;x;a;", "k", "x"),
            ('1;1;"a;\nb";', "g", "a;\nb"),
            ('1;1;5" pipe;', "g", '5" pipe'),
        ],
    )
    def test_the_last_value_is_read_rightly(self, read, last, formula, expected):
        (values,) = read(self.ROWS + last, formula).values()
        assert (len(values), values[-1]) == (self.N + 1, expected)

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("last", "message"),
        [
            ("<0.1;1;a;", "row 30,002 has '<0.1'"),
            ("1.234;1;a;", "could be a decimal mark"),
            ("1;1;a;b;c", "row 30,002 has 5 cells"),
            ("5%;1;a;", "different units"),
        ],
    )
    def test_a_doubtful_last_row_stops_the_command(self, read, last, message):
        with pytest.raises(DesignError, match=message):
            read(self.ROWS + last, "x")

    @pytest.mark.slow
    @pytest.mark.parametrize("last", ["Total;3;;", "449985000;30000;;", "x;k;g;note"])
    def test_a_last_row_that_is_no_data_is_left_out(self, read, last):
        with pytest.warns(UserWarning, match="left out"):
            assert read(self.ROWS + last, "x") == {"x": list(range(self.N))}


def test_floats_are_read_to_their_last_digits(read):
    random = np.random.default_rng(0)
    values = random.normal(size=200) * 10.0 ** random.integers(-12, 3, size=200)
    content = pd.DataFrame({"x": values}).to_csv(float_format="%.30f")
    np.testing.assert_allclose(read(content, "x")["x"], values, rtol=1e-12)

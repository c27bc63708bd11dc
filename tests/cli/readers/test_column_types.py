# ruff: noqa: RUF001
import pytest

from contrastkit import DesignError
from contrastkit.cli.readers.request import scan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def column(*texts):
    return "x\tz\n" + "".join(f"{text}\t{i * i}\n" for i, text in enumerate(texts))


def levels(run, save, texts, *options):
    report = run("0 + C(x)", save(column(*texts)), *options)
    return [name.removeprefix("C(x)[")[:-1] for name in report.columns], report.said


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12 %", 12),
        ("-$1,200.50", -1200.5),
        ("$ (1,200.50)", -1200.5),
        ("(£3.5)", -3.5),
        ("1.200,50 €", 1200.5),
        ("1\u202f200,50 zł", 1200.5),
        ("R$ 0,5", 0.5),
        ("CHF 1’200.50", 1200.5),
        ("₹1,23,456.5", 123456.5),
        ("1200円", 1200),
        ("5.5 USD", 5.5),
        ("5.5-", -5.5),
        ("−5.5", -5.5),
        ("１２.５", 12.5),
        ("1,234,567", 1234567),
    ],
)
def test_numbers_as_people_write_them(read, text, value):
    with pytest.warns(UserWarning, match="--categorical x|--decimal"):
        assert read(column(text, "0", "—"), "x") == {"x": [value, 0, None]}


@pytest.mark.parametrize("text", ["5 mg", "1-2", "50-", "(5", "1,2,3", "<0.1", "007", "R1"])
def test_other_text_makes_a_factor(read, text):
    assert read(column("1", "2", text), "x") == {"x": ["1", "2", text]}


def test_a_stray_word_is_named_and_can_be_called_missing(run, save):
    path = save(column("1", "2", "3", "lost"))
    assert "row 5 has 'lost'" in run("x", path).said
    assert run("x", path, "--missing", "lost", "--missing", "2").n_rows == 2


def test_numbers_with_an_unknown_unit_are_pointed_out(run, save):
    assert "take out the unit" in run("x", save(column("5 mg", "10 mg", "2.5 mg"))).said
    assert "take out the unit" in run("x", save(column("R 5.50", "R 10.00", "R 2.50"))).said
    assert run("x", save(column("Week 1", "Week 2", "Week 3"))).said == ""


def test_a_gap_can_be_called_a_level(run, save):
    assert levels(run, save, ["NA", "ZA"], "--not-missing", "NA")[0] == ["NA", "ZA"]
    assert levels(run, save, ["1", "2", "-"], "--not-missing=-")[0] == ["-", "1", "2"]


@pytest.mark.parametrize("texts", [("$5", "€5"), ("5%", "0.05")])
def test_mixed_units_stop_the_command(read, texts):
    with pytest.raises(DesignError, match="different units"):
        read(column(*texts), "x")


def test_an_ambiguous_mark_is_asked_about(read):
    content = "x;g\n1.234;a\n5;b\n"
    with pytest.raises(DesignError, match=r"1\.234 could be a decimal mark or group thousands"):
        read(content, "x")
    assert [read(content, "x", decimal=mark)["x"][0] for mark in ".,"] == [1.234, 1234]


def test_long_ids_are_never_merged(read):
    ids = ["12345678901234567891", "12345678901234567892"]
    assert read(column(*ids), "x") == {"x": ids}


@pytest.mark.parametrize(
    "texts",
    [
        ["2", "10", "100"],
        ["0.5", "1", "10"],
        ["0.50", "2.00", "10.00"],
        ["01", "1", "02", "10"],
        ["5%", "10%"],
        ["10 mg", "5 mg"],
        ["1.1.10", "1.10.10", "1.2.10"],
        ["Set 1", "Set 10", "Set 2"],
        ["1999-00", "2000-01", "2001-02"],
        ["31/12/2023", "1/2/2024", "15/2/2024"],
        ["12/31/23", "2/1/24", "2/15/24"],
        ["2024/2/1", "2024/10/3"],
        ["Dec 31, 2023", "February 1st, 2024", "Tue, Oct 1, 2024"],
        ["31DEC2023", "01FEB2024"],
        ["3. März 2024", "1. Okt. 2024", "2. Dezember 2024"],
        ["3 juin 2024", "1 juil. 2024", "2 août 2024"],
        ["2024年2月1日", "2024年10月3日"],
        ["Dec-23", "Jan-24", "Feb-24"],
        ["15-Jan", "01-Feb", "03-Oct"],
        ["13/1/68", "13/1/70", "13/1/05"],
        ["12/2023", "01/2024"],
        ["1/15/2024 9:00 AM", "1/15/2024 12:30 PM", "1/15/2024 1:00 PM"],
        ["15.01.2024", "01.02.2024", "unknown"],
    ],
)
def test_levels_are_as_typed_and_in_order(run, save, texts):
    assert levels(run, save, [*reversed(texts), ""])[0] == texts


def test_day_and_month_that_could_be_swapped(run, save):
    texts = ["01/03/2024", "02/01/2024"]
    assert "could be swapped" in run("x", save(column(*texts))).stderr
    assert levels(run, save, texts, "--dates", "mdy")[0] == texts
    assert levels(run, save, texts, "--dates", "dmy")[0] == texts[::-1]
    assert "could be swapped" in levels(run, save, ["01/02/2024", "01/03/2024"])[1]
    assert "no date" in run("x", save(column("13/01/2024", *texts)), "--dates", "mdy").stderr


@pytest.mark.parametrize("texts", [("1", "2", "3"), ("1", "2", "3", ""), ("1.0", "2.0", "2.50")])
def test_a_numeric_base_finds_its_level(run, save, engine, texts):
    report = run("C(x, Dummy(base=2))", save(column(*texts)), "--engine", engine)
    assert report.columns[1:] == [f"C(x, Dummy(base=2))[T.{texts[i]}]" for i in (0, 2)]


def test_a_column_can_be_both_a_factor_and_a_number(run, save):
    assert run("C(x) + x", save(column("0.50", "1", "2"))).aliased == ["x"]
    assert "as a number, where they do not" in run("C(x) + x", save(column("1.1", "1.10"))).stderr


def test_a_formula_can_convert_text_itself(run, save):
    assert run("x.str.rstrip('%').astype(float)", save(column("1%", "2%", "4%"))).rank == 2
    days = save(column("01/03/2024", "02/01/2024"))
    assert run("pd.to_datetime(x, dayfirst=True).dt.month", days).rank == 2


@pytest.mark.parametrize(
    ("formula", "factors", "values"),
    [
        ("y ~ C(a, Dummy(base='b'))*np.log(c)", "a", "c y"),
        ("ObservedCells(a, b) + C(c > 1) + C(pd.cut(d, 3))", "a b", "c d"),
        ("y ~ (x + z)**2 + I(u | v) | a + b:c + d^e", "a b c d e", "u v x y z"),
        ("C(Q('a')) + C(`b`) + {c + 1.5e3} + d.abs()", "a b", "c d"),
    ],
)
def test_the_scan_tells_factors_from_values(formula, factors, values):
    uses = scan(formula)
    assert (sorted(uses.factors), sorted(uses.values)) == (factors.split(), values.split())
    assert not uses.every


def test_the_scan_takes_in_the_options_and_the_dot():
    uses = scan("y ~ . + a", ["a"], ["b", "c"], "w")
    assert (uses.factors, uses.values, uses.every) == ({"a", "b", "c"}, {"y", "w"}, True)


@pytest.mark.parametrize("other", ["north", "North.", "\uff2eorth"])
def test_levels_that_nearly_read_alike_stay_apart_with_a_warning(run, save, other):
    report = run("0 + g", save(f"g,x\nNorth,1\n{other},2\nSouth,3\n"))
    assert (report.n_columns, f"'North' and {other!r} are two levels" in report.said) == (3, True)

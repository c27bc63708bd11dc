"""The command quotes the names of columns itself."""

from pathlib import Path

import pandas as pd
import pytest

AWKWARD = Path(__file__).parent.parent / "files" / "awkward_names.csv"
FORMULA = "y ~ site + class + dose.mg + total cost"
QUOTED = 'y ~ site + Q("class") + Q("dose.mg") + Q("total cost")'


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "feather", "json"])
def test_in_each_format(run, tmp_path, kind):
    needs = {"xlsx": "python_calamine", "parquet": "pyarrow", "feather": "pyarrow"}
    pytest.importorskip(needs.get(kind, "pandas"))
    path = AWKWARD if kind == "csv" else tmp_path / f"rows.{kind}"
    if kind != "csv":
        getattr(pd.read_csv(AWKWARD), f"to_{kind.replace('xlsx', 'excel')}")(path)
    report = run(FORMULA, path)
    assert (report.n_rows, report.n_columns, report.rank) == (10, 6, 5)
    assert report.dependencies == {'Q("total cost")': {"Intercept": 250, 'Q("dose.mg")': 1000}}
    assert [warning.endswith(QUOTED) for warning in report.warnings] == [True]


def test_formulaic_keeps_the_names_that_it_can_read(run):
    report = run(FORMULA, AWKWARD, "--engine", "formulaic")
    assert (report.columns[-2:], report.rank) == (["dose.mg", "Q('total cost')"], 5)


def test_the_header_is_found_and_a_factor_keeps_its_text(run, save):
    path = save("Trial one,2024\nPlot no,Body Mass\n1.1,3\n1.10,4\n")
    report = run("body mass ~ 0 + C(`Plot no`)", path)
    assert report.columns == ['C(Q("Plot no"))[1.1]', 'C(Q("Plot no"))[1.10]']


def test_spaces_in_names_are_not_taken_for_separators(run, save):
    report = run("weight in kg ~ age in years", save("weight in kg,age in years\n1,2\n2,5\n"))
    assert report.columns == ["Intercept", 'Q("age in years")']


def test_a_formula_that_needs_no_quotes_is_left_alone(run, save):
    report = run("a-b", save("a,b,a-b\n1,2,5\n2,1,3\n"))
    assert (report.columns, report.warnings) == (["Intercept", "a"], [])


def test_other_corrections_are_only_suggested(run):
    report = run("log(y) ~ factor(class)", AWKWARD)
    assert (report.code, 'Try: np.log(y) ~ C(Q("class"))' in report.stderr) == (2, True)


def test_a_name_is_never_run(run, save, engine):
    name = "a') + print(1) + Q('b"
    assert run(f"y ~ {name}", save(f"y,{name}\n1,2\n2,5\n"), "--engine", engine).rank == 2


def test_a_keyword_matches_a_header_in_capitals(run, save):
    assert run("y ~ 0 + class", save("Y,CLASS\n1,a\n2,b\n")).columns == ["CLASS[a]", "CLASS[b]"]

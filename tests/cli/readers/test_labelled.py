from pathlib import Path

import pandas as pd
import pytest

FILES = Path(__file__).parent.parent / "files"
ROWS = pd.DataFrame({"age": [20, 30, 99, 40], "sex": [2, 1, 2, 3], "y": [1.0, 2, 4, 8]})
LABELS = {"age": {99: "Refused"}, "sex": {1: "male", 2: "female", 3: "male"}}


@pytest.fixture(params=["Stata", "SPSS"])
def path(request, tmp_path):
    if request.param == "Stata":
        ROWS.to_stata(tmp_path / "rows.dta", value_labels=LABELS, write_index=False)
        return tmp_path / "rows.dta"
    write = pytest.importorskip("pyreadstat").write_sav
    write(ROWS, str(tmp_path / "rows.sav"), variable_value_labels=LABELS)
    return tmp_path / "rows.sav"


def test_a_number_with_a_labelled_code_stays_a_number(run):
    report = run("y ~ age", FILES / "labelled_code.dta")
    assert report.columns == ["Intercept", "age"]
    assert "99 is labelled 'Refused'. Such a code may mean missing" in report.said


def test_a_variable_is_a_factor_if_all_its_values_have_labels(run, path):
    report = run("y ~ sex + age", path)
    assert report.columns == ["Intercept", "sex[T.female]", "age"]
    assert (len(report.warnings), run("y ~ sex", path).warnings) == (1, [])


def test_a_misspelt_name_is_matched_to_a_column_that_was_not_read(run, path):
    assert "Try: y ~ age" in run("y ~ agee", path).stderr


def test_a_stata_factor_keeps_the_labels_that_it_has(run):
    assert "C(age)[T.Refused]" in run("y ~ C(age)", FILES / "labelled_code.dta").columns


def test_a_date_out_of_range_is_named_if_it_is_used(run, tmp_path):
    write = pytest.importorskip("pyreadstat").write_sav
    rows = ROWS.assign(born=[1.3e10, 1.3e10, 1e13, 1.3e10])
    write(rows, str(tmp_path / "rows.sav"), variable_format={"born": "DATE11"})
    assert run("y ~ age", tmp_path / "rows.sav").n_rows == 4
    assert "born has a value that cannot be read" in run("y ~ born", tmp_path / "rows.sav").stderr

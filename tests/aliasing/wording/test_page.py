import json
import warnings

import numpy as np
import pandas as pd
import pytest

import real_tables
from contrastkit import AliasingWarning, audit, ols
from samples import dataset, grid

TABLES = {
    "modeldata/ames": ("missing_values", "leave only 30 rows"),
    "mosaicData/Utilities": ("missing_values", "notes is missing in 102 rows"),
    "Stat2Data/Election08": ("identifier", "State and Abr name the rows"),
    "modeldata/wa_churn": ("shared_level", "'No internet service' marks the same rows in 7"),
    "wooldridge/htv": ("dummy_trap", "ne, nc, west and south cover every row"),
    "rpart/car.test.frame": ("missing_values", "drop the incomplete rows first"),
}


def real(path, kind="additive"):
    table = real_tables.read(path)
    formula = real_tables.formulas(table)[kind]
    return audit(formula, table), formula, table


@pytest.mark.slow
@pytest.mark.parametrize("path", TABLES)
def test_a_messy_table_gets_the_advice_of_a_statistician(path):
    (report, formula, table), (kind, words) = real(path), TABLES[path]
    assert report.causes[0].kind == kind
    assert words in " ".join(str(report).split())
    assert "random effect" not in str(report)
    assert real_tables.layout_fault(report) == ""
    assert real_tables.fault_of(report.recommended, formula, table) == ""
    assert str(report).count(" ~ ") == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["additive", "crossed"])
@pytest.mark.parametrize(
    "path", ["MASS/Cars93", "wooldridge/mroz", "carData/States", "AER/Fatalities", "MASS/survey"]
)
def test_other_real_tables_fit_one_screen(path, kind):
    report, formula, table = real(path, kind)
    assert real_tables.layout_fault(report) == ""
    assert report.ok or real_tables.fault_of(report.recommended, formula, table) == ""


@pytest.mark.slow
def test_two_gaps_in_a_saturated_model_cost_no_predictor():
    report, formula, table = real("openintro/loan50")
    assert "emp_length" in report.recommended.formula and "state" not in report.recommended.formula
    assert "a smaller model than yours, which fits every row exactly" in str(report)
    assert real_tables.fault_of(report.recommended, formula, table) == ""


@pytest.mark.slow
def test_a_lack_of_rows_that_only_follows_from_gaps_gets_no_block_of_its_own():
    report = real("Ecdat/USGDPpresidents")[0]
    assert "too_few_rows" in [finding.kind for finding in report.findings]
    assert "More columns than rows" not in str(report)


@pytest.mark.slow
def test_a_factor_is_not_given_up_to_estimate_its_own_dummies():
    assert "leave out month" not in real("wooldridge/ezanders", "crossed")[0].text(full=True)


def test_a_difference_of_dummies_is_shown_as_an_equation():
    table = dataset("wooldridge/slp75_81")
    report = audit("cslpnap ~ marr75 + marr81 + cmarr", table)
    assert (table["cmarr"] == table["marr81"] - table["marr75"]).all()
    assert "cmarr = -marr75 + marr81" in str(report)


@pytest.mark.slow
def test_no_fix_is_listed_twice():
    for path in ("stevedata/gss_spending", "carData/Migration"):
        for cause in real(path)[0].causes:
            descriptions = [fix.description for fix in cause.fixes]
            assert len(set(descriptions)) == len(descriptions)


def tangle(name="v"):
    """Twelve causes that have nothing in common, and a hint for each."""
    random, columns = np.random.default_rng(0), {}
    for i in range(12):
        inner = random.choice(["p", "P", "q", "r"], 80)
        columns |= {f"{name}{i}": inner, f"{name}{i}_outer": np.where(inner < "q", "low", "high")}
    return " + ".join(columns), pd.DataFrame(columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v", "long_" * 30, "名前" * 20])
def test_the_short_form_keeps_to_its_budget_and_counts_the_rest(name):
    report = audit(*tangle(name))
    lines = [line for line in str(report).splitlines() if not line.startswith("Recommended")]
    assert len(lines) < 30
    assert max(len(line) + line.count("名") + line.count("前") for line in lines) <= 100
    shown = sum(line.startswith("  Fix: leave out") for line in lines)
    assert f"Not shown: {12 - shown} more causes" in str(report)


def test_the_full_form_has_every_finding_fix_and_hint_and_each_formula_once():
    report = audit(*tangle())
    text = report.text(full=True)
    fixes = [fix for finding in report.findings for fix in finding.fixes]
    assert all(finding.message in text for finding in report.findings)
    assert all(part in text for part in [*(fix.description for fix in fixes), *report.hints])
    ends = [line.partition(": ")[2] for line in text.splitlines()]
    assert {ends.count(fix.formula) for fix in fixes if fix.formula} == {1}
    assert report.text() == str(report)


def test_every_form_leads_with_the_first_cause():
    data = grid(4, a="pq").assign(one=1, name=list("abcdefgh"))
    formula = "y ~ one + a + name"
    report = audit(formula, data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AliasingWarning)
        ols(formula, data, on_aliased="warn")
    assert report.findings[0].kind == "constant"
    for text in (str(report), report._repr_html_(), str(caught[0].message)):
        assert text.index("name names the rows") < text.index("Constant")
    short, _, folded = report._repr_html_().partition("<details>")
    assert ("More columns than rows" in short, "More columns than rows" in folded) == (False, True)


def test_a_main_effect_is_not_called_safe_beside_an_interaction_with_an_empty_cell(engine):
    report = audit("mpg ~ C(cyl)*C(gear) + wt", dataset("datasets/mtcars"), engine=engine)
    assert "Not affected: wt" in str(report).splitlines()


def test_the_dict_has_the_causes_and_the_recommended_fix():
    data = grid(4, a="pqr").assign(x=lambda d: d["x"].mask(d["a"] == "q"))
    stored = json.loads(json.dumps(audit("y ~ a + x", data).to_dict(), allow_nan=False))
    assert stored["causes"][0]["kind"] == "missing_values"
    assert stored["causes"][0]["findings"] == stored["findings"]
    assert (stored["recommended"]["formula"], stored["recommended"]["dropna"]) == (
        "y ~ a + x",
        ["x"],
    )


def test_the_line_of_code_drops_the_separated_rows_whatever_the_index(engine):
    data = grid(4, a="pqr").assign(y=[0, 1, 0, 1] + [0] * 4 + [1, 0, 0, 1]).set_axis([7] * 12)
    data.iloc[0, data.columns.get_loc("a")] = None
    report = audit("y ~ a", data.reset_index(drop=True), engine=engine, family="binomial")
    assert report.separated_rows == report.to_dict()["separated_rows"] == [4, 5, 6, 7]
    code = report.findings[0].fixes[1].description.partition("The other rows are ")[2]
    assert eval(code)["a"].tolist()[1:] == list("ppprrrr")

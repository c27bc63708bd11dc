import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given

from contrastkit import audit
from designs import random_terms, seeds, spell, troubled, write
from samples import ENGINES, dataset, engine_matrix, grid

DATA = grid(4, a="pqr", b="uv")


def rank(*matrices):
    return np.linalg.matrix_rank(np.hstack(matrices))


def assert_is_sound(report, formula, data, engine):
    fix = report.recommended
    new = engine_matrix(engine, fix.formula, data.dropna(subset=fix.dropna))
    assert rank(new) == new.shape[1] < len(new)
    if fix.keeps_fit:
        old = engine_matrix(engine, formula, data)
        assert list(old.index) == list(new.index)
        assert rank(old) == rank(new) == rank(old, new)


def with_gaps(random, data):
    """Missing values at random, or in all the rows of one level."""
    data = data.astype(dict.fromkeys("xzw", float))
    for name in random.choice(list("xzwyc"), random.integers(3), replace=False):
        is_gap = random.random(len(data)) < random.choice([0.1, 0.6])
        data.loc[data["a"] == "a1" if random.random() < 0.4 else is_gap, name] = np.nan
    return data


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_the_recommended_fix_does_what_it_says(engine, seed):
    random = np.random.default_rng(seed)
    data = with_gaps(random, troubled(random))
    formula = "y ~ " + write(random_terms(random, "abcsxzw"), spell(random, "abs"))
    if (data.dropna()[list("abcs")].nunique() < 2).any():
        return
    report = audit(formula, data, engine=engine)
    claimed = [finding for cause in report.causes for finding in cause.findings]
    assert sorted(map(id, claimed)) == sorted(map(id, report.findings))
    assert report.recommended is None or not report.ok
    if fix := report.recommended:
        assert_is_sound(report, formula, data, engine)
        is_saturated = report.rank == report.n_rows
        assert (
            fix.keeps_fit
            or is_saturated
            or report.causes[0].kind in ("missing_values", "identifier")
        )


@pytest.mark.parametrize("term", ["x", "np.exp(x)"])
def test_a_level_that_lost_its_rows_is_mended_by_dropna(term):
    data, formula = DATA.assign(x=DATA["x"].mask(DATA["a"] == "q")), f"y ~ a + b + {term}"
    report = audit(formula, data)
    assert (report.recommended.formula, report.recommended.dropna) == (formula, ["x"])
    assert "First run: data = data.dropna(subset=['x'])" in str(report)
    assert_is_sound(report, formula, data, "patsy")


@pytest.mark.filterwarnings("ignore:invalid value")
def test_dropna_is_not_offered_for_gaps_that_an_expression_makes():
    data = DATA.assign(x=np.where(DATA["a"] == "q", -1, DATA["x"].abs()))
    report = audit("y ~ a + np.log(x)", data)
    assert report.recommended.dropna == []
    assert_is_sound(report, "y ~ a + np.log(x)", data, "patsy")


@pytest.mark.filterwarnings("ignore")
def test_knots_that_dropna_moves_are_no_same_fit():
    data = DATA.assign(y=DATA["y"].mask(DATA["a"] == "q"))
    fix = audit("y ~ a + bs(x, df=5)", data).recommended
    old, new = (smf.ols(fix.formula, rows).fit() for rows in (data, data.dropna(subset=fix.dropna)))
    assert (fix.keeps_fit, np.allclose(old.fittedvalues, new.fittedvalues)) == (False, False)


def test_a_categorical_keeps_a_level_that_dropna_empties(engine):
    data = DATA.assign(x=DATA["x"].mask(DATA["a"] == "q")).astype({"a": "category"})
    report = audit("y ~ a + x", data, engine=engine)
    assert "base" not in report.recommended.formula
    assert_is_sound(report, "y ~ a + x", data, engine)


def test_a_saturated_interaction_is_left_out(engine):
    data = grid(1, a="pqrs", b="uvw").iloc[1:]
    report = audit("y ~ a*b", data, engine=engine)
    assert (report.recommended.formula, report.recommended.keeps_fit) == ("y ~ a + b", False)
    assert report.formula == "y ~ ObservedCells(a, b)"


def test_with_more_predictors_than_rows_there_is_none(engine):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 9)), columns=list("yabcdefgh"))
    report = audit("y ~ " + " + ".join("abcdefgh"), data, engine=engine)
    assert report.recommended is None
    assert "Recommended" not in str(report)
    assert report.causes[0].fixes[0].description.startswith("use fewer terms")


def test_with_nothing_to_fix_there_is_none(engine):
    report = audit("y ~ a*b", DATA, engine=engine)
    assert (report.recommended, report.causes, report.separated_rows) == (None, [], [])


@pytest.mark.parametrize(("n_units", "repeats", "is_advised"), [(6, 2, True), (4, 5, False)])
def test_clustering_is_advised_only_for_what_could_be_a_sampled_unit(n_units, repeats, is_advised):
    data = grid(repeats, id=range(n_units)).eval("group = id % 2")
    assert ("cluster" in audit("y ~ C(group) + C(id)", data).text(full=True)) == is_advised


def test_a_treatment_or_a_dose_is_no_sampled_unit():
    data = grid(3, a="pqr", b="uv").assign(treatment=lambda d: d["a"] + d["b"])
    data = data.assign(
        number=data.index // 3, dose=data.index // 3 * 10, level=data.index // 3 * 10
    )
    for formula in ("y ~ a + b + treatment", "y ~ dose + C(level)", "y ~ number + treatment"):
        assert "cluster" not in audit(formula, data).text(full=True)


def test_of_two_copies_the_one_with_gaps_is_offered_to_go(engine):
    data = DATA.assign(copy=DATA["x"].mask(DATA.index < 5))
    keeping, changing = audit("y ~ x + copy", data, engine=engine).causes[0].fixes
    assert keeping.formula == "y ~ copy"
    assert changing.description.startswith("leave out copy instead (changes the model: 5 rows")


def test_factors_that_repeat_others_are_one_cause_with_one_fix(engine):
    data = DATA.assign(c=DATA["a"].str.upper(), d=DATA["b"].str.upper())
    (cause,) = audit("y ~ a + b + c + d", data, engine=engine).causes
    assert (len(cause.findings), [fix.formula for fix in cause.fixes]) == (2, ["y ~ a + b"])


def test_to_pool_slopes_is_an_assumption(engine):
    fix = audit("mpg ~ C(carb)*wt", dataset("datasets/mtcars"), engine=engine).recommended
    assert "assumes that the effect of wt is the same at carb = 1, 6 and 8" in fix.description


def test_an_empty_column_goes_though_one_residual_degree_of_freedom_is_left(engine):
    data = dataset("mosaicData/Utilities")
    report = audit("kwh ~ month + year + temp + ccf + notes", data, engine=engine)
    assert (report.n_rows - report.rank, report.causes[0].kind) == (1, "missing_values")
    assert report.recommended.formula == "kwh ~ month + year + temp + ccf"


def test_the_code_for_clustering_runs_on_cells_and_incomplete_rows():
    data = grid(3, a="pqr", b="uv").assign(z=lambda d: d.groupby(["a", "b"]).ngroup() ** 2)
    data.loc[0, "x"] = np.nan
    fix = audit("y ~ x + z | a:b", data).causes[0].fixes[-1]
    call = fix.description.partition(", with ")[2].partition(", or make")[0]
    data = data.dropna(subset=fix.dropna)
    fit = eval(call, {"fit": smf.ols("y ~ x + z", data).fit, "data": data})
    assert (fix.dropna, fit.n_groups) == (["x"], 6)

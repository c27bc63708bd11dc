import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from contrastkit import DesignError, Polynomial, SeqDiff, anova, ols
from samples import dataset, grid

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(5, a="pqrs", b="uv").iloc[3:].assign(year=lambda d: 2000 + d.index % 4)


def test_terms_are_named_by_variable_and_ordered_as_in_r(statsmodels_engine):
    formula = "y ~ a:b + x + b + np.exp(x) + a"
    for fit in (smf.ols(formula, DATA).fit(), ols(formula, DATA, {"a": SeqDiff}).fit()):
        table = anova(fit, type=1)
        assert list(table.index) == ["x", "b", "np.exp(x)", "a", "a:b", "Residual"]
        assert list(table) == ["sum_sq", "df", "statistic", "p_value", "note"]
        assert table["sum_sq"].sum() == pytest.approx(fit.centered_tss)
        assert table["sum_sq"]["x"] == pytest.approx(smf.ols("y ~ x", DATA).fit().ess)


@pytest.mark.slow
@pytest.mark.parametrize("right", ["A*B*x", "A*bs(x, df=3) + B", "A + A:x + B", "A/B"])
def test_type_three_is_statsmodels_own_under_a_centred_coding(statsmodels_engine, right):
    centred = right.replace("A", "C(a, Effects)").replace("B", "C(b, Effects)")
    fit = smf.ols(f"y ~ {centred}", DATA).fit()
    expected = anova_lm(fit, typ=3).iloc[1:].sort_values("sum_sq")
    table = anova(smf.ols(f"y ~ {right.lower()}", DATA).fit(), type=3).sort_values("sum_sq")
    np.testing.assert_allclose(table.drop(columns="note"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [2, 3])
def test_indicators_in_place_of_the_intercept_change_nothing(statsmodels_engine, kind):
    expected = anova(smf.ols("y ~ a*b", DATA).fit(), type=kind)
    for right in ("0 + a*b", "0 + C(a, Helmert)*b", "C(a, FullDummy)*b"):
        pd.testing.assert_frame_equal(
            anova(smf.ols(f"y ~ {right}", DATA).fit(), type=kind), expected
        )


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_a_reduced_coding_is_tested_as_its_scores(kind):
    coded = ols("y ~ b*a", DATA, {"a": Polynomial(degree=1)}).fit()
    scored = ols("y ~ b*a", DATA.assign(a=DATA["a"].map(ord) - 113.5)).fit()
    pd.testing.assert_frame_equal(anova(coded, type=kind), anova(scored, type=kind))


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["ignore", "drop"])
@pytest.mark.parametrize(
    ("name", "formula", "kind", "term", "df", "note"),
    [
        (
            "datasets/ChickWeight",
            "weight ~ C(Diet) + C(Chick)",
            2,
            "Diet",
            0,
            "Chick is nested in Diet",
        ),
        (
            "datasets/ChickWeight",
            "weight ~ C(Chick) + C(Diet)",
            1,
            "Diet",
            0,
            "Chick is nested in Diet",
        ),
        (
            "datasets/ChickWeight",
            "weight ~ C(Chick) + Diet",
            3,
            "Diet",
            0,
            "Diet is constant within Chick",
        ),
        (
            "datasets/mtcars",
            "mpg ~ C(cyl)*C(gear, Effects)",
            2,
            "cyl:gear",
            3,
            "no row has cyl = 8 and gear = 4",
        ),
        (
            "datasets/mtcars",
            "mpg ~ C(cyl)*C(gear, Effects)",
            3,
            "cyl",
            1,
            "no row has cyl = 8 and gear = 4",
        ),
        ("datasets/mtcars", "mpg ~ C(cyl)*C(gear, Effects)", 2, "cyl", 2, ""),
        ("datasets/mtcars", "mpg ~ C(cyl) + cyl", 2, "cyl", 0, "cyl is constant within C(cyl)"),
        (
            "datasets/mtcars",
            "mpg ~ wt + hp + I(wt + hp)",
            2,
            "hp",
            0,
            "wt, hp and I(wt + hp) cannot be told apart",
        ),
        (
            "datasets/mtcars",
            "mpg ~ wt + I(0*hp + 1)",
            2,
            "I(0 * hp + 1)",
            0,
            "I(0 * hp + 1) is constant",
        ),
        (
            "datasets/npk",
            "Q('yield') ~ C(block) + C(N)*C(P)*C(K)",
            3,
            "N:P:K",
            0,
            "block and N:P:K cannot be told apart",
        ),
    ],
)
def test_a_term_that_loses_degrees_of_freedom_says_why(
    statsmodels_engine, policy, name, formula, kind, term, df, note
):
    table = anova(ols(formula, dataset(name), on_aliased=policy).fit(), type=kind)
    assert table.loc[term, ["df", "note"]].tolist() == [df, note]
    assert np.isnan(table.loc[term, "p_value"]) == (df == 0)


def test_a_factor_with_one_level_keeps_its_row(statsmodels_engine):
    fit = smf.ols("y ~ a + b", DATA.query("b == 'u'")).fit()
    for kind in (1, 2, 3):
        assert anova(fit, kind).loc["b", ["df", "note"]].tolist() == [0, "b has only one level"]


def test_too_many_cells_are_refused(monkeypatch):
    fit = ols("y ~ a", grid(a=range(30)), {"a": Polynomial(degree=1)}).fit()
    monkeypatch.setenv("CONTRASTKIT_MAX_WEIGHTS", "800")
    with pytest.raises(DesignError, match="30 cells of a take 900 weights, and the limit is 800"):
        anova(fit, type=3)


def test_an_intercept_alone_leaves_the_residual():
    assert list(anova(smf.ols("y ~ 1", DATA).fit()).index) == ["Residual"]


@pytest.mark.parametrize("kind", [0, 4, "II", True, 2.5, None])
def test_an_unknown_type_is_refused(kind):
    with pytest.raises(DesignError, match="type must be 1, 2 or 3"):
        anova(smf.ols("y ~ a", DATA).fit(), type=kind)

"""What is special to models with a hidden constant, and to those with several outcomes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete import conditional_models
from statsmodels.miscmodels.ordinal_model import OrderedModel

from contrastkit import DesignError, Dummy, anova, compare, explain, from_formula, marginal_means
from contrastkit.adapters.foreign import private
from samples import grid

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0)
DATA = grid(30, g="abc", h="uv")
DATA["time"], DATA["grade"] = RANDOM.exponential(size=180), RANDOM.integers(1, 4, 180)
DATA["hit"], DATA["id"] = RANDOM.integers(2, size=180), RANDOM.permutation(180) // 4
HIDDEN = {
    "hazard ratio": lambda g: smf.phreg(f"time ~ {g} + x", DATA).fit(),
    "odds ratio of a higher outcome": lambda g: OrderedModel.from_formula(
        f"grade ~ {g} + x", DATA, distr="logit"
    ).fit(method="newton", disp=0),
    "odds ratio": lambda g: from_formula(
        conditional_models.ConditionalLogit, f"hit ~ {g} + x", DATA, groups=DATA["id"]
    ).fit(method="newton"),
}


@pytest.mark.slow
@pytest.mark.parametrize("ratio", HIDDEN)
def test_beside_a_hidden_constant_a_mean_is_nan_and_a_ratio_is_given(ratio):
    plain, fit = HIDDEN[ratio]("g"), HIDDEN[ratio]("C(g, Effects)")
    means = marginal_means(fit, "g")
    assert means["estimate"].isna().all() and means["note"].str.contains("absorbs").all()
    table = compare(fit, "g", Dummy, scale="response")
    np.testing.assert_allclose(table["estimate"], np.exp(np.asarray(plain.params)[:2]), 1e-6)
    assert f"{ratio}." in " ".join(table.attrs["footer"])
    for lost in (compare(fit, "g", "a + b"), compare(fit, "g", scale="response", ratios=False)):
        assert lost["estimate"].isna().all() and lost["note"].str.contains("absorbs").all()
    slope = marginal_means(fit, "g", slope="x")["estimate"]
    np.testing.assert_allclose(slope, np.asarray(plain.params)[2], 1e-6)


def test_levels_of_the_strata_cannot_be_compared_even_if_they_have_no_column():
    fit = smf.phreg("time ~ x:h", DATA, strata="h").fit()
    row = compare(fit, "h", at={"x": 1}).iloc[0]
    assert np.isnan(row["estimate"]) and "absorbs the effects of h" in row["note"]
    assert compare(fit, "h", slope="x")["estimate"][0] == pytest.approx(np.diff(fit.params)[0])


def test_a_multinomial_model_answers_for_each_outcome():
    plain, fit = (smf.mnlogit(f"grade ~ {g}", DATA).fit(disp=0) for g in ("g", "C(g, Polynomial)"))
    steps = compare(fit, "g", Dummy)
    assert steps["outcome"].tolist() == [2, 2, 3, 3]
    np.testing.assert_allclose(steps["estimate"], plain.params[1:].T.to_numpy().ravel())
    np.testing.assert_allclose(steps["se"], plain.bse[1:].T.to_numpy().ravel())
    shares = pd.crosstab(DATA["grade"], DATA["g"], normalize="columns").to_numpy().ravel()
    means = marginal_means(fit, "g", scale="response")
    np.testing.assert_allclose(means["estimate"], shares)
    np.testing.assert_allclose(means["se"], np.sqrt(shares * (1 - shares) / 60))
    assert anova(fit, test="lr").loc["g", ["df", "statistic"]].tolist() == pytest.approx(
        [4, plain.llr]
    )
    explanation = explain(plain)
    assert explanation.estimates[3, "g[T.b]"] == pytest.approx(plain.params.loc["g[T.b]", 1])
    assert "3: g[T.b]" in str(explanation)


def test_an_outcome_that_one_level_never_has_spoils_only_its_own_odds():
    rows = DATA.query("not (g == 'c' and grade == 3)")
    fit = smf.mnlogit("grade ~ C(g, Effects)", rows).fit(method="bfgs", maxiter=200, disp=0)
    counts, means = pd.crosstab(rows["grade"], rows["g"]).to_numpy(), marginal_means(fit, "g")
    expected = np.log(np.where(counts > 0, counts, np.nan)[1:] / counts[0]).ravel()
    np.testing.assert_allclose(means["estimate"], expected, atol=1e-3)
    assert "separation" in means["note"].iloc[-1]


@pytest.mark.slow
def test_a_conditional_multinomial_model_has_its_parameters_in_another_order():
    kind = conditional_models.ConditionalMNLogit
    rows = DATA.assign(grade=DATA["grade"] - 1).query("id < 25")
    fit = from_formula(kind, "grade ~ h + x", rows, groups=rows["id"]).fit(start_params=np.zeros(4))
    table = compare(fit, "h")
    np.testing.assert_allclose(table["estimate"], np.asarray(fit.params)[0])
    np.testing.assert_allclose(
        table["se"], np.sqrt(np.diag(fit._results.normalized_cov_params))[:2]
    )


def test_a_formula_with_absorbed_effects_is_explained_by_its_columns():
    for explanation in (
        explain("y ~ g + x | id + h", DATA),
        explain("y ~ g + x", DATA, absorb="id"),
    ):
        assert list(explanation.sentences.index) == ["g[T.b]", "g[T.c]", "x"]
        assert explanation.sentences["g[T.b]"].startswith("g b − a")
    assert explain("y ~ h + x | h^g", DATA).sentences["h[T.v]"].startswith("Aliased")


def test_no_explanation_sends_a_fit_to_a_call_that_would_refuse_it():
    served, other = (make("y ~ g*h", DATA).fit() for make in (smf.rlm, smf.glsar))
    assert "contrastkit.anova" in str(explain(served)) and len(anova(served)) == 3
    assert "contrastkit.anova" not in str(explain(other))


def test_a_name_that_a_library_no_longer_has_gets_a_clear_error():
    with pytest.raises(DesignError, match=r"has no data\._gone.*version of statsmodels"):
        private(sm.OLS(DATA["y"], DATA["x"]), "data._gone")
    fit = smf.ols("y ~ g", DATA).fit()
    fit.remove_data()
    with pytest.raises(DesignError, match="data were removed"):
        anova(fit)

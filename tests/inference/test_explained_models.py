"""What `explain` says of a model is true of that model."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from contrastkit import ContrastsCoding, DesignError, Dummy, explain, from_formula, ols
from samples import grid

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(12, g="abc", h="uv").assign(
    hit=lambda d: (d["y"] > 0) * 1,
    won=lambda d: d["y"] > 0,
    said=lambda d: np.where(d["y"] > 0, "yes", "no"),
    k=lambda d: np.round(np.exp(d["y"])),
    time=lambda d: np.exp(d["y"]),
    site=lambda d: d.index % 4,
    size=lambda d: 1.0 + d.index % 4,
)
BINOMIAL, POISSON = {"family": sm.families.Binomial()}, {"family": sm.families.Poisson()}


@pytest.mark.parametrize(
    ("model", "response", "arguments", "outcome"),
    [
        (sm.OLS, "np.log(time)", {}, "mean of np.log(time)"),
        (sm.Logit, "hit", {}, "log odds that hit is 1"),
        (sm.GLM, "k + size", BINOMIAL, "log odds of the share of k in k + size"),
        (sm.GLM, "k", POISSON, "log mean of k"),
        (sm.GLM, "k", POISSON | {"exposure": DATA["size"]}, "log rate of k, per unit of exposure"),
        (sm.Poisson, "k", {"offset": DATA["x"]}, "log rate of k, per unit of exp(offset)"),
        (sm.GLM, "y", {"offset": DATA["x"]}, "mean of y, less the offset"),
        (sm.ZeroInflatedPoisson, "k", {}, "log mean of the count part of k"),
    ],
)
def test_the_outcome_comes_first(statsmodels_engine, model, response, arguments, outcome):
    explanation = explain(model.from_formula(f"{response} ~ g", DATA, **arguments))
    assert str(explanation).splitlines()[0] == explanation.outcome == f"Outcome: {outcome}."
    assert ("ratio of rates" in str(explanation)) == ("rate" in outcome)


@pytest.mark.parametrize("response", ["won", "said", "C(hit)"])
def test_the_level_that_is_named_is_the_one_that_is_modelled(statsmodels_engine, response):
    for build in (sm.GLM.from_formula, lambda *a, **k: from_formula(sm.GLM, *a, **k)):
        fit = build(f"{response} ~ g", DATA, **BINOMIAL).fit()
        first = str(explain(fit)).splitlines()[0]
        name, level = first.partition(".")[0].split(" that ")[1].split(" is ")
        share = (DATA[name].astype(str) == level)[DATA["g"] == "a"].mean()
        assert fit.params["Intercept"] == pytest.approx(np.log(share / (1 - share)))
        assert ("every sign is the reverse" in first) == (level in ("False", "no", "0"))


@pytest.mark.slow
def test_errors_and_intervals_are_the_fits_own(statsmodels_engine):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["site"]}, "use_t": True}
    for fit in (
        smf.ols("y ~ g*h", DATA).fit(**clustered),
        smf.negativebinomial("k ~ g + x", DATA).fit(disp=0),
        smf.quantreg("y ~ g", DATA).fit(),
        sm.ZeroInflatedPoisson.from_formula("k ~ h", DATA).fit(disp=0),
    ):
        explanation = explain(fit)
        names = explanation.estimates.index
        np.testing.assert_allclose(explanation.standard_errors, fit.bse[names])
        np.testing.assert_allclose(explanation.intervals, fit.conf_int().loc[names])
    rows = {"y": [1.0, 3.0, 4.0, 8.0], "g": list("aabb")}
    assert "g b − a  [se 2.24, 95% CI -5.62 to 13.62]" in str(explain(ols("y ~ g", rows).fit()))


def test_there_is_no_error_without_a_meaning_or_a_covariance():
    aliased = explain(smf.ols("y ~ h + x + I(2*x)", DATA).fit())
    assert aliased.standard_errors.isna().tolist() == [False, False, True, True]
    assert explain(smf.ols("y ~ g", DATA).fit_regularized(alpha=0.1)).standard_errors.isna().all()
    assert explain("g", DATA).standard_errors is None


@pytest.mark.parametrize("build", [smf.ols, ols])
def test_without_the_intercept_a_coefficient_is_a_mean(statsmodels_engine, build):
    fit = build("y ~ g", DATA, drop_cols=["Intercept"]).fit()
    explanation = explain(fit)
    assert explanation.sentences.tolist() == ["Mean, at g = b", "Mean, at g = c"]
    weighted = explanation.weights.astype(float).to_numpy() @ DATA.groupby("g")["y"].mean()
    np.testing.assert_allclose(weighted, fit.params)
    assert "drop_cols left out the intercept" in str(explanation)
    slopes = explain(build("y ~ g*x", DATA, drop_cols=["x"]).fit()).sentences
    assert slopes["g[T.b]:x"] == "Slope of x, at g = b"


@pytest.mark.slow
@pytest.mark.parametrize("right", ["g*h", "C(g, Effects)*h", "C(g, Staircase) + h"])
@pytest.mark.parametrize("dropped", [["Intercept"], ["h[T.v]"], ["Intercept", "h[T.v]"]])
def test_weights_stay_true_under_drop_cols(statsmodels_engine, right, dropped):
    for build in (smf.ols, ols):
        fit = build(f"y ~ {right}", DATA, drop_cols=dropped).fit()
        weights = explain(fit).weights.loc[fit.params.index].astype(float)
        means = fit.fittedvalues.groupby([DATA[name] for name in weights.columns.names]).mean()
        np.testing.assert_allclose(weights.to_numpy() @ means, fit.params, atol=1e-12)


def test_a_column_that_was_left_out_is_not_called_aliased(statsmodels_engine):
    explanation = explain(smf.ols("y ~ g", DATA, drop_cols=["g[T.b]"]).fit())
    assert explanation.sentences["g[T.b]"] == "Left out by drop_cols, so the model holds it at 0"
    assert "fitted means" in str(explanation)


def test_a_cell_of_weight_zero_is_empty():
    fit = smf.wls("y ~ g", DATA, weights=(DATA["g"] != "c") * 1.0).fit()
    assert explain(fit).sentences.str.contains("no meaning").tolist() == [False, False, True]


def test_a_constant_that_is_absorbed_is_a_baseline(statsmodels_engine):
    ordered = OrderedModel.from_formula("site ~ g", DATA)
    for model in (smf.phreg("time ~ g", DATA), from_formula(sm.PHReg, "time ~ g", DATA), ordered):
        explanation = explain(model)
        assert explanation.sentences.tolist() == ["g b − a", "g c − a"]
        assert "drop_cols" not in str(explanation)
    fit = smf.phreg("time ~ g", DATA).fit()
    np.testing.assert_allclose(explain(fit).standard_errors, fit.bse)


def test_what_an_absorbed_constant_spans_has_no_meaning(statsmodels_engine):
    for model, expected in (
        (smf.phreg("time ~ 0 + h + x", DATA), [True, True, False]),
        (smf.phreg("time ~ size + x", DATA, strata="site"), [True, False]),
        (ConditionalLogit.from_formula("hit ~ 0 + size + x", DATA, groups="site"), [True, False]),
    ):
        assert explain(model).sentences.str.contains("no meaning").tolist() == expected


def test_more_counts_every_weight_that_is_not_shown():
    data = grid(1, g="ab", h=range(60))
    text = explain("g*h", data, contrasts={"h": Dummy().centered(range(1, 61))}).sentences["g[T.b]"]
    assert text.endswith(" and 52 more")


def test_a_label_alone_makes_no_trend():
    matrix = ContrastsCoding([[0, 0], [1, 0], [0, 1]], labels=["B", "C"])
    data = grid(g="pqr")
    assert explain("g", data, contrasts={"g": matrix}).sentences["g[C]"] == "g r − p"


def test_a_factor_does_not_hold_its_own_column_fixed():
    text = explain("C(x > 0) + x", DATA).sentences.iloc[1]
    assert text == "x > 0 True − False, apart from the effect through x"


def test_too_many_weights_are_refused(monkeypatch):
    monkeypatch.setenv("CONTRASTKIT_MAX_WEIGHTS", "8")
    with pytest.raises(DesignError, match="limit is 8"):
        explain("g", DATA).weights  # noqa: B018


def test_explanations_are_stored_and_old_ones_load():
    explanation = explain(smf.ols("y ~ g", DATA, drop_cols=["Intercept"]).fit())
    assert str(pickle.loads(pickle.dumps(explanation))) == str(explanation)
    pytest.importorskip("numpy", "2")
    old, *_ = pickle.loads(
        (Path(__file__).parents[1] / "stored" / "explanation.pickle").read_bytes()
    )
    assert old.standard_errors is None and old.sentences.iloc[0] in str(old)
    assert isinstance(old.weights, pd.DataFrame) and old._repr_html_()

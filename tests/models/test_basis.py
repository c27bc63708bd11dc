"""A fit is right whatever the units of its columns."""

import copy
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import SeqDiff, from_formula, ols
from samples import grid

pytestmark = [pytest.mark.usefixtures("statsmodels_engine"), pytest.mark.filterwarnings("ignore")]
RANDOM = np.random.default_rng(1)
#: `u` and `v` are the time and the dose in units that statsmodels copes with.
DATA = grid(20, g="abc", unit=range(4)).assign(
    u=RANDOM.uniform(-1, 1, 240).round(4),
    v=RANDOM.uniform(1, 3, 240),
    t=lambda d: 1.7e9 + 1e7 * d["u"],
    dose=lambda d: d["v"] * 1e-7,
    y=lambda d: d["y"] + d["u"] ** 2 + 2 * d["v"] + np.sin(d["unit"]),
    hit=lambda d: (d["y"] > 4.5) * 1,
    n=lambda d: RANDOM.poisson(np.exp(d["y"] / 3)),
    w=RANDOM.uniform(1, 2, 240),
)
RAW, TAME = "g + t + I(t**2) + dose", "C(g, SeqDiff) + u + I(u**2) + v"


def exact_least_squares(matrix, response):
    """The coefficients and their standard errors, by elimination in rational arithmetic."""
    x, y = (np.vectorize(Fraction, [object])(np.asarray(v, float)) for v in (matrix, response))
    n, k = x.shape
    rows = np.column_stack([x.T @ x, x.T @ y, np.eye(k, dtype=int).astype(object)])
    for i in range(k):
        pivot = rows[i] / rows[i, i]
        rows = rows - np.outer(rows[:, i], pivot)
        rows[i] = pivot
    left = y - x @ rows[:, k]
    variances = np.diag(rows[:, k + 1 :]) * (left @ left) / (n - k)
    return rows[:, k].astype(float), np.sqrt(variances.astype(float))


def polynomial():
    x = np.linspace(-9, -3, 82)
    y = np.tanh(x + 6) + np.random.default_rng(0).normal(0, 0.01, 82)
    return ols("y ~ " + " + ".join(f"I(x**{p})" for p in range(1, 11)), {"x": x, "y": y})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pinv", "qr"])
@pytest.mark.parametrize("make", [polynomial, lambda: ols(f"y ~ {RAW}", DATA)])
def test_least_squares_has_nine_digits_right(make, method):
    model = make()
    before = model.exog.copy()
    fit, (params, errors) = model.fit(method), exact_least_squares(before, model.endog)
    np.testing.assert_allclose(fit.params, params, rtol=1e-9)
    np.testing.assert_allclose(fit.bse, errors, rtol=1e-9)
    assert (fit.df_model, fit.df_resid) == (len(params) - 1, len(before) - len(params))
    np.testing.assert_array_equal(model.exog, before)


def assert_same_model(ours, theirs, rtol=1e-5):
    np.testing.assert_allclose(ours.predict(DATA), theirs.predict(DATA), rtol, 1e-6)
    for name in ("params", "bse"):
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert found["dose"] * 1e-7 == pytest.approx(expected["v"], rtol)
        assert found["I(t ** 2)"] * 1e14 == pytest.approx(expected["I(u ** 2)"], rtol * 10)
    assert ours.df_resid == theirs.df_resid
    assert "dose" in str(ours.summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "response", "options", "fitting"),
    [
        (sm.OLS, "y", {}, {"cov_type": "HC3"}),
        (sm.OLS, "y", {}, {"cov_type": "cluster", "cov_kwds": {"groups": DATA.index % 30}}),
        (sm.WLS, "y", {"weights": DATA["w"]}, {}),
        (sm.GLS, "y", {"sigma": DATA["w"].to_numpy()}, {}),
        (sm.GLSAR, "y", {"rho": [0.3]}, {}),
        (sm.QuantReg, "y", {}, {"p_tol": 1e-10, "max_iter": 5000}),
        (sm.RLM, "y", {}, {}),
        (sm.GLM, "n", {"family": sm.families.Poisson(), "exposure": DATA["w"]}, {}),
        (sm.GLM, "hit", {"family": sm.families.Binomial()}, {"cov_type": "HC0"}),
        (sm.Logit, "hit", {}, {"disp": 0}),
        (sm.Probit, "hit", {}, {"disp": 0}),
        (sm.Poisson, "n", {}, {"disp": 0}),
        (sm.NegativeBinomial, "n", {}, {"disp": 0, "method": "newton"}),
        (sm.NegativeBinomialP, "n", {}, {"disp": 0, "gtol": 1e-9, "maxiter": 500}),
        (sm.GeneralizedPoisson, "n", {}, {"disp": 0, "method": "newton"}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_fit_equals_the_one_in_tame_units(model_class, response, options, fitting):
    ours = from_formula(model_class, f"{response} ~ {RAW}", DATA, {"g": SeqDiff}, **options)
    theirs = model_class.from_formula(f"{response} ~ {TAME}", DATA, **options)
    assert_same_model(ours.fit(**fitting), theirs.fit(**fitting))


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        lambda fit: [fit.fvalue, fit.rsquared_adj, fit.aic, fit.mse_model],
        lambda fit: fit.HC1_se.iloc[1:3],
        lambda fit: fit.get_robustcov_results("HC3").tvalues[-1],
        lambda fit: fit.get_prediction(DATA.head()).summary_frame(),
        lambda fit: fit.get_influence().cooks_distance[0],
        lambda fit: fit.get_influence().dffits[0],
        lambda fit: fit.t_test(np.eye(6)[-1]).pvalue,
        lambda fit: sm.stats.anova_lm(fit)[["df", "sum_sq"]],
        lambda fit: sm.stats.anova_lm(fit, typ=2).iloc[[0, 3]],
        lambda fit: fit.model.fit(cov_type="HC1").fvalue,
        lambda fit: pickle.loads(pickle.dumps(fit)).model.fit().tvalues.iloc[-1],
        lambda fit: copy.deepcopy(fit.model).fit().tvalues.iloc[-1],
    ],
)
def test_what_is_derived_from_a_fit_is_right_too(question):
    ours, theirs = ols(f"y ~ {RAW}", DATA, {"g": SeqDiff}), smf.ols(f"y ~ {TAME}", DATA)
    np.testing.assert_allclose(question(ours.fit()), question(theirs.fit()), 1e-4, 1e-7)


@pytest.mark.parametrize("policy", ["drop", "warn"])
def test_only_the_aliased_column_is_lost(policy):
    fit = ols(f"y ~ {RAW} + x + I(2*x)", DATA, on_aliased=policy).fit()
    assert_same_model(fit, smf.ols(f"y ~ {TAME} + x", DATA).fit())


def test_a_model_in_ordinary_units_is_statsmodels_own():
    model = ols(f"y ~ {TAME}", DATA)
    assert type(model) is sm.OLS
    theirs = smf.ols(f"y ~ {TAME}", DATA).fit()
    pd.testing.assert_series_equal(model.fit().params, theirs.params, rtol=1e-12)


def test_a_coding_may_be_in_any_units_too():
    fit = ols("y ~ g", DATA, {"g": [[0, 0], [1e17, 0], [0, 1]]}).fit()
    np.testing.assert_allclose(fit.fittedvalues, DATA.groupby("g")["y"].transform("mean"))

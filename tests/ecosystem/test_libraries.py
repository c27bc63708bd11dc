"""Our codings in other libraries that take formulas give those libraries' own predictions."""

import numpy as np
import pytest
from formulaic.errors import FactorEvaluationError

from contrastkit import SeqDiff, model_matrix, ols
from samples import grid

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(30, g="abc", unit=range(4))
DATA["y"] += DATA["g"].map({"a": 0, "b": 1, "c": 3})
NEW = DATA[DATA["g"] != "a"].iloc[::40]


def assert_steps(fit, params, predict):
    """`fit` takes the factor's term; `params` gives its two coefficients."""
    ours, theirs = fit("C(g, SeqDiff)"), fit("g")
    np.testing.assert_allclose(np.cumsum(params(ours)), params(theirs), atol=1e-4)
    np.testing.assert_allclose(predict(ours), predict(theirs), atol=1e-4)


def test_lifelines():
    lifelines = pytest.importorskip("lifelines")
    data = DATA.assign(time=np.exp(DATA["y"]), event=1)
    assert_steps(
        lambda term: lifelines.CoxPHFitter().fit(data, "time", "event", formula=f"{term} + x"),
        lambda fit: fit.params_.iloc[:2],
        lambda fit: fit.predict_survival_function(NEW, times=[1.0]),
    )


def test_linearmodels():
    linearmodels = pytest.importorskip("linearmodels")
    assert_steps(
        lambda term: linearmodels.IV2SLS.from_formula(f"y ~ 1 + {term} + x", DATA).fit(),
        lambda fit: fit.params.filter(like="[").iloc[:2],
        lambda fit: fit.predict(data=DATA),
    )


def test_linearmodels_panels():
    linearmodels = pytest.importorskip("linearmodels")
    panel = DATA.assign(time=DATA.groupby("unit").cumcount()).set_index(["unit", "time"])
    assert_steps(
        lambda term: linearmodels.PanelOLS.from_formula(
            f"y ~ 1 + {term} + EntityEffects", panel
        ).fit(),
        lambda fit: fit.params.filter(like="["),
        lambda fit: fit.predict(data=panel),
    )


def test_glum_takes_a_matrix_since_its_formulas_have_no_contrasts():
    regressor = pytest.importorskip("glum").GeneralizedLinearRegressor
    with pytest.raises(FactorEvaluationError, match="positional argument"):
        regressor(formula="y ~ C(g, SeqDiff)").fit(DATA)
    matrix = model_matrix("g + x", DATA, {"g": SeqDiff}, output="numpy")
    ours = regressor(fit_intercept=False).fit(np.asarray(matrix), DATA["y"])
    theirs = regressor(formula="y ~ g + x", drop_first=True).fit(DATA)
    np.testing.assert_allclose(np.cumsum(ours.coef_[1:3]), theirs.coef_[:2], atol=1e-4)
    new = np.asarray(matrix.model_spec.get_model_matrix(NEW))
    np.testing.assert_allclose(ours.predict(new), theirs.predict(NEW), atol=1e-4)


@pytest.mark.slow
def test_pyfixest():
    pyfixest = pytest.importorskip("pyfixest")
    assert_steps(
        lambda term: pyfixest.feols(f"y ~ {term} + x | unit", DATA),
        lambda fit: fit.coef().filter(like="["),
        lambda fit: fit.predict(NEW),
    )


@pytest.mark.slow
def test_marginaleffects_builds_the_matrix_that_was_fitted(statsmodels_engine):
    marginaleffects = pytest.importorskip("marginaleffects")
    # With polars 2, marginaleffects 0.6 fails on any column of floats.
    data = DATA[["y", "g"]].astype({"y": int, "g": "category"})
    found = marginaleffects.avg_predictions(ols("y ~ g", data, {"g": SeqDiff}).fit(), by="g")
    np.testing.assert_allclose(found["estimate"], data.groupby("g")["y"].mean())

"""A model leaves out levels without rows, which must not change what it fits."""

import numpy as np
import pandas as pd
import pytest

from contrastkit import ols
from samples import NAMES, coding, engine_matrix, grid

pytestmark = pytest.mark.filterwarnings("ignore")
CODINGS = [
    "Polynomial(degree=1)",
    "Polynomial(degree=2, integer=True)",
    "Polynomial(degree=3)",
    "Polynomial(degree=1, scores=[1, 2, 4, 8, 16])",
    "Polynomial(degree=1).centered()",
    "Polynomial(degree=1, levels=[3, 0, 4, 1, 2])",
    "Polynomial(promote=False)",
    "Dummy(base=[0, 3])",
    "Dummy(promote=False)",
    "SeqDiff(promote=False)",
    "Effects(promote=False)",
    "SeqDiff",
    "[[0], [1], [2], [3], [4]]",
    "[[1, 0], [1, 1], [0, 2], [0, 7], [3, 4]]",
]


def doses(used):
    data = grid(4, dose=used, b="uv")
    return data.assign(dose=pd.Categorical(data["dose"], range(5)), y=data["y"] + data["dose"] ** 2)


def test_a_straight_line_keeps_the_spacing_of_the_doses(statsmodels_engine):
    data = doses([0, 1, 2, 4])
    fit = ols("y ~ dose", data, {"dose": coding("Polynomial(degree=1)")}).fit()
    dose = data["dose"].astype(float)
    np.testing.assert_allclose(fit.fittedvalues, np.polyval(np.polyfit(dose, data["y"], 1), dose))


@pytest.mark.slow
@pytest.mark.parametrize("text", CODINGS)
@pytest.mark.parametrize("used", [[0, 1, 2, 4], [1, 2, 4]], ids=str)
@pytest.mark.parametrize("terms", ["{}*b", "0 + {}", "{}:x"])
def test_the_fitted_values_are_those_with_every_level(text, used, terms, statsmodels_engine):
    data, written = doses(used), terms.format(f"C(dose, {text})")
    whole = engine_matrix(statsmodels_engine, written, data).to_numpy()
    expected = whole @ np.linalg.lstsq(whole, data["y"], rcond=1e-10)[0]
    beside = ols("y ~ " + terms.format("dose"), data, {"dose": coding(text)}, "ignore")
    for model in (beside, ols(f"y ~ {written}", data, None, "ignore", eval_env=NAMES)):
        fit = model.fit()
        np.testing.assert_allclose(fit.fittedvalues, expected, atol=1e-8)
        np.testing.assert_allclose(fit.predict(data), expected, atol=1e-8)

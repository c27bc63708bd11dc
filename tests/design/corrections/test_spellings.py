"""A suggestion fits what R fits for the formula as it was typed."""

import pickle

import formulaic
import numpy as np
import pandas as pd  # noqa: F401  The suggestions name it.
import patsy
import pytest

from contrastkit import DesignError, audit, model_matrix, ols
from samples import dataset, reference

R = reference("spellings")["fits"]
CARS = dataset("datasets/mtcars")
CARS = CARS.assign(g=CARS.gear.map({3: "a", 4: "b", 5: "c"}), heavy=CARS.wt > 3)
CARS = CARS.assign(f=CARS.g.astype("category"))
CARS = CARS.assign(**{"engine.size": CARS.disp, "rear axle": CARS.drat, "class": CARS.g})


def suggested(formula, data, engine):
    with pytest.raises(DesignError) as caught:
        audit(formula, data, engine=engine)
    assert f"Try: {caught.value.suggestion}" in str(caught.value)
    return caught.value.suggestion


@pytest.mark.slow
@pytest.mark.parametrize("fit", R, ids=lambda fit: fit["formula"])
def test_a_stock_engine_gives_the_coefficients_of_r(fit, engine):
    data = CARS[["mpg", "wt", "hp", "g"]] if "~ ." in fit["formula"] else CARS
    formula = suggested(fit["formula"], data, engine)
    build = patsy.dmatrices if engine == "patsy" else formulaic.model_matrix
    y, x = (np.asarray(side, dtype=float) for side in build(formula, data))
    coefficients, (rss,), *_ = np.linalg.lstsq(x, y.ravel(), rcond=None)
    assert (rss, len(coefficients)) == (pytest.approx(fit["rss"]), len(fit["coefficients"]))
    if "ns(" not in fit["formula"]:  # Its basis differs, as the message says.
        assert sorted(coefficients) == pytest.approx(sorted(fit["coefficients"]), rel=1e-6)


def test_orthogonal_polynomials_predict_from_what_they_learned():
    formula = suggested("mpg ~ poly(hp, 2)", CARS, "patsy")
    expected = np.polyval(np.polyfit(CARS.hp, CARS.mpg, 2), [50, 400])
    stock = pytest.importorskip("statsmodels.formula.api").ols
    for build in (ols, stock):
        fit = pickle.loads(pickle.dumps(build(formula, CARS).fit()))
        assert list(fit.predict({"hp": np.array([50, 400])})) == pytest.approx(expected)
    with pytest.raises(DesignError, match=r"Try: poly\(hp, 2\)"):
        model_matrix("orthopoly(hp, 2)", CARS)
    with pytest.raises(DesignError, match="below the 2 distinct values"):
        audit("orthopoly(am, 2)", CARS)

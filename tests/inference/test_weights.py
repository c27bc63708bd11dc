import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given

from contrastkit import DesignError, SeqDiff, explain
from designs import RATIONAL, crossed, random_terms, seeds, spell, write
from samples import ENGINES, engine_matrix, grid, statsmodels_on

pytestmark = pytest.mark.filterwarnings("ignore::contrastkit.ContrastWarning")
CODINGS = [
    *RATIONAL,
    "Polynomial",
    "Orthonormal",
    "Sum()",
    "Diff()",
    "Poly()",
    "Polynomial(degree=1)",
]


def cell_values(weights, data, values):
    factors = list(weights.columns.names)
    means = data.assign(value=values).groupby(factors)["value"].mean()
    return np.array([means[cell if len(cell) > 1 else cell[0]] for cell in weights.columns])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_weights_times_cell_means_are_the_coefficients(engine, seed):
    random = np.random.default_rng(seed)
    factors = "abc"[: random.integers(1, 4)]
    data = crossed(random, factors)
    data["y"] = random.normal(size=len(data))
    formula = "y ~ " + write(
        random_terms(random, factors), spell(random, factors, CODINGS), random.random() < 0.8
    )
    with statsmodels_on(engine), warnings.catch_warnings():
        fit = smf.ols(formula, data).fit()
        weights = explain(fit).weights
    means = cell_values(weights, data, fit.fittedvalues)
    np.testing.assert_allclose(weights.astype(float) @ means, fit.params, atol=1e-9)
    weights = explain(formula, data, engine=engine).weights
    matrix = engine_matrix(engine, formula, data)
    params = np.linalg.lstsq(matrix, data["y"], rcond=None)[0]
    means = cell_values(weights, data, matrix.to_numpy() @ params)
    assert list(weights.index) == list(matrix.columns)
    np.testing.assert_allclose(weights.astype(float) @ means, params, atol=1e-9)


def test_a_saturated_model_weighs_the_raw_cell_means_exactly(statsmodels_engine):
    data = grid(a="pqr", b="uv").iloc[1:]
    fit = smf.ols("y ~ C(a, SeqDiff)*C(b, Effects)", data).fit()
    weights = explain(fit).weights
    assert weights.loc["Intercept"].tolist() == [Fraction(1, 6)] * 6
    assert weights.columns.names == ["a", "b"]
    product = weights @ data.groupby(["a", "b"])["y"].mean()
    np.testing.assert_allclose(product.astype(float), fit.params)


def test_weights_of_slopes_apply_to_the_slopes_in_cells(statsmodels_engine):
    data = grid(6, a="pqr")
    fit = smf.ols("y ~ C(a, HelmertCoding)*x", data).fit()
    lines = np.array([np.polyfit(rows["x"], rows["y"], 1) for _, rows in data.groupby("a")])
    for name, row in explain(fit).weights.astype(float).iterrows():
        assert row @ lines[:, 0 if name.endswith("x") else 1] == pytest.approx(fit.params[name])


def test_a_huge_grid_is_printed_without_its_weights():
    random = np.random.default_rng(0)
    data = pd.DataFrame({f"f{i}": random.integers(10, size=2000).astype(str) for i in range(15)})
    explanation = explain(" + ".join(data), data, contrasts={"f3": SeqDiff})
    assert "f3 2 − 1" in str(explanation)
    with pytest.raises(DesignError, match="1,000,000,000,000,000 cells"):
        explanation.weights  # noqa: B018

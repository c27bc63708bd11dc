"""`vif` is Fox and Monette's, under sum-to-zero codings."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.outliers_influence import variance_inflation_factor

from contrastkit import DesignError, ols, vif
from samples import grid

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0)
DATA = grid(9, a="pqr", b="uv").sample(40, random_state=0).reset_index(drop=True)
DATA["z"] = DATA["x"] + (DATA["a"] == "p") + RANDOM.normal(size=40)
DATA["id"], DATA["w"] = RANDOM.integers(5, size=40), RANDOM.uniform(0.2, 3, 40)


def by_determinants(covariance, spans):
    """Fox and Monette's formula, for a covariance whose first row is the intercept's."""
    matrix, found = np.asarray(covariance)[1:, 1:], {}
    for term, span in list(spans.items())[1:]:
        own = np.isin(np.arange(len(matrix)) + 1, range(span.start, span.stop))
        parts = (np.linalg.det(matrix[np.ix_(part, part)]) for part in (own, ~own))
        found[term] = np.prod([*parts]) / np.linalg.det(matrix)
    return list(found.values())


def of_design(formula, rows=DATA, weights=1.0):
    matrix = patsy.dmatrix(formula, rows)
    products = np.asarray(matrix).T * np.asarray(weights) @ np.asarray(matrix)
    return by_determinants(np.linalg.inv(products), matrix.design_info.term_name_slices)


@pytest.mark.slow
@pytest.mark.parametrize("a", ["a", "C(a, SeqDiff)", "C(a, Dummy(base='r'))"])
def test_it_is_the_same_in_any_coding_for_a_formula_a_model_and_a_fit(statsmodels_engine, a):
    formula, rows = f"y ~ {a}*b + x + z", DATA.assign(b=pd.Categorical(DATA["b"], list("tuv")))
    expected = of_design("C(a, Sum)*C(b, Sum) + x + z")
    model = smf.ols(formula, DATA)
    for table in (
        vif(formula, DATA, engine=statsmodels_engine),
        vif(formula, rows, engine=statsmodels_engine),
        vif(formula.replace("~", "~ 0 +"), DATA, engine=statsmodels_engine),
        vif(model),
        vif(model.fit(cov_type="HC3")),
        vif(smf.ols(formula, rows).fit()),
    ):
        table = table.loc[["a", "b", "a:b", "x", "z"]]
        np.testing.assert_allclose(table["gvif"], expected)
        np.testing.assert_allclose(table["se_factor"] ** (2 * table["df"]), expected)
        assert table["df"].tolist() == [2, 1, 2, 1, 1] and not table["note"].any()


def test_a_bare_matrix_gets_the_usual_factors():
    matrix = sm.add_constant(DATA[["x", "z", "w"]], prepend=False)
    expected = [variance_inflation_factor(matrix.to_numpy(), i) for i in range(3)]
    for source in (matrix, sm.OLS(DATA["y"], matrix).fit()):
        np.testing.assert_allclose(vif(source)["gvif"], expected)


def test_a_fit_brings_its_weights():
    table = vif(smf.wls("y ~ a + x + z", DATA, weights=DATA["w"]).fit())
    np.testing.assert_allclose(table["gvif"], of_design("a + x + z", weights=DATA["w"]))


def test_a_term_in_a_tie_is_infinite_and_the_others_keep_their_values():
    formula = "y ~ a + x + z + I(2*z)"
    fits = smf.ols(formula, DATA).fit(), ols(formula, DATA, on_aliased="drop").fit()
    for table in (vif(formula, DATA), *map(vif, fits)):
        np.testing.assert_allclose(table["gvif"], [*of_design("a + x + z")[:2], np.inf, np.inf])
        assert table["note"].str.contains("cannot be told apart").tolist() == [0, 0, 1, 1]


def test_years_and_their_squares_keep_their_digits():
    rows = DATA.assign(t=3e4 + DATA["x"])
    t, squares = DATA["x"], 6e4 * DATA["x"] + DATA["x"] ** 2  # Less their constants.
    left = sm.OLS(t**2, sm.add_constant(t)).fit().ssr
    expected = ((squares - squares.mean()) ** 2).sum() / left
    np.testing.assert_allclose(vif("t + I(t**2)", rows)["gvif"], expected, 1e-3)


def test_absorbed_effects_are_taken_out_first():
    within = DATA[["x", "z"]] - DATA.groupby("id")[["x", "z"]].transform("mean")
    expected = 1 / (1 - within.corr().iloc[0, 1] ** 2)
    np.testing.assert_allclose(vif("y ~ x + z | id", DATA)["gvif"], expected)


def test_a_cox_model_has_no_intercept_to_leave_out():
    fit = smf.phreg("w ~ x + z", DATA).fit()
    (first, both), (_, second) = fit.cov_params()
    np.testing.assert_allclose(vif(fit)["gvif"], 1 / (1 - both**2 / first / second))


def test_a_formula_without_data_is_refused():
    with pytest.raises(DesignError, match="vif needs data"):
        vif("y ~ x + z")

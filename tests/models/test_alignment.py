"""What is given row by row stays with its row when others are dropped."""

import numpy as np
import pytest
import statsmodels.api as sm

from contrastkit import DesignError, from_formula, ols
from samples import grid

pytestmark = [pytest.mark.usefixtures("statsmodels_engine"), pytest.mark.filterwarnings("ignore")]
DATA = grid(5, id=range(8), wave=range(3)).sample(frac=1, random_state=0)
DATA = DATA.assign(n=(DATA["y"] > 0) * 1, x=DATA["x"].mask(DATA.index % 7 == 0), w=DATA["id"] + 1.0)
WHOLE = DATA.dropna()


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse


@pytest.mark.slow
@pytest.mark.parametrize("model_class", [sm.OLS, sm.GLM, sm.Logit])
@pytest.mark.parametrize(
    "groups",
    [
        DATA["id"],
        DATA["id"].sort_index(),
        DATA["id"].to_numpy(),
        DATA["id"].tolist(),
        WHOLE["id"],
        WHOLE["id"].sort_index(),
        WHOLE["id"].reset_index(drop=True),
        WHOLE["id"].to_numpy(),
    ],
)
def test_clusters_are_those_of_the_rows_fitted(model_class, groups):
    expected = clustered(model_class.from_formula("n ~ x", WHOLE), WHOLE["id"])
    np.testing.assert_allclose(
        clustered(from_formula(model_class, "n ~ x", DATA), groups), expected
    )


@pytest.mark.parametrize("index", [DATA.index, DATA.index % 5])
def test_two_way_clusters_and_a_repeated_index(index):
    data = DATA.set_axis(index)
    expected = clustered(sm.OLS.from_formula("y ~ x", WHOLE), WHOLE[["id", "wave"]].to_numpy())
    np.testing.assert_allclose(clustered(ols("y ~ x", data), data[["id", "wave"]]), expected)


def test_weights_and_clusters_follow_a_subset():
    part = WHOLE.query("id > 1")
    expected = clustered(sm.WLS.from_formula("y ~ x", part, weights=part["w"]), part["id"])
    model = from_formula(sm.WLS, "y ~ x", DATA, subset=DATA["id"] > 1, weights=DATA["w"])
    np.testing.assert_allclose(clustered(model, DATA["id"]), expected)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.arange(50), "50 values that cannot be matched to the 102 rows"),
        (DATA["id"].mask(DATA.index == 1), "missing in rows that are fitted"),
    ],
)
def test_clusters_that_cannot_be_used_are_refused_with_the_cause(groups, message):
    with pytest.raises(DesignError, match=message):
        clustered(ols("y ~ x", DATA), groups)

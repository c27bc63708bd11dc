"""A Series goes by its labels and an array by position, the same in every function."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from contrastkit import DesignError, audit, from_formula
from contrastkit.data.matching import is_array, matched

DATA = pd.DataFrame(
    {"g": list("aabbcc"), "x": [1.0, 2, 4, 3, 7, 5], "y": [2.0, 1, 5, 3, 9, 4]}, list("uvwxyz")
)
WEIGHTS = pd.Series([1.0, 3, 2, 5, 0, 0], DATA.index)
FORMS = {
    "reversed": WEIGHTS[::-1],
    "with more labels": pd.concat([pd.Series({"t": 9.0}), WEIGHTS[::-1]]),
    "without labels": WEIGHTS.reset_index(drop=True),
    "list": WEIGHTS.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_audit_and_a_model_give_each_row_the_same_weight(form):
    assert audit("y ~ g", DATA, weights=FORMS[form]).aliased == ["g[T.c]"]
    fit = from_formula(sm.WLS, "y ~ x", DATA, weights=FORMS[form]).fit()
    expected = np.polyfit(DATA["x"], DATA["y"], 1, w=WEIGHTS**0.5)[::-1]
    np.testing.assert_allclose(fit.params, expected)


@pytest.mark.parametrize("labels", ["zyxwvt", "uuvwxy"])
def test_labels_that_fit_only_in_part_are_refused(labels):
    weights = WEIGHTS.set_axis(list(labels))
    with pytest.raises(DesignError, match="index of weights differs"):
        audit("y ~ x", DATA, weights=weights)
    with pytest.raises(DesignError, match="index of weights differs"):
        from_formula(sm.WLS, "y ~ x", DATA, weights=weights)


def test_default_labels_may_be_by_chance_and_so_give_a_warning():
    with pytest.warns(UserWarning, match="matched to the rows by label"):
        assert matched("w", pd.Series([5, 6, 7]), pd.Index([2, 0, 1])).tolist() == [7, 5, 6]


def test_what_is_an_array():
    assert all(map(is_array, ([1], (1, 2), np.ones(2), WEIGHTS, pd.Categorical(["a"]), range(2))))
    assert not any(map(is_array, ("ab", {"a": 1}, {1}, np, list, np.array(1.0), 3, None)))

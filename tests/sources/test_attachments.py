"""What adapters attach to a source reaches the null space and the check for separation."""

import numpy as np
import pandas as pd
import pytest

from contrastkit.rank.design_rank import design_rank
from contrastkit.rank.separation import separated_rows
from contrastkit.sources.attachments import attached, transformed
from contrastkit.sources.formulas import read_formula
from contrastkit.sources.matrices import matrix_source

DATA = pd.DataFrame({"g": list("aaabbbccc"), "x": [1.0, 2, 4, 3, 1, 7, 2, 5, 9]})


def source(formula, data=DATA):
    return read_formula(formula, data, "patsy", {})


def test_beside_a_hidden_constant_a_difference_is_estimable():
    indicators = pd.get_dummies(DATA["g"]).to_numpy(dtype=float)
    rank = design_rank(attached(matrix_source(indicators, list("abc")), absorbed={}))
    assert rank.estimable(np.array([[1.0, -1, 0], [1, 0, 0]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("poisson", [1, 0, 2, 3, 0, 1, 0, 0, 0]),
        ("truncated", [2, 1, 3, 4, 1, 2, 1, 1, 1]),
        ("cox", [1, 0, 1, 1, 0, 1, 0, 0, 0]),
        ("ordered", pd.Categorical([0, 1, 2, 2, 1, 0, 2, 2, 2])),
        ("multinomial", pd.Categorical([0, 1, 2, 2, 1, 0, 0, 1, 0])),
    ],
)
def test_a_level_at_the_edge_of_the_outcomes_is_separated(family, values):
    rank = design_rank(attached(source("g"), family=family, response=("y", values)))
    (found,) = separated_rows(rank)
    assert found.positions.tolist() == [6, 7, 8]
    assert found.null.estimable(np.identity(3)).tolist() == [True, True, False]


def test_differences_lose_what_changes_only_across_a_gap():
    data = pd.DataFrame({"id": [0] * 4 + [1] * 5, "t": [0, 1, 3, 4, 0, 1, 2, 3, 4], "x": DATA["x"]})
    data["step"] = 1.0 * ((data["id"] == 0) & (data["t"] > 2))
    panel = ("id", data["id"]), ("t", data["t"])
    rank = design_rank(transformed(source("0 + x + step", data), "first_difference", *panel))
    assert rank.own_null.aliased.tolist() == [1]


def test_means_and_periods_lose_what_varies_only_in_time():
    unit, t = np.divmod(np.arange(24), 4)
    x = np.random.default_rng(0).normal(size=24)
    data = pd.DataFrame({"x": x, "rate": t**2, "late": x**2 * (t > 0)})
    panel = ("id", unit), ("t", t)
    between, by_period = (
        design_rank(transformed(source("x + rate + late", data), kind, *panel)).panel_loss
        for kind in ("between", "by_period")
    )
    assert between.lost == by_period.lost == {"rate": ["Intercept"]}
    assert by_period.periods == {0: ["rate", "late"], 1: ["rate"], 2: ["rate"], 3: ["rate"]}

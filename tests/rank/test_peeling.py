"""One to four absorbed factors, slopes and instruments, against exact integer elimination."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from contrastkit import DesignError, audit
from contrastkit.rank.design_rank import design_rank
from contrastkit.sources.formulas import read_formula
from designs import pick, seeds
from panels import aliased_in, panel, small_bounds


def check_rank(seed):
    random = np.random.default_rng(seed)
    data, bar, effects = panel(random)
    own, first = data[list("wvxu")].to_numpy(), effects.shape[1]
    stage = pick(random, [""] * 7 + ["x + u ~ z", "x + u ~ z + s", "x + u ~ z + s + t"])
    formula = f"y ~ w + v | {bar} | {stage}" if stage else f"y ~ w + v + x + u | {bar}"
    with small_bounds(random):
        rank = design_rank(read_formula(formula, data.assign(y=0.0), "patsy", {}))
        projected = rank.own_null.aliased.tolist()
    matrix = np.hstack([effects, own])
    aliased = np.array(aliased_in(matrix), dtype=int)
    assert rank.absorption.rank == first - (aliased < first).sum()
    assert (rank.null.aliased - rank.moments.absorbed).tolist() == [
        *aliased[aliased >= first] - first
    ]
    if stage:
        basis = np.hstack([matrix[:, :-2], data[stage.split("~ ")[1].split(" + ")]])
        lost = aliased_in(basis.T @ matrix)
        assert projected == [i - first for i in lost if i >= first]


@pytest.mark.slow
@given(seed=seeds)
def test_rank_and_aliased_columns_are_exact(seed):
    check_rank(seed)


@pytest.mark.slow
@given(seed=seeds)
def test_dependencies_hold_and_the_formula_has_full_rank(seed):
    random = np.random.default_rng(seed)
    data, bar, effects = panel(random)
    with small_bounds(random):
        report = audit(f"w + v + x + u | {bar}", data)
    for name, weights in report.dependencies.items():
        rest = data[name] - data[list(weights)].to_numpy() @ np.array(list(weights.values()))
        fitted = effects @ np.linalg.lstsq(effects, rest, rcond=1e-12)[0]
        np.testing.assert_allclose(fitted, rest, atol=1e-4)
    if report.formula:
        fixed = audit(report.formula, data)
        assert (fixed.ok, fixed.rank) == (True, report.rank)


def test_trade_has_a_tie_for_each_exporter_importer_and_year():
    """With every cell, the three pairwise effects span what a model of two-way terms does."""
    e, i, t = np.indices((9, 8, 7)).reshape(3, -1)
    random = np.random.default_rng(0)
    data = pd.DataFrame({"e": e, "i": i, "t": t, "x": random.normal(size=len(e))})
    data["dist"] = random.normal(size=(9, 8))[e, i]
    data["gdp"] = random.normal(size=(9, 7))[e, t] + random.normal(size=(8, 7))[i, t]
    report = audit("x + dist + gdp | e^t + i^t + e^i", data)
    assert (report.aliased, report.absorbed_rank) == (["dist", "gdp"], 9 * 8 * 7 - 8 * 7 * 6)
    assert [finding.title for finding in report.findings] == [
        "dist is constant within e:i",
        "gdp is absorbed by e:t and i:t together",
    ]


def linked(random, shape, n):
    if shape == "chain":
        return np.arange(n) // 6 + random.integers(10, size=(3, n))
    return random.integers([[n // 3], [n // 6], [n // 9]], size=(3, n))


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["chain", "sparse"])
def test_round_off_does_not_grow_along_thin_links(shape):
    random, n = np.random.default_rng(0), 9000
    codes = linked(random, shape, n)
    data = pd.DataFrame(codes.T, columns=list("abc"))
    data["tied"] = sum(random.normal(size=n)[each] for each in codes)
    data = pd.concat([data, data.iloc[[7]]])  # Nothing absorbs a difference between these two.
    data["almost"] = data["tied"] + 1e-3 * (np.arange(n + 1) == n)
    assert audit("tied + almost | a + b + c", data).aliased == ["tied"]


@pytest.mark.slow
def test_no_absorbed_factor_counts_as_columns_but_symbols_have_a_limit(monkeypatch):
    data = pd.DataFrame(linked(np.random.default_rng(0), "sparse", 3000).T, columns=list("abc"))
    monkeypatch.setenv("CONTRASTKIT_MAX_COLUMNS", "5")
    assert audit("I(a - b) | a + b + c", data).aliased == ["I(a - b)"]
    monkeypatch.setenv("CONTRASTKIT_MAX_SYMBOLS", "5")
    with pytest.raises(DesignError, match=r"thinly linked.* limit is 5\..*CONTRASTKIT_MAX_SYMBOLS"):
        audit("I(a - b) | a + b + c", data)


@pytest.mark.slow
def test_three_factors_that_each_name_the_rows_absorb_everything():
    random, n = np.random.default_rng(0), 100_000
    data = pd.DataFrame({name: random.permutation(n) for name in "abcx"})
    report = audit("x | a + b + c", data)
    assert (report.aliased, report.absorbed_rank) == (["x"], n)


@pytest.mark.parametrize("unit", [lambda t: 1e-9 * t, lambda t: 1.7e9 + 86400 * t])
def test_the_units_of_a_slope_do_not_decide(unit):
    unit_id, t = np.divmod(np.arange(60), 6)
    data = pd.DataFrame({"id": unit_id, "t": t, "time": unit(t), "x": (t * unit_id) ** 2})
    report = audit("x + I(t * id) | id[time] + t", data)
    assert (report.aliased, report.absorbed_rank) == (["I(t * id)"], 2 * 10 + 6 - 2)

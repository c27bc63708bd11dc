"""One to four absorbed factors, slopes and instruments, against exact integer elimination."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from contrastkit import DesignError, audit
from contrastkit.rank import elimination, peeling, projection
from contrastkit.rank.design_rank import design_rank
from contrastkit.sources.formulas import read_formula
from designs import pick, seeds

SHAPES = ["random", "sparse", "chain", "groups", "trade", "movers"]
PRIME = 2**31 - 1


def aliased_in(matrix):
    """The columns of whole numbers that add no rank, by elimination modulo a large prime."""
    work, aliased = matrix.astype(np.int64) % PRIME, []
    for j in range(work.shape[1]):
        if len(rows := np.flatnonzero(work[:, j])):
            pivot = work[rows[0]] * pow(int(work[rows[0], j]), -1, PRIME) % PRIME
            work[rows] = (work[rows] - work[rows, j, None] * pivot) % PRIME
        else:
            aliased.append(j)
    return aliased


def factors_of(random, shape, n):
    """Four columns of level codes."""
    if shape == "chain":
        step = np.sort(random.integers(n // random.integers(3, 7), size=n))
        return step + random.integers(random.integers(2, 4), size=(4, n))
    if shape == "trade":
        e, i, t = random.integers(random.integers(2, 6, (3, 1)), size=(3, n))
        return np.array([10 * e + t, 10 * i + t, 10 * e + i, pick(random, [t, e + i + t])])
    if shape == "movers":
        spells = np.cumsum(random.random((2, n)) < 0.3, axis=1)
        places = random.integers(n // 6, size=(2, n + 1))
        return np.array([np.arange(n) // 4, *map(np.take, places, spells), np.arange(n) % 4])
    most = n // 2 if shape == "sparse" else 7
    codes = random.integers(random.integers(2, most, (4, 1)), size=(4, n))
    return codes + (shape == "groups") * 100 * random.integers(3, size=n)


def indicators(codes):
    return np.identity(len(set(codes)), dtype=int)[np.unique(codes, return_inverse=True)[1]]


def panel(random):
    """Whole numbers; the text after the bar; and the columns that it stands for."""
    n = int(random.integers(18, 110))
    data = pd.DataFrame(factors_of(random, pick(random, SHAPES), n).T, columns=list("abcd"))
    data["t"] = random.integers(4, size=n) + pick(random, [0, 0, 2000])
    data["s"] = pick(random, [random.integers(-3, 4, n), data["a"] % 3, data["t"] ** 2 % 7])
    texts, blocks, share = [], [np.ones((n, 1), dtype=int)], pick(random, [0, 0, 0.3, 0.7])
    for name in random.permutation(list("abcd"))[: random.integers(1, 5)]:
        form = pick(random, ["[t]", "[t]", "[t, s]", "[[s]]"]) if random.random() < share else ""
        levels = indicators(data[name])
        blocks += [levels] * ("[[" not in form)
        blocks += [levels * data[[slope]].to_numpy() for slope in "ts" if slope in form]
        texts.append(name + form)
    noise = [
        random.integers(-5, 6, n) * (random.random(n) < pick(random, [0.05, 1])) for _ in "xwzuv"
    ]
    for name, own in zip("wvzxu", noise):
        parts = [b @ random.integers(-4, 5, b.shape[1]) for b in blocks if random.random() < 0.4]
        earlier = [pick(random, [0, 0, 0, 2]) * data[c] for c in "wvzx" if c in data]
        data[name] = sum(parts) + sum(earlier) + own * (random.random() < 0.7)
    if random.random() < 0.2:  # Cells of several rows.
        rows = random.integers(n, size=2 * n)
        data, blocks = data.iloc[rows], [block[rows] for block in blocks]
    return data, " + ".join(texts), np.hstack(blocks)


@contextlib.contextmanager
def small_bounds(random):
    """Lead small designs down the paths that large ones take."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(peeling, "FEW_SYMBOLS", pick(random, [0, 0, peeling.FEW_SYMBOLS]))
        patch.setattr(peeling, "MOST_GROWTH", pick(random, [5, peeling.MOST_GROWTH]))
        patch.setattr(peeling, "_ONE_BY_ONE", pick(random, [2, peeling._ONE_BY_ONE]))
        patch.setattr(elimination, "_EXTRA_ROWS", pick(random, [2, elimination._EXTRA_ROWS]))
        patch.setattr(elimination, "_FEW_ENTRIES", pick(random, [0, elimination._FEW_ENTRIES]))
        patch.setattr(projection, "_FEW_EFFECTS", pick(random, [0, projection._FEW_EFFECTS]))
        yield


def check_rank(seed):
    random = np.random.default_rng(seed)
    data, bar, effects = panel(random)
    own, first = data[list("wvxu")].to_numpy(), effects.shape[1]
    stage = pick(random, ["", "x + u ~ z", "x + u ~ z + s", "x + u ~ z + s + t"])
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


@pytest.mark.parametrize("unit", [lambda t: 1e-9 * t, lambda t: 1.7e9 + 86400 * t])
def test_the_units_of_a_slope_do_not_decide(unit):
    unit_id, t = np.divmod(np.arange(60), 6)
    data = pd.DataFrame({"id": unit_id, "t": t, "time": unit(t), "x": (t * unit_id) ** 2})
    report = audit("x + I(t * id) | id[time] + t", data)
    assert (report.aliased, report.absorbed_rank) == (["I(t * id)"], 2 * 10 + 6 - 2)

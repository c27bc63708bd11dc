"""Separation is what linear programmes over all rows of the engine's own matrix say it is."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from contrastkit import Dummy, Effects, HelmertCoding, Polynomial, audit  # noqa: F401
from samples import ENGINES, engine_matrix, exactly_aliased

FORMULAS = [
    *("a", "a + b", "a*b", "0 + a:b", "C(a, Effects) + C(b, HelmertCoding) + c", "a*b + c"),
    *("C(a, Polynomial(degree=1)) + b", "0 + C(a, Dummy(promote=False)) + flag"),
    *("x", "x + z", "0 + x + z", "x*z + flag", "x + I(x**2)", "flag + x:flag"),
    *("a + x", "a*x", "a + b + x + z", "a:x + b", "a*flag + z"),
]


def by_programmes(matrix, y, family):
    """The number of separated rows, and which coefficients some direction of ascent moves."""
    x, y = np.asarray(matrix), np.asarray(y, dtype=float)
    signs = np.where(y == 0, -1, (y == 1) * (family == "binomial"))
    edge, level = (x * signs[:, None])[signs != 0], x[signs == 0]
    n, width = edge.shape

    def best(gains, slack):
        result = linprog(
            -gains,
            np.hstack([-edge, np.eye(n, slack)]),
            np.zeros(n),
            np.hstack([level, np.zeros((len(level), slack))]),
            np.zeros(len(level)),
            [(None, None) if slack else (-1, 1)] * width + [(0, 1)] * slack,
            method="highs",
        )
        return -result.fun

    rows = round(best(np.append(np.zeros(width), np.ones(n)), n)) if n else 0
    moved = [rows and max(best(unit, 0), best(-unit, 0)) > 1e-7 for unit in np.eye(width)]
    return rows, np.array(moved, dtype=bool)


def verdict(report):
    found = [f for f in report.findings if f.kind == "separation"]
    return (found[0].details["n_rows"], found[0].columns) if found else (0, [])


def table(seed, family, n=None):
    random = np.random.default_rng(seed)
    n = n or int(random.choice([12, 25, 60]))
    data = pd.DataFrame(
        {name: random.permutation(np.resize(list(levels), n)) for name, levels in LEVELS.items()}
    )
    data["x"], data["z"] = random.integers(-3, 4, (2, n))
    data["flag"] = random.integers(2, size=n)
    effects = {name: pd.factorize(data[name])[0] - 1 for name in LEVELS} | dict(data[["x", "z"]])
    strengths = random.choice([0, 0, 0, 0.5, -2, 9], len(effects))
    eta = np.clip(strengths @ np.array(list(effects.values())) - random.integers(3), -40, 40)
    if family == "poisson":
        return data.assign(y=random.poisson(np.exp(np.minimum(eta, 1))))
    trials = random.choice([1, 1, 3])
    return data.assign(y=random.binomial(trials, 1 / (1 + np.exp(-eta))) / trials)


LEVELS = {"a": "pqr", "b": "uv", "c": "klmn"}
SEEDS = st.integers(0, 2**32)


def expected(engine, formula, data, family, absorbed=""):
    matrix = engine_matrix(engine, formula, data)
    first = 0
    if absorbed:
        effects = engine_matrix("patsy", absorbed, data)
        matrix, first = pd.concat([effects, matrix.iloc[:, 1:]], axis=1), effects.shape[1]
    kept = np.delete(np.arange(matrix.shape[1]), exactly_aliased(matrix))
    rows, moved = by_programmes(matrix.iloc[:, kept], data["y"], family)
    return rows, [matrix.columns[i] for i in kept[moved] if i >= first]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@given(SEEDS, st.sampled_from(FORMULAS), st.sampled_from(ENGINES))
def test_rows_and_coefficients_are_those_of_the_programmes(family, seed, formula, engine):
    data = table(seed, family)
    report = audit(f"y ~ {formula}", data, engine=engine, family=family)
    assert verdict(report) == expected(engine, formula, data, family)


@pytest.mark.slow
@given(
    SEEDS,
    st.sampled_from(["binomial", "poisson"]),
    st.sampled_from(["x", "x + z", "b + flag", "b*x"]),
    st.sampled_from(["a", "a + c", "a:c", "a + b + c"]),
)
def test_so_they_are_with_absorbed_effects_and_zero_weights(seed, family, formula, absorbed):
    data = table(seed, family, 60).assign(w=np.arange(60) % 7)
    report = audit(f"y ~ {formula} | {absorbed}", data, family=family, weights="w")
    assert verdict(report) == expected("patsy", formula, data.query("w > 0"), family, absorbed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_so_they_are_when_a_sample_misses_the_rows_that_matter(seed):
    family, random = ["binomial", "poisson"][seed % 2], np.random.default_rng(seed)
    data = table(seed, family, 4000)
    data.loc[:2, "a"] = "rare"
    data.loc[:2, "y"] = random.integers(2, size=3)
    formula = ["C(a, HelmertCoding)*x + b", "a + x + z", "a:z + x"][seed % 3]
    distinct = data.assign(y=np.minimum(data["y"], 1))[[*"abxzy"]].drop_duplicates()
    _, columns = verdict(audit(f"y ~ {formula}", data, family=family))
    assert columns == expected("patsy", formula, distinct, family)[1]


@pytest.mark.slow
@given(SEEDS, st.sampled_from(["binomial", "poisson"]))
def test_so_they_are_with_many_numerics(seed, family):
    random = np.random.default_rng(seed)
    n = random.choice([25, 40, 90])
    x, y = random.normal(size=(n, 14)), (random.random(n) < random.choice([0.2, 0.5])) * 1
    few = (random.random(n) < 0.1) * ((y == 0) | (random.random() < 0.3))
    x[:, 0] = random.choice([0, 1]) * x[:, 1] + (few | (np.arange(n) == 0)) * random.random(n)
    data = pd.DataFrame(x).add_prefix("x")
    rows, moved = by_programmes(data, y, family)
    report = audit(f"y ~ 0 + {' + '.join(data)}", data.assign(y=y), family=family)
    assert verdict(report) == (rows, list(data.columns[moved]))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("cause", ["", "z"])
def test_large_factors_give_the_same_written_or_absorbed(family, cause):
    random, n = np.random.default_rng(0), 2400
    data = pd.DataFrame({"id": np.arange(n) // 8, "x": random.normal(size=n)})
    data["firm"] = np.where(random.random(n) < 0.2, random.integers(220, size=n), data["id"] % 220)
    data["z"] = random.poisson(0.02, n) * random.random(n)
    data["y"] = (random.random(n) < 0.4) & ((data["z"] == 0) | (not cause))
    written = audit("y ~ C(id) + C(firm) + x + z", data, family=family)
    rows, columns = verdict(audit("y ~ x + z | id + firm", data, family=family))
    assert columns == [name for name in verdict(written)[1] if name in "xz"] == list(cause)
    assert rows == verdict(written)[0] > 0
    alone = [audit(f, data, family=family) for f in ("y ~ 1 | id + firm", "y ~ C(id) + C(firm)")]
    assert verdict(alone[0])[0] == verdict(alone[1])[0]


@pytest.mark.parametrize(
    "unit",
    [
        lambda x: x * 1e-12,
        lambda x: 1.7e9 + 60 * x,
        lambda x: np.where(x == x.max(), 1e13, x),
        lambda x: np.exp(x / 4),
    ],
    ids=["tiny", "unix time", "outlier", "skewed"],
)
def test_units_and_outliers_do_not_decide(unit):
    x = np.append(np.arange(60.0), 30)
    complete, tied = x > 30, np.append(x[:-1] > 30, True)
    crossed = np.append(x[:-1] > 28, False)
    for y, rows in ((complete, 61), (tied, 59), (crossed, 0)):
        assert verdict(audit("y ~ x", {"x": unit(x), "y": y}, family="binomial"))[0] == rows


@given(
    SEEDS, st.sampled_from(["binomial", "poisson"]), st.sampled_from(["a*x", "b + x + z", "x*z"])
)
def test_a_change_of_origin_separates_the_same_rows(seed, family, formula):
    data = table(seed, family, 60)
    tables = data, data.assign(x=1.7e9 + 3600 * data["x"], z=1e-7 * data["z"])
    plain, moved = (verdict(audit(f"y ~ {formula}", t, family=family))[0] for t in tables)
    assert plain == moved


def test_one_row_in_many_is_enough_for_overlap():
    x = np.arange(50_000.0)
    y = x > 20_000
    assert verdict(audit("y ~ x", {"x": x, "y": y}, family="binomial"))[0] == len(x)
    y[19_999] = True
    assert verdict(audit("y ~ x", {"x": x, "y": y}, family="binomial"))[0] == 0

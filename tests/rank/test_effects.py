"""Absorbed factors, and large ordinary ones, against exact elimination of their indicators."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from contrastkit import audit
from contrastkit.rank import large_factors
from designs import pick, seeds
from samples import ENGINES, engine_matrix, exactly_aliased

TERMS = ["x", "z", "w", "g", "C(g, SeqDiff):x", "x:z", "g:w"]


def panel(random):
    """Up to three factors, perhaps in groups that share no level, and columns tied to them."""
    n, groups = random.integers(12, 60), pick(random, [1, 1, 2, 4])
    group = random.integers(groups, size=n)
    data = pd.DataFrame(
        {f: 10 * group + random.integers(random.integers(2, 7), size=n) for f in "ijk"}
    )
    if random.random() < 0.3:
        data["k"] = pick(random, [data["i"] // 2, data["i"] - data["j"]])

    def column():
        parts = [random.integers(-5, 6, 200)[data[f]] for f in "ijk" if random.random() < 0.4]
        return sum(parts) + (random.random() < 0.4) * random.integers(-5, 6, n)

    data = data.assign(x=column(), z=column(), y=random.normal(size=n))
    data["w"] = column() + pick(random, [0, 2]) * data["x"]
    levels = pick(random, [data["i"] % 3, random.integers(3, size=n)])
    data["g"] = pd.Categorical.from_codes(levels, list("pqr"))
    terms = random.choice(TERMS, random.integers(1, 5), replace=False)
    return data, " + ".join(terms).replace("C(g, SeqDiff)", pick(random, ["g", "C(g, SeqDiff)"]))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_absorbed_factors_agree_with_exact_elimination(engine, seed):
    random = np.random.default_rng(seed)
    (data, terms), factors = panel(random), list("ijk"[: random.integers(1, 4)])
    indicators = pd.get_dummies(data[factors].astype(str)).to_numpy(float)
    own, first = engine_matrix(engine, terms, data).iloc[:, 1:], indicators.shape[1]
    aliased = np.array(exactly_aliased(np.hstack([indicators, own])), dtype=int)
    report = audit(f"y ~ {terms} | {' + '.join(factors)}", data, engine=engine)
    assert (report.columns, report.absorbed) == (list(own), factors)
    assert report.aliased == list(own.columns[aliased[aliased >= first] - first])
    assert report.absorbed_rank == first - (aliased < first).sum()
    for name, weights in report.dependencies.items():
        rest = own[name] - own[list(weights)].to_numpy() @ np.array(list(weights.values()))
        fitted = indicators @ np.linalg.lstsq(indicators, rest, rcond=1e-10)[0]
        np.testing.assert_allclose(fitted, rest, atol=1e-7)
    if report.formula:
        fixed = audit(report.formula, data, engine=engine)
        assert (fixed.ok, fixed.rank, fixed.absorbed) == (True, report.rank, factors)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_the_graph_serves_ordinary_terms_in_any_order(engine, seed):
    random = np.random.default_rng(seed)
    data, terms = panel(random)
    written = random.permutation([terms, *(f"C({f})" for f in "ijk"[: random.integers(1, 4)])])
    formula = " + ".join([pick(random, ["0", "1", "1"]), *written])
    matrix = engine_matrix(engine, formula, data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(large_factors, "MANY_LEVELS", 1)
        report = audit(formula, data, engine=engine)
    assert report.aliased == list(matrix.columns[exactly_aliased(matrix)])
    for name, weights in report.dependencies.items():
        rebuilt = matrix[list(weights)].to_numpy() @ np.array(list(weights.values()))
        np.testing.assert_allclose(rebuilt, matrix[name], atol=1e-7)


def test_a_long_chain_of_movers_is_exact():
    """Each of 30,000 workers links two firms, which is where iterative demeaning is slowest."""
    worker = np.repeat(np.arange(30_000), 4)
    firm = worker + np.tile([0, 0, 1, 1], 30_000)
    random = np.random.default_rng(0)
    tied = random.normal(size=30_000)[worker] + random.normal(size=30_001)[firm]
    almost = tied + (np.arange(len(tied)) == 777)
    data = pd.DataFrame({"worker": worker, "firm": firm, "tied": tied, "almost": almost})
    report = audit("tied + almost | worker + firm", data)
    assert (report.aliased, report.absorbed_rank) == (["tied"], 60_000)

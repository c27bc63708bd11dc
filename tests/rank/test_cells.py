"""`rank` without a formula: numbers in, numbers out."""

import numpy as np
import pytest
from hypothesis import given

from contrastkit.rank.cells import CellMoments
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from designs import pick, seeds
from samples import exactly_aliased


@given(seed=seeds)
def test_the_null_space_agrees_with_exact_elimination(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 4, (12, 5)) @ random.integers(-1, 2, (5, 8)).astype(float)
    null = find_null_space(DesignOperator.of_matrix(matrix))
    assert null.aliased.tolist() == exactly_aliased(matrix)
    np.testing.assert_allclose(matrix @ null.vectors, 0, atol=1e-9)
    assert null.estimable(matrix).all()
    assert not null.estimable(null.vectors.T.toarray()).any()


@given(seed=seeds)
def test_stand_ins_keep_the_length_of_every_combination_of_columns(seed):
    """Even of one that nearly cancels, and with a stray row that a sample would miss."""
    random = np.random.default_rng(seed)
    n, offset = 3000, pick(random, [0, 2000, 1.7e9])
    cell, x = random.integers(5, size=n), offset + random.normal(size=n)
    z = 2 * x + 1 + pick(random, [0, 1e-6, 1]) * random.normal(size=n)
    w = pick(random, [z, cell * 1.0, np.zeros(n), random.normal(size=n)])
    x[1] += pick(random, [0, 1, 1e12])
    rows = np.column_stack([np.ones(n), x, z, w])
    cells = CellMoments.of(n, {"g": cell}, {"g": 5}, {("v",): rows[:, 1:]})
    assert cells.n <= 5 * 4
    for weights in (*np.identity(4), [-offset, 1, 0, 0], [1, 2, -1, 0], [0, 0, 1, -1]):
        for level in range(5):
            own, kept = rows[cell == level], cells.values[cells.codes["g"] == level]
            error = 1e-13 * np.linalg.norm(own, axis=0) @ np.abs(weights)
            expected = pytest.approx(np.linalg.norm(own @ weights), rel=1e-12, abs=error)
            assert np.linalg.norm(kept @ weights) == expected

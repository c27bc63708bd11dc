"""Cells are numbered as Python would sort their tuples."""

import numpy as np
import pytest

from contrastkit.algebra.numbering import number_cells


@pytest.mark.parametrize("sizes", [(), (3,), (4, 5), (200, 300, 7), (10**6,) * 5, (2,) * 70])
@pytest.mark.parametrize("lowest", [0, -1])
@pytest.mark.parametrize("n", [0, 1, 200])
def test_numbers_are_the_ranks_of_the_distinct_rows(sizes, lowest, n):
    random = np.random.default_rng(0)
    columns = [random.choice(random.integers(lowest, size, 9), n) for size in sizes]
    rows = [tuple(column[i] for column in columns) for i in range(n)]
    cells = sorted({row for row in rows if -1 not in row})
    numbers, examples = number_cells(columns, n)
    assert numbers.tolist() == [cells.index(row) if row in cells else -1 for row in rows]
    assert [rows[i] for i in examples] == cells

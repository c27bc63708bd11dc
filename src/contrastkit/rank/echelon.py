"""Combine dependencies, with exact zeros wherever weights cancel."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.tolerances import CANCELLED, PROBED, SLACK, SUM_ROUND_OFF

#: Random rows outnumber their columns by this many, so that no column is nearly tied by chance.
SPARE_ROWS = 8


def relations(products: Floats, sizes: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """The columns that depend on earlier ones, and weights that show it, with 1 for the column.

    The rows must be random, and more than the columns. `sizes` is each column's length were there
    no cancellation in it.
    """
    sizes = np.where(sizes > 0, sizes, 1)
    least = SLACK * max(tolerance, SLACK * SUM_ROUND_OFF)
    # Empty cells give thousands of columns of zeros, which need no factoring.
    nonzero = np.flatnonzero(products.any(axis=0))
    upper: Matrix = np.linalg.qr(products[:, nonzero] / sizes[nonzero], mode="r")
    left = np.abs(upper.diagonal())
    free, bound = np.flatnonzero(left >= least), np.flatnonzero(left < least)
    tied = np.setdiff1d(np.arange(len(sizes)), nonzero[free])
    weights = np.zeros((len(sizes), len(tied)))
    if len(free) and len(bound):
        ordered: Matrix = np.linalg.qr(upper[:, np.append(free, bound)], mode="r")
        r = ordered[: len(free)]
        inverse = lapack.dtrtri(r[:, : len(free)])[0]
        solved = -inverse @ r[:, len(free) :]
        noise = SLACK * np.maximum(left[bound], SUM_ROUND_OFF)
        errors = np.clip(np.outer(np.linalg.norm(inverse, axis=1), noise), CANCELLED, 100 * PROBED)
        is_real = (np.abs(solved) > errors) & (free[:, None] < bound)
        weights[np.ix_(nonzero[free], tied.searchsorted(nonzero[bound]))] = solved * is_real
    weights[tied, np.arange(len(tied))] = 1
    return tied, weights * sizes[tied] / sizes[:, None]


def less(values: Floats, basis: Floats, weights: Floats, cancelled: float = PROBED) -> Floats:
    """`values - basis @ weights`."""
    result = values - basis @ weights
    return np.where(np.abs(result) > cancelled * (np.abs(basis) @ np.abs(weights)), result, 0)


def combined(vectors: Matrix, weights: Matrix) -> Matrix:
    """`vectors @ weights`, sparse."""
    mix = sparse.csc_matrix(weights)
    result = vectors @ mix
    return sparse.csc_matrix(result.multiply(abs(result) > CANCELLED * (abs(vectors) @ abs(mix))))


def echelon(vectors: Matrix, first: int = 0) -> tuple[Ints, Matrix]:
    """The last row of each vector, and the vectors, once none has weight in another's last row.

    That row has weight 1. A vector is left out if, from row `first` on, earlier ones span it.
    """
    vectors = sparse.csr_matrix(vectors)
    used = np.flatnonzero(np.diff(vectors.indptr))
    work, is_free = vectors[used].toarray(), np.ones(vectors.shape[1], dtype=bool)
    leads: dict[int, int] = {}
    for row in reversed(range(used.searchsorted(first), len(used))):
        touched = np.flatnonzero(work[row])
        if is_free[touched].any():
            pivot = touched[is_free[touched]][0]
            rows, others = np.flatnonzero(work[:, pivot])[:, None], touched[touched != pivot]
            work[rows, pivot] /= work[row, pivot]
            work[rows, others] = less(
                work[rows, others], work[rows, pivot], work[[row]][:, others], CANCELLED
            )
            leads[used[row]], is_free[pivot] = pivot, False
            if not is_free.any():
                break
    kept = sparse.csc_matrix(work[:, list(leads.values())[::-1]])
    shape = vectors.shape[0], len(leads)
    result = sparse.csc_matrix((kept.data, used[kept.indices], kept.indptr), shape)
    return np.array(sorted(leads), dtype=int), result

"""Pass between a coding matrix and its hypothesis matrix.

Level means are `[1, coding] @ coefficients`, so the coefficients are the inverse of `[1, coding]`
times the level means. Each row of that inverse is a hypothesis: what one coefficient estimates.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.fractions import snap
from contrastkit.algebra.tolerances import CODING_ROUND_OFF, ENTRY_ROUND_OFF, SHORTEST_FILLER


def _lengths(matrix: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def is_full(coding: Floats) -> bool:
    """Whether a coding has a column for every level, and so needs no intercept."""
    return bool(coding.shape[1] >= coding.shape[0])


def with_intercept(coding: Floats) -> Floats:
    return np.column_stack([np.ones(len(coding)), coding])


def independent(columns: Floats) -> bool:
    """Whether the columns are linearly independent, whatever their units."""
    scaled = columns / _lengths(columns)
    return bool(np.linalg.matrix_rank(scaled, tol=CODING_ROUND_OFF) == columns.shape[1])


def centered_columns(columns: Floats) -> Mask:
    """Which columns sum to zero."""
    return np.asarray(np.abs(columns.sum(axis=0)) <= CODING_ROUND_OFF * np.abs(columns).sum(axis=0))


def left_inverse(columns: Floats) -> Floats:
    """The pseudo-inverse of independent columns, scaled first so that units cost no accuracy."""
    lengths = _lengths(columns)
    invert = np.linalg.inv if columns.shape[0] == columns.shape[1] else np.linalg.pinv
    return np.asarray(invert(columns / lengths) / lengths[:, None])


def cosines(rows: Floats, others: Floats) -> Floats:
    """The cosine of the angle between each of `rows` and each of `others`."""
    return np.asarray((rows.T / _lengths(rows.T)).T @ (others.T / _lengths(others.T)))


def parallel(rows: Floats, others: Floats) -> Mask:
    """Whether each of `rows` is a multiple of each of `others`."""
    return np.abs(cosines(rows, others)) > 1 - ENTRY_ROUND_OFF


def restrictions(coding: Floats) -> Floats:
    """The contrasts of level means that a coding with too few columns holds at zero.

    Each is one level less its value as found from a few others, the same few in every row.
    """
    columns = with_intercept(coding)
    n, rank = columns.shape
    if rank >= n:
        return np.zeros((0, n))
    columns = columns / _lengths(columns)
    # A slight lean towards the earlier levels breaks ties the same way with every LAPACK.
    lean = 1 - CODING_ROUND_OFF * np.arange(n)
    order = linalg.qr(columns.T * lean, mode="r", pivoting=True)[1]
    few, rest = order[:rank], np.sort(order[rank:])
    rows = np.zeros((n - rank, n))
    rows[np.arange(n - rank), rest] = 1
    rows[:, few] = -np.linalg.solve(columns[few].T, columns[rest].T).T
    return snap(rows)


def fillers(hypotheses: Floats) -> Floats:
    """Orthonormal contrasts that complete the hypotheses, at right angles to all of them."""
    n = hypotheses.shape[1]
    basis = np.linalg.qr(with_intercept(hypotheses.T))[0].T
    stated = len(basis)
    # Taking the levels in order makes the result the same with every LAPACK.
    for row in np.eye(n):
        if len(basis) == n:
            break
        for _ in range(2):
            row = row - basis.T @ (basis @ row)
        if np.linalg.norm(row) > SHORTEST_FILLER:
            basis = np.vstack([basis, row / np.linalg.norm(row)])
    return np.asarray(basis[stated:])


def coding_for(hypotheses: Floats) -> Floats:
    """The coding matrix whose coefficients are the given rows, completed with fillers."""
    return snap(left_inverse(np.vstack([hypotheses, fillers(hypotheses)]).T)).T

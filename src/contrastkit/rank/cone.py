"""Which of the inequalities `sign * (row @ d) >= 0` can be strict, if `row @ d = 0` for sign 0.

The solutions d form a cone. A linear programme finds the one in a unit box that has the largest
sum of margins. The rows that it makes strict are set aside, since enough of that d outweighs
whatever another does to them, and the search goes on among the rest until the sum is zero.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.strides import ENTRIES, strides
from contrastkit.algebra.tolerances import CLEAR, FEASIBLE, RANK, SLACK, SUM_ROUND_OFF
from contrastkit.errors import DesignError
from contrastkit.rank.scaling import triangular_factor

#: Columns that have a value in this share of the rows may be combined, which fills them in.
_FILLED = 0.1


def strict_rows(matrix: Matrix, signs: Ints) -> Mask:
    """`matrix` is in compressed rows."""
    strict, left = np.zeros(len(signs), dtype=bool), np.flatnonzero(np.diff(matrix.indptr))
    while signs[left].any():
        rows, round_off = _conditioned(matrix[left])
        is_equation = signs[left] == 0
        rows = sparse.diags(np.where(is_equation, 1.0, signs[left])) @ rows
        tolerance = max(FEASIBLE, round_off)
        found = (_margins(rows, is_equation, tolerance) > SLACK * tolerance) & ~is_equation
        if not found.any():
            break
        strict[left[found]], left = True, left[~found]
    return strict


def strict_edges(first: Ints, second: Ints, signs: Ints) -> Mask:
    """The same for the indicators of two factors, given their codes, with no programme.

    A row says that one level's effect is at least minus another's. Draw that as an arrow. Effects
    on a cycle of arrows are forced to be level, and any other arrow can be made strict.
    """
    second = second.astype(np.intp) + int(first.max(initial=0)) + 1
    tails = np.append(first[signs >= 0], second[signs <= 0])
    heads = np.append(second[signs >= 0], first[signs <= 0])
    n = second.max(initial=0) + 1
    arrows = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), (n, n))
    cycle = connected_components(arrows, connection="strong")[1]
    return np.asarray(cycle[first] != cycle[second])


def _margins(rows: Matrix, is_equation: Mask, tolerance: float) -> Floats:
    """Few rows bind, so the programme starts with some and takes in those that it breaks."""
    n, gains = rows.shape[0], rows.T @ (~is_equation).astype(float)
    step = 500 + 10 * rows.shape[1]
    taken = np.random.default_rng(0).random(n) * n < 2 * step
    while True:
        direction = _best(gains, rows[taken & ~is_equation], rows[taken & is_equation], tolerance)
        margins = np.asarray(rows @ direction)
        faults = np.where(is_equation, np.abs(margins), -margins)
        broken = np.flatnonzero((faults > tolerance) & ~taken)
        if not len(broken):
            return margins
        taken[broken[np.argsort(-faults[broken])[:step]]] = True


def _best(gains: Floats, inequalities: Matrix, equations: Matrix, tolerance: float) -> Floats:
    from scipy.optimize import linprog  # It is slow to import, and most audits have no use for it.

    limits, values = np.zeros(inequalities.shape[0]), np.zeros(equations.shape[0])
    for method, presolve in (("highs-ds", True), ("highs-ds", False), ("highs-ipm", False)):
        options = {"primal_feasibility_tolerance": tolerance, "presolve": presolve}
        result = linprog(
            -gains, -inequalities, limits, equations, values, (-1, 1), method, options=options
        )
        if result.status == 0:
            return np.asarray(result.x)
    raise DesignError(
        f"Cannot decide whether there is separation ({result.message}). Centre and scale the "
        "numerics, or audit the formula without a family."
    )


def _conditioned(matrix: Matrix) -> tuple[Matrix, float]:
    """Rows with the same strict ones, on which one tolerance serves; and their round-off.

    Columns are scaled by their typical value, lest an outlier make all the others look like zero.
    """
    columns = matrix.tocsc()
    columns = columns[:, np.flatnonzero(np.diff(columns.indptr))]
    for start, stop in zip(columns.indptr, columns.indptr[1:]):
        values = columns.data[start:stop]
        some = np.sort(np.abs(values[:: len(values) // 100 + 1]))
        values /= _power_of_two(some[len(some) // 2])
    rows = _unit_rows(columns.tocsr())
    n, width = rows.shape
    is_filled = (np.diff(columns.indptr) > _FILLED * n) | (n * width**2 < 16 * ENTRIES)
    filled = rows[:, np.flatnonzero(is_filled)]
    if not 1 < filled.shape[1] <= 1000:
        return rows, 0
    upper = triangular_factor(filled[span].toarray() for span in strides(*filled.shape))
    lengths = np.linalg.norm(upper, axis=0)
    _, sizes, axes = np.linalg.svd(upper / lengths, full_matrices=False)
    sizes, axes = sizes[sizes > RANK], axes[sizes > RANK]
    if sizes[-1] > 100 * CLEAR:
        return rows, 0
    # Nearly tied columns, such as a constant and a Unix time, are made orthogonal.
    spread = sparse.csr_matrix(filled @ ((axes / lengths).T * (n**0.5 / sizes)))
    rows = sparse.hstack([spread, rows[:, np.flatnonzero(~is_filled)]], "csr")
    return _unit_rows(rows), SUM_ROUND_OFF / sizes[-1]


def _unit_rows(rows: Matrix) -> Matrix:
    peaks = abs(rows).max(axis=1).toarray().ravel()
    return sparse.diags(1 / _power_of_two(peaks)) @ rows


def _power_of_two(values: Floats) -> Floats:
    """One near each value. To divide by it adds no round-off."""
    return np.asarray(np.ldexp(0.5, np.frexp(values)[1]))

"""Which of the inequalities `sign * (row @ d) >= 0` can be strict, if `row @ d = 0` for sign 0.

The solutions d form a cone. A linear programme finds the one in a unit box that has the largest
sum of margins. The rows that it makes strict are set aside, since enough of that d outweighs
whatever another does to them, and the search goes on among the rest until the sum is zero.
"""

from __future__ import annotations

import itertools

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
#: Beyond so many values in a row, the simplex method is slower than a few dense factorisations.
_MOST_PER_ROW = 12
#: No matrix of more columns is factored as a dense one.
_WIDEST = 3000
_NEWTON_STEPS = 30
#: Keeps Newton's equations solvable when columns are tied. It has no bearing on the answer.
_RIDGE = 100 * SUM_ROUND_OFF


def strict_rows(matrix: Matrix, signs: Ints) -> Mask:
    """`matrix` is in compressed rows."""
    strict, left = np.zeros(len(signs), dtype=bool), np.flatnonzero(np.diff(matrix.indptr))
    while signs[left].any():
        rows, round_off = conditioned(matrix[left])
        is_equation = signs[left] == 0
        rows = sparse.diags(np.where(is_equation, 1.0, signs[left])) @ rows
        is_dense = rows.nnz > _MOST_PER_ROW * len(left) and rows.shape[1] <= _WIDEST
        margins = (_dense_margins if is_dense else _margins)(rows, is_equation, round_off)
        widest = margins[~is_equation].max()
        # The allowance for round-off buys small margins, so the narrow wait for a later round.
        if widest <= max(SLACK * FEASIBLE, round_off ** (1 / 3)):
            break
        found = (margins > max(SLACK * FEASIBLE, 10 * CLEAR * widest)) & ~is_equation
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


def _dense_margins(rows: Matrix, is_equation: Mask, round_off: float) -> Floats:
    """Leave the programme only the directions that Newton's method cannot rule out.

    If the rows, with positive weights on the inequalities, add up to almost nothing, no d in the
    box gives a margin to one of much weight. The residuals of a logistic fit are such weights.
    That sum is checked, so the answer does not rest on the fit's having converged.
    """
    matrix, direction = rows.toarray(), np.zeros(rows.shape[1])
    tolerance = max(FEASIBLE, round_off)
    for _ in range(_NEWTON_STEPS):
        margins = np.asarray(matrix @ direction)
        scaled = margins / np.abs(direction).max(initial=1)
        if not is_equation.any() and scaled.min() > SLACK * tolerance:
            return np.asarray(scaled)
        # This is `expit(-margins)`, without the slow import of scipy.special in every first audit.
        weights = np.where(is_equation, -margins, np.exp(-np.logaddexp(0, margins)))
        total = weights @ matrix
        is_level = is_equation | (np.abs(total).sum() < SLACK * tolerance * weights)
        if is_level.all():
            return np.zeros(len(matrix))
        if is_level[weights > 0.1].all() and is_level[~is_equation].any():
            break
        spread = (
            matrix * np.sqrt(np.where(is_equation, 1, np.abs(weights * (1 - weights))))[:, None]
        )
        curvature = spread.T @ spread
        curvature.flat[:: len(curvature) + 1] *= 1 + _RIDGE
        try:
            direction += np.linalg.solve(curvature, total)
        except np.linalg.LinAlgError:
            break
    if is_level.any():
        _, sizes, axes = np.linalg.svd(triangular_factor([matrix[is_level]]))
        sizes = sizes[sizes > tolerance * len(matrix) ** 0.5]
        rows = sparse.csr_matrix(matrix @ axes[len(sizes) :].T)
        round_off = max(round_off, SUM_ROUND_OFF * sizes[0] / sizes[-1])
    margins = np.zeros(len(matrix))
    if rows.shape[1] and not is_level.all():
        margins[~is_level] = _margins(rows[~is_level], is_equation[~is_level], round_off)
    return margins


def _margins(rows: Matrix, is_equation: Mask, round_off: float) -> Floats:
    """Few rows bind, so the programme starts with some and takes in those that it breaks."""
    n, gains = rows.shape[0], rows.T @ (~is_equation).astype(float)
    step = 500 + 10 * rows.shape[1]
    taken = np.random.default_rng(0).random(n) * n < 2 * step
    while True:
        direction = _best(gains, rows[taken & ~is_equation], rows[taken & is_equation], round_off)
        margins = np.asarray(rows @ direction)
        faults = np.where(is_equation, np.abs(margins), -margins)
        broken = np.flatnonzero((faults > FEASIBLE + round_off) & ~taken)
        if not len(broken):
            return margins
        taken[broken[np.argsort(-faults[broken])[:step]]] = True


def _best(gains: Floats, inequalities: Matrix, equations: Matrix, round_off: float) -> Floats:
    from scipy.optimize import linprog  # It is slow to import, and most audits have no use for it.

    if round_off:  # Held to the letter, rows that should lie on one plane would close the cone.
        inequalities = sparse.vstack([inequalities, equations, -equations], "csr")
        equations = equations[:0]
    limits, values = np.full(inequalities.shape[0], round_off), np.zeros(equations.shape[0])
    attempts = itertools.product(
        (FEASIBLE, 100 * FEASIBLE), ("highs-ds", "highs-ipm"), (True, False)
    )
    for tolerance, method, presolve in attempts:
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


def conditioned(matrix: Matrix) -> tuple[Matrix, float]:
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
    if not 1 < filled.shape[1] <= _WIDEST:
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

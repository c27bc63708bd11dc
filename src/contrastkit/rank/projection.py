"""Take absorbed effects out of columns by least squares.

Rank needs only some effects that fit, which peeling finds. A correlation needs the best ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Matrix
from contrastkit.algebra.tolerances import FLOAT_ROUND_OFF
from contrastkit.errors import DesignError
from contrastkit.rank.fixed_effects import FixedEffects

#: Up to this many effects are solved for by a sparse factor from the start.
_FEW_EFFECTS = 1500
#: Well-linked factors need fewer steps than this. Others have a sparse factor with little fill.
_MOST_STEPS = 256
#: Keeps tied effects solvable. It steers the steps, and has no bearing on where they end.
_RIDGE = 1e-10
#: A residual is final if its products with the unit effects are this small a share of its length.
#: What it has left of the effects enters a correlation only as a square.
_ENOUGH = 1e-11


def residuals(solved: FixedEffects, columns: Floats) -> Iterator[tuple[Floats, bool]]:
    """Ever better residuals, by conjugate gradients, and whether they are the final ones.

    The work doubles from one to the next, and the caller may stop when it has seen enough.
    """
    from scipy.sparse.linalg import splu  # Only a model with instruments has use for it.

    matrix = solved.equations(slice(0, len(columns)))
    lengths = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
    matrix = matrix @ sparse.diags(1 / np.where(lengths > 0, lengths, 1))
    left, floor = columns.copy(), FLOAT_ROUND_OFF * _lengths(columns)
    if matrix.shape[1] > _FEW_EFFECTS:
        for is_final in _steps(matrix, left, floor, np.asarray):
            yield left, is_final
            if is_final:
                return
    normal = sparse.csc_matrix(matrix.T @ matrix + _RIDGE * sparse.identity(matrix.shape[1]))
    factor = splu(normal, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    if not any(_steps(matrix, left, floor, factor.solve)):
        raise DesignError(
            "Cannot take the absorbed effects out of the instruments precisely enough to judge "
            "them. Centre the variables that have slopes, or audit the model without instruments."
        )
    yield left, True


def _steps(
    matrix: Matrix, left: Floats, floor: Floats, precondition: Callable[[Floats], Floats]
) -> Iterator[bool]:
    """Improve `left` in place. After 4, 8, 16 and so on steps, say whether it has converged."""
    direction, before = np.zeros((matrix.shape[1], left.shape[1])), np.ones(left.shape[1])
    for step in range(_MOST_STEPS + 1):
        gradient = matrix.T @ left
        is_open = _lengths(gradient) > _ENOUGH * _lengths(left) + floor
        if not is_open.any():
            yield True
            return
        if step >= 4 and not step & (step - 1):
            yield False
        guess = precondition(gradient) * is_open
        now = np.einsum("ij,ij->j", gradient, guess)
        direction = guess + direction * (now / before)
        change, before = matrix @ direction, np.where(is_open, now, 1)
        squares = _lengths(change) ** 2
        change *= np.einsum("ij,ij->j", change, left) / np.where(squares > 0, squares, 1)
        left -= change


def _lengths(columns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns)))

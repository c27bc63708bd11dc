"""Prove that most rows of a large sparse model overlap, without a linear programme.

If the rows, with positive weights on the inequalities, add up to almost nothing, no direction in a
unit box gives a margin to a row of much weight. The residuals of a logistic fit are such weights.
That sum is checked, so nothing rests on the fit's having converged: a poor fit only proves less.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.tolerances import FEASIBLE, SLACK
from contrastkit.rank.cone import conditioned

_NEWTON_STEPS, _INNER_STEPS = 60, 150
#: A row of less weight than this is left to the programme.
_LIGHT = 1e-3


def proved_to_overlap(matrix: Matrix, signs: Ints) -> Mask:
    """`matrix` is in compressed rows. Those of sign 0 overlap in any case."""
    rows, round_off = conditioned(matrix)
    is_equation, allowed = signs == 0, SLACK * max(FEASIBLE, round_off)
    rows = sparse.csr_matrix(sparse.diags(np.where(is_equation, 1.0, signs)) @ rows)
    margins, proved, squares = np.zeros(len(signs)), is_equation.copy(), rows.power(2)

    def loss(margins: Floats) -> float:
        return float(np.where(is_equation, margins**2 / 2, np.logaddexp(0, -margins)).sum())

    for _ in range(_NEWTON_STEPS):
        weights = np.where(is_equation, -margins, np.exp(-np.logaddexp(0, margins)))
        total = rows.T @ weights
        proved |= np.abs(total).sum() < allowed * weights
        if proved[weights > _LIGHT].all():
            break
        curvatures = np.where(is_equation, 1, weights * (1 - weights))
        step = rows @ _solved(rows, curvatures, squares.T @ curvatures, total)
        most = loss(margins) * (1 + FEASIBLE)
        shares = (share for share in 0.5 ** np.arange(20) if loss(margins + share * step) <= most)
        margins += next(shares, 0) * np.nan_to_num(step)
    return np.asarray(proved)


def _solved(rows: Matrix, curvatures: Floats, diagonal: Floats, total: Floats) -> Floats:
    """Newton's step, roughly, by conjugate gradients."""
    scales = 1 / np.maximum(diagonal, np.finfo(float).tiny ** 0.5)
    step, left, across = np.zeros(len(total)), total.copy(), rows.T
    direction = scales * left
    first = now = left @ direction
    for _ in range(_INNER_STEPS):
        change = across @ (curvatures * (rows @ direction))
        if now <= 1e-3 * first or (bend := direction @ change) <= 0:
            break
        step += now / bend * direction
        left -= now / bend * change
        before, now = now, left @ (scales * left)
        direction = scales * left + now / before * direction
    return step

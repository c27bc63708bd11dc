"""Find the columns that a pseudo-inverse loses from a matrix of full rank, for their units alone.

It takes a singular value for zero if that is below `PINV_CUTOFF` of the largest. A triangular
factor R holds each column to the precision of that column, so the smallest singular value can be
had as the reciprocal of the largest of R's inverse, however tiny it is.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.tolerances import NEAR, PINV_CUTOFF
from contrastkit.rank.null_space import NullSpace

#: Columns are left in their units if those are within this many powers of ten of 1.
_PLAIN_POWERS = 2


class Loss(NamedTuple):
    """The columns that are lost, and the power of ten by which to divide each column."""

    lost: Mask
    powers: Ints


def may_lose(null: NullSpace, columns: Ints) -> bool:
    """A cheap test that ordinary designs fail, from the lengths and the near ties."""
    lengths = null.lengths[columns]
    own_share = min((share for _, share in null.near.values()), default=NEAR) / len(columns)
    return bool(lengths.min() * own_share < PINV_CUTOFF * np.linalg.norm(lengths))


def find_loss(slabs: Iterable[Floats], n: int) -> Loss | None:
    """`slabs` are the matrix's n rows, or rows with the same cross-products."""
    upper = triangular_factor(slabs)
    lost = _lost(upper)
    if not lost.any():
        return None
    every = np.rint(np.log10(np.linalg.norm(upper, axis=0) / n**0.5)).astype(int)
    few = np.where(np.abs(every) > _PLAIN_POWERS, every, 0)
    return Loss(lost, every if _lost(upper / 10.0**few).any() else few)


def triangular_factor(slabs: Iterable[Floats]) -> Floats:
    """The R of the matrix that the slabs make when they are stacked."""
    pieces: list[Matrix] = []
    for slab in slabs:
        pieces = [np.linalg.qr(np.vstack([*pieces, slab]), mode="r")]
    return np.asarray(pieces[0])


def _lost(upper: Floats) -> Mask:
    """The columns whose own part is below the cutoff, or else the least if some mixture is."""
    inverse = solve_triangular(upper / np.linalg.norm(upper, 2), np.eye(len(upper)))
    peak = np.abs(inverse).max()
    sizes = np.linalg.norm(inverse / peak, axis=1) * peak
    is_any = np.linalg.norm(inverse, 2) * PINV_CUTOFF >= 1
    return np.asarray(is_any & (sizes >= min(1 / PINV_CUTOFF, sizes.max())))

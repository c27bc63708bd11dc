"""Orthogonal columns Z that span what a matrix X spans, so that X = ZR.

Solvers lose digits on columns that are nearly collinear or in very different units, and invert
round-off on columns that are dependent. They have no such trouble with Z. Both matrices give the
same fitted values, and the coefficients of Z are R times those of X.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.tolerances import VANISHED, WELL_CONDITIONED
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.operator import DesignOperator

#: Each pass takes about five digits off the condition number, which is under 1 / RANK.
_MOST_PASSES = 5


@dataclass(frozen=True)
class Basis:
    """Z has a column for each independent one of X. Its entries are near 1, as optimizers expect.

    Attributes:
        matrix: X.
        coordinates: R, with a column for each of X. That of the independent columns is triangular.
        places: The mix of X's columns that makes each of Z's.
        independent: The columns of X that add rank.
        fitted: The columns of X that a fit has coefficients for, in the fit's order.
        magnification: How many times X magnifies round-off, in a solver or in a covariance.
        centre: What was taken from each column of X first, because the model absorbs a constant.
        infinite: Orthonormal directions in which a fit's coefficients on Z have no finite value.
    """

    matrix: Floats
    coordinates: Floats
    places: Floats
    independent: Ints
    fitted: Ints
    magnification: float
    centre: Floats | None = None
    infinite: Floats | None = None

    @classmethod
    def of(
        cls, matrix: Floats, null: NullSpace, counted: Mask | None = None, centred: bool = False
    ) -> Basis:
        """Z is orthogonal over the rows that are `counted`, and `null` is their null space."""
        rows = matrix if counted is None or counted.all() else matrix[counted]
        centre = rows.mean(axis=0) if centred else None
        operator = DesignOperator.of_matrix(rows if centre is None else rows - centre)
        coordinates, places, magnification = factored(operator, null)
        every, root = np.arange(matrix.shape[1]), np.sqrt(len(rows))
        own = np.setdiff1d(every, null.aliased)
        return cls(matrix, coordinates / root, places * root, own, every, magnification, centre)

    @property
    def rank(self) -> int:
        return len(self.coordinates)

    @property
    def is_deficient(self) -> bool:
        """Whether the columns that were fitted depend on each other."""
        return len(self.fitted) > self.rank

    @property
    def is_sound(self) -> bool:
        """Whether the columns that were fitted will do as they are."""
        return not self.is_deficient and self.magnification < WELL_CONDITIONED

    @cached_property
    def columns(self) -> Floats:
        """Z, with a row for each of X."""
        matrix = self.matrix if self.centre is None else self.matrix - self.centre
        columns: Floats = matrix @ self.places
        if self.magnification >= WELL_CONDITIONED:
            own = self.independent
            columns += (
                _remainder(matrix[:, own], columns, self.coordinates[:, own]) @ self.places[own]
            )
        return columns

    def forward(self, coefficients: Floats) -> Floats:
        """The coefficients of Z for those of a fit. Each row is an equation, if it has several."""
        return np.asarray(coefficients @ self.coordinates[:, self.fitted].T)

    def within(self, mixes: Floats) -> Basis:
        """The basis of a smaller model, whose columns are these orthonormal mixes of Z's."""
        smaller = replace(
            self, coordinates=mixes.T @ self.coordinates, places=self.places @ mixes, infinite=None
        )
        vars(smaller)["columns"] = self.columns @ mixes
        return smaller


def factored(matrix: DesignOperator, null: NullSpace) -> tuple[Floats, Floats, float]:
    """R and its inverse for an orthonormal Z, and how many times X magnifies round-off.

    The Cholesky factor of X'X is quick, but squares the condition number. If that is large, the
    columns that it gives are only nearer to orthonormal, and are factored in their turn. The
    diagonal of R is positive, which count models need: they start a constant column at +log(mean).
    """
    own = np.setdiff1d(np.arange(len(null.lengths)), null.aliased)
    products, triangle = matrix.gram()[np.ix_(own, own)], np.eye(len(own))
    places = np.zeros((len(null.lengths), len(own)))
    for done in range(_MOST_PASSES if len(own) else 0):
        upper, inverse, is_enough = _cholesky(products)
        triangle = upper @ triangle if done else upper
        places[own] = linalg.solve_triangular(triangle, np.eye(len(own))) if done else inverse
        if is_enough:
            break
        products = matrix.project(places, pairs=True)[1]
    coordinates = np.empty(places.shape[::-1])
    coordinates[:, own] = triangle
    coordinates[:, null.aliased] = -triangle @ null.vectors.tocsr()[own]
    sizes = np.linalg.norm(places, axis=1)
    # A solver feels the condition number, and a covariance the largest variance inflation.
    magnification = max(sizes.max() * null.lengths.max(), (sizes * null.lengths).max() ** 2)
    return coordinates, places, float(magnification)


def _cholesky(products: Floats) -> tuple[Floats, Floats, bool]:
    """The factor, its inverse, and whether they kept their digits. If not, they are shifted."""
    lengths, unit = np.sqrt(products.diagonal()), np.eye(len(products))
    scaled = products / np.outer(lengths, lengths)
    with contextlib.suppress(np.linalg.LinAlgError):
        upper = linalg.cholesky(scaled)
        inverse = linalg.solve_triangular(upper, unit)
        if (inverse**2).sum(axis=1).max() < WELL_CONDITIONED:
            return upper * lengths, inverse / lengths[:, None], True
    upper = linalg.cholesky(scaled + VANISHED * len(scaled) * unit) * lengths
    return upper, linalg.solve_triangular(upper, unit), False


def _remainder(matrix: Floats, columns: Floats, triangle: Floats) -> Floats:
    """X − ZR. It is only round-off, but R⁻¹ would magnify it into the coefficients.

    The leading 20 bits of Z and of R have an exact product, so it is not lost in new round-off.
    """

    def leading(values: Floats, axis: int) -> Floats:
        unit = np.ldexp(1.0, np.frexp(np.abs(values).max(axis, keepdims=True))[1] - 20)
        return np.asarray(np.round(values / unit) * unit)

    z, r = leading(columns, 1), leading(triangle, 0)
    return (matrix - z @ r) - z @ (triangle - r) - (columns - z) @ triangle

"""A model's columns in an orthonormal basis, so that no later step has to read the rows."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.tolerances import SOLVABLE, WELL_APART
from contrastkit.rank.null_space import NullSpace


@dataclass(frozen=True)
class ColumnSpace:
    """The matrix X as QR, where Q has an orthonormal column for each independent one of X.

    Attributes:
        independent: The columns that add rank.
        coordinates: R, with a column for every one of X.
        inverse: That of R's independent columns.
    """

    null_space: NullSpace
    independent: Ints
    coordinates: Floats
    inverse: Floats

    @classmethod
    def of(cls, matrix: Floats, null_space: NullSpace) -> ColumnSpace:
        independent = np.setdiff1d(np.arange(matrix.shape[1]), null_space.aliased)
        lengths, products = null_space.lengths[independent], matrix.T @ matrix
        products = products[np.ix_(independent, independent)] / np.outer(lengths, lengths)
        with contextlib.suppress(np.linalg.LinAlgError):
            space = cls._of_triangle(linalg.cholesky(products), null_space, independent)
            if space.is_well_apart:
                return space
        triangle = np.linalg.qr(matrix[:, independent] / lengths, mode="r")
        return cls._of_triangle(np.asarray(triangle), null_space, independent)

    @classmethod
    def _of_triangle(cls, unit: Floats, null_space: NullSpace, independent: Ints) -> ColumnSpace:
        triangle = unit * null_space.lengths[independent]
        coordinates = np.empty((len(triangle), len(null_space.lengths)))
        coordinates[:, independent] = triangle
        coordinates[:, null_space.aliased] = -triangle @ null_space.vectors.tocsr()[independent]
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        return cls(null_space, independent, coordinates, inverse)

    @property
    def rank(self) -> int:
        return len(self.independent)

    @property
    def is_well_apart(self) -> bool:
        """Whether no independent column is nearly a combination of the others."""
        inflation = np.linalg.norm(self.inverse, axis=1) * self.null_space.lengths[self.independent]
        return bool(inflation.max() * WELL_APART < 1)

    @property
    def is_well_scaled(self) -> bool:
        longest = self.null_space.lengths.max()
        return bool(np.abs(self.inverse).max() * longest < SOLVABLE)

    def orthonormal(self, weights: Floats) -> Floats:
        """Independent, estimable rows of weights, mixed so that least squares has them apart."""
        basis = np.linalg.qr((weights[:, self.independent] @ self.inverse).T)[0]
        return np.asarray(basis.T @ self.coordinates)

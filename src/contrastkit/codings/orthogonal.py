"""Codings with orthonormal columns and no base level."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.polynomials import integer_trends, orthonormal_trends
from contrastkit.codings.base import Coding
from contrastkit.codings.levels import (
    Levels,
    Numbers,
    PerLevel,
    check_dense,
    in_level_order,
    ordered,
    per_level,
)
from contrastkit.codings.sequential import HelmertCoding
from contrastkit.errors import ContrastError

_TRENDS = {1: "linear", 2: "quadratic", 3: "cubic"}


class PolynomialCoding(Coding):
    """Orthonormal trends across the levels; the intercept is the mean of level means.

    Args:
        scores: Where the levels lie, in order or by level. Evenly spaced by default, even when
            the levels are numbers.
        degree: The highest trend to keep; all of them by default.
        integer: Use the smallest whole numbers, as printed tables do, rather than unit length.

    >>> print(ContrastsMatrix(PolynomialCoding(integer=True), list("abcd")))
       linear  quadratic  cubic
    a      -3          1     -1
    b      -1         -1      3
    c       1         -1     -3
    d       3          1      1
    """

    scores: PerLevel | None = None
    degree: int | None = None
    integer = False

    def __init__(
        self,
        *,
        scores: Numbers | None = None,
        degree: int | None = None,
        integer: bool = False,
        levels: Iterable[Hashable] | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        if degree is not None and (not isinstance(degree, int | np.integer) or degree < 1):
            raise ContrastError(f"degree must be a whole number, at least 1; got {degree!r}.")
        self.scores = None if scores is None else per_level(scores, "scores")
        self.degree = None if degree is None else int(degree)
        self.integer = bool(integer)
        super().__init__(levels=levels, labels=labels, promote=promote)

    def _for_levels(self, levels: Levels) -> Coding:
        if self.scores is None:
            return self
        return self._replace(scores=tuple(in_level_order(self.scores, levels, "scores")))

    def _width(self, n: int) -> int:
        if self.degree is not None and self.degree >= n:
            raise ContrastError(f"degree={self.degree} is too high: {n} levels allow {n - 1}.")
        return self.degree or n - 1

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        check_dense(n, self._width(n))
        given = tuple(range(n)) if self.scores is None else self.scores
        scores = ordered(in_level_order(given, self.levels or range(n), "scores"), "scores")
        if not self.integer:
            return orthonormal_trends(scores, self._width(n)).copy()
        columns: list[list[int]] = []
        for column in integer_trends(scores, self._width(n)):
            if max(map(abs, column)) > 2**53:
                raise ContrastError(
                    f"The whole numbers of degree {len(columns) + 1} are too large to hold "
                    "exactly. Use a lower degree, or integer=False."
                )
            columns.append(column)
        return np.array(columns, dtype=float).T

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [_TRENDS.get(d, f"degree{d}") for d in range(1, self._width(len(levels)) + 1)]


class OrthonormalCoding(Coding):
    """Orthonormal contrasts; the intercept is the mean of level means.

    One prior for all the coefficients then gives every level, and every difference between two
    levels, the same prior. The coefficients themselves are not meant to be read.

    >>> print(ContrastsMatrix(OrthonormalCoding(), list("abcd")))
        ortho1   ortho2   ortho3
    a  -0.7071  -0.4082  -0.2887
    b   0.7071  -0.4082  -0.2887
    c        .   0.8165  -0.2887
    d        .        .    0.866
    """

    def __init__(
        self,
        *,
        levels: Iterable[Hashable] | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        super().__init__(levels=levels, labels=labels, promote=promote)

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        helmert = HelmertCoding().contrasts_matrix(0, n)
        return np.asarray(helmert / np.linalg.norm(helmert, axis=0))

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"ortho{i}" for i in range(1, len(levels))]

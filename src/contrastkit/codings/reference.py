"""Codings that compare each level with one reference: the base level, a mean, or zero."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Matrix
from contrastkit.codings.base import Coding, position_of_base
from contrastkit.codings.levels import (
    Levels,
    Numbers,
    check_dense,
    dense_coding,
    in_level_order,
    level_text,
    operand,
    ordered,
    per_level,
    shown,
    unique_labels,
)
from contrastkit.errors import ContrastError


def _indicators(base_index: int, n: int) -> Floats:
    check_dense(n, n - 1)
    matrix = np.zeros((n, n - 1))
    matrix[np.arange(n) != base_index, np.arange(n - 1)] = 1
    return matrix


def _others(levels: Levels, base_index: int) -> Levels:
    return [*levels[:base_index], *levels[base_index + 1 :]]


class DummyCoding(Coding):
    """Compare each level with the base; the intercept is the base level's mean.

    >>> print(ContrastsMatrix(DummyCoding(), list("abcd")))
       T.b  T.c  T.d
    a    .    .    .
    b    1    .    .
    c    .    1    .
    d    .    .    1

    A list pools its levels into the base: the model then gives them one mean.

    >>> print(ContrastsMatrix(DummyCoding(base=["a", "c"]), list("abcd")))
       T.b  T.d
    a    .    .
    b    1    .
    c    .    .
    d    .    1
    """

    #: Whether `base` holds several levels, rather than one level that is a tuple.
    _pooled = False
    #: Where the pooled levels stand, once the coding has met its levels.
    _positions: tuple[int, ...] = ()

    def __init__(
        self,
        base: Hashable | Iterable[Hashable] = None,
        levels: Iterable[Hashable] | None = None,
        *,
        base_index: int | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        if isinstance(base, range) or not isinstance(base, Hashable):
            bases = ordered(base, "The levels in base")
            if not bases:
                raise ContrastError("base is an empty list: name at least one level.")
            self._pooled = len(bases) > 1
            base = bases if self._pooled else bases[0]
        super().__init__(base, levels, base_index=base_index, labels=labels, promote=promote)

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        if self._pooled and not self._positions:
            return dense_coding(self._bind(self.levels or range(n))[1])
        return dense_coding(self._sparse_matrix(base_index, n))

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        bases = set(self._pooled_positions(levels) or [base_index])
        return [f"T.{level_text(level)}" for i, level in enumerate(levels) if i not in bases]

    def _sparse_matrix(self, base_index: int, n: int) -> Matrix:
        kept = np.delete(np.arange(n), self._positions or base_index)
        return sparse.identity(n, format="csr")[:, kept]

    def _matrix(self, base_index: int, n: int) -> Matrix:
        if type(self) is not DummyCoding:  # A subclass may have a matrix of its own.
            return super()._matrix(base_index, n)
        return self._sparse_matrix(base_index, n)

    def _pool(self) -> Levels:
        return self.base if self._pooled and isinstance(self.base, tuple) else ()

    def _pooled_positions(self, levels: Levels) -> tuple[int, ...]:
        positions = tuple(position_of_base(level, levels) for level in self._pool())
        if len(positions) == len(levels):
            raise ContrastError(
                f"base holds all the levels, {shown(levels)}, which leaves nothing to compare. "
                "Leave at least one level out of it."
            )
        return positions

    def _base_position(self, levels: Levels) -> int:
        return self._pooled_positions(levels)[0] if self._pooled else super()._base_position(levels)

    def _for_levels(self, levels: Levels) -> Coding:
        return self._replace(_positions=self._pooled_positions(levels))

    def _width(self, n: int) -> int:
        return n - (len(self._pool()) or 1)

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | ({"base": list(self._pool())} if self._pooled else {})


class EffectsCoding(Coding):
    """Compare each level but the base with the mean of level means, which is the intercept.

    >>> print(ContrastsMatrix(EffectsCoding(), list("abcd")))
       b-mean  c-mean  d-mean
    a      -1      -1      -1
    b       1       .       .
    c       .       1       .
    d       .       .       1
    """

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        matrix = _indicators(base_index, n)
        matrix[base_index] = -1
        return matrix

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"{operand(level)}-mean" for level in _others(levels, base_index)]


class SimpleCoding(Coding):
    """Compare each level with the base; the intercept is the mean of level means.

    >>> print(ContrastsMatrix(SimpleCoding(), list("abcd")))
        b-a   c-a   d-a
    a  -1/4  -1/4  -1/4
    b   3/4  -1/4  -1/4
    c  -1/4   3/4  -1/4
    d  -1/4  -1/4   3/4
    """

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return (n * _indicators(base_index, n) - 1) / n

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        base = operand(levels[base_index])
        return [f"{operand(level)}-{base}" for level in _others(levels, base_index)]


class WeightedEffectsCoding(Coding):
    """Compare each level but the base with the weighted mean of level means, the intercept.

    `weights` has a positive number for each level, in order or by level. With
    `df.x.value_counts()` the intercept of `y ~ x` is the mean of all rows.

    >>> print(ContrastsMatrix(WeightedEffectsCoding([4, 3, 2, 1]), list("abcd")))
       b-wmean  c-wmean  d-wmean
    a     -3/4     -1/2     -1/4
    b        1        .        .
    c        .        1        .
    d        .        .        1
    """

    def __init__(
        self,
        weights: Numbers,
        base: Hashable = None,
        levels: Iterable[Hashable] | None = None,
        *,
        base_index: int | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        self.weights = per_level(weights, "weights")
        super().__init__(base, levels, base_index=base_index, labels=labels, promote=promote)

    def _for_levels(self, levels: Levels) -> Coding:
        return self._replace(weights=tuple(in_level_order(self.weights, levels, "weights")))

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        weights = in_level_order(self.weights, self.levels or range(n), "weights")
        if (weights <= 0).any():
            raise ContrastError(f"weights must be positive; got {shown(weights)}.")
        matrix = _indicators(base_index, n)
        matrix[base_index] = -np.delete(weights, base_index) / weights[base_index]
        return matrix

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"{operand(level)}-wmean" for level in _others(levels, base_index)]


class FullDummyCoding(Coding):
    """One indicator for each level, even beside an intercept (which makes the design deficient).

    >>> print(ContrastsMatrix(FullDummyCoding(), list("abcd")))
       a  b  c  d
    a  1  .  .  .
    b  .  1  .  .
    c  .  .  1  .
    d  .  .  .  1
    """

    def __init__(
        self,
        *,
        levels: Iterable[Hashable] | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        super().__init__(levels=levels, labels=labels, promote=promote)

    def _width(self, n: int) -> int:
        return n

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return dense_coding(sparse.identity(n))

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return unique_labels(levels)

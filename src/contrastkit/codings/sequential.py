"""Codings that walk along the levels. The base goes first, and the rest keep their order."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import pairwise

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.codings.base import Coding
from contrastkit.codings.levels import Levels, check_dense, operand


def _steps(base_index: int, n: int) -> tuple[Floats, Floats]:
    """Each level's place in the walk (a column, from 0), and each step's number (a row, from 1)."""
    check_dense(n, n - 1)
    place = np.insert(np.arange(1.0, n), base_index, 0)
    return place[:, None], np.arange(1.0, n)[None, :]


def _walk(levels: Levels, base_index: int) -> list[str]:
    names = [operand(level) for level in levels]
    return [names.pop(base_index), *names]


class SeqDiffCoding(Coding):
    """Compare each level with the one before; the intercept is the mean of level means.

    With `forward=True`, compare each level with the one after.

    >>> print(ContrastsMatrix(SeqDiffCoding(), list("abcd")))
        b-a   c-b   d-c
    a  -3/4  -1/2  -1/4
    b   1/4  -1/2  -1/4
    c   1/4   1/2  -1/4
    d   1/4   1/2   3/4
    """

    forward = False

    def __init__(
        self,
        base: Hashable = None,
        levels: Iterable[Hashable] | None = None,
        *,
        forward: bool = False,
        base_index: int | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        super().__init__(base, levels, base_index=base_index, labels=labels, promote=promote)
        self.forward = bool(forward)

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        place, step = _steps(base_index, n)
        return np.where(place < step, step - n, step) / (-n if self.forward else n)

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        pairs = pairwise(_walk(levels, base_index))
        return [f"{a}-{b}" if self.forward else f"{b}-{a}" for a, b in pairs]


class StaircaseCoding(Coding):
    """Compare each level with the one before; the intercept is the first level's mean.

    >>> print(ContrastsMatrix(StaircaseCoding(), list("abcd")))
       b-a  c-b  d-c
    a    .    .    .
    b    1    .    .
    c    1    1    .
    d    1    1    1
    """

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        place, step = _steps(base_index, n)
        return (place >= step).astype(float)

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"{b}-{a}" for a, b in pairwise(_walk(levels, base_index))]


class HelmertCoding(Coding):
    """Compare each level with the mean of those before; the intercept is the mean of level means.

    As in R, each difference is divided by the number of levels in it; `scaled=True` gives the
    differences themselves. With `forward=True`, compare each level with those after.

    >>> print(ContrastsMatrix(HelmertCoding(), list("abcd")))
       (b-earlier)/2  (c-earlier)/3  (d-earlier)/4
    a             -1             -1             -1
    b              1             -1             -1
    c              .              2             -1
    d              .              .              3
    """

    scaled = False
    forward = False

    def __init__(
        self,
        base: Hashable = None,
        levels: Iterable[Hashable] | None = None,
        *,
        scaled: bool = False,
        forward: bool = False,
        base_index: int | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        super().__init__(base, levels, base_index=base_index, labels=labels, promote=promote)
        self.scaled = bool(scaled)
        self.forward = bool(forward)

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        place, step = _steps(base_index, n)
        if self.forward:
            place, step = n - 1 - place, n - step
        matrix: Floats = step * (place == step) - (place < step)
        return matrix / (step + 1) if self.scaled else matrix

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        walk = _walk(levels, base_index)
        if self.forward:
            sizes = [(f"{name}-later", len(walk) - i) for i, name in enumerate(walk[:-1])]
        else:
            sizes = [(f"{name}-earlier", i + 2) for i, name in enumerate(walk[1:])]
        return [text if self.scaled else f"({text})/{size}" for text, size in sizes]


class CumulativeSplitCoding(Coding):
    """At each cut, the mean of the levels above it minus the mean of those below.

    The intercept is the mean of level means.

    >>> print(ContrastsMatrix(CumulativeSplitCoding(), list("abcd")))
       (b+later)-earlier  (c+later)-earlier  (d+later)-earlier
    a               -3/4                  .                  .
    b                3/4                 -1                  .
    c                  .                  1               -3/4
    d                  .                  .                3/4
    """

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        place, step = _steps(base_index, n)
        sign = 1.0 * (place == step) - (place == step - 1)
        return np.asarray(sign * step * (n - step) / n)

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"({name}+later)-earlier" for name in _walk(levels, base_index)[1:]]

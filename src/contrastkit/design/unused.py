"""Leave out a factor's unused levels without changing the model.

A coding with k − 1 columns gives every level a mean of its own, whichever levels there are. One
with fewer columns, or one that declines promotion, ties the means together by where the levels
stand. With the doses 0, 1, 2 and 4 of the categories 0 to 4, a straight line must still have the
last dose two steps after the one before it.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from patsy import PatsyError

from contrastkit.algebra.arrays import Floats, dense
from contrastkit.algebra.hypotheses import with_intercept
from contrastkit.algebra.tolerances import CODING_ROUND_OFF
from contrastkit.codings import Coding, HypothesisCoding, PolynomialCoding
from contrastkit.codings.base import Centered, as_coding
from contrastkit.codings.levels import in_level_order
from contrastkit.engines.protocol import Contrast, Engine, Variable

Levels = list[Hashable]


class Narrowed(Coding):
    """What is left of another coding's matrix once some levels are gone."""

    def __init__(self, matrix: Floats, labels: list[str] | None, promote: bool) -> None:
        super().__init__(labels=labels, promote=promote)
        self.matrix = matrix

    def _width(self, n: int) -> int:
        return int(self.matrix.shape[1])

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return self.matrix


def coding_without_unused(
    engine: Engine, factor: Variable, levels: Levels, used: Levels
) -> Contrast:
    """A coding of the `used` levels that fits what the factor's own would fit on all `levels`."""
    coding = as_coding(factor.contrast)
    if coding is None or len(used) < 2 or _is_saturated(coding, len(levels)):
        return factor.contrast
    whole = _coded(engine, factor, coding, levels, full=False)
    promoted = _coded(engine, factor, coding, levels, full=True)
    if whole is None or promoted is None:  # It was written for the levels that occur.
        return factor.contrast
    (matrix, names), promotes = whole, len(promoted[1]) == len(levels)
    fewer = _in_place(coding, levels, used) or factor.contrast
    if promotes and len(names) >= len(levels) - 1:
        return fewer
    position = {level: i for i, level in enumerate(levels)}
    matrix = matrix[[position[level] for level in used]]
    found = _coded(engine, factor, fewer, used, full=False)
    if not matrix.any() or (found and _same_span(found[0], matrix, promotes)):
        return fewer
    columns = np.flatnonzero(matrix.any(axis=0))
    labels = [names[i][len(factor.name) :].removeprefix("[").removesuffix("]") for i in columns]
    return Narrowed(matrix[:, columns], labels, promotes)


def _is_saturated(coding: Contrast, n: int) -> bool:
    """Whether it plainly gives each level its own mean. This spares making a huge matrix."""
    if isinstance(coding, Centered):
        return _is_saturated(coding.coding, n)
    if not isinstance(coding, Coding) or isinstance(coding, HypothesisCoding | PolynomialCoding):
        return False
    return coding.promote and coding._width(n) >= n - 1


def _coded(
    engine: Engine, factor: Variable, coding: Contrast, levels: Levels, full: bool
) -> tuple[Floats, list[str]] | None:
    """The matrix and the names of its columns, or None if the coding does not suit the levels."""
    trial = replace(factor, levels=levels, stated=levels, contrast=coding, parts={})
    try:
        matrix, names = copy.deepcopy(engine).code(trial, full)  # An engine notes what it codes.
    except (ValueError, IndexError, KeyError, PatsyError):
        return None
    return (dense(matrix), names) if matrix.shape[0] == len(levels) else None


def _in_place(coding: Contrast, levels: Levels, used: Levels) -> Coding | None:
    """A polynomial in which each level keeps the score that it had."""
    if type(coding) is not PolynomialCoding:
        return None
    order, kept = list(coding.levels or levels), set(used)
    scores = in_level_order(coding.scores or tuple(range(len(order))), order, "scores")
    degree = min(coding.degree or len(used), len(used) - 1)
    return PolynomialCoding(
        scores=[score for level, score in zip(order, scores) if level in kept],
        degree=coding.degree and degree,
        integer=coding.integer,
        levels=coding.levels and [level for level in order if level in kept],
        labels=coding.labels and coding.labels[:degree],
        promote=coding.promote,
    )


def _same_span(first: Floats, second: Floats, beside_intercept: bool) -> bool:
    if beside_intercept:
        first, second = with_intercept(first), with_intercept(second)

    def rank(matrix: Floats) -> int:
        lengths = np.linalg.norm(matrix, axis=0)
        return int(np.linalg.matrix_rank(matrix / np.where(lengths, lengths, 1), CODING_ROUND_OFF))

    return rank(first) == rank(second) == rank(np.hstack([first, second]))

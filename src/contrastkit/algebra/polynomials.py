"""Orthogonal polynomials on a set of scores, accurate at any number of levels.

In floating point the three-term recurrence loses a digit every few degrees, and a QR of the
Vandermonde matrix loses more. So the recurrence runs on exact fractions, or on decimals with as
many digits as it takes for the result to come out orthonormal.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import DECIMAL_ROUND_OFF, FLOAT_ROUND_OFF

_Exact = TypeVar("_Exact", Fraction, decimal.Decimal)


def _recurrence(
    scores: Sequence[_Exact], degree: int
) -> Iterator[tuple[NDArray[np.object_], _Exact]]:
    """Values and squared length of each monic orthogonal polynomial, from degree 1."""
    x = np.array(scores, dtype=object)
    before, now = x * 0, x * 0 + 1
    squares = now
    size_before = size = squares.sum()
    for _ in range(degree):
        before, now = now, (x - x.dot(squares) / size) * now - before * (size / size_before)
        squares = now * now
        size_before, size = size, squares.sum()
        yield now, size


@lru_cache(maxsize=16)
def orthonormal_trends(scores: tuple[float, ...], degree: int) -> Floats:
    """One unit-length column for each degree from 1. The result is shared: do not change it."""
    digits = 40 + degree // 2
    while True:
        context = decimal.Context(prec=digits, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
        with decimal.localcontext(context):
            steps = _recurrence([decimal.Decimal(score) for score in scores], degree)
            columns = [(values * (1 / size.sqrt())).astype(float) for values, size in steps]
        trends = np.column_stack([np.full(len(scores), len(scores) ** -0.5), *columns])
        error = np.abs(trends.T @ trends - np.eye(degree + 1)).max()
        if error < FLOAT_ROUND_OFF * max(100, len(scores)):
            return np.where(np.abs(trends) < DECIMAL_ROUND_OFF, 0.0, trends)[:, 1:]
        digits *= 2


def integer_trends(scores: tuple[float, ...], degree: int) -> Iterator[list[int]]:
    """For each degree from 1, the smallest whole numbers in proportion to the trend."""
    for values, _ in _recurrence([Fraction(repr(score)) for score in scores], degree):
        common = math.lcm(*(value.denominator for value in values))
        whole = [int(value * common) for value in values]
        divisor = math.gcd(*whole)
        yield [value // divisor for value in whole]

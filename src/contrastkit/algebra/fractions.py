"""Recognise the fractions that floating-point numbers stand for."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import ENTRY_ROUND_OFF, FRACTION_SURPRISE

# A continued fraction ends before its next step overflows, or its denominator is no longer exact.
_LEAST_REST = 1e-300
_MOST_DENOMINATOR = 1e15


def _convergents(values: Floats, error: ArrayLike) -> tuple[Floats, Floats]:
    """Numerator and denominator of each value's first continued-fraction step within `error`."""
    target = np.abs(values).ravel()
    allowed = np.broadcast_to(np.asarray(error), values.shape).ravel()
    top, bottom = np.rint(target), np.ones_like(target)
    pending = np.flatnonzero(np.abs(top - target) > allowed)
    rest = target[pending]
    now, before = np.zeros((2, 2, len(pending)))
    now[0] = before[1] = 1
    while len(pending):
        whole = np.floor(rest)
        now, before = whole * now + before, now
        top[pending], bottom[pending] = now
        rest = rest - whole
        far = (np.abs(now[0] / now[1] - target[pending]) > allowed[pending]) & (rest > _LEAST_REST)
        far &= now[1] < _MOST_DENOMINATOR
        pending, rest, now, before = pending[far], 1 / rest[far], now[:, far], before[:, far]
    return np.sign(values) * top.reshape(values.shape) + 0.0, bottom.reshape(values.shape)


def _recognise(values: Floats, error: ArrayLike | None) -> tuple[Floats, Floats, Mask]:
    if error is None:
        largest = np.abs(np.nan_to_num(values)).max(axis=-1, keepdims=True, initial=0)
        error = ENTRY_ROUND_OFF * largest
    top, bottom = _convergents(values, error)
    return top, bottom, np.abs(top / bottom - values) * bottom**2 <= FRACTION_SURPRISE


def snap(values: Floats, error: ArrayLike | None = None) -> Floats:
    """Remove round-off from the values that are plainly fractions; leave the others alone.

    `error` bounds the round-off. By default it is in proportion to each row's largest value.
    """
    top, bottom, meant = _recognise(values, error)
    return np.where(meant, top / bottom, values)


def as_fractions(values: Floats, tolerance: float | None = None) -> NDArray[np.object_]:
    """The values as ints and `Fraction`s.

    A value that is not plainly a fraction becomes a simple one within `tolerance`, or stays a
    float if there is no tolerance.

    >>> as_fractions(np.array([1.0, 0.001, 2**0.5])).tolist()
    [1, Fraction(1, 1000), 1.4142135623730951]
    """
    top, bottom, meant = _recognise(values, None)
    if tolerance is not None:
        meant &= np.abs(top / bottom - values) <= tolerance
        top[~meant], bottom[~meant] = _convergents(values[~meant], tolerance)
        meant = np.isfinite(values)
    # Large matrices hold few distinct values, and a Fraction is slow to make.
    pairs, inverse = np.unique(top[meant] + 1j * bottom[meant], return_inverse=True)
    exact = np.empty(len(pairs), dtype=object)
    exact[:] = [int(z.real) if z.imag == 1 else Fraction(int(z.real), int(z.imag)) for z in pairs]
    result = values.astype(object)
    result[meant] = exact[inverse]
    return result

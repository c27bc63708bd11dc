"""A Cholesky factor that skips the columns it cannot vouch for, and solving with it."""

from __future__ import annotations

import numpy as np

from contrastkit.algebra.arrays import Floats, Mask

_PANEL = 128


def cholesky(gram: Floats, probes: Floats, forced: Mask, doubt: float) -> tuple[Floats, Mask]:
    """The lower factor of the clear columns, and which were skipped, left to right.

    A pivot is |Xv|² for the v that takes the earlier columns out of this one. Its round-off grows
    with |v|², which the random `probes` estimate by undergoing the same elimination.
    """
    lower, skipped = np.zeros(gram.shape), forced.copy()
    for start in range(0, len(gram), _PANEL):
        stop = min(start + _PANEL, len(gram))
        done, size = lower[start:stop, :start].T, stop - start
        panel = gram[start:, start:stop] - lower[start:, :start] @ done
        top = np.vstack([panel[:size], probes[:, start:stop] - probes[:, :start] @ done])
        is_done = not forced[start:stop].any() and _factor_at_once(top, doubt)
        for j in range(0 if is_done else size):
            column = top[j:, j] - top[j:, :j] @ top[j, :j]
            top[:, j], tail = 0, column[-len(probes) :]
            if skipped[start + j] or column[0] < doubt**2 * max(1, float(tail @ tail) / len(tail)):
                skipped[start + j] = True
            else:
                top[j:, j] = column / column[0] ** 0.5
        lower[start:stop, start:stop], probes[:, start:stop] = top[:size], top[size:]
        kept = np.flatnonzero(~skipped[start:stop])
        if len(kept) and stop < len(gram):
            below = substitute(top[kept][:, kept], panel[size:, kept].T)
            lower[stop:, start + kept] = below.T
    return lower, skipped


def _factor_at_once(top: Floats, doubt: float) -> bool:
    """Factor a panel in place by LAPACK, if all its columns are clear."""
    size = top.shape[1]
    try:
        lower = np.linalg.cholesky(top[:size])
    except np.linalg.LinAlgError:
        return False
    tails, pivots = np.linalg.solve(lower, top[size:].T).T, lower.diagonal() ** 2
    if not (pivots >= doubt**2 * np.maximum(1, pivots * (tails**2).mean(axis=0))).all():
        return False
    top[:size], top[size:] = lower, tails
    return True


def substitute(lower: Floats, values: Floats, transposed: bool = False) -> Floats:
    """Solve a triangular system. SciPy's solver has its own threads, which fight with NumPy's."""
    result, starts = values.copy(), range(0, len(lower), _PANEL)
    triangle = lower.T if transposed else lower
    for start in reversed(starts) if transposed else starts:
        own = slice(start, start + _PANEL)
        solved = slice(own.stop, None) if transposed else slice(start)
        result[own] -= triangle[own, solved] @ result[solved]
        result[own] = np.linalg.solve(triangle[own, own], result[own])
    return result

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
        for j in range(_factor_at_once(top, forced[start:stop], doubt), size):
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


def _factor_at_once(top: Floats, forced: Mask, doubt: float) -> int:
    """Factor in place, by LAPACK, the first columns of a panel that are clear, and count them."""
    size = top.shape[1]
    # The nudge lets it get past a pivot of zero. The columns kept are factored without it.
    nudged = top[:size] + np.diag(np.full(size, doubt**2 / 1e4))
    try:
        pivots = np.linalg.cholesky(nudged).diagonal()
        n = int(np.argmax(np.append(forced | (pivots < doubt), True)))
        lower = np.linalg.cholesky(top[:n, :n])
    except np.linalg.LinAlgError:
        return 0
    below = np.linalg.solve(lower, top[n:, :n].T).T
    growth = np.maximum(lower.diagonal() ** -2, (below[size - n :] ** 2).mean(axis=0))
    if not (doubt**2 * growth <= 1).all():
        return 0
    top[:n, :n], top[n:, :n] = lower, below
    return n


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

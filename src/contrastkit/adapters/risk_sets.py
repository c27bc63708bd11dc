"""What a Cox model absorbs, in any library."""

from __future__ import annotations

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Mask

IDLE = "This model gives weight zero to a row that is at risk at no event of its stratum."


def risk_chains(
    entry: Floats | None, end: Floats, is_event: Mask, strata: Floats | None, at_entry: bool
) -> Ints:
    """A number for each chain of risk sets that share rows, or -1 for a row that is in none.

    A Cox model compares rows only within a risk set, so it absorbs a constant for each chain.
    Without late entry, a stratum is one chain. `at_entry` says whether a row is at risk at the very
    time that it enters.
    """
    n = len(end)
    times = np.append(np.full(n, -np.inf) if entry is None else entry, end)
    stratum = 0 if strata is None else pd.factorize(strata)[0].astype(np.int64)
    # On this clock, each stratum starts after the one before it has ended.
    starts, stops = np.unique(times, return_inverse=True)[1].reshape(2, n) + 2 * n * stratum
    events = np.unique(stops[is_event])
    first = events.searchsorted(starts, "left" if at_entry else "right")
    last = events.searchsorted(stops, "right") - 1
    at_risk = first <= last
    entering, leaving = (np.bincount(i[at_risk], minlength=len(events)) for i in (first, last))
    is_last = np.cumsum(entering - leaving) == 0  # No row stays on for the next event.
    return np.where(at_risk, np.append(0, np.cumsum(is_last))[first], -1)


def has_more_chains(chains: Ints, strata: Floats | None) -> bool:
    """Whether late entry splits a stratum, so that the model absorbs more than the strata."""
    at_risk = chains >= 0
    n_strata = 1 if strata is None else len(pd.unique(strata[at_risk]))
    return len(np.unique(chains[at_risk])) > n_strata

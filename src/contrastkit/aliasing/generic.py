"""Without data, a tie counts only if the formula forces it, whatever the values."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from contrastkit.algebra.tolerances import RANK
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.effects import model_null_space
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.sources.source import Source


def generic_moments(source: Source, tolerance: float = RANK) -> DesignMoments:
    """Those of the data, or else of the made-up rows that tie fewer columns.

    `abs(x)` equals `x` on positive numbers, but not on wide ones.
    """

    def lost(moments: DesignMoments) -> int:
        return len(model_null_space(moments, tolerance, simplest=False)[0].aliased)

    moments = design_moments(source)
    if source.wide_rows and (before := lost(moments)):
        with contextlib.suppress(DesignError, ContrastError):  # They may not suit its functions.
            wide = design_moments(replace(source, rows=source.wide_rows()))
            if lost(wide) < before:
                return wide
    return moments

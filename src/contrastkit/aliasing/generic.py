"""Without data, a tie counts only if the formula forces it, whatever the values."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from contrastkit.algebra.tolerances import RANK
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.effects import model_null_space
from contrastkit.rank.moments import design_moments
from contrastkit.sources.source import Source


def on_generic_rows(source: Source, tolerance: float = RANK) -> Source:
    """`abs(x)` equals `x` on positive numbers, so take the made-up rows that tie fewer columns."""

    def lost(source: Source) -> int:
        return len(model_null_space(design_moments(source), tolerance, simplest=False)[0].aliased)

    if source.wide_rows and (before := lost(source)):
        with contextlib.suppress(DesignError, ContrastError):  # They may not suit its functions.
            wide = replace(source, rows=source.wide_rows())
            if lost(wide) < before:
                return wide
    return source

"""Refuse a design that is too wide, has no rows, or holds numbers that nothing can fit."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from contrastkit.algebra.arrays import Matrix, dense
from contrastkit.algebra.tolerances import SQUARABLE
from contrastkit.design.reader import Reader
from contrastkit.display.text import count, listing
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError
from contrastkit.limits import COLUMNS


def check_width(
    reader: Reader, variables: Mapping[str, Variable], sizes: Mapping[str, int] | None = None
) -> None:
    """`sizes` overrides the number of levels of some factors."""
    size = {name: variable.size for name, variable in variables.items()} | dict(sizes or {})
    if sum(math.prod(size[name] for name in t.variables) for t in reader.terms) <= COLUMNS.most:
        return
    widths = dict.fromkeys(reader.terms, 0)
    for plan in reader.plan(variables)[1]:
        widths[plan.term] += math.prod(size[name] - (not full) for name, full in plan.full)
    term, total = max(widths, key=widths.__getitem__), sum(widths.values())
    factors = [name for name in term.variables if variables[name].is_factor]
    levels = listing(f"{variables[name].word} has {size[name]:,} levels" for name in factors)
    COLUMNS.check(
        total,
        f"The design has at least {total:,} columns",
        f"The term {term.name} alone has {widths[term]:,}{levels and ': ' + levels}. Take an ID "
        "out of the formula or absorb it, and convert to numbers any column that was read as text.",
    )


def gaps_text(dropped: Mapping[str, int]) -> str:
    return listing(f"{name} ({count(n, 'row')})" for name, n in sorted(dropped.items()))


def check_any_rows(n: int, dropped: Mapping[str, int]) -> None:
    if not n:
        gaps = gaps_text(dropped)
        raise DesignError(
            f"There are no rows left: values are missing in {gaps}. Fill them in, or leave the "
            "emptiest variable out."
            if gaps
            else "The data have no rows."
        )


def check_range(names: list[str], columns: Matrix) -> None:
    """Values must be finite, and the squares of the largest must neither overflow nor vanish."""
    if not columns.shape[0]:
        return
    peaks = np.maximum(dense(columns.max(axis=0)), -dense(columns.min(axis=0))).ravel()
    for i in np.flatnonzero(~((peaks == 0) | ((peaks > 1 / SQUARABLE) & (peaks < SQUARABLE)))):
        if not np.isfinite(peaks[i]):
            raise DesignError(
                f"{names[i]} has {'NaN' if np.isnan(peaks[i]) else 'infinite'} values, which no "
                "model can be fitted to. Drop those rows."
            )
        raise DesignError(
            f"The values of {names[i]} are too {'small' if peaks[i] < 1 else 'large'} to square. "
            "Change its units, so that they lie between 1e-140 and 1e140."
        )

"""Refuse a design that is too wide, before anything of its size is allocated."""

from __future__ import annotations

import math
from collections.abc import Mapping

from contrastkit.design.reader import Reader
from contrastkit.design.structure import Variable
from contrastkit.display.text import listing
from contrastkit.errors import DesignError

#: The checker factors a square matrix of this side, which takes about a minute and 7 GB.
MOST_COLUMNS = 20_000


def check_width(
    reader: Reader, variables: Mapping[str, Variable], sizes: Mapping[str, int] | None = None
) -> None:
    """`sizes` overrides the number of levels of some factors."""
    size = {name: variable.size for name, variable in variables.items()} | dict(sizes or {})
    if sum(math.prod(size[name] for name in t.variables) for t in reader.terms) <= MOST_COLUMNS:
        return
    widths = dict.fromkeys(reader.terms, 0)
    for scope in reader.scopes(variables):
        widths[scope.term] += math.prod(size[name] - (not full) for name, full in scope.full)
    if (total := sum(widths.values())) > MOST_COLUMNS:
        term = max(widths, key=widths.__getitem__)
        factors = [name for name in term.variables if variables[name].is_factor]
        levels = listing(f"{variables[name].word} has {size[name]:,} levels" for name in factors)
        raise DesignError(
            f"The design has at least {total:,} columns, and the limit is {MOST_COLUMNS:,}. The "
            f"term {term.name} alone has {widths[term]:,}{levels and ': ' + levels}. Take an ID "
            "out of the formula, and convert to numbers any column that was read as text."
        )

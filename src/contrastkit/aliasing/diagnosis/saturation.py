"""Whether a model fits its rows exactly, and which factors do that alone."""

from __future__ import annotations

from contrastkit.aliasing.diagnosis import gaps
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank

#: A factor with this many levels for each row names the rows. The second share is enough beside
#: such a factor, or if the model fits every row exactly.
_NAMES_ROWS, _NEARLY_NAMES_ROWS = 0.9, 0.75


def residual_df(rank: DesignRank) -> int:
    own = rank.moments.own.width - len(rank.null.aliased)
    return rank.moments.tally.n - rank.absorption.rank - own


def identifiers(rank: DesignRank) -> dict[Variable, int]:
    """The factors that name the rows, and how many of their levels have a row."""
    tally = rank.moments.tally
    if rank.moments.source.synthetic:
        return {}
    most = max(map(len, tally.present.values()), default=0)
    if residual_df(rank) and most < _NAMES_ROWS * tally.n:
        return {}
    share, found = _NEARLY_NAMES_ROWS, {}
    lost = gaps.gap_patterns(tally).total()
    for name, factor in rank.moments.design.variables.items():
        if factor.is_factor and (size := len(tally.present[name])) >= max(4, share * tally.n):
            # If few rows are left, any factor may seem to name them. It must name the others too.
            n_known = tally.n + lost - tally.dropped[name]
            if tally.variables[name].size >= share * n_known:
                found[factor] = size
    return found

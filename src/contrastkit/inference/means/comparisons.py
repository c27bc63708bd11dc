"""`compare`: contrasts of marginal means."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.codings.cells import cell_labels
from contrastkit.codings.levels import shown
from contrastkit.data.tables import Table
from contrastkit.design.reader import caller_namespace
from contrastkit.display.tables import with_footer
from contrastkit.display.text import listing, suggestion
from contrastkit.engines.protocol import Contrast
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.fits import read_fit
from contrastkit.inference.means.adjustments import ADJUSTMENTS, Family
from contrastkit.inference.means.contrasts import (
    Contrasts,
    check_number,
    contrasts_for,
    crossed,
    is_pairwise,
    number_of,
)
from contrastkit.inference.means.footers import footer_of
from contrastkit.inference.means.marginal import check_level, intervals
from contrastkit.inference.means.transformations import back_transformation
from contrastkit.inference.means.weights import Means, Names

#: The exact adjustment needs the correlation of every two comparisons in a family.
_MOST_CORRELATED = 1000


def compare(
    fit: Foreign,
    factor: Names | Mapping[str, Contrast],
    comparisons: Contrast = "pairwise",
    *,
    by: Names = None,
    adjust: str | None = None,
    at: Mapping[str, object] | None = None,
    weights: str = "equal",
    level: float = 0.95,
    scale: str = "link",
    slope: str | None = None,
    ratios: bool = True,
    df: float | None = None,
    data: Table | None = None,
) -> pd.DataFrame:
    """Test contrasts of a factor's marginal means, whatever coding the fit used.

    The other arguments are those of `marginal_means`. When a logarithm or a logit is undone,
    differences become ratios.

    Args:
        factor: A variable's name, or several to compare their cells. A mapping from names to
            comparisons gives differences of differences, as `{"a": "pairwise", "b": SeqDiff}` does.
        comparisons: "pairwise" for each level less each earlier one; a coding, for its hypotheses;
            an equation such as "c - (a + b)/2", or a list of them; or a mapping from labels to
            equations or weights.
        adjust: "tukey", "none", "holm", "bonferroni", "sidak", "fdr", "scheffe" or "dunnett",
            within each level of `by`. The last is the exact multivariate t, for any comparisons.
            By default it is "tukey" for pairwise comparisons, and "none" for others.
        ratios: False gives differences in place of ratios, such as differences of risk.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> compare(ols("y ~ x", rows).fit(), "x", SeqDiff)[["contrast", "estimate", "se"]].round(3)
      contrast  estimate     se
    0      b-a       4.0  2.236
    1      c-b       3.0  2.739
    <BLANKLINE>
    Outcome: mean of y.
    ...
    """
    check_level(level)
    each = [comparisons]
    if isinstance(factor, Mapping):
        if not is_pairwise(comparisons):
            raise DesignError("A mapping as factor has the comparisons in it. Give no others.")
        each = list(factor.values())
    adjust = _adjustment(adjust, each)
    read = read_fit(fit, data, caller_namespace(), "compare", df)
    back = back_transformation(read.adapter.scale, scale)
    means = Means.of(read, factor, by, at, weights, slope)
    as_ratios = bool(back and back.growth and ratios and not slope)
    if back and not as_ratios:
        means = means.transformed(back)
    families = _families(means, each)
    contrasts = [_contrasts(means, members, each, as_ratios) for members in families]
    stacked = [own.on(members, len(means)) for own, members in zip(contrasts, families)]
    found, notes = means.estimated(sparse.vstack(stacked, "csr"))
    statistics = found.values / np.where(found.errors > 0, found.errors, np.nan)
    sizes = [len(own.labels) for own in contrasts]
    kinds = [_family(means, adjust, *pair) for pair in zip(families, contrasts)]
    p_values, reach = _adjusted(kinds, sizes, statistics, found.dfs, 1 - level)
    labels = [label for own in contrasts for label in own.labels]
    columns = {
        "contrast": pd.Series(labels, dtype=object).infer_objects(),
        **means.labels(means.by, np.repeat([members[0] for members in families], sizes)),
        **intervals(found, reach, back.of_differences if back and as_ratios else None),
        "statistic": statistics,
        "p_value": p_values,
        "note": notes,
    }
    noun = "ratio" if as_ratios else "difference"
    within = [*means.by, *["outcome"] * bool(means.outcomes)]
    method = f"Wald tests and {100 * level:g}% intervals, {ADJUSTMENTS[adjust]}"
    method += f", within each level of {listing(within)}." if within and adjust != "none" else "."
    return with_footer(
        pd.DataFrame(columns), footer_of(means, back, noun, method, df), quantity=noun
    )


def _adjustment(adjust: str | None, each: list[Contrast]) -> str:
    if adjust is None:
        return "tukey" if len(each) == 1 and is_pairwise(each[0]) else "none"
    if not isinstance(adjust, str) or adjust not in ADJUSTMENTS:
        in_r = {"mvt": "dunnett", "dunnettx": "dunnett", "BH": "fdr"}.get(str(adjust), str(adjust))
        raise DesignError(
            f"adjust must be {listing(map(repr, ADJUSTMENTS), last=' or ')}, not {adjust!r}."
            + suggestion(in_r, ADJUSTMENTS)
        )
    return adjust


def _families(means: Means, each: list[Contrast]) -> list[Ints]:
    """The means in each level of `by`, if there are enough of them to compare."""
    if not means.factors:
        raise DesignError("compare needs the name of a factor whose levels it is to compare.")
    families = means.families()
    is_stated = isinstance(each[0], str | Mapping | list | tuple) and not is_pairwise(each[0])
    if enough := [members for members in families if len(members) > 1 or is_stated]:
        sizes = (map(len, _levels(means, members, each)) for members in enough)
        check_number(sum(math.prod(map(number_of, each, own)) for own in sizes))
        return enough
    where = f" within each level of {listing(means.by)}" * bool(means.by)
    raise DesignError(
        f"{':'.join(means.factors)} has only one level{where}, such as "
        f"{shown(_levels(means, families[0], each[:1])[0])}, so there is nothing to compare."
    )


def _levels(means: Means, members: Ints, each: list[Contrast]) -> list[list[Hashable]]:
    """What each kind of comparison is among: the cells, or the levels of one factor for each."""
    columns = [means.levels(name, members) for name in means.factors]
    if len(each) == 1:
        return [[*cell_labels(zip(*columns))]] if columns[1:] else columns
    levels = [list(dict.fromkeys(column)) for column in columns]
    if math.prod(map(len, levels)) != len(members) or min(map(len, levels)) < 2:
        raise DesignError(
            f"Differences of differences need {listing(means.factors)} to be crossed, with two "
            "levels or more each. Compare one factor with by= the other."
        )
    return levels


def _contrasts(means: Means, members: Ints, each: list[Contrast], as_ratios: bool) -> Contrasts:
    found = [contrasts_for(*pair, as_ratios) for pair in zip(each, _levels(means, members, each))]
    return crossed(found) if found[1:] else found[0]


def _family(means: Means, adjust: str, members: Ints, contrasts: Contrasts) -> Family:
    """What the adjustment needs to know of one family of comparisons."""
    if adjust == "tukey" and not contrasts.are_pairs:
        raise DesignError(
            "Tukey's adjustment is for differences between two levels, and these comparisons are "
            "not all such. Use adjust='dunnett', which is exact for any, or 'holm'."
        )
    coefficients, weights = means.fit.coefficients, np.nan_to_num(means.weights[members])
    if adjust == "scheffe":
        spanned = (contrasts.weights.T @ contrasts.weights).toarray() @ weights
        sizes = np.abs(weights).max(axis=0)
        rank = np.linalg.matrix_rank(
            spanned / np.where(sizes > 0, sizes, 1),
            1e-9 * np.abs(contrasts.weights.data).max() ** 2,
        )
        return Family(adjust, max(int(rank), 1))
    if adjust != "dunnett":
        return Family(adjust, len(members) if adjust == "tukey" else len(contrasts.labels))
    if len(contrasts.labels) > _MOST_CORRELATED:
        raise DesignError(
            f"adjust='dunnett' takes at most {_MOST_CORRELATED:,} comparisons in a family, and "
            f"this has {len(contrasts.labels):,}. Use 'tukey' or 'holm'."
        )
    is_known = means.estimated(contrasts.on(members, len(means)))[0].errors > 0
    covariance = coefficients.covariance_of((contrasts.weights @ weights)[is_known])
    return Family(adjust, len(covariance), covariance)


def _adjusted(
    families: list[Family], sizes: list[int], statistics: Floats, dfs: Floats, alpha: float
) -> tuple[Floats, Floats]:
    """The p-values, and how many standard errors the intervals reach."""
    # Tukey's p-values are slow one by one, and depend on nothing of a family but its size.
    keys = [family.size if family.adjust == "tukey" else i for i, family in enumerate(families)]
    p_values, reach = np.empty((2, len(statistics)))
    batches = pd.Series(np.repeat(keys, sizes))
    for key, rows in batches.groupby(batches).indices.items():
        family = families[keys.index(key)]
        p_values[rows] = family.p_values(statistics[rows], dfs[rows])
        reach[rows] = family.critical(alpha, dfs[rows])
    return p_values, reach

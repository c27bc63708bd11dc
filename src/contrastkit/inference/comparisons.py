"""`compare`: contrasts of marginal means."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.strides import strides
from contrastkit.codings.cells import cell_labels
from contrastkit.codings.levels import shown
from contrastkit.design.reader import caller_namespace
from contrastkit.display.text import listing, suggestion
from contrastkit.engines.protocol import Contrast
from contrastkit.errors import DesignError
from contrastkit.inference.adjustments import ADJUSTMENTS, adjusted, critical
from contrastkit.inference.causes import NO_VARIANCE, joined
from contrastkit.inference.coefficients import Estimates, summed
from contrastkit.inference.contrasts import check_number, contrasts_for, is_pairwise
from contrastkit.inference.fits import read_fit
from contrastkit.inference.links import EXPONENTIAL, Link
from contrastkit.inference.means import Means, Names, check_level, intervals, link_for
from contrastkit.sources.settings import Foreign

_HELD_AT_ZERO = "the model holds it at zero"


def compare(
    fit: Foreign,
    factor: Names,
    comparisons: Contrast = "pairwise",
    *,
    by: Names = None,
    adjust: str | None = None,
    at: Mapping[str, object] | None = None,
    weights: str = "equal",
    level: float = 0.95,
    scale: str = "link",
) -> pd.DataFrame:
    """Test contrasts of a factor's marginal means, whatever coding the fit used.

    The other arguments are those of `marginal_means`. On the response scale of a log or logit
    link, differences become ratios.

    Args:
        factor: A variable's name, or several to compare their cells.
        comparisons: "pairwise" for each level less each earlier one; a coding, for its hypotheses;
            an equation such as "c - (a + b)/2", or a list of them; or a mapping from labels to
            equations or weights.
        adjust: "tukey", "none", "holm", "bonferroni", "sidak" or "fdr", within each level of `by`.
            By default "tukey" for pairwise comparisons, and "none" for others.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> compare(ols("y ~ x", rows).fit(), "x", SeqDiff)[["contrast", "estimate", "se"]].round(3)
      contrast  estimate     se
    0      b-a       4.0  2.236
    1      c-b       3.0  2.739
    """
    check_level(level)
    if adjust is None:
        adjust = "tukey" if is_pairwise(comparisons) else "none"
    if not isinstance(adjust, str) or adjust not in ADJUSTMENTS:
        raise DesignError(
            f"adjust must be {listing(map(repr, ADJUSTMENTS), last=' or ')}, not {adjust!r}."
            + suggestion(str(adjust), ADJUSTMENTS)
        )
    read = read_fit(fit, caller_namespace(), "compare")
    link = link_for(read, scale)
    means = Means.of(read, factor, by, at, weights)
    families = _families(means, comparisons)
    check_number(comparisons, [len(members) for members in families])
    causes = means.causes()
    tables = [
        _compared(means, members, causes, comparisons, adjust, 1 - level, link)
        for members in families
    ]
    table = pd.concat(tables, ignore_index=True)
    family = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    sizes = np.array([len(members) for members in families])[family]
    # Tukey's p-values are slow one by one, and depend on nothing of a family but its size.
    batches = table["statistic"].groupby(sizes if adjust == "tukey" else family)
    for _, batch in batches:
        size = sizes[batch.index[0]]
        table.loc[batch.index, "p_value"] = adjusted(
            batch.to_numpy(), adjust, size, read.coefficients
        )
    return table


def _families(means: Means, comparisons: Contrast) -> list[Ints]:
    """The means in each level of `by`, if there are enough of them to compare."""
    if not means.factors:
        raise DesignError("compare needs the name of a factor whose levels it is to compare.")
    groups = means.targets.distinct(means.by)[1]
    families = np.split(np.arange(len(groups)), np.flatnonzero(np.diff(groups)) + 1)
    is_stated = isinstance(comparisons, str | Mapping | list | tuple) and not is_pairwise(
        comparisons
    )
    if enough := [members for members in families if len(members) > 1 or is_stated]:
        return enough
    where = f" within each level of {listing(means.by)}" * bool(means.by)
    raise DesignError(
        f"{':'.join(means.factors)} has only one level{where}, such as "
        f"{shown(_levels(means, families[0]))}, so there is nothing to compare."
    )


def _levels(means: Means, members: Ints) -> list[Hashable]:
    first, *rest = (means.levels(name, members) for name in means.factors)
    return [*cell_labels(zip(first, *rest))] if rest else first


def _compared(
    means: Means,
    members: Ints,
    causes: list[str],
    comparisons: Contrast,
    adjust: str,
    alpha: float,
    link: Link | None,
) -> pd.DataFrame:
    """The table of one family."""
    as_ratios, coefficients = link is not None and link.gives_ratios, means.fit.coefficients
    contrasts = contrasts_for(comparisons, _levels(means, members), as_ratios)
    if adjust == "tukey" and not contrasts.are_pairs:
        raise DesignError(
            "Tukey's adjustment is for differences between two levels, and these comparisons are "
            "not all such. Use adjust='holm' or 'sidak'."
        )
    values, errors = _estimates(means, members, contrasts.weights, None if as_ratios else link)
    statistics = values / np.where(errors > 0, errors, np.nan)
    notes = np.where(errors == 0, _HELD_AT_ZERO, np.where(errors > 0, "", NO_VARIANCE)).tolist()
    starts, used = contrasts.weights.indptr, members[contrasts.weights.indices]
    for i in np.flatnonzero(np.isnan(values)):
        found = (cause for j in used[starts[i] : starts[i + 1]] for cause in causes[j].split("; "))
        notes[i] = joined(found) or "the design is rank deficient: audit says why"
    reach = critical(alpha, adjust, len(members), len(values), coefficients)
    columns = {
        "contrast": pd.Series(contrasts.labels, dtype=object).infer_objects(),
        **means.labels(means.by, np.full(len(values), members[0])),
        **intervals(values, errors, reach, coefficients.df, EXPONENTIAL if as_ratios else None),
        "statistic": statistics,
        "p_value": np.nan,
        "note": notes,
    }
    return pd.DataFrame(columns)


def _estimates(means: Means, members: Ints, contrasts: Matrix, link: Link | None) -> Estimates:
    """With a link, the contrasts are of the means with it undone, by the delta method."""
    coefficients, rows = means.fit.coefficients, means.weights[members]
    if link is not None:
        predictors = coefficients.estimate(rows).values + means.offset
        rows = rows * link.slope(predictors)[:, None]
    parts: list[Floats] = []
    for span in strides(contrasts.shape[0], rows.shape[1]):
        parts.append(np.array(coefficients.estimate(summed(contrasts[span], rows))))
    values, errors = np.hstack(parts)
    if link is not None:
        return Estimates(contrasts @ link.inverse(predictors), errors)
    offsets = summed(contrasts, np.full(len(rows), means.offset))
    return Estimates(values + offsets, errors)

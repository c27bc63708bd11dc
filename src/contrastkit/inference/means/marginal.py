"""`marginal_means`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.arrays import Floats
from contrastkit.data.tables import Table
from contrastkit.design.reader import caller_namespace
from contrastkit.display.tables import with_footer
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.coefficients import Estimated
from contrastkit.inference.estimates.fits import read_fit
from contrastkit.inference.means.adjustments import critical_t
from contrastkit.inference.means.footers import footer_of
from contrastkit.inference.means.letters import letters_of
from contrastkit.inference.means.transformations import BackTransformation, back_transformation
from contrastkit.inference.means.weights import Means, Names


def marginal_means(
    fit: Foreign,
    factors: Names,
    *,
    by: Names = None,
    at: Mapping[str, object] | None = None,
    weights: str = "equal",
    level: float = 0.95,
    scale: str = "link",
    slope: str | None = None,
    letters: bool = False,
    df: float | None = None,
    data: Table | None = None,
) -> pd.DataFrame:
    """The model's mean at each level of some factors, averaged over the other factors.

    The result does not depend on the coding. A mean that is not estimable is NaN, and `note` says
    why. The sentences in `attrs["footer"]` say what the table is of, and print under it. A
    multinomial model has a row for each outcome too.

    Args:
        fit: A fit that was made from a formula. Its own covariance is used.
        factors: A variable's name, such as "dose" for `C(dose, SeqDiff)`, or a list of names.
        by: More of the same, which vary slowest.
        at: Values for numerics, which are otherwise at their mean; or levels to keep of a factor.
            Several values are averaged over, unless the variable is among `factors` or `by`.
        weights: "equal", or "proportional" to average other factors by their counts. A nested
            factor is averaged over the levels that occur.
        level: That of the confidence intervals.
        scale: "link"; "response" to undo the link; or "original" to undo also a logarithm or a
            square root that the formula takes of the response.
        slope: The name of a numeric, to get the derivative in it in place of the mean.
        letters: Whether to add a column `letters`. Within a level of `by`, means that share a
            letter do not differ at the level `1 - level`, after Tukey's adjustment.
        df: The degrees of freedom, or `np.inf` for z. By default they are the fit's, or
            Satterthwaite's for a mixed model.
        data: The table that was fitted, if the library does not keep it, as lifelines does not.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> marginal_means(ols("y ~ x", rows).fit(), "x")[["x", "estimate", "se"]].round(3)
       x  estimate     se
    0  a       2.0  1.581
    1  b       6.0  1.581
    2  c       9.0  2.236
    <BLANKLINE>
    Outcome: mean of y.
    ...
    """
    check_level(level)
    read = read_fit(fit, data, caller_namespace(), "marginal_means", df)
    back = back_transformation(read.adapter.scale, scale)
    means = Means.of(read, factors, by, at, weights, slope)
    if back and (slope or means.outcomes):
        means = means.transformed(back)
    found, notes = means.estimated(sparse.identity(len(means), format="csr"))
    reach = critical_t(1 - level, found.dfs)
    columns = {
        **means.labels(
            means.factors + means.by, np.arange(len(means)), ["letters"] * bool(letters)
        ),
        **intervals(found, reach, None if means.linear else back),
    }
    method = f"Intervals: {100 * level:g}%, not adjusted."
    if letters:
        with np.errstate(all="ignore"):
            columns["letters"] = letters_of(means, columns["estimate"], 1 - level)
        within = f" within a level of {' by '.join(means.by)}" if means.by else ""
        method += (
            f" Means that share a letter{within} do not differ significantly at the "
            f"{100 - 100 * level:g}% level, with Tukey's adjustment."
        )
    table = pd.DataFrame(columns | {"note": notes})
    quantity = f"slope in {slope}" if slope else "marginal mean"
    return with_footer(table, footer_of(means, back, "mean", method, df), quantity=quantity)


def check_level(level: float) -> None:
    if not (pd.api.types.is_float(level) and 0 < level < 1):
        raise DesignError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")


def intervals(
    found: Estimated, reach: Floats, back: BackTransformation | None
) -> dict[str, Floats]:
    """The columns that every table has. An interval is found first, and the link undone after."""
    values, errors = found.values, found.errors
    lower, upper = values - reach * errors, values + reach * errors
    if back is not None:
        values, errors, lower, upper = back.undone(values, errors, lower, upper)
    return {"estimate": values, "se": errors, "df": found.dfs, "lower": lower, "upper": upper}

"""`marginal_means`, and its picture."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.codings.levels import level_text
from contrastkit.design.reader import caller_namespace
from contrastkit.display import plots
from contrastkit.display.text import count
from contrastkit.errors import DesignError
from contrastkit.inference.averages import averaged, axes_of
from contrastkit.inference.causes import NO_VARIANCE, Causes
from contrastkit.inference.fits import Fit, read_fit
from contrastkit.inference.grid import Grid
from contrastkit.inference.layout import Cells, Layout
from contrastkit.inference.links import Link, link_of, offsets_of
from contrastkit.limits import COMPARISONS, WEIGHTS
from contrastkit.sources.settings import Foreign

Names: TypeAlias = str | Iterable[str] | None
_FEWER = "Ask for fewer factors at a time, or choose some levels with at=."
_RESULTS = ("contrast", "estimate", "se", "df", "lower", "upper", "statistic", "p_value", "note")


@dataclass(frozen=True)
class Means:
    """Marginal means as weights on the coefficients, a row for each target.

    Attributes:
        offset: What the linear predictor has beside the coefficients.
    """

    fit: Fit
    layout: Layout
    factors: list[str]
    by: list[str]
    targets: Cells
    weights: Floats
    offset: float

    @classmethod
    def of(
        cls, fit: Fit, factors: Names, by: Names, at: Mapping[str, object] | None, weights: str
    ) -> Means:
        shown, groups = _names(fit, factors, "factors"), _names(fit, by, "by")
        named = groups + shown
        if len(set(named)) < len(named):
            raise DesignError(f"Name each factor once, with by or before it; got {named}.")
        if not isinstance(weights, str) or weights not in ("equal", "proportional"):
            raise DesignError(f"weights must be 'equal' or 'proportional', not {weights!r}.")
        if not isinstance(at, Mapping | None):
            raise DesignError(f"at must map variables to values, as in {{'x': 0}}; got {at!r}.")
        points = {_word(fit, name): value for name, value in (at or {}).items()}
        offset = _offset(fit, points)
        grid = Grid(fit, named, points)
        terms = [frozenset(axes_of(term.variables, grid.lookups)) for term in fit.design.terms]
        layout = Layout(grid.axes, terms, fit.counts, weights == "proportional")
        held = [name for name in points if name not in named and len(grid.axes[name].chosen) == 1]
        n = layout.most_targets(named)
        COMPARISONS.check(n, f"That makes {count(n, 'mean')}", _FEWER)
        targets = layout.targets(named + held)
        if not len(targets):
            raise DesignError("The levels in at never occur together, as one factor is nested.")
        size = len(targets) * len(fit.columns)
        found = f"The {count(len(targets), 'mean')} take {count(size, 'weight')}"
        WEIGHTS.check(size, found, _FEWER)
        rows = averaged(fit, layout, grid.lookups, targets)
        return cls(fit, layout, shown, groups, targets, rows, offset)

    def levels(self, name: str, which: Ints) -> list[Hashable]:
        levels = self.layout.axes[name].levels
        return [levels[code] for code in self.targets.codes[name][which]]

    def labels(self, names: list[str], which: Ints) -> dict[str, pd.Series]:
        """A column for each of these axes, under a name that no result has."""
        taken = {*_RESULTS}
        columns = {}
        for name in names:
            title = name
            while title in taken:
                title += "_level"
                taken |= {*names}
            columns[title] = pd.Series(self.levels(name, which), dtype=object).infer_objects()
        return columns

    def causes(self) -> list[str]:
        """Why each mean is not estimable, or "" if it is."""
        notes = [""] * len(self.targets)
        lost = np.flatnonzero(~self.fit.space.null_space.estimable(self.weights))
        if len(lost):
            found = Causes(self.fit, self.layout).of_means(
                self.targets.take(lost), self.weights[lost]
            )
            for i, note in zip(lost, found):
                notes[i] = note or "the design is rank deficient: audit says why"
        return notes


def marginal_means(
    fit: Foreign,
    factors: Names,
    *,
    by: Names = None,
    at: Mapping[str, object] | None = None,
    weights: str = "equal",
    level: float = 0.95,
    scale: str = "link",
) -> pd.DataFrame:
    """The model's mean at each level of some factors, averaged over the other factors.

    The result does not depend on the coding. A mean that is not estimable is NaN, and `note` says
    why. `df` is infinite if the fit uses z.

    Args:
        fit: A statsmodels fit that was made from a formula. Its own covariance is used.
        factors: A variable's name, such as "dose" for `C(dose, SeqDiff)`, or a list of names.
        by: More of the same, which vary slowest.
        at: Values for numerics, which are otherwise at their mean; or levels to keep of a factor.
            Several values are averaged over, unless the variable is among `factors` or `by`.
        weights: "equal", or "proportional" to average other factors by their counts. A nested
            factor is averaged over the levels that occur.
        level: That of the confidence intervals.
        scale: "link", or "response" to undo the link.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> marginal_means(ols("y ~ x", rows).fit(), "x")[["x", "estimate", "se"]].round(3)
       x  estimate     se
    0  a       2.0  1.581
    1  b       6.0  1.581
    2  c       9.0  2.236
    """
    check_level(level)
    read = read_fit(fit, caller_namespace(), "marginal_means")
    link, coefficients = link_for(read, scale), read.coefficients
    means = Means.of(read, factors, by, at, weights)
    values, errors = coefficients.estimate(means.weights)
    notes = [c or NO_VARIANCE * bool(np.isnan(e)) for c, e in zip(means.causes(), errors)]
    reach = coefficients.critical(1 - level)
    results = intervals(values + means.offset, errors, reach, coefficients.df, link)
    labels = means.labels(means.factors + means.by, np.arange(len(values)))
    return pd.DataFrame(labels | results | {"note": notes})


def plot_means(means: pd.DataFrame, ax: Any = None) -> Any:
    """A matplotlib figure of a table from `marginal_means`, drawn on the axes `ax` if given.

    The first factor runs along the bottom, and each level of the others has a line. A mean that is
    not estimable is a gap in its line.
    """
    columns = list(means.columns) if isinstance(means, pd.DataFrame) else []
    if not {"estimate", "lower", "upper"} <= {*columns} or columns[0] in _RESULTS or means.empty:
        raise DesignError("plot_means takes the table that marginal_means gives for some factors.")
    first, *others = columns[: columns.index("estimate")]
    places, levels = pd.factorize(means[first])
    lines: dict[str, Floats] = {}
    cells = zip(*(means[name] for name in others)) if others else [()] * len(means)
    for cell, place, row in zip(
        cells, places, means[["estimate", "lower", "upper"]].to_numpy(float)
    ):
        label = ", ".join(map(level_text, cell))
        lines.setdefault(label, np.full((len(levels), 3), np.nan))[place] = row
    ticks = [level_text(level) for level in levels]
    return plots.draw_lines(ticks, lines, str(first), ", ".join(map(str, others)), ax)


def check_level(level: float) -> None:
    if not (pd.api.types.is_float(level) and 0 < level < 1):
        raise DesignError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")


def link_for(fit: Fit, scale: str) -> Link | None:
    """The link to undo, if any."""
    if not isinstance(scale, str) or scale not in ("link", "response"):
        raise DesignError(f"scale must be 'link' or 'response', not {scale!r}.")
    return link_of(fit.model) if scale == "response" else None


def intervals(
    values: Floats, errors: Floats, reach: float | Floats, df: float, link: Link | None
) -> dict[str, Floats]:
    """The columns that every table has. An interval is found first, and the link undone after."""
    lower, upper = values - reach * errors, values + reach * errors
    if link is not None:
        values, errors, lower, upper = link.undone(values, errors, lower, upper)
    dfs = np.where(np.isnan(values), np.nan, df)
    return {"estimate": values, "se": errors, "df": dfs, "lower": lower, "upper": upper}


def _word(fit: Fit, name: str) -> str:
    """A factor may also be named as the formula writes it."""
    return fit.word(name) if name in fit.rows.codes and name in fit.design.variables else name


def _names(fit: Fit, given: Names, argument: str) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(names, Iterable) and not isinstance(names, pd.Series | pd.DataFrame | set):
        names = list(names)
        if all(isinstance(name, str) for name in names):
            return [_word(fit, name) for name in names]
    raise DesignError(
        f"{argument} must be a variable's name or a list of names, not {given!r:.80}."
    )


def _offset(fit: Fit, at: dict[str, object]) -> float:
    """The mean of the offset, unless `at` has a value for it, which is then taken out of `at`."""
    total, used = 0.0, fit.reader.names_used()
    for name, values in offsets_of(fit.model).items():
        if name not in at or name in used:
            total += float(np.average(values[fit.counted], weights=fit.counts))
            continue
        given = at.pop(name)
        lowest = 0 if name == "exposure" else -np.inf
        if not (
            isinstance(given, int | float | np.integer | np.floating) and lowest < given < np.inf
        ):
            kind = "positive" if name == "exposure" else "finite"
            raise DesignError(f"at must give the {name} one {kind} number, not {given!r}.")
        total += float(np.log(given) if name == "exposure" else given)
    return total

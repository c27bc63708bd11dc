"""The explanation that `explain` returns, and how it prints."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.fractions import as_fractions
from contrastkit.codings.levels import level_text
from contrastkit.design.structure import Block
from contrastkit.display import markup, plots
from contrastkit.display.text import count, printable
from contrastkit.inference.explanation.readings import Readings
from contrastkit.inference.explanation.sentences import sentence
from contrastkit.limits import WEIGHTS
from contrastkit.stored import Stored

_MOST_PRINTED = 200
LEVEL = 0.95
_HELD = "Left out by drop_cols, so the model holds it at 0"
_ALIASED = "Aliased: it has no meaning, and its value is arbitrary (audit says why)"


class Explanation(Stored):
    """What each coefficient estimates. Print it to read it.

    Attributes:
        outcome: What the model predicts, and on what scale; empty if there is no model.
        estimates: The fitted coefficients by name, or None if there is no fit. Those of a
            multinomial model go by outcome and name. One that is infinite is NaN.
        standard_errors: Likewise, from the fit's own covariance. An aliased coefficient's is NaN.
        intervals: Likewise the `lower` and `upper` ends of 95% confidence intervals.
        notes: What holds for all the coefficients, including any warning on Type III tests.
    """

    # The defaults serve explanations that were stored without these.
    outcome: str = ""
    estimates: pd.Series | None = None
    standard_errors: pd.Series | None = None
    intervals: pd.DataFrame | None = None
    notes: list[str]
    _held: Mask | None = None
    _caveats: Sequence[str] = ()
    _warning = ""

    def __init__(
        self,
        readings: Readings,
        aliased: Mask,
        quantity: str = "Mean",
        outcome: str = "",
        table: pd.DataFrame | None = None,
        held: Mask | None = None,
        caveats: Sequence[str] = (),
    ) -> None:
        """`caveats` says why each coefficient lacks a number, if it does."""
        self._design, self._readings = readings.design, readings
        self._aliased, self._held, self._caveats = aliased, held, list(caveats)
        self._quantity, self.outcome, self.notes = quantity, outcome, []
        if table is not None:
            self.estimates = table["estimate"].rename(None)
            self.standard_errors = table["se"].rename(None)
            self.intervals = table[["lower", "upper"]]

    @cached_property
    def sentences(self) -> pd.Series:
        """A sentence for each coefficient."""
        return pd.Series(list(self._sentences()), self._design.columns, dtype=object)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row for each coefficient and a column for each cell: ints and `Fraction`s if exact.

        The weights apply to the model's means in the cells, with numerics at 0; or for a slope, to
        its slopes in the cells. An aliased coefficient's are NaN.
        """
        factors, values = self._readings.factors, as_fractions(self._weights())
        levels = [pd.Index(f.levels, tupleize_cols=False) for f in factors.values()] or [["all"]]
        cells = pd.MultiIndex.from_product(levels, names=list(factors) or None)
        return pd.DataFrame(values, self._design.columns, cells)

    def plot(self) -> Any:
        """A matplotlib figure of the weights."""
        factors, values = self._readings.factors, self._weights()
        levels = ([level_text(level) for level in f.levels or ()] for f in factors.values())
        cells = [", ".join(cell) or "all" for cell in itertools.product(*levels)]
        title, names = "Weight of each cell in each coefficient", self._design.columns
        return plots.draw([plots.Grid(title, values, names, cells, "", ", ".join(factors))])

    def _columns(self) -> Iterator[tuple[Block, int, str]]:
        """Each column of each block, with the reason if it has no meaning."""
        for block, span in zip(self._design.blocks, self._design.spans):
            for i, column in enumerate(range(span.start, span.stop)):
                is_held = self._held is not None and self._held[column]
                yield block, i, _HELD if is_held else _ALIASED * bool(self._aliased[column])

    def _sentences(self) -> Iterator[str]:
        for block, column, fault in self._columns():
            yield fault or sentence(self._readings, block, column, self._quantity)

    def _weights(self) -> Floats:
        cells = math.prod(factor.size for factor in self._readings.factors.values())
        width = self._design.width
        WEIGHTS.check(
            cells * width,
            f"There would be a weight on {count(cells, 'cell')} for each of "
            f"{count(width, 'coefficient')}",
            "Read the sentences, or explain fewer factors at a time.",
        )
        values = np.full((width, cells), np.nan)
        for row, (block, column, fault) in zip(values, self._columns()):
            weights = None if fault else self._readings.cell_weights(block, column)
            row[:] = np.nan if weights is None else weights
        return values

    def _table(self) -> tuple[list[str], list[str], list[str], list[str], list[str]]:
        """Names, estimates, sentences, uncertainties and notes, as far as they are printed."""
        sentences = list(itertools.islice(self._sentences(), _MOST_PRINTED))
        names, values = self._design.columns, [] if self.estimates is None else self.estimates
        if self.estimates is not None and self.estimates.index.nlevels > 1:
            names = [f"{level_text(outcome)}: {name}" for outcome, name in self.estimates.index]
        names, rest = names[:_MOST_PRINTED], len(names) - _MOST_PRINTED
        sentences = list(itertools.islice(itertools.cycle(sentences), len(names)))
        estimates = [
            "" if np.isnan(v) else f"{v:.6g}" for v in itertools.islice(values, len(names))
        ]
        errors = [""] * len(names)
        if self.standard_errors is not None and self.intervals is not None:
            each = zip(self.standard_errors, self.intervals.to_numpy()[: len(names)])
            errors = ["" if np.isnan(se) else _uncertainty(se, *ends) for se, ends in each]
        errors = [own or caveat for own, caveat in zip(errors, self._caveats or errors)]
        more = [f"{count(rest, 'more coefficient')}: see .sentences"] * (rest > 0)
        notes = [note for note in self.notes if note != self.outcome]
        return names, estimates, sentences, errors if any(errors) else [], more + notes

    def __repr__(self) -> str:
        names, estimates, sentences, errors, notes = ([*map(printable, c)] for c in self._table())
        left, right = (max(map(len, column), default=0) for column in (names, estimates))
        lines = [printable(self.outcome), ""] if self.outcome else []
        for i, name in enumerate(names):
            value = f"{estimates[i]:>{right}}  " if estimates else ""
            error = f"  [{errors[i]}]" if errors and errors[i] else ""
            lines.append(f"{name:<{left}}  {value}{sentences[i]}{error}")
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        names, estimates, sentences, errors, notes = self._table()
        columns = {"estimate": estimates, "uncertainty": errors, "meaning": sentences}
        columns = {title: values for title, values in columns.items() if values}
        table = markup.table(names, list(columns), list(zip(*columns.values())), "left")
        heading = [markup.element("p", self.outcome)] if self.outcome else []
        return markup.group("div", [*heading, table, *(markup.element("p", n) for n in notes)])


def _uncertainty(se: float, lower: float, upper: float) -> str:
    """All three are rounded to the third digit of the standard error."""
    decimals = 2 - math.floor(math.log10(se)) if 0 < se < math.inf else 0
    style = f".{max(decimals, 0)}f" if abs(decimals) <= 6 else ".6g"
    return f"se {se:{style}}, {LEVEL:.0%} CI {lower:{style}} to {upper:{style}}"

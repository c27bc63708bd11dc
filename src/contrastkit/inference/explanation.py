"""`explain`, and the explanation that it returns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.fractions import as_fractions
from contrastkit.codings.levels import level_text
from contrastkit.design.reader import caller_namespace
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.display import markup, plots
from contrastkit.display.text import count, listing, printable
from contrastkit.engines import expressions
from contrastkit.errors import ContrastWarning, DesignError, warn
from contrastkit.inference.readings import Readings
from contrastkit.inference.scales import scale_of
from contrastkit.inference.sentences import sentence
from contrastkit.rank.moments import design_moments
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.built import Built
from contrastkit.sources.formulas import is_formula, read_formula
from contrastkit.sources.source import Source
from contrastkit.stored import Stored

_MOST_PRINTED = 200
_MOST_WEIGHTS = 20_000_000
_ALIASED = "Aliased: it has no meaning, and its value is arbitrary (audit says why)"


class Explanation(Stored):
    """What each coefficient estimates. Print it to read it.

    Attributes:
        estimates: The fitted coefficients by name, or None if there is no fit.
        notes: What holds for all the coefficients, including any warning on Type III tests.
    """

    estimates: pd.Series | None
    notes: list[str]

    def __init__(self, design: Design, aliased: Mask, model: Any, estimates: Any) -> None:
        self._design, self._aliased, self._readings = design, aliased, Readings(design)
        self._quantity, scale = scale_of(model)
        self.estimates = estimates
        self._warning = _type_three_warning(self._readings)
        self.notes = list(filter(None, [scale, self._restriction(), self._warning]))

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

    def _columns(self) -> Iterator[tuple[Block, int, bool]]:
        for block, span in zip(self._design.blocks, self._design.spans):
            yield from ((block, i, aliased) for i, aliased in enumerate(self._aliased[span]))

    def _sentences(self) -> Iterator[str]:
        for block, column, aliased in self._columns():
            yield _ALIASED if aliased else sentence(self._readings, block, column, self._quantity)

    def _weights(self) -> Floats:
        cells = math.prod(factor.size for factor in self._readings.factors.values())
        if cells * self._design.width > _MOST_WEIGHTS:
            raise DesignError(
                f"The weights would have {count(cells, 'cell')} for each of "
                f"{count(self._design.width, 'coefficient')}, and the limit is {_MOST_WEIGHTS:,} "
                "in all. Read the sentences, or explain fewer factors at a time."
            )
        values = np.full((self._design.width, cells), np.nan)
        for row, (block, column, aliased) in zip(values, self._columns()):
            weights = None if aliased else self._readings.cell_weights(block, column)
            row[:] = np.nan if weights is None else weights
        return values

    def _restriction(self) -> str:
        design = self._design
        cells = math.prod(factor.size for factor in self._readings.factors.values())
        if any(block.product for block in design.blocks) or design.width < cells:
            return "Means are the model's fitted means, not the raw means of the cells."
        return ""

    def _table(self) -> tuple[list[str], list[str], list[str], list[str]]:
        """Names, estimates, sentences and notes, as far as they are printed."""
        names, rest = self._design.columns[:_MOST_PRINTED], self._design.width - _MOST_PRINTED
        values = [] if self.estimates is None else self.estimates.iloc[:_MOST_PRINTED]
        estimates = ["" if np.isnan(value) else f"{value:.6g}" for value in values]
        more = [f"{count(rest, 'more coefficient')}: see .sentences"] * (rest > 0)
        sentences = list(itertools.islice(self._sentences(), _MOST_PRINTED))
        return names, estimates, sentences, more + self.notes

    def __repr__(self) -> str:
        names, estimates, sentences, notes = (list(map(printable, c)) for c in self._table())
        left, right = (max(map(len, column), default=0) for column in (names, estimates))
        values = [f"{value:>{right}}  " for value in estimates] or [""] * len(names)
        lines = [f"{n:<{left}}  {value}{text}" for n, value, text in zip(names, values, sentences)]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        names, estimates, sentences, notes = self._table()
        columns = {"estimate": estimates, "meaning": sentences}
        columns = {title: values for title, values in columns.items() if values}
        table = markup.table(names, list(columns), list(zip(*columns.values())), "left")
        return markup.group("div", [table, *(markup.element("p", note) for note in notes)])


def explain(
    source: Any,
    data: Any = None,
    *,
    contrasts: Mapping[str, Any] | None = None,
    engine: str = "patsy",
    categorical: Any = None,
) -> Explanation:
    """Say what each coefficient of a formula, or of a statsmodels model or fit, estimates.

    The arguments are those of `audit`. It warns if Type III tests depend on an uncentred coding.

    >>> print(explain("dose", {"dose": ["low", "mid", "top"]}, contrasts={"dose": SeqDiff}))
    Intercept      Mean, averaged equally over dose
    dose[mid-low]  dose mid − low
    dose[top-mid]  dose top − mid
    """
    namespace = caller_namespace()
    if is_formula(source):
        explanation = explanation_of(
            read_formula(source, data, engine, namespace, contrasts, categorical)
        )
    elif data is None and contrasts is None and categorical is None:
        explanation = _of_model(source, namespace)
    else:
        raise DesignError("data, contrasts and categorical go with a formula, not with a model.")
    if explanation._warning:
        warn(explanation._warning, ContrastWarning)
    return explanation


def explanation_of(source: Source) -> Explanation:
    moments = design_moments(source)
    return Explanation(moments.design, find_null_space(moments.operator()).involved, None, None)


def _of_model(source: Any, namespace: Mapping[str, Any]) -> Explanation:
    built = Built.of(source)
    _, design = recall(built.spec, namespace) or (None, None)
    if design is None or not set(built.names) <= set(design.columns):
        raise DesignError("explain needs a formula, or a model or matrix that was made from one.")
    involved = dict(
        zip(built.names, find_null_space(DesignOperator.of_matrix(built.matrix)).involved)
    )
    report = getattr(getattr(built.spec, "recipe", None), "report", None)
    if report is not None:  # What was dropped leaves its mark on the columns it was tied to.
        involved |= {name: True for tied in report.dependencies.values() for name in tied}
    aliased = np.array([involved.get(name, True) for name in design.columns], dtype=bool)
    params, estimates = getattr(source, "params", None), None
    if built.model is not None and params is not None and np.ndim(params) == 1:
        # Zero-inflated models put other parameters first; the rest put them last.
        values = (
            params[built.names] if isinstance(params, pd.Series) else params[: len(built.names)]
        )
        estimates = pd.Series(np.asarray(values), built.names).reindex(design.columns)
    return Explanation(design, aliased, built.model, estimates)


def _type_three_warning(readings: Readings) -> str:
    tested: dict[str, dict[str, None]] = {}
    for block in readings.design.blocks:
        reading = readings.of(block) if block.parts else None
        for word, factor in reading.leaks.items() if reading else ():
            if reading and np.ptp(reading.averaged[word]) > 1e-9:
                tested.setdefault(expressions.word_for(factor.name), {})[block.term.name] = None
    if not tested:
        return ""
    faults = (
        f"the test of {listing(terms, 4)} depends on how {word} is coded"
        for word, terms in tested.items()
    )
    return (
        f"Type III tests need centred codings: {listing(faults, 4, '; ', '; ')}. To average "
        f"equally over levels, code {listing(tested)} with Effects, SeqDiff or any coding's "
        ".centered()."
    )

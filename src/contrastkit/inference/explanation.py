"""`explain`, and the explanation that it returns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.fractions import as_fractions
from contrastkit.codings.levels import level_text
from contrastkit.design.reader import caller_namespace
from contrastkit.design.structure import Block, Design
from contrastkit.display import markup, plots
from contrastkit.display.text import count, listing, printable
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import ContrastWarning, DesignError, warn
from contrastkit.inference.coefficients import Coefficients
from contrastkit.inference.fits import (
    counted_rows,
    design_of,
    dropped_as_aliased,
    term_words,
    written_terms,
)
from contrastkit.inference.readings import Reading as Reading
from contrastkit.inference.readings import Readings
from contrastkit.inference.scales import Scale, scale_of
from contrastkit.inference.sentences import sentence
from contrastkit.limits import WEIGHTS
from contrastkit.rank.design_rank import design_rank
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.built import Built
from contrastkit.sources.formulas import is_formula, read_formula
from contrastkit.sources.settings import Foreign
from contrastkit.sources.source import Source
from contrastkit.sources.statsmodels_models import absorbed_groups
from contrastkit.sources.suggestions import with_suggestions
from contrastkit.stored import Stored

_MOST_PRINTED = 200
_LEVEL = 0.95
_HELD = "Left out by drop_cols, so the model holds it at 0"
_ALIASED = "Aliased: it has no meaning, and its value is arbitrary (audit says why)"


class Explanation(Stored):
    """What each coefficient estimates. Print it to read it.

    Attributes:
        outcome: What the model predicts, and on what scale; empty if there is no model.
        estimates: The fitted coefficients by name, or None if there is no fit.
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

    def __init__(
        self,
        readings: Readings,
        aliased: Mask,
        scale: Scale | None = None,
        table: pd.DataFrame | None = None,
        held: Mask | None = None,
        left_out: Sequence[str] = (),
    ) -> None:
        scale = scale or Scale()
        self._design, self._readings = readings.design, readings
        self._aliased, self._held = aliased, held
        self._quantity, self.outcome = scale.quantity, scale.outcome
        if table is not None:
            self.estimates = table["estimate"].rename(None)
            self.standard_errors = table["se"].rename(None)
            self.intervals = table[["lower", "upper"]]
        self._warning = _type_three_warning(readings)
        gaps = f"drop_cols left out {listing(left_out)}, which the model therefore holds at 0."
        notes = [scale.outcome * scale.is_first_level, scale.note, gaps * bool(left_out)]
        self.notes = list(filter(None, [*notes, self._restriction(), self._warning]))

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

    def _restriction(self) -> str:
        design = self._design
        cells = math.prod(factor.size for factor in self._readings.factors.values())
        free = design.width - (0 if self._held is None else self._held.sum())
        if any(block.product for block in design.blocks) or free + self._readings.absorbs < cells:
            return "Means are the model's fitted means, not the raw means of the cells."
        return ""

    def _table(self) -> tuple[list[str], list[str], list[str], list[str], list[str]]:
        """Names, estimates, sentences, uncertainties and notes, as far as they are printed."""
        names, rest = self._design.columns[:_MOST_PRINTED], self._design.width - _MOST_PRINTED
        values = [] if self.estimates is None else self.estimates.iloc[:_MOST_PRINTED]
        estimates = ["" if np.isnan(value) else f"{value:.6g}" for value in values]
        errors = []
        if self.standard_errors is not None and self.intervals is not None:
            for se, ends in zip(self.standard_errors, self.intervals.to_numpy()[:_MOST_PRINTED]):
                errors.append("" if np.isnan(se) else _uncertainty(se, *ends))
        more = [f"{count(rest, 'more coefficient')}: see .sentences"] * (rest > 0)
        sentences = list(itertools.islice(self._sentences(), _MOST_PRINTED))
        notes = [note for note in self.notes if note != self.outcome]
        return names, estimates, sentences, errors, more + notes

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
    return f"se {se:{style}}, {_LEVEL:.0%} CI {lower:{style}} to {upper:{style}}"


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
        arguments = source, data, engine, namespace, contrasts, categorical
        with with_suggestions(*arguments):
            explanation = explanation_of(read_formula(*arguments))
    elif data is None and contrasts is None and categorical is None:
        explanation = _of_model(source, namespace)
    else:
        raise DesignError("data, contrasts and categorical go with a formula, not with a model.")
    if explanation._warning:
        warn(explanation._warning, ContrastWarning)
    return explanation


def explanation_of(source: Source) -> Explanation:
    moments = design_rank(source).moments
    return Explanation(Readings(moments.design), find_null_space(moments.operator()).involved)


def _of_model(source: Foreign, namespace: Namespace) -> Explanation:
    built = Built.of(source)
    need = "explain needs a formula, or a model or matrix that was made from one"
    reader, whole = design_of(built, namespace, need)
    groups = None if built.model is None else absorbed_groups(built.model)
    null_space, spare = _null_space(built, groups), dropped_as_aliased(built)
    in_model = {*built.names, *spare}
    blocks = [b for b in whole.blocks if not b.width or in_model.intersection(b.names)]
    design = (
        whole if len(blocks) == len(whole.blocks) else Design.of_blocks(blocks, whole.variables)
    )
    # What was dropped leaves its mark on the columns that it was tied to.
    tied = {*spare, *(name for names in spare.values() for name in names)}
    tied.update(itertools.compress(built.names, null_space.involved))
    aliased = np.array([name in tied for name in design.columns], dtype=bool)
    held = np.array([name not in in_model for name in design.columns], dtype=bool)
    present = {term_words(term, reader.sources) for term in design.terms}
    gone = [words for words in written_terms(reader, built.model) if words not in present]
    gone = [words for words in gone if words or groups is None]
    left_out = [":".join(sorted(words)) or "the intercept" for words in gone]
    left_out += itertools.compress(design.columns, held)
    readings = Readings(design, absorbs=groups is not None, has_gaps=bool(gone))
    table = _estimates(source, built, null_space)
    if table is not None:
        table = table.reindex(design.columns)
        table.loc[aliased, ["se", "lower", "upper"]] = np.nan
    return Explanation(readings, aliased, scale_of(built.model), table, held, left_out)


def _null_space(built: Built, groups: Mapping[str, Ints] | None) -> NullSpace:
    """That of the rows that count, beside any constants that the model absorbs."""
    counted = counted_rows(built)
    matrix = built.matrix if counted.all() else built.matrix[counted]
    if groups is None:
        return find_null_space(DesignOperator.of_matrix(matrix))
    labels = np.asarray(next(iter(groups.values()), np.zeros(len(counted))))[counted]
    means = pd.DataFrame(matrix).groupby(pd.factorize(labels)[0]).transform("mean").to_numpy()
    lengths = np.linalg.norm(matrix, axis=0)
    return find_null_space(DesignOperator.of_matrix(matrix - means), lengths=lengths)


def _estimates(source: Foreign, built: Built, null_space: NullSpace) -> pd.DataFrame | None:
    """The coefficients as they were fitted, with their standard errors and intervals."""
    params, names = getattr(source, "params", None), built.names
    if built.model is None or params is None or np.ndim(params) != 1:
        return None
    # Zero-inflated models put other parameters first; the rest put them last.
    is_named = isinstance(params, pd.Series) and params.index.is_unique
    which = params.index.get_indexer(names) if is_named else np.arange(len(names))
    if (which < 0).any():
        return None
    coefficients = Coefficients.of(source, which, null_space, sparse.identity(len(names)))
    values, errors = coefficients.values, coefficients.estimate(np.eye(len(names))).errors
    reach = coefficients.critical(1 - _LEVEL) * errors
    columns = {"estimate": values, "se": errors, "lower": values - reach, "upper": values + reach}
    return pd.DataFrame(columns, names)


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
        ".centered(). contrastkit.anova tests terms alike under any coding."
    )

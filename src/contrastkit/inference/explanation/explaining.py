"""`explain`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.adapters import Adapter
from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.arrays import Mask
from contrastkit.algebra.tolerances import RANK
from contrastkit.aliasing.checker import source_of
from contrastkit.aliasing.wording import note
from contrastkit.data.tables import Table
from contrastkit.design.reader import caller_namespace
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Contrast, Formula
from contrastkit.errors import ContrastWarning, warn
from contrastkit.inference.estimates.coefficients import Coefficients, Lack
from contrastkit.inference.estimates.estimability import ModelColumns
from contrastkit.inference.estimates.fits import design_of, term_words, written_terms
from contrastkit.inference.estimates.notes import (
    causes_of,
    caveats,
    note_for,
    outcome_sentence,
    quantity_of,
)
from contrastkit.inference.explanation.explanation import LEVEL, Explanation
from contrastkit.inference.explanation.readings import Readings
from contrastkit.inference.means.adjustments import critical_t
from contrastkit.sources.source import Source
from contrastkit.sources.synthetic import Categorical


def explain(
    source: Formula | Foreign,
    data: Table | None = None,
    *,
    contrasts: Mapping[str, Contrast] | None = None,
    engine: str = "patsy",
    categorical: Categorical = None,
    tolerance: float = RANK,
    absorb: str | Iterable[str] | None = None,
    weights: str | ArrayLike | None = None,
    family: str | None = None,
) -> Explanation:
    """Say what each coefficient of a formula, a model or a fit estimates.

    The arguments are those of `audit`. It warns if Type III tests depend on an uncentred coding.

    >>> print(explain("dose", {"dose": ["low", "mid", "top"]}, contrasts={"dose": SeqDiff}))
    Intercept      Mean, averaged equally over dose
    dose[mid-low]  dose mid − low
    dose[top-mid]  dose top − mid
    """
    options = engine, contrasts, tolerance, categorical, absorb, weights, family
    with source_of(source, data, caller_namespace(), *options) as (found, adapter):
        explanation = (
            _of_model(adapter, found, tolerance) if adapter else explanation_of(found, tolerance)
        )
    if explanation._warning:
        warn(explanation._warning, ContrastWarning)
    return explanation


def explanation_of(source: Source, tolerance: float = RANK) -> Explanation:
    """That of a formula."""
    model = ModelColumns.of(source, tolerance=tolerance)
    readings, aliased = Readings(model.design, source.absorbed is not None), model.null.involved
    infinite = [""] * len(aliased)
    for fault in model.infinities:
        for i in np.flatnonzero(model.spoiled_by(fault, np.eye(len(aliased))) & ~aliased):
            infinite[i] = f"infinite, by separation: {note([fault])}"
    quantity = "Linear predictor" if source.family else "Mean"
    explanation = Explanation(readings, aliased, quantity, caveats=infinite)
    _add_notes(explanation, readings, _on_absorbed(model), has_tests=True)
    return explanation


def _of_model(adapter: Adapter, source: Source, tolerance: float) -> Explanation:
    need = "explain needs a formula, or a model or matrix that was made from one"
    (reader, whole), scale = design_of(adapter, need), adapter.scale
    model = ModelColumns.of(adapter.formula_source() or source, adapter, tolerance)
    in_model, tied = {*model.names}, {*itertools.compress(model.names, model.null.involved)}
    blocks = [b for b in whole.blocks if not b.width or in_model.intersection(b.names)]
    design = (
        whole if len(blocks) == len(whole.blocks) else Design.of_blocks(blocks, whole.variables)
    )
    aliased = np.array([name in tied for name in design.columns], dtype=bool)
    held = np.array([name not in in_model for name in design.columns], dtype=bool)
    absorbs = source.absorbed is not None
    present = {term_words(term, reader.sources) for term in design.terms}
    gone = [w for w in written_terms(reader, adapter.built) if w not in present]
    gone = [words for words in gone if words or not absorbs]
    left_out = [":".join(sorted(words)) or "the intercept" for words in gone]
    left_out += itertools.compress(design.columns, held)
    readings, outcome = Readings(design, absorbs, bool(gone)), outcome_sentence(scale)
    notes, table = [outcome] if scale.caution else [], None
    if scale.link.name:
        ratio = f" exp() of a difference is {scale.link.ratio}." if scale.link.ratio else ""
        notes.append(f"Means, differences and slopes are on the {scale.link.name} scale.{ratio}")
    if left_out:
        notes.append(
            f"drop_cols left out {listing(left_out)}, which the model therefore holds at 0."
        )
    if adapter.own_estimates and len(model.null.aliased) < len(model.columns):
        coefficients = Coefficients.of(adapter, model)
        table = _estimates(coefficients, design.columns)
        notes += caveats(coefficients)
        if coefficients.estimates.satterthwaite:
            notes.append("Intervals use Satterthwaite's degrees of freedom.")
    lacking = [] if table is None else table["note"].tolist()
    explanation = Explanation(readings, aliased, quantity_of(scale), outcome, table, held, lacking)
    has_tests = not adapter.library or not adapter.refusal
    _add_notes(explanation, readings, notes + _on_absorbed(model), has_tests, held)
    return explanation


def _estimates(coefficients: Coefficients, columns: list[str]) -> pd.DataFrame:
    """A row for each of these columns. An aliased one keeps the value that the fit gave it."""
    adapter, names = coefficients.adapter, coefficients.model.names
    own, weights = adapter.own_estimates, np.eye(coefficients.equations * len(names))
    assert own is not None
    values, errors, dfs, lacks = coefficients.estimate(weights)
    fitted = pd.DataFrame(own.values.reshape(coefficients.equations, -1), columns=own.names)
    values = np.where(
        lacks == Lack.ALIASED, fitted.reindex(columns=names).to_numpy().ravel(), values
    )
    lacks = np.where(lacks == Lack.ALIASED, Lack.NONE, lacks)  # Its sentence says so.
    causes = causes_of(coefficients.model, weights, lacks)
    notes = [note_for(coefficients, *pair) if pair[0] else "" for pair in zip(lacks, causes)]
    reach = critical_t(1 - LEVEL, dfs) * errors
    table = {"estimate": values, "se": errors, "lower": values - reach, "upper": values + reach}
    given, wanted = pd.Index(names), pd.Index(columns)
    if outcomes := adapter.scale.outcomes[1:]:
        given, wanted = (pd.MultiIndex.from_product([outcomes, each]) for each in (names, columns))
    return pd.DataFrame(table | {"note": notes}, given).reindex(wanted).fillna({"note": ""})


def _on_absorbed(model: ModelColumns) -> list[str]:
    words = [model.rank.moments.tally.variables[name].word for name in model.source.absorbed or ()]
    return [f"Each coefficient compares rows that share the effects of {listing(words)}."] * bool(
        words
    )


def _add_notes(
    explanation: Explanation,
    readings: Readings,
    notes: list[str],
    has_tests: bool,
    held: Mask | None = None,
) -> None:
    """`has_tests` says whether `anova` would take the fit."""
    design = readings.design
    cells = math.prod(factor.size for factor in readings.factors.values())
    free = design.width - (0 if held is None else held.sum())
    if any(block.product for block in design.blocks) or free + readings.absorbs < cells:
        notes = [*notes, "Means are the model's fitted means, not the raw means of the cells."]
    explanation._warning = _type_three_warning(readings, has_tests)
    explanation.notes = [*notes, explanation._warning] if explanation._warning else notes


def _type_three_warning(readings: Readings, has_tests: bool) -> str:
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
        f".centered().{' contrastkit.anova tests terms alike under any coding.' * has_tests}"
    )

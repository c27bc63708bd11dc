"""Attach to a source, from arrays, what a model has beside its matrix."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.algebra.arrays import Ints, Mask
from contrastkit.data.columns import as_numbers, factorize
from contrastkit.design.rows import Rows
from contrastkit.engines.protocol import Term, Variable
from contrastkit.errors import DesignError
from contrastkit.sources.absorbed import Slope, add_factor, add_sloped, add_variable
from contrastkit.sources.instruments import Instruments
from contrastkit.sources.source import Source, Transformation
from contrastkit.sources.weights import weigh

#: What each panel estimator regresses. Pooled and random effects models need none: taking out a
#: share of each unit's mean can be undone, so it costs no column.
TRANSFORMATIONS = {
    "between": "the mean of each unit",
    "first_difference": "the change from one period to the next",
    "by_period": "the rows of each period apart, as Fama and MacBeth do",
}


def attached(
    source: Source,
    *,
    absorbed: Mapping[str, Iterable[Hashable]] | None = None,
    slopes: Mapping[tuple[str, str], tuple[Iterable[Hashable], ArrayLike]] | None = None,
    weights: ArrayLike | None = None,
    family: str | None = None,
    response: tuple[str, ArrayLike] | None = None,
    endogenous: Collection[str] = (),
    instruments: Mapping[str, ArrayLike] | None = None,
) -> Source:
    """Each array has a value for each complete row of the source, as the model's matrix has.

    Args:
        source: Its rows are in memory.
        absorbed: The values of each absorbed factor, by its word. Empty for a constant alone.
        slopes: The values of a factor and of a numeric, by their words.
        weights: Only the zeros among them matter.
        family: One of `outcomes.FORMS`, which says what the response must be.
        response: Its word and its values. A categorical dtype makes it a factor.
        endogenous: The names of the terms or columns that have instruments.
        instruments: The values of each excluded instrument, by its word.
    """
    assert isinstance(source.rows, Rows)
    is_complete = ~source.rows.incomplete()
    added = Rows(int(is_complete.sum()), {})
    if absorbed is not None:
        names = (add_factor(added, word, values) for word, values in absorbed.items())
        source = replace(source, absorbed=tuple(names))
    for (factor, word), (levels, values) in (slopes or {}).items():
        slope = Slope(add_factor(added, factor, levels), add_sloped(added, word, values))
        source = replace(source, slopes=(*source.slopes, slope))
    if weights is not None:
        weigh(added, weights)
        if not np.any(weights):
            raise DesignError(
                " ".join(["Every row has weight zero, so none counts.", *source.hints])
            )
    if family and response:
        source = replace(source, family=family, response=(_add_response(added, *response),))
    if endogenous:
        terms = (_add_instrument(added, *pair) for pair in (instruments or {}).items())
        found = Instruments(_terms_named(source, endogenous), tuple(terms))
        source = replace(source, instruments=found)
    assert isinstance(source.rows, Rows)
    return replace(source, rows=_joined(source.rows, added, is_complete))


def transformed(
    source: Source,
    kind: str,
    unit: tuple[str, Iterable[Hashable]],
    period: tuple[str, Iterable[Hashable]],
) -> Source:
    """The source as a panel estimator sees it. `kind` is a key of `TRANSFORMATIONS`.

    `unit` and `period` are a word and a value for each complete row. Periods follow each other in
    sorted order, or in that of a categorical dtype, whose unused levels then count as gaps.

    Differences lose just what is constant in each spell of a unit's successive periods, so for
    them the spells are absorbed.
    """
    assert isinstance(source.rows, Rows) and kind in TRANSFORMATIONS
    is_complete = ~source.rows.incomplete()
    added, (word, values) = Rows(int(is_complete.sum()), {}), unit
    if kind == "by_period":
        word, values = period
    elif kind == "first_difference":
        word, values = _spells(word, values, period[1])
    name = add_factor(added, word, values)
    return replace(
        source,
        rows=_joined(source.rows, added, is_complete),
        absorbed=(name,) if kind == "first_difference" else source.absorbed,
        transformation=Transformation(kind, name),
    )


def _spells(
    word: str, units: Iterable[Hashable], periods: Iterable[Hashable]
) -> tuple[str, Iterable[Hashable]]:
    """The word and the values of the runs of successive periods. With no gap they are the units."""
    unit, time = factorize(units)[0], pd.Categorical(periods).codes.astype(np.intp)
    order = np.lexsort((time, unit))
    is_new_unit = np.diff(unit[order], prepend=-1) != 0
    is_new = is_new_unit | (np.diff(time[order], prepend=0) > 1)
    if np.array_equal(is_new, is_new_unit):
        return word, units
    return f"unbroken spells of {word}", np.cumsum(is_new)[np.argsort(order)]


def _add_response(rows: Rows, word: str, values: ArrayLike) -> str:
    """Its name differs from the word, which a column may have."""
    name = f"the response {word}"
    if getattr(values, "dtype", None) == "category":
        codes, levels, _ = factorize(values)  # type: ignore[arg-type]
        return add_variable(rows, Variable(name, word, levels, declared=True), codes)
    numbers = as_numbers(values)
    return add_variable(rows, Variable(name, word, width=numbers.shape[1]), numbers)


def _add_instrument(rows: Rows, word: str, values: ArrayLike) -> Term:
    numbers = as_numbers(values)
    variable = Variable(f"the instrument {word}", word, width=numbers.shape[1])
    return Term(word, (add_variable(rows, variable, numbers),), "")


def _terms_named(source: Source, names: Collection[str]) -> tuple[Term, ...]:
    """The model's terms that have these names, or columns of these names."""
    terms = {term.name: term for term in source.terms}
    if source.design:
        terms |= {name: source.design.term_of(i) for i, name in enumerate(source.design.columns)}
    return tuple(dict.fromkeys(terms[name] for name in names))


def _joined(rows: Rows, added: Rows, is_complete: Mask) -> Rows:
    def spread(columns: Mapping[str, Ints], filler: float) -> dict[str, Ints]:
        if is_complete.all():
            return dict(columns)
        result = {}
        for name, values in columns.items():
            result[name] = np.full((rows.n, *values.shape[1:]), filler, values.dtype)
            result[name][is_complete] = values
        return result

    if not (added.variables or added.missing):
        return rows
    missing = dict(rows.missing)
    for name, mask in spread(added.missing, False).items():
        missing[name] = mask | missing.get(name, False)
    return Rows(
        rows.n,
        rows.variables | added.variables,
        rows.codes | spread(added.codes, -1),
        rows.numerics | spread(added.numerics, np.nan),
        missing,
    )

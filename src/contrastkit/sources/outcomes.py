"""The response of a binomial or count model, as the way in which each row pulls on its fit."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.codings.levels import plain, shown
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError
from contrastkit.sources.source import Source

FAMILIES = ("binomial", "poisson")
#: The distinct rows of a lazy table may come to this many numbers.
MOST_GATHERED = 20_000_000
_FORMS = {
    "binomial": "0 or 1, a proportion, a factor of two levels, or successes + failures",
    "poisson": "one column of counts or rates, none of them negative",
}


@dataclass(frozen=True)
class Outcomes:
    """The complete rows of a model, with what their responses come to.

    Attributes:
        signs: -1 where the likelihood rises for ever as the linear predictor falls (no event), 1
            where it does so as that rises (only events), and 0 where it has a peak.
        counts: How many of the data's rows each stands for.
        labels: If the response is a factor, what -1 and 1 stand for, such as `y = no`.
    """

    rows: Rows
    signs: Ints
    counts: Ints
    labels: tuple[str, ...] = ()


def read_outcomes(source: Source, variables: Mapping[str, Variable]) -> Outcomes:
    """`variables` are the design's and the response's, with the levels of the whole table."""
    without_rows = replace(source, rows=Rows(0, {}))  # The task may be sent to other processes.
    found = source.fold(functools.partial(_of_chunk, without_rows, variables), _merged)
    response = variables[source.response[0]]
    if not response.is_factor:
        return found
    codes = np.flatnonzero(np.bincount(found.signs))
    levels: list[Hashable] = [plain((response.levels or [])[code]) for code in codes]
    if all(isinstance(level, bool) for level in levels):
        is_event = np.array([bool(level) for level in response.levels or ()])[found.signs]
        return replace(found, signs=np.where(is_event, int(source.family == "binomial"), -1))
    if len(levels) > 2 or source.family != "binomial":
        raise _unsuited(source, variables, f"is a factor, with the levels {shown(levels)}")
    labels = tuple(f"{response.word} = {level}" for level in levels)
    return replace(found, signs=np.where(found.signs == codes[0], -1, 1), labels=labels)


def row_numbers(rows: Rows, names: Iterable[str], start: Ints | None = None) -> Ints:
    """Number the rows from 0 up, alike where they agree in `start` and in these variables."""
    numbers = np.zeros(rows.n, dtype=np.int64) if start is None else start - start.min(initial=0)
    for name in names:
        for values in [rows.codes[name]] if name in rows.codes else rows.numerics[name].T:
            codes = values if name in rows.codes else pd.factorize(values)[0]
            numbers = numbers * np.int64(int(codes.max(initial=0)) + 1) + codes
            if numbers.max(initial=0) >= rows.n:
                numbers = pd.factorize(numbers)[0]
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1)[numbers])


def one_of_each(numbers: Ints) -> Mask:
    """Marks one row for each of the numbers that `row_numbers` gave."""
    examples = np.zeros(numbers.max(initial=-1) + 1, dtype=np.intp)
    examples[numbers] = np.arange(len(numbers))
    return np.bincount(examples, minlength=len(numbers)) > 0


def _of_chunk(source: Source, variables: Mapping[str, Variable], rows: Rows) -> Outcomes:
    """The signs of a factor are still its codes."""
    rows = rows.complete().recoded(variables)
    if all(name in rows.numerics for name in source.response):
        signs = _signs(source, variables, np.hstack([rows.numerics[n] for n in source.response]))
    elif len(source.response) == 1:
        signs = rows.codes[source.response[0]]
    else:
        raise _unsuited(source, variables, "has a factor among its columns")
    unused = {*source.response} - {name for term in source.terms for name in term.variables}
    return Outcomes(rows.without(unused), signs, np.broadcast_to(1, rows.n))


def _signs(source: Source, variables: Mapping[str, Variable], values: Floats) -> Ints:
    is_binomial, width = source.family == "binomial", values.shape[1]
    if width > 1 + is_binomial:
        raise _unsuited(source, variables, f"has {width} columns")
    is_wrong = (values < 0) | (values > (1 if is_binomial and width == 1 else np.inf))
    if is_wrong.any():
        raise _unsuited(source, variables, f"has the value {values[is_wrong][0].item()!r}")
    has_failure = values[:, 1] > 0 if width == 2 else (values[:, 0] < 1) | (not is_binomial)
    return (values[:, 0] > 0).astype(np.int8) - has_failure


def _unsuited(source: Source, variables: Mapping[str, Variable], fault: str) -> DesignError:
    word = listing((variables[name].word for name in source.response), last=" + ", gap=" + ")
    return DesignError(
        f"The response {word} {fault}, which does not suit a {source.family} model. It must be "
        f"{_FORMS[str(source.family)]}. Recode it, or choose another family."
    )


def _merged(first: Outcomes, second: Outcomes) -> Outcomes:
    one, other = first.rows, second.rows
    rows = Rows(
        one.n + other.n,
        one.variables,
        {name: np.concatenate([codes, other.codes[name]]) for name, codes in one.codes.items()},
        {name: np.vstack([x, other.numerics[name]]) for name, x in one.numerics.items()},
    )
    signs, counts = np.append(first.signs, second.signs), np.append(first.counts, second.counts)
    numbers = row_numbers(rows, rows.variables, signs)
    kept = one_of_each(numbers)
    most = MOST_GATHERED // (2 + len(rows.codes) + sum(x.shape[1] for x in rows.numerics.values()))
    if kept.sum() > most:
        raise DesignError(
            f"The check for separation holds the distinct rows in memory, and this table, which is "
            f"read in chunks, has more than {most:,}. Load it into memory, or leave out family. If "
            "a sample of it has full rank and no separation, so has the whole."
        )
    counts = np.bincount(numbers, counts).astype(np.int64)[numbers[kept]]
    return Outcomes(rows.take(kept), signs[kept], counts)

"""The response of a model that can have separation, as the way in which each row pulls on its fit.

A row's sign is -1 if its likelihood rises for ever as the linear predictor falls, 1 if it does so
as that rises, and 0 if it has a peak. Every family comes down to such signs:

- binomial: -1 for a row with no event, and 1 for a row with only events.
- poisson: -1 for a count of 0. truncated: -1 for a count of 1, the least that can be seen.
- cox: -1 for a censored row. This misses events that a variable only puts in order of time.
- ordered: -1 for the lowest outcome, and 1 for the highest. This misses thresholds that part.
- multinomial: binomial for each outcome against the rest. This misses groups of outcomes that part.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.codings.levels import plain, shown
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError
from contrastkit.sources.source import Source

#: The families that may be given with a formula. Adapters know the others.
FAMILIES = ("binomial", "poisson")
#: What the response of each family must be.
FORMS = {
    "binomial": "0 or 1, a proportion, a factor of two levels, or successes + failures",
    "poisson": "one column of counts or rates, none of them negative",
    "truncated": "one column of counts, none of them below 1",
    "cox": "1 for an event, and 0 for a censored row",
    "ordered": "a factor, with its levels in order",
    "multinomial": "a factor",
}
#: Separation that is found in these families is real, but not every kind is looked for.
CHECKED_IN_PART = ("cox", "ordered", "multinomial")
#: The distinct rows of a lazy table may come to this many numbers.
MOST_GATHERED = 20_000_000


@dataclass(frozen=True)
class Outcomes:
    """The complete rows of a model, with what their responses come to.

    Attributes:
        signs: Those of the rows.
        counts: How many of the data's rows each stands for. It is 1, unless the table is lazy.
        labels: If the response is a factor, what -1 and 1 stand for, such as `y = no`.
        level: For a multinomial model, the outcome that is set against the others.
    """

    rows: Rows
    signs: Ints
    counts: Ints
    labels: tuple[str, ...] = ()
    level: Hashable = None


def outcomes_of(source: Source, variables: Mapping[str, Variable]) -> list[Outcomes]:
    """One, or one for each outcome of a multinomial model.

    `variables` are the design's and the response's, with the levels of the whole table.
    """
    found = source.fold(functools.partial(_of_chunk, _without_rows(source), variables), _merged)
    response = variables[source.response[0]]
    if not response.is_factor:
        return [found]
    codes, word = np.flatnonzero(np.bincount(found.signs)), response.word
    levels: list[Hashable] = [plain((response.levels or [])[code]) for code in codes]

    def signed(low: Mask, high: Mask, *labels: str) -> Outcomes:
        return replace(found, signs=high.astype(np.int8) - low, labels=labels)

    if source.family == "multinomial":
        each = []
        for code, level in zip(codes, levels):
            labels = f"{word} other than {level}", f"{word} = {level}"
            each.append(
                replace(signed(found.signs != code, found.signs == code, *labels), level=level)
            )
        return each
    if source.family != "ordered" and all(isinstance(level, bool) for level in levels):
        is_event = np.array([bool(level) for level in response.levels or ()])[found.signs]
        return [signed(~is_event, is_event & (source.family == "binomial"))]
    if source.family != "ordered" and (len(levels) > 2 or source.family != "binomial"):
        raise _unsuited(source, variables, f"is a factor, with the levels {shown(levels)}")
    is_lowest, is_highest = found.signs == codes[0], found.signs == codes[-1]
    ends = dict.fromkeys(f"{word} = {level}" for level in (levels[0], levels[-1]))
    return [signed(is_lowest, is_highest & ~is_lowest, *ends)]


def positions_of(
    source: Source, variables: Mapping[str, Variable], outcomes: Outcomes, chosen: Mask
) -> Ints:
    """Where some separated rows of the outcomes are in the user's table.

    A lazy table is read again. Rows that are alike in the design are separated alike.
    """
    if isinstance(source.rows, Rows):
        positions = np.flatnonzero(~source.rows.incomplete())[chosen]
        return positions if source.positions is None else source.positions[positions]
    wanted = outcomes.rows.take(chosen)
    return source.fold(functools.partial(_alike, wanted, variables), _in_sequence)[1]


def _alike(wanted: Rows, variables: Mapping[str, Variable], chunk: Rows) -> tuple[int, Ints]:
    """The number of rows in a chunk, and the positions of those that equal a wanted row."""
    both = _stacked(wanted, chunk.complete().recoded(variables))
    numbers = both.cells([*wanted.codes, *wanted.numerics]).numbers
    is_wanted = np.isin(numbers[wanted.n :], numbers[: wanted.n])
    return chunk.n, np.flatnonzero(~chunk.incomplete())[is_wanted]


def _in_sequence(first: tuple[int, Ints], second: tuple[int, Ints]) -> tuple[int, Ints]:
    return first[0] + second[0], np.append(first[1], first[0] + second[1])


def _without_rows(source: Source) -> Source:
    """A task that holds it may be sent to other processes."""
    return replace(source, rows=Rows(0, {}))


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
    if source.family in ("ordered", "multinomial"):
        raise _unsuited(source, variables, "is numeric")
    if width > (2 if is_binomial else 1):
        raise _unsuited(source, variables, f"has {width} columns")
    least = 1 if source.family == "truncated" else 0
    is_wrong = (values < least) | (values > (1 if is_binomial and width == 1 else np.inf))
    if is_wrong.any():
        raise _unsuited(source, variables, f"has the value {values[is_wrong][0].item()!r}")
    has_failure = values[:, 1] > 0 if width == 2 else (values[:, 0] < 1) | (not is_binomial)
    return (values[:, 0] > least).astype(np.int8) - has_failure


def _unsuited(source: Source, variables: Mapping[str, Variable], fault: str) -> DesignError:
    word = listing((variables[name].word for name in source.response), last=" + ", gap=" + ")
    return DesignError(
        f"The response {word} {fault}, which does not suit a {source.family} model. It must be "
        f"{FORMS[str(source.family)]}. Recode it, or choose another family."
    )


def _stacked(one: Rows, other: Rows) -> Rows:
    """The variables of the first, in the rows of both."""
    return Rows(
        one.n + other.n,
        one.variables,
        {name: np.concatenate([codes, other.codes[name]]) for name, codes in one.codes.items()},
        {name: np.vstack([x, other.numerics[name]]) for name, x in one.numerics.items()},
    )


def _merged(first: Outcomes, second: Outcomes) -> Outcomes:
    rows = _stacked(first.rows, second.rows)
    signs, counts = np.append(first.signs, second.signs), np.append(first.counts, second.counts)
    numbers, examples = rows.cells([*rows.codes, *rows.numerics], signs.astype(np.intp) + 1)
    most = MOST_GATHERED // (2 + len(rows.codes) + sum(x.shape[1] for x in rows.numerics.values()))
    if len(examples) > most:
        raise DesignError(
            f"The check for separation holds the distinct rows in memory, and this table, which is "
            f"read in chunks, has more than {most:,}. Load it into memory, or leave out family. If "
            "a sample of it has full rank and no separation, so has the whole."
        )
    counts = np.bincount(numbers, counts).astype(np.int64)
    return Outcomes(rows.take(examples), signs[examples], counts)

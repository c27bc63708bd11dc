"""Things about the data that cost no rank, but are probably not what was meant."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from contrastkit.aliasing.diagnosis import labels
from contrastkit.aliasing.diagnosis.gaps import gap_patterns, gaps_by_word
from contrastkit.aliasing.diagnosis.grouping import repeated_names
from contrastkit.aliasing.diagnosis.marks import level_counts
from contrastkit.aliasing.diagnosis.saturation import identifiers, residual_df
from contrastkit.aliasing.diagnosis.traps import Summary, Xor, find_traps
from contrastkit.codings.base import as_coding
from contrastkit.design.structure import Design
from contrastkit.engines.patsy_engine import original
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.outcomes import CHECKED_IN_PART
from contrastkit.sources.weights import ZERO_WEIGHT

#: Hardly anyone means so many dates or measurements to have a coefficient each.
_MANY_LEVELS = 100
#: A smaller table is a trial of a coding, and is often meant to have one row for each level.
_FEW_ROWS = 10


@dataclass(frozen=True)
class AboutFactor:
    """`values` are the levels in question; for "lookalikes" groups of them; or else terms."""

    kind: Literal[
        "one_level",
        "numbers_as_text",
        "dates",
        "numbers",
        "lookalikes",
        "placeholders",
        "void_base",
    ]
    factor: Variable
    values: list[Hashable] = field(default_factory=list)


@dataclass(frozen=True)
class AboutRows:
    """`n` counts the rows, groups, ties, levels or columns that are in question."""

    kind: Literal[
        "zero_weights", "groups", "ties", "further_ties", "singletons", "saturated", "repeated_name"
    ]
    n: int
    words: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class DroppedRows:
    """How many values each variable is missing, by its word, the emptiest first."""

    gaps: dict[str, int]


@dataclass(frozen=True)
class SkippedPeriods:
    """The periods whose own regression is rank deficient, out of `n`."""

    word: str
    periods: list[Hashable]
    n: int


@dataclass(frozen=True)
class Unchecked:
    """The random terms of a mixed model, or a family whose separation is checked in part.

    It has neither for a mixed model whose random terms are not in its formula.
    """

    random: tuple[str, ...] = ()
    family: str = ""


Hint: TypeAlias = AboutFactor | AboutRows | DroppedRows | SkippedPeriods | Unchecked | Xor | Summary


def find_hints(rank: DesignRank) -> Iterator[Hint]:
    """The most pressing first."""
    moments, source, tally = rank.moments, rank.moments.source, rank.moments.tally
    if source.reader:
        yield from find_traps(source.reader, tally.variables, source.table)
    for name, n in repeated_names(source).items():
        yield AboutRows("repeated_name", n, [name])
    if gap_patterns(tally):
        yield DroppedRows(gaps_by_word(tally))
    is_saturated = tally.n >= _FEW_ROWS and not (source.synthetic or residual_df(rank))
    if is_saturated and source.reader and not len(rank.null.aliased):
        yield AboutRows("saturated", tally.n, [factor.word for factor in identifiers(rank)])
    if source.random:
        yield Unchecked(random=source.random if source.suffix else ())
    if source.family in CHECKED_IN_PART:
        yield Unchecked(family=str(source.family))
    if (loss := rank.panel_loss) and not loss.lost and 0 < len(loss.periods) < loss.n_levels:
        yield SkippedPeriods(loss.word, list(loss.periods), loss.n_levels)
    for factor in moments.design.variables.values():
        if factor.is_factor:
            if factor.name in moments.own.variables:
                yield from _mistyped(moments, factor)
            yield from _odd_levels(factor)
    yield from _void_bases(moments.own)
    if not source.synthetic:
        yield from _about_absorbed(rank)
    if zeros := tally.dropped.get(ZERO_WEIGHT, 0):
        yield AboutRows("zero_weights", zeros)


def _mistyped(moments: DesignMoments, factor: Variable) -> Iterator[Hint]:
    """A variable that was probably not meant to be a factor."""
    if factor.size == 1:
        yield AboutFactor("one_level", factor, factor.levels or [])
    reader, others = moments.source.reader, labels.odd_among_numbers(factor)
    is_asked = factor.name.startswith("C(") or (reader and factor.word in reader.options.contrasts)
    if others is not None and not (is_asked or factor.declared):
        yield AboutFactor("numbers_as_text", factor, others)
    elif factor.size >= _MANY_LEVELS and not moments.source.synthetic:
        # Units and periods that are written as factors have several rows each, and are meant.
        is_thin = np.median(level_counts(moments, factor.name)) < 2
        if (is_thin or not is_asked) and labels.holds_dates(factor):
            yield AboutFactor("dates", factor)
        elif others is not None and (is_thin or labels.has_fractions(factor)):
            yield AboutFactor("numbers", factor)


def _odd_levels(factor: Variable) -> Iterator[Hint]:
    if not any(issubclass(kind, str) for kind in set(map(type, factor.levels or ()))):
        return
    if groups := labels.lookalikes(factor):
        yield AboutFactor("lookalikes", factor, groups)
    if found := labels.placeholders(factor):
        yield AboutFactor("placeholders", factor, found)


def _void_bases(design: Design) -> Iterator[Hint]:
    for name, factor in design.variables.items():
        if factor.contrast is None:
            continue
        coding = as_coding(original(factor.contrast))
        bases = (getattr(coding, key, None) for key in ("base", "base_index", "reference"))
        if not any(isinstance(base, str | int | float | list | tuple) for base in bases):
            continue
        uses = [(b.term, p) for b in design.blocks for p in b.factors if p.variable == name]
        promoted = {term for term, part in uses if part.full and len(part.names) >= factor.size}
        if promoted and promoted == {term for term, _ in uses}:
            yield AboutFactor("void_base", factor, [*sorted(map(design.word_for, promoted))])


def _about_absorbed(rank: DesignRank) -> Iterator[Hint]:
    moments, absorption = rank.moments, rank.absorption
    words = {name: moments.design.variables[name].word for name in moments.source.absorbed or ()}
    pair = [moments.design.variables[name].word for name in absorption.pair]
    # It is no news that the cells of a:b and of a:c are linked only within a level of a.
    parts = [part for word in pair for part in word.split(":")]
    groups = absorption.groups if len({*parts}) == len(parts) else 1
    if groups > 1:
        yield AboutRows("groups", groups, pair)
    ties = moments.absorbed - absorption.rank - (groups - 1)
    if ties and not moments.source.slopes:
        yield AboutRows("further_ties" if groups > 1 else "ties", ties, [*words.values()])
    for name, word in words.items():
        if n := int((level_counts(moments, name) == 1).sum()):
            yield AboutRows("singletons", n, [word])

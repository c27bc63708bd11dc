"""Things about the data that cost no rank, but are probably not what was meant."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from contrastkit.aliasing.diagnosis.gaps import gap_patterns, gaps_by_word
from contrastkit.aliasing.diagnosis.marks import level_counts
from contrastkit.aliasing.diagnosis.roots import identifiers, residual_df
from contrastkit.aliasing.diagnosis.traps import Summary, Xor, find_traps
from contrastkit.codings.base import as_coding
from contrastkit.codings.levels import plain
from contrastkit.design.structure import Design
from contrastkit.engines.patsy_engine import original
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.outcomes import CHECKED_IN_PART
from contrastkit.sources.weights import ZERO_WEIGHT

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d,.]*|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4})([T ].*)?")
#: "None" is left out, since it is often an answer.
_NO_VALUE = {"", "-", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n"}
_CODE = re.compile(r"\s*0\d+\s*")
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
    """`n` counts the rows, groups, ties or levels that are in question."""

    kind: Literal["zero_weights", "groups", "ties", "further_ties", "singletons", "saturated"]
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
    levels, reader = [plain(level) for level in factor.levels or ()], moments.source.reader
    if len(levels) == 1:
        yield AboutFactor("one_level", factor, levels)
    is_asked = factor.name.startswith("C(") or (reader and factor.word in reader.options.contrasts)
    others = [v for v in levels if isinstance(v, bool) or not _NUMBER.fullmatch(str(v))]
    has_codes = any(isinstance(level, str) and _CODE.fullmatch(level) for level in levels)
    is_numeric = 2 * len(others) < len(levels) > 1 and not has_codes
    if is_numeric and not (is_asked or factor.declared):
        yield AboutFactor("numbers_as_text", factor, others)
    elif len(levels) >= _MANY_LEVELS and not moments.source.synthetic:
        # Units and periods that are written as factors have several rows each, and are meant.
        is_thin = np.median(level_counts(moments, factor.name)) < 2
        if 2 * sum(map(_is_date, levels)) > len(levels) and (is_thin or not is_asked):
            yield AboutFactor("dates", factor)
        elif is_numeric and (is_thin or any(map(_has_fraction, levels))):
            yield AboutFactor("numbers", factor)


def _is_date(level: Hashable) -> bool:
    return isinstance(level, datetime.date | np.datetime64) or bool(_DATE.fullmatch(str(level)))


def _has_fraction(level: Hashable) -> bool:
    return bool(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", str(level)))


def _odd_levels(factor: Variable) -> Iterator[Hint]:
    texts = [level for level in factor.levels or () if isinstance(level, str)]
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(_folded(text), []).append(text)
    if groups := [tuple(group) for group in alike.values() if len(group) > 1]:
        yield AboutFactor("lookalikes", factor, [*groups])
    if found := [text for text in texts if text.strip().casefold() in _NO_VALUE]:
        yield AboutFactor("placeholders", factor, [*found])


def _folded(text: str) -> str:
    if not text.isascii():
        visible = (
            c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf"
        )
        text = "".join(visible).rstrip().rstrip("。")
    return "".join(text.casefold().split()).rstrip(".")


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
    if absorption.groups > 1:
        pair = [moments.design.variables[name].word for name in absorption.pair]
        yield AboutRows("groups", absorption.groups, pair)
    ties = moments.absorbed - absorption.rank - (absorption.groups - 1)
    if ties and not moments.source.slopes:
        yield AboutRows(
            "further_ties" if absorption.groups > 1 else "ties", ties, [*words.values()]
        )
    for name, word in words.items():
        if n := int((level_counts(moments, name) == 1).sum()):
            yield AboutRows("singletons", n, [word])

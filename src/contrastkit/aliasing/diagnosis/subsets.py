"""A source with fewer terms, or fewer rows, as the engine would see it in a new call."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from contrastkit.design.rows import Rows, levels_met
from contrastkit.engines.protocol import Term, variables_of
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.source import Source
from contrastkit.sources.weights import ZERO_WEIGHT

T = TypeVar("T")


def knows_every_row(moments: DesignMoments) -> bool:
    """Whether incomplete rows can be brought back. A fit has its arrays for its own rows alone."""
    source = moments.source
    has_arrays = source.absorbed or source.slopes or source.instruments or source.transformation
    is_weighted = ZERO_WEIGHT in moments.tally.dropped
    return source.reader is not None and not (source.design and (has_arrays or is_weighted))


def subset(
    source: Source, terms: Iterable[Term], unused: Collection[str], required: Collection[str] = ()
) -> Source:
    """The source with these terms. Its family is left out, since only its rank is wanted.

    Args:
        source: One that has a formula.
        terms: Some of its reader's.
        unused: The variables whose missing values no longer cost a row.
        required: The variables whose missing values are dropped before the engine finds levels.
    """
    assert source.reader is not None
    reader = copy.copy(source.reader)
    reader.terms, reader.levels = list(terms), {}
    if not isinstance(source.rows, Rows):
        needed = {*variables_of([*reader.response, *reader.terms]), *required}
        kept = (name for name in reader.sources if name in needed or name not in unused)
        reader.sources = {name: reader.sources[name] for name in kept}
    source = replace(source, reader=reader, design=None, family=None, table=None)
    narrow = functools.partial(_narrowed, frozenset(unused), frozenset(required))
    if isinstance(source.rows, Rows):
        return replace(source, rows=narrow(source.rows))
    if isinstance(source, _LazySubset):
        return replace(source, narrow=functools.partial(_in_turn, source.narrow, narrow))
    parts = {part.name: getattr(source, part.name) for part in fields(Source)}
    return _LazySubset(**parts, narrow=narrow)


@dataclass(frozen=True, kw_only=True)
class _LazySubset(Source):
    narrow: Callable[[Rows], Rows]

    def fold(self, summarise: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        return super().fold(functools.partial(_in_turn, self.narrow, summarise), merge)


def _in_turn(narrow: Callable[[Rows], Rows], summarise: Callable[[Rows], T], rows: Rows) -> T:
    return summarise(narrow(rows))


def _narrowed(unused: frozenset[str], required: frozenset[str], rows: Rows) -> Rows:
    gaps = [mask for name, mask in rows.missing.items() if name in required]
    if not gaps:
        return rows.without(unused)
    rows = rows.without(unused).take(~np.any(gaps, axis=0))
    found = {
        name: replace(rows.variables[name], levels=levels_met(rows.variables[name], codes))
        for name, codes in rows.codes.items()
        if not rows.variables[name].declared
    }
    return rows.recoded(found)

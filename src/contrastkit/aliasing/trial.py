"""Audit a variant of the formula from what is known already, without reading the rows again."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from contrastkit.aliasing.causes import Cause, find_causes
from contrastkit.data.tables import load
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.engines import expressions
from contrastkit.engines.answers import variables_of
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.rank.null_space import NullSpace, find_null_space


@dataclass(frozen=True)
class Trial:
    """`keeps_fit` takes for granted that the variant can fit nothing that the original cannot."""

    design: Design
    causes: list[Cause]
    lost: int
    keeps_fit: bool
    is_subset: bool
    effort: int


def try_formula(
    moments: DesignMoments, null: NullSpace, formula: str, tolerance: float
) -> Trial | None:
    """None if the formula cannot be judged."""
    try:
        variant = _survey(moments, _reread(moments.source.reader, formula))
    except (DesignError, ContrastError):
        return None
    if variant is None:
        return None
    old, new = moments.design, variant.design
    position = {name: i for i, name in enumerate(old.columns)}
    columns = np.array([position.get(name, -1) for name in new.columns], dtype=int)
    same_rows = variant.tally.n == moments.tally.n
    is_subset = same_rows and bool((np.diff(columns, prepend=-1) > 0).all())
    left = (
        null.among(columns, tolerance)
        if is_subset
        else find_null_space(variant.operator(), tolerance)
    )
    parts = (part for block in old.blocks for part in block.factors)
    # A coding with too few columns fits more once it is promoted to indicators.
    comparable = is_subset or all(p.matrix.shape[1] >= p.matrix.shape[0] - 1 for p in parts)
    same_rank = new.width - len(left.aliased) == old.width - len(null.aliased)
    causes = find_causes(new, left, variant.margin, variant.tally.n, tolerance)
    keeps_fit = same_rows and same_rank and comparable
    return Trial(
        new,
        causes,
        len(left.aliased),
        keeps_fit,
        is_subset,
        len(variant.margins) + len(new.terms) // 4,
    )


def _reread(reader: Reader, formula: str) -> Reader:
    other = copy.copy(reader)
    other.response, other.terms, other.sources = reader.engine.parse(formula)
    other.levels = {}
    return other.with_terms(other.terms) if reader.written_response else other


def _survey(moments: DesignMoments, reader: Reader) -> DesignMoments | None:
    variables, source = (
        dict(moments.design.variables),
        replace(moments.source, reader=reader, design=None),
    )
    if isinstance(source.rows, Rows):
        source = replace(
            source,
            rows=source.rows.without(moments.source.reader.sources.keys() - reader.sources.keys()),
        )
    added = [name for name in variables_of(reader.terms) if name not in variables]
    if any(moments.tally.dropped[name] for name in variables.keys() - reader.sources.keys()):
        return None if added else design_moments(source)  # Rows come back that were dropped.
    cells = moments.cells
    if added:
        used = {word for name in added for word in expressions.names_used(reader.sources[name])}
        inputs = {v.word: v for v in variables.values() if v.is_factor and v.word in used}
        if cells is None or not inputs or (used - inputs.keys()) & set(reader.columns):
            return None
        # The new variables are functions of old factors, so a row for each cell will do.
        _, codes, _ = (own := cells.margin([v.name for v in inputs.values()])).grouping
        frame = {w: [(v.levels or [])[c] for c in codes[v.name]] for w, v in inputs.items()}
        alone = reader.with_variables(added)
        rows = alone.settled(alone.evaluate(load(frame)).complete())
        sizes = list(own.sizes.values())
        known, wanted = (
            np.ravel_multi_index([c[n] for n in own.sizes], sizes) for c in (codes, cells.codes)
        )
        if rows.n != len(known):
            return None
        cell = known.searchsorted(wanted)
        variables |= rows.variables
        cells = replace(
            cells.with_numerics({name: values[cell] for name, values in rows.numerics.items()}),
            codes=cells.codes | {name: values[cell] for name, values in rows.codes.items()},
            sizes=cells.sizes | {name: variables[name].size for name in rows.codes},
        )
    return DesignMoments(source, moments.tally, reader.design(variables), cells)

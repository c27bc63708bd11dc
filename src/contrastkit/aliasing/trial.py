"""Audit a variant of the formula from what is known already, without reading the rows again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Ints
from contrastkit.aliasing.causes import Cause, combined, find_causes
from contrastkit.aliasing.probes import SPARE_ROWS, relations
from contrastkit.aliasing.rank import NullSpace, null_space
from contrastkit.aliasing.survey import Survey
from contrastkit.design import expressions
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design, variables_of
from contrastkit.errors import ContrastError, DesignError


@dataclass(frozen=True)
class Trial:
    """`keeps_fit` takes for granted that the variant can fit nothing that the original cannot."""

    design: Design
    causes: list[Cause]
    lost: int
    keeps_fit: bool
    is_subset: bool
    effort: int


def try_formula(survey: Survey, null: NullSpace, formula: str, tolerance: float) -> Trial | None:
    """None if the formula cannot be judged."""
    try:
        variant = _survey(survey, survey.source.reader.reread(formula))
    except (DesignError, ContrastError):
        return None
    if variant is None:
        return None
    old, new = survey.design, variant.design
    position = {name: i for i, name in enumerate(old.columns)}
    columns = np.array([position.get(name, -1) for name in new.columns], dtype=int)
    same_rows = variant.summary.n == survey.summary.n
    is_subset = same_rows and bool((np.diff(columns, prepend=-1) > 0).all())
    left = (
        _within(null, columns, tolerance) if is_subset else null_space(variant.matrix(), tolerance)
    )
    parts = (part for block in old.blocks for part in block.factors)
    # A coding with too few columns fits more once it is promoted to indicators.
    comparable = is_subset or all(p.matrix.shape[1] >= p.matrix.shape[0] - 1 for p in parts)
    same_rank = new.width - len(left.aliased) == old.width - len(null.aliased)
    causes = find_causes(new, left, variant.margin, variant.summary.n, tolerance)
    keeps_fit = same_rows and same_rank and comparable
    return Trial(
        new,
        causes,
        len(left.aliased),
        keeps_fit,
        is_subset,
        variant.margins_made + len(new.terms) // 4,
    )


def _survey(survey: Survey, reader: Reader) -> Survey | None:
    variables, source = dict(survey.design.variables), survey.source.under(reader)
    added = [name for name in variables_of(reader.terms) if name not in variables]
    if any(survey.summary.dropped[name] for name in variables.keys() - reader.sources.keys()):
        return None if added else Survey.of(source)  # Rows come back that were dropped.
    cells = survey.cells
    if added:
        used = {word for name in added for word in expressions.names_used(reader.sources[name])}
        inputs = {v.word: v for v in variables.values() if v.is_factor and v.word in used}
        if cells is None or not inputs or (used - inputs.keys()) & set(reader.columns):
            return None
        # The new variables are functions of old factors, so a row for each cell will do.
        _, codes, _ = (own := cells.margin([v.name for v in inputs.values()])).grouping
        frame = {w: [(v.levels or [])[c] for c in codes[v.name]] for w, v in inputs.items()}
        alone = reader.with_variables(added)
        rows = alone.settled(alone.evaluate(pd.DataFrame(frame)).complete())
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
    return Survey(source, survey.summary, reader.design(variables), cells)


def _within(null: NullSpace, columns: Ints, tolerance: float) -> NullSpace:
    """The dependencies among some of the columns: those that give the others no weight."""
    kept = np.zeros(len(null.lengths), dtype=bool)
    kept[columns] = True
    leads = null.aliased[kept[null.aliased]]
    if not len(leads):
        return NullSpace(leads, sparse.csc_matrix((len(columns), 0)), null.lengths[columns])
    vectors = null.vectors[:, np.flatnonzero(kept[null.aliased])]
    outside = vectors.tocsr()[np.flatnonzero(~kept)]
    touched = np.unique(outside.indices)
    clean = np.setdiff1d(np.arange(len(leads)), touched)
    mix = np.random.default_rng(0).standard_normal((outside.shape[0], len(touched) + SPARE_ROWS))
    products = (outside[:, touched].T @ (mix * null.lengths[~kept, None])).T
    tied, weights = relations(products, np.linalg.norm(products, axis=0), tolerance)
    vectors = sparse.hstack([vectors[:, clean], combined(vectors[:, touched], weights)], "csc")
    leads = leads[np.append(clean, touched[tied])]
    order = np.argsort(leads)
    vectors = vectors[:, order].tocsr()[columns].tocsc()
    return NullSpace(columns.searchsorted(leads[order]), vectors, null.lengths[columns])

"""What is lost when a panel estimator takes the means of units, or fits each period apart."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.strides import strides
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Term
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator


@dataclass(frozen=True)
class PanelLoss:
    """What a transformation costs, beyond the ties that the columns had before it.

    Attributes:
        kind: "between" or "by_period". First differences are absorbed effects.
        word: That of the units, or of the periods.
        null: That of the transformed columns, with the ties that they had before.
        lost: Each column that is aliased only by the transformation, and the columns that it is
            then made of. For "by_period", those that are aliased in every period.
        periods: For "by_period", those whose own regression is rank deficient, and the columns
            that are aliased in each. If some others are left, the estimator uses those alone.
        n_levels: How many units or periods there are.
    """

    kind: str
    word: str
    null: NullSpace
    lost: dict[str, list[str]]
    periods: dict[Hashable, list[str]]
    n_levels: int


def panel_loss(moments: DesignMoments, null: NullSpace, tolerance: float) -> PanelLoss | None:
    """`null` has the ties that the columns have before the transformation."""
    design, given = moments.design, moments.source.transformation
    kept = np.delete(np.arange(design.width), null.aliased)
    if given is None or given.kind == "first_difference" or not len(kept):
        return None
    factor = moments.tally.variables[given.factor]
    # A term without columns makes the cells keep the factor.
    extra = Design([Term(factor.word, (factor.name,), "")], [], moments.tally.variables)
    cells = design_moments(replace(moments.source, design=moments.own + extra)).whole()
    codes, periods = cells.codes[factor.name], dict[Hashable, list[str]]()
    if given.kind == "between":
        means = DesignOperator.of_matrix(_means(design, cells, kept, codes, factor.size))
        found = find_null_space(means, tolerance, null.lengths[kept])
    else:
        each = dict(_by_level(design, cells, kept, codes, tolerance))
        for code, ties in each.items():
            if len(ties.aliased):
                periods[(factor.levels or [])[code]] = [
                    design.columns[i] for i in kept[ties.aliased]
                ]
        found = min(each.values(), key=lambda ties: len(ties.aliased))
        always = [all(i in ties.aliased for ties in each.values()) for i in found.aliased]
        chosen = np.flatnonzero(always)
        found = NullSpace(found.aliased[chosen], found.vectors[:, chosen], found.lengths)
    lost = {}
    for i, lead in enumerate(found.aliased):
        others = np.setdiff1d(found.vectors[:, [i]].nonzero()[0], lead)
        lost[design.columns[kept[lead]]] = [design.columns[j] for j in kept[others]]
    if not (lost or periods):
        return None
    n_levels = len(np.unique(codes))
    return PanelLoss(given.kind, factor.word, null.with_more(found, kept), lost, periods, n_levels)


def _means(design: Design, cells: CellMoments, columns: Ints, codes: Ints, size: int) -> Floats:
    """A row for each level: its means, weighted so that no column grows longer."""
    ones, sums = cells.product(())[:, 0], np.zeros((size, len(columns)))
    weights = ones / np.sqrt(np.bincount(codes, ones**2))[codes]
    levels = sparse.csc_matrix((weights, codes, np.arange(cells.n + 1)), (size, cells.n))
    for span in strides(cells.n, len(columns)):
        sums += levels[:, span] @ dense_matrix(design, cells.take(span), columns)
    return sums


def _by_level(
    design: Design, cells: CellMoments, columns: Ints, codes: Ints, tolerance: float
) -> Iterator[tuple[int, NullSpace]]:
    ends = np.bincount(codes).cumsum()
    for code, rows in enumerate(np.split(np.argsort(codes, kind="stable"), ends[:-1])):
        if len(rows):
            matrix = dense_matrix(design, cells.take(rows), columns)
            yield code, find_null_space(DesignOperator.of_matrix(matrix), tolerance)

"""Faults of the numbers that cost no rank: near ties, and columns of very unlike sizes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, dense
from contrastkit.algebra.strides import strides
from contrastkit.aliasing.diagnosis.faults import BadScale, Fault, NearTie
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.structure import Design
from contrastkit.engines import expressions
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.scaling import find_loss, may_lose
from contrastkit.sources.matrices import matrix_of

#: The scaling of a wider design is judged on this many of its columns, which is never stricter.
_MOST_SCALED = 300


def cautions(rank: DesignRank) -> list[Fault]:
    if rank.moments.source.synthetic:
        return []
    return [*_near_ties(rank.moments.design, rank.null), *_scaling(rank.moments, rank.null)]


def _slabs(moments: DesignMoments, columns: Ints) -> Iterator[Floats]:
    """Some columns of the matrix, or of its stand-ins, a few rows at a time."""
    design = moments.design
    if (matrix := matrix_of(moments.source)) is not None:
        return (dense(matrix[span][:, columns]) for span in strides(*matrix.shape))
    cells = moments.margin({p.variable for b in design.blocks_of(columns) for p in b.parts})
    return (dense_matrix(design, cells.take(s), columns) for s in strides(cells.n, len(columns)))


def _scaling(moments: DesignMoments, null: NullSpace) -> Iterator[Fault]:
    design = moments.design
    is_effect = np.array([b.term.is_absorbed and bool(b.parts) for b in design.blocks], dtype=bool)
    own = np.flatnonzero(~is_effect[design.block_of_column])
    if len(null.aliased) or not len(own) or not may_lose(null, own):
        return
    widths = np.array([block.width for block in design.blocks])[design.block_of_column[own]]
    extremes = [null.lengths[own].argmin(), null.lengths[own].argmax()]
    columns = own[np.union1d(np.argsort(widths, kind="stable")[:_MOST_SCALED], extremes)]
    if (loss := find_loss(_slabs(moments, columns), moments.tally.n)) is None:
        return
    names, blocks = (
        [design.columns[i] for i in columns],
        design.blocks_of(columns[loss.powers != 0]),
    )
    yield BadScale(
        design=design,
        words=list(dict.fromkeys(name for block in blocks for name in block.product)),
        terms=tuple(dict.fromkeys(block.term for block in blocks)),
        columns=columns[loss.powers != 0],
        powers={name: int(power) for name, power in zip(names, loss.powers) if power},
        lost=[name for name, is_lost in zip(names, loss.lost) if is_lost],
    )


def _near_ties(design: Design, null: NullSpace) -> Iterator[Fault]:
    """One for each set of variables, with a numeric among them, that is nearly tied."""
    seen: set[frozenset[str]] = {frozenset()}
    for column, (weights, share) in null.near.items():
        blocks = design.blocks_of(np.flatnonzero(weights))
        names = sorted({name for block in blocks for name in block.product})
        inputs = frozenset(word for name in names for word in expressions.inputs(name))
        if inputs not in seen:
            seen.add(inputs)
            terms = tuple(dict.fromkeys(block.term for block in blocks if block.parts))
            yield NearTie(
                design=design, words=names, terms=terms, weights=weights, column=column, share=share
            )

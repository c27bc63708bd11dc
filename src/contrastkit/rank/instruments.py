"""What is lost when a model's columns are projected on its instruments.

The controls and the absorbed effects are their own instruments, so only endogenous columns can be
lost. Beside those, the endogenous columns and the excluded instruments have a matrix of
correlations. The model is identified if that has a rank for each endogenous column.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import SLACK, SUM_ROUND_OFF
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Part, variables_of
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.effects import model_null_space
from contrastkit.rank.large_factors import LargeFactors
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.rank.projection import residuals
from contrastkit.rank.scaling import triangular_factor

#: A correlation is real if it is this many times what twice the work has just changed it by.
_SETTLED = 100


@dataclass(frozen=True)
class Underidentification:
    """Why the instruments cannot determine the coefficients of all the endogenous columns.

    Attributes:
        null: That of the projected columns, with the ties that they had before. Its columns are
            those of the moments' design, absorbed ones first.
        lost: The endogenous columns that are aliased only by the projection.
        endogenous: All endogenous columns that were not aliased before it.
        instruments: The columns of the excluded instruments.
        absorbed: The instruments that the absorbed factors or slopes leave nothing of.
        constant: Those that never vary.
        of_controls: Those that are combinations of the controls, and which controls they are.
        repeated: Those that also need earlier instruments, and which instruments they are.
        unrelated: How many columns are lost beyond what the count of usable instruments explains,
            because those have no correlation with some combination of the endogenous columns.
    """

    null: NullSpace
    lost: list[str]
    endogenous: list[str]
    instruments: list[str]
    absorbed: list[str]
    constant: list[str]
    of_controls: dict[str, list[str]]
    repeated: dict[str, list[str]]
    unrelated: int


def underidentification(
    moments: DesignMoments, null: NullSpace, tolerance: float
) -> Underidentification | None:
    """`null` has the ties that the columns have before the projection."""
    design, given = moments.design, moments.source.instruments
    assert given is not None
    is_endogenous = np.array([b.term in given.endogenous for b in design.blocks], dtype=bool)
    is_endogenous = is_endogenous[design.block_of_column]
    kept = np.setdiff1d(np.arange(moments.absorbed, design.width), null.aliased)
    endogenous = kept[is_endogenous[kept]]
    if not len(endogenous):
        return None
    excluded, cells = _excluded(moments)
    variables = excluded.variables | design.variables
    controls = [block for block in design.blocks if block.term not in given.endogenous]
    stage = Design.of_blocks([*controls, *excluded.blocks], variables)
    ties = model_null_space(replace(moments, design=stage, cells=cells), tolerance)[0]
    basis = np.setdiff1d(np.arange(moments.absorbed, stage.width), ties.aliased)

    # One design has the controls, then the instruments, and then the endogenous columns.
    last = [block for block in design.blocks if block.term in given.endogenous]
    whole, first = Design.of_blocks(stage.blocks + last, variables), stage.width - excluded.width
    places = np.where(
        is_endogenous, stage.width + is_endogenous.cumsum(), (~is_endogenous).cumsum()
    )
    order = np.append(kept[~is_endogenous[kept]], endogenous)
    found = _projected(whole, cells, basis, places[order] - 1, len(endogenous), tolerance)
    if found is None or not len(found.aliased):
        return None
    n_usable = int((basis >= first).sum())
    return Underidentification(
        null.with_more(found, order),
        [design.columns[i] for i in order[found.aliased]],
        [design.columns[i] for i in endogenous],
        excluded.columns,
        *_useless(stage, ties, first),
        unrelated=max(len(found.aliased) - max(len(endogenous) - n_usable, 0), 0),
    )


def _excluded(moments: DesignMoments) -> tuple[Design, CellMoments]:
    """The design of the excluded instruments, and cells that serve it and the model's too."""
    source, given = moments.source, moments.source.instruments
    assert given is not None
    variables = moments.tally.variables
    if (
        source.design
        or not source.reader
        or not source.reader.sources.keys() >= {*variables_of(given.terms)}
    ):
        blocks = []  # They came as arrays.
        for term in given.terms:
            name, width = term.variables[0], variables[term.variables[0]].width
            names = [f"{term.name}[{i}]" for i in range(width)] if width > 1 else [term.name]
            blocks.append(Block(term, (Part(name, names, picks=range(width)),)))
        excluded = Design.of_blocks(blocks, variables)
        return excluded, design_moments(replace(source, design=moments.own + excluded)).whole()
    reader, own = copy.copy(source.reader), source.reader.terms
    reader.terms = list(dict.fromkeys([*own, *given.terms]))
    wide = design_moments(replace(source, reader=reader, design=None))
    reader.terms = [
        term for term in reader.terms if term in given.terms or term not in given.endogenous
    ]
    stage = reader.design(
        {name: wide.design.variables[name] for name in variables_of(reader.terms)}
    )
    blocks = [block for block in stage.blocks if block.term in given.terms]
    return Design.of_blocks(blocks, stage.variables), wide.whole()


def _useless(
    stage: Design, ties: NullSpace, first: int
) -> tuple[list[str], list[str], dict[str, list[str]], dict[str, list[str]]]:
    """The instruments, from column `first` on, that are absorbed, constant, or made of others."""
    absorbed, constant, of_controls, repeated = list[str](), list[str](), {}, {}
    is_effect = np.array([b.term.is_absorbed or not b.parts for b in stage.blocks])
    for i in np.flatnonzero(ties.aliased >= first):
        name, used = stage.columns[ties.aliased[i]], ties.vectors[:, [i]].nonzero()[0]
        used = used[used != ties.aliased[i]]
        own = used[~is_effect[stage.block_of_column[used]]]
        if (own >= first).any():
            repeated[name] = [stage.columns[j] for j in np.sort(own)]
        elif len(own):
            of_controls[name] = [stage.columns[j] for j in np.sort(own)]
        else:
            is_varying = any(block.parts for block in stage.blocks_of(used))
            (absorbed if is_varying else constant).append(name)
    return absorbed, constant, of_controls, repeated


def _projected(
    design: Design, cells: CellMoments, basis: Ints, columns: Ints, n: int, tolerance: float
) -> NullSpace | None:
    """The ties among some columns, once projected on others. The last n are endogenous.

    It is None if it is clear that there are none, before the effects are quite taken out.
    """
    every = np.append(basis, np.setdiff1d(columns, basis))
    place = {column: i for i, column in enumerate(every.tolist())}
    wanted, before = [place[column] for column in columns.tolist()], np.inf
    for upper, lengths, is_final in _factors(design, cells, every, tolerance):
        projected = upper[: len(basis), wanted]
        if is_final:
            # A basis of nearly tied columns has lost digits, and so has all that is put on it.
            shares = np.abs(upper.diagonal()[: len(basis)]) / lengths[: len(basis)]
            left = np.linalg.norm(upper[:, wanted], axis=0) / shares.min(initial=1)
            scales = np.maximum(lengths[wanted], SLACK * SUM_ROUND_OFF * left / tolerance)
            found = find_null_space(DesignOperator.of_matrix(projected), tolerance, scales)
            return replace(found, lengths=lengths[wanted])
        if len(basis) >= len(columns):
            own = triangular_factor([projected])[-n:, -n:] / lengths[wanted[-n:]]
            least = np.linalg.svd(own, compute_uv=False)[-1]
            if least > max(_SETTLED * abs(least - before), tolerance**0.5):
                break
            before = least
    return None


def _factors(
    design: Design, cells: CellMoments, columns: Ints, tolerance: float
) -> Iterator[tuple[Floats, Floats, bool]]:
    """The R of these columns less the absorbed effects, their lengths, and whether it is final."""
    order = np.argsort(columns)
    spans = strides(cells.n, len(columns))
    slabs = (dense_matrix(design, cells.take(s), columns[order])[:, order.argsort()] for s in spans)
    absorbed = [block for block in design.blocks if block.term.is_absorbed]
    if not absorbed:
        upper = triangular_factor(slabs)
        yield upper, np.linalg.norm(upper, axis=0), True
        return
    matrix, solved = np.vstack(list(slabs)), LargeFactors(design, absorbed, cells, tolerance).solved
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    for left, is_final in residuals(solved, matrix):
        yield triangular_factor(left[span] for span in strides(*left.shape)), lengths, is_final

"""Tie the blocks of a design that are absorbed, or large, to the effects that peeling solves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.fractions import snap
from contrastkit.design.matrices import Values
from contrastkit.design.structure import Block, Design
from contrastkit.rank.fixed_effects import Factor, FixedEffects

#: An ordinary factor with fewer levels is quicker to factor with the other columns.
MANY_LEVELS = 200


def large_blocks(design: Design) -> list[Block]:
    """The blocks to take out: the absorbed ones, with their constant.

    If none is absorbed, they are up to two large main effects that, with the intercept if need be,
    span their indicators.
    """
    if absorbed := [block for block in design.blocks if block.term.is_absorbed]:
        return absorbed if any(block.parts for block in absorbed) else []
    wide = (block for block in design.blocks if block.parts and block.width >= MANY_LEVELS)
    found = sorted(filter(_is_indicators, wide), key=lambda block: -block.width)
    full = [block for block in found if block.width == block.parts[0].matrix.shape[0]]
    reduced = [block for block in found if block not in full]
    if ones := [block for block in design.blocks if not block.parts and block.scale == 1]:
        return [ones[0], *reduced[:2]] if reduced else []
    return [*full[:1], *reduced[:1]] if full else []


def _is_indicators(block: Block) -> bool:
    """Whether it has an indicator for each level of a factor, or for all but one."""
    if len(block.parts) != 1 or block.product or block.scale != 1:
        return False
    coding = sparse.coo_matrix(block.parts[0].matrix)
    is_complete = coding.nnz == block.width >= coding.shape[0] - 1
    is_one_to_one = all(np.bincount(at, minlength=1).max() <= 1 for at in (coding.row, coding.col))
    return bool(is_complete and is_one_to_one and (coding.data == 1).all())


class LargeFactors:
    """The effects of some blocks, in some rows. `others` are more rows, to be asked about later.

    Attributes:
        names: Those of the factors in `solved`. "" stands for a constant.
        is_taken: Which of the design's columns are those of the blocks.
        rest: The design of the other blocks.
    """

    def __init__(
        self,
        design: Design,
        blocks: Sequence[Block],
        rows: Values,
        tolerance: float,
        others: Values | None = None,
    ) -> None:
        by_factor: dict[str, list[Block]] = {}
        has_constants = any(block.parts and not block.product for block in blocks)
        for block in sorted(blocks, key=lambda block: bool(block.product)):
            if block.parts or not has_constants:
                by_factor.setdefault(block.parts[0].variable if block.parts else "", []).append(
                    block
                )
        self.names = list(by_factor)
        factors = [_factor(name, some, rows) for name, some in by_factor.items()]
        more = others and [_factor(name, some, others) for name, some in by_factor.items()]
        ones = rows.product(())
        self._factors, self._ones = (
            factors,
            None if ones is None or (ones == 1).all() else ones[:, 0],
        )
        is_written = not blocks[0].term.is_absorbed
        self.solved = FixedEffects(factors, self._ones, tolerance, more or (), is_written)
        self._blocks = design, blocks, [block for some in by_factor.values() for block in some]
        is_taken = np.array([block in blocks for block in design.blocks])
        self.is_taken = is_taken[design.block_of_column]
        rest = [block for block in design.blocks if block.width and block not in blocks]
        self.rest = Design.of_blocks(rest, design.variables)

    @cached_property
    def _on_columns(self) -> Matrix:
        return _coefficients(*self._blocks)

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        """The length of each column, and the size of its values, if it is one of the blocks'."""
        ones, squares, counts = None if self._ones is None else self._ones**2, [], []
        for factor in self._factors:
            count = np.bincount(factor.codes, ones, factor.size)
            slopes = [np.bincount(factor.codes, x**2, factor.size) for x in factor.slopes]
            squares += [count] * factor.has_constant + slopes
            counts += [count] * (factor.has_constant + len(slopes))
        own = self._on_columns.maximum(0)
        sums, n = own @ np.concatenate(squares), own @ np.concatenate(counts)
        sums[sums == 0] = 1
        return np.sqrt(sums), np.sqrt(sums / np.maximum(n, 1))

    def cancelling(self, effects: Floats, errors: Floats) -> Floats:
        """Weights on the design's columns that cancel effects, which have these errors."""
        weights = -(self._on_columns @ (self.solved.in_levels @ effects))
        if any(factor.slopes for factor in self._factors):
            errors = errors / self.sizes[1][:, None]
        errors = np.broadcast_to(errors, weights.shape)
        is_large = np.abs(weights) > errors
        weights[~is_large] = 0
        weights[is_large] = snap(weights[is_large], errors[is_large])
        return np.asarray(weights)

    def ties(self) -> Matrix:
        """The dependencies among up to two blocks: one for each group, less their sum."""
        vectors = sparse.csc_matrix(self._on_columns @ self.solved.in_levels @ self.solved.ties())
        vectors.eliminate_zeros()
        if self.solved.pair:
            return vectors[:, np.arange(vectors.shape[1]) != np.diff(vectors.indptr).argmax()]
        return vectors


def _factor(name: str, blocks: Sequence[Block], rows: Values) -> Factor:
    if not name:
        return Factor(np.zeros(rows.n, dtype=np.int8), 1)
    slopes = [x for b in blocks if b.product for x in np.asarray(rows.product(b.product)).T]
    size = blocks[0].parts[0].matrix.shape[0]
    return Factor(rows.codes[name], size, slopes, not blocks[0].product)


def _coefficients(design: Design, blocks: Sequence[Block], ordered: Sequence[Block]) -> Matrix:
    """The matrix that turns the effects of the levels of `ordered` into coefficients."""
    entries: list[tuple[Ints, Ints, float]] = []
    columns = {b: np.arange(s.start, s.stop) for b, s in zip(design.blocks, design.spans)}
    bases, offset = list[int](), 0
    # The bases' effects go to the intercept, or else to all the columns of a full block.
    constant = next((columns[block] for block in blocks if not block.parts), columns[blocks[0]])
    for block in ordered:
        if block.product or not block.parts:
            entries.append((columns[block], offset + np.arange(block.width), 1))
            offset += block.width
            continue
        coding = sparse.coo_matrix(block.parts[0].matrix)
        base = np.flatnonzero(np.bincount(coding.row, minlength=coding.shape[0]) == 0) + offset
        own = columns[block][coding.col]
        entries.append((own, coding.row + offset, 1))
        entries += [(own, np.array(node), -1) for node in base]
        bases, offset = bases + base.tolist(), offset + coding.shape[0]
    entries += [(constant, np.array(node), 1) for node in bases]
    rows, nodes, values = map(np.concatenate, zip(*itertools.starmap(np.broadcast_arrays, entries)))
    return sparse.csr_matrix((values.astype(float), (rows, nodes)), (design.width, offset))

"""Find the rows that a binomial or count model fits exactly, with coefficients that are infinite.

The likelihood rises for ever along a direction d of the coefficients if `sign * (x @ d) >= 0` in
every row, and `x @ d = 0` where the sign is 0. The rows that some d makes strict are separated,
and the others overlap. A coefficient is finite if the rows that overlap determine it.

Two steps keep the linear programme small. A cell that has an effect of its own and one sign is
separated at a glance. And some rows are known to overlap: those of sign 0, those that overlap in a
sample, and those that a rough fit vouches for. Every d is in their null space. Usually that moves
no other row, and that is the end.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.design.matrices import sparse_matrix
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design
from contrastkit.rank.cone import strict_edges, strict_rows
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.effects import Remainder, model_null_space
from contrastkit.rank.fixed_effects import Factor, FixedEffects
from contrastkit.rank.large_factors import MANY_LEVELS, large_blocks
from contrastkit.rank.moments import cells_of
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.rank.overlap import proved_to_overlap
from contrastkit.sources.outcomes import Outcomes, outcomes_of, positions_of

#: A sample takes about this many rows of each sign from a level of a large factor.
_PER_LEVEL = 8
#: To find the fewest variables that separate takes a programme for each. This bounds the numbers
#: in all of those, and the columns of one.
_MOST_NUMBERS, _MOST_COLUMNS = 30_000_000, 1000


@dataclass(frozen=True)
class PureCells:
    """Cells in which all rows have one sign. A numeric of two values counts as a factor here.

    Attributes:
        examples: One row of each cell.
        is_plain: Whether that holds of all rows, or only once earlier cells are set aside.
    """

    factors: tuple[str, ...]
    examples: Ints
    is_plain: bool


@dataclass(frozen=True)
class SeparatedRows:
    """The rows that are predicted exactly, and what that does to the coefficients.

    Attributes:
        outcomes: The model's complete rows and their signs. `rows` and `beyond` are masks of them.
        rows: The separated ones: those in `cells`, and those `beyond`.
        variables: Some that separate the rows `beyond`, once the cells are set aside.
        infinite: The columns of the moments' design that have no finite estimate, but for absorbed
            and aliased ones.
        null: The ties among the model's own columns, up to absorbed effects, in the rows that are
            not separated. A sum of coefficients is finite if it is estimable under these ties.
        positions: Those of the separated rows in the user's table.
    """

    outcomes: Outcomes
    rows: Mask
    cells: list[PureCells]
    beyond: Mask
    variables: list[str]
    infinite: Ints
    null: NullSpace
    positions: Ints


def separated_rows(rank: DesignRank) -> list[SeparatedRows]:
    """Empty if there are none. Only a multinomial model may have several: one for an outcome."""
    if not (source := rank.moments.source).family:
        return []
    variables = rank.moments.tally.variables | rank.moments.design.variables
    found = (_separated(rank, each) for each in outcomes_of(source, variables))
    # Rows that tell a Cox model nothing, such as a stratum with no event, do it no harm.
    return [one for one in found if one and (len(one.infinite) or source.family != "cox")]


def _separated(rank: DesignRank, outcomes: Outcomes) -> SeparatedRows | None:
    """The design is judged without its aliased columns."""
    moments, design, first = rank.moments, rank.moments.design, rank.moments.absorbed
    cells, left = _pure_cells(design, rank.null, outcomes.rows, outcomes.signs)
    rows, signs = outcomes.rows.take(left) if cells else outcomes.rows, outcomes.signs[left]
    columns = np.delete(np.arange(design.width), rank.null.aliased)
    strict, is_open = _strict(design, columns, rows, signs, rank.tolerance)
    if not (cells or strict.any()):
        return None
    beyond = np.zeros(len(left), dtype=bool)
    beyond[left] = strict
    null, width = rank.null.after(first), moments.own.width
    if strict.all():
        null = NullSpace(np.arange(width), sparse.identity(width, format="csc"), np.ones(width))
    elif is_open:
        overlap = moments.on(rows.take(~strict))
        null = model_null_space(overlap, rank.tolerance, simplest=False)[0].after(first)
    own = columns[columns >= first]
    infinite = own[null.among(own - first, rank.tolerance).involved]
    free = np.append(np.arange(first), infinite)
    names = _fewest(design, free, rows, signs, strict, rank.tolerance) if strict.any() else []
    separated, variables = ~left | beyond, moments.tally.variables | design.variables
    positions = positions_of(moments.source, variables, outcomes, separated)
    return SeparatedRows(outcomes, separated, cells, beyond, names, infinite, null, positions)


def _strict(
    design: Design, columns: Ints, rows: Rows, signs: Ints, tolerance: float
) -> tuple[Mask, bool]:
    """The rows that these columns separate, and whether the others may leave a coefficient open."""
    strict = np.zeros(rows.n, dtype=bool)
    if not (signs.any() and len(columns)):
        return strict, True
    part = Design.of_blocks(design.blocks_of(columns), design.variables)
    large = large_blocks(part)
    width, n_equations = sum(block.width for block in large), rows.n - np.count_nonzero(signs)
    is_small, is_pair = width < MANY_LEVELS, sum(bool(block.parts) for block in large) <= 2
    # Rows of sign 0 settle most effects if they are many. In a count model of two large factors,
    # what they leave open is as sparse as the graph, however few they are.
    if is_small or n_equations <= (0 if is_pair and not (signs > 0).any() else 2 * width):
        left = columns
        if is_small or _is_mostly_a_graph(large):
            left = _undetermined_by_sample(design, columns, rows, signs, tolerance)
        if (found := _directly(design, left, rows, signs, is_small)) is not None:
            return found, any(not block.term.is_absorbed for block in design.blocks_of(left))
        signs = signs * ~proved_to_overlap(sparse_matrix(design, rows, columns).tocsr(), signs)
    is_equation = signs == 0
    if not is_equation.any():
        return strict_rows(sparse_matrix(design, rows, columns).tocsr(), signs), True
    others, equations = rows.take(~is_equation), rows.take(is_equation)
    remainder = Remainder(part, cells_of(part, equations), large, tolerance, others)
    if others.n:
        strict[~is_equation] = strict_rows(remainder.moves(others), signs[~is_equation])
    is_open = len(remainder.leads) > part.width - len(columns)
    return strict, is_open or not large[0].term.is_absorbed


def _is_mostly_a_graph(large: list[Block]) -> bool:
    """Whether a sample can settle all but two large factors."""
    widths = sorted(block.width for block in large if not block.product)
    return sum(widths[:-2]) + sum(block.width for block in large if block.product) < MANY_LEVELS


def _directly(
    design: Design, columns: Ints, rows: Rows, signs: Ints, is_small: bool
) -> Mask | None:
    """The strict rows, by a graph or by a programme. None if that programme would be large."""
    if not len(columns):
        return np.zeros(rows.n, dtype=bool)
    names, blocks = _variables_in(design, columns), design.blocks_of(columns)
    is_graph = len(_largest(design, names)) == len(names) == 2
    is_graph &= all(block.term.is_absorbed for block in blocks)
    if not (is_graph or is_small or len(columns) < MANY_LEVELS):
        return None
    distinct, signs, position = _distinct(rows, signs, names)
    if is_graph:
        strict = strict_edges(distinct.codes[names[0]], distinct.codes[names[1]], signs)
    else:
        strict = strict_rows(sparse_matrix(design, distinct, columns).tocsr(), signs)
    return np.asarray(strict[position])


def _pure_cells(
    design: Design, null: NullSpace, rows: Rows, signs: Ints
) -> tuple[list[PureCells], Mask]:
    """The cells, simplest first, and the rows left. Setting some aside may make others pure."""
    dummies = {name for name, values in rows.numerics.items() if _has_two_values(values)}
    terms = dict.fromkeys(b.term for b in design.blocks if dummies.issuperset(b.product))
    absorbed = {term.variables for term in terms if term.is_absorbed}
    cells = {
        term: rows.cells(term.variables)
        for term in sorted(terms, key=lambda term: len(term.variables))
        # A slope in a dummy gives each of its cells an effect only beside the level's constant.
        if not term.is_absorbed or term.variables[:1] in absorbed
    }
    found, left, is_plain = list[PureCells](), np.ones(rows.n, dtype=bool), True
    while True:
        before = left.copy()
        for term, (cell, examples) in cells.items():
            n = len(examples)
            kinds = 3 * cell + (signs + 1)
            seen = np.bincount(kinds if is_plain else kinds[before], minlength=3 * n) > 0
            is_pure = (seen[::3] != seen[2::3]) & ~seen[1::3]
            if not is_pure.any() or not (new := left & is_pure[cell]).any():
                continue
            if term.is_absorbed or _rank_of(design, null, term.variables) >= n:
                examples = np.flatnonzero(new)[np.unique(cell[new], return_index=True)[1]]
                found.append(PureCells(term.variables, examples, is_plain))
                left &= ~new
        if np.array_equal(left, before):
            return found, left
        is_plain = False


def _has_two_values(values: Floats) -> bool:
    if values.shape[1] > 1 or len(np.unique(values[:100])) > 2:
        return False
    return bool(((values == values.min()) | (values == values.max())).all())


def _rank_of(design: Design, null: NullSpace, factors: Sequence[str]) -> int:
    """That of the columns that depend on these factors alone. A reduced coding lowers it."""
    columns = np.flatnonzero(_within(design, factors))
    return len(columns) - len(null.among(columns).aliased)


def _undetermined_by_sample(
    design: Design, columns: Ints, rows: Rows, signs: Ints, tolerance: float
) -> Ints:
    """The sample has rows of each sign, however rare, and several of each large factor's level."""
    large = _largest(design, design.variables)
    is_narrow = _of_blocks(design, ({*large}.isdisjoint(b.term.variables) for b in design.blocks))
    size, random = 500 + 10 * int(is_narrow[columns].sum()), np.random.default_rng(0)
    if rows.n < 3 * size:
        return columns
    level = rows.cells(large[:1]).numbers
    group, n = 3 * level + signs + 1, int(level.max()) + 1
    shares = (_PER_LEVEL if large else size) / np.maximum(np.bincount(group, minlength=3 * n), 1)
    shares *= np.repeat(random.random(n) * n < size / 2, 3)
    taken = random.random(rows.n) < shares[group]
    sample, signs, _ = _distinct(rows.take(taken), signs[taken], design.variables)
    matrix = sparse_matrix(design, sample, columns).tocsr()
    overlap = ~strict_rows(matrix, signs)
    return columns[
        _undetermined(design, columns, sample.take(overlap), matrix[overlap], large, tolerance)
    ]


def _distinct(rows: Rows, signs: Ints, names: Iterable[str]) -> tuple[Rows, Ints, Ints]:
    """Rows that differ in these variables, their signs, and where each given row is among them."""
    position, kept = rows.cells(names)
    sums, counts = np.bincount(position, signs), np.bincount(position)
    return rows.take(kept), np.where(np.abs(sums) == counts, np.sign(sums), 0), position


def _undetermined(
    design: Design, columns: Ints, rows: Rows, matrix: Matrix, large: list[str], tolerance: float
) -> Mask:
    """The columns whose coefficient these rows leave open.

    The effects of the large factors are taken out by peeling, and all count as open.
    """
    is_open = np.ones(len(columns), dtype=bool)
    judged = matrix.getnnz(axis=0) > 0
    for name in large:
        judged &= ~_within(design, [name])[columns]
    if judged.any():
        matrix = matrix[:, judged]
        lengths = np.sqrt(np.asarray(matrix.power(2).sum(axis=0)).ravel())
        if large:
            solved = FixedEffects([Factor(rows.codes[n], design.variables[n].size) for n in large])
            matrix = matrix - solved.matrix @ solved.effects(matrix[solved.rows])
        if 4 * matrix.nnz > matrix.shape[0] * matrix.shape[1]:
            matrix = matrix.toarray()
        null = find_null_space(DesignOperator.of_matrix(matrix), tolerance, lengths)
        is_open[judged] = null.involved
    return is_open


def _fewest(
    design: Design, columns: Ints, rows: Rows, signs: Ints, strict: Mask, tolerance: float
) -> list[str]:
    """Variables whose columns make all those rows strict, with none to spare if they are few."""
    names = _variables_in(design, columns)
    if len(names) * rows.n * len(design.blocks_of(columns)) > _MOST_NUMBERS:
        return names
    for spare in [_largest(design, names), *([name] for name in reversed(names))]:
        fewer = [name for name in names if name not in spare]
        kept = columns[_within(design, fewer)[columns]]
        is_tried = fewer != names and (len(kept) <= _MOST_COLUMNS or not (signs > 0).any())
        if is_tried and _strict(design, kept, rows, signs, tolerance)[0][strict].all():
            names = fewer
    return names


def _largest(design: Design, names: Iterable[str]) -> list[str]:
    """Up to two factors of many levels."""
    factors = [design.variables[name] for name in names if design.variables[name].is_factor]
    factors.sort(key=lambda factor: (-factor.size, factor.name))
    return [factor.name for factor in factors[:2] if factor.size >= MANY_LEVELS]


def _variables_in(design: Design, columns: Ints) -> list[str]:
    return list(dict.fromkeys(p.variable for b in design.blocks_of(columns) for p in b.parts))


def _within(design: Design, names: Sequence[str]) -> Mask:
    """Which columns depend on no variable but these."""
    return _of_blocks(design, (all(p.variable in names for p in b.parts) for b in design.blocks))


def _of_blocks(design: Design, marks: Iterable[bool]) -> Mask:
    return np.array(list(marks), dtype=bool)[design.block_of_column]

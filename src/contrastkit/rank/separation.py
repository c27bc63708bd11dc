"""Find the rows that a binomial or count model fits exactly, with coefficients that are infinite.

The likelihood rises for ever along a direction d of the coefficients if `sign * (x @ d) >= 0` in
every row, and `x @ d = 0` where the sign is 0. The rows that some d makes strict are separated,
and the others overlap. A coefficient is finite if the rows that overlap determine it.

Two steps keep the linear programme small. A cell that has an effect of its own and one sign is
separated at a glance. And rows that overlap in a sample overlap in the whole, so no d has weight
on a column that they determine. Usually they determine all, and that is the end.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.tolerances import RANK
from contrastkit.design.matrices import sparse_matrix
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.rank.cone import strict_edges, strict_rows
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.effects import MANY_LEVELS, model_null_space
from contrastkit.rank.forest import Forest
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.outcomes import Outcomes, outcomes_of, positions_of

#: A sample takes about this many rows of each sign from a level of a large factor.
_PER_LEVEL = 8
#: To find the fewest variables that separate takes a programme for each. This bounds the numbers
#: in all of those, and the columns of one.
_MOST_NUMBERS, _MOST_COLUMNS = 100_000_000, 1000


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
class Separation:
    """The rows that are separated: those in `cells`, and those `beyond`.

    Attributes:
        variables: Some that separate the rows `beyond`, once the cells are set aside.
        infinite: The columns whose coefficients have no finite estimate, but for absorbed ones.
    """

    rows: Mask
    cells: list[PureCells]
    beyond: Mask
    variables: list[str]
    infinite: Ints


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
    moments, records = rank.moments, []
    source, variables = moments.source, moments.tally.variables | moments.design.variables
    for outcomes in outcomes_of(source, variables) if source.family else ():
        found = find_separation(
            moments.design, rank.null, outcomes.rows, outcomes.signs, rank.tolerance
        )
        # Rows that tell a Cox model nothing, such as a stratum with no event, do it no harm.
        if found and (len(found.infinite) or source.family != "cox"):
            overlap = outcomes.rows.take(~found.rows)
            if overlap.n:
                null = model_null_space(moments.on(overlap), rank.tolerance, simplest=False)[0]
                null = null.after(moments.absorbed)
            else:
                width = moments.own.width
                null = NullSpace(
                    np.arange(width), sparse.identity(width, format="csc"), np.ones(width)
                )
            positions = positions_of(source, variables, outcomes, found.rows)
            records.append(SeparatedRows(outcomes, **vars(found), null=null, positions=positions))
    return records


def find_separation(
    design: Design, null: NullSpace, rows: Rows, signs: Ints, tolerance: float = RANK
) -> Separation | None:
    """The design is judged without its aliased columns."""
    cells, left = _pure_cells(design, null, rows, signs)
    if cells:
        rows, signs = rows.take(left), signs[left]
    columns = np.setdiff1d(np.arange(design.width), null.aliased)
    columns = _undetermined_by_sample(design, columns, rows, signs, tolerance)
    if not len(columns):
        return None
    distinct, signs, position = _distinct(rows, signs, _variables_in(design, columns))
    matrix = sparse_matrix(design, distinct, columns).tocsr()
    is_absorbed = _of_blocks(design, (block.term.is_absorbed for block in design.blocks))[columns]
    large = _largest(design, _variables_in(design, columns[is_absorbed]))
    if len(large) == len(_variables_in(design, columns)) == 2:
        strict = strict_edges(distinct.codes[large[0]], distinct.codes[large[1]], signs)
    else:
        strict = strict_rows(matrix, signs)
    if not (cells or strict.any()):
        return None
    beyond = np.zeros(len(left), dtype=bool)
    beyond[left] = strict[position]
    overlap = distinct.take(~strict)
    is_free = _undetermined(design, columns, overlap, matrix[~strict], large, tolerance)
    variables = _fewest(design, columns[is_free], matrix[:, is_free], signs, strict)
    return Separation(~left | beyond, cells, beyond, variables, columns[is_free & ~is_absorbed])


def _pure_cells(
    design: Design, null: NullSpace, rows: Rows, signs: Ints
) -> tuple[list[PureCells], Mask]:
    """The cells, simplest first, and the rows left. Setting some aside may make others pure."""
    dummies = {name for name, values in rows.numerics.items() if _has_two_values(values)}
    terms = dict.fromkeys(b.term for b in design.blocks if dummies.issuperset(b.product))
    found, left, is_plain = list[PureCells](), np.ones(rows.n, dtype=bool), True
    while True:
        before = left.copy()
        for term in sorted(terms, key=lambda term: len(term.variables)):
            cell = rows.cells(term.variables).numbers
            n = int(cell.max()) + 1
            seen = np.bincount((3 * cell + signs + 1)[before], minlength=3 * n).reshape(n, 3) > 0
            new = left & ((seen[:, 0] != seen[:, 2]) & ~seen[:, 1])[cell]
            if new.any() and (term.is_absorbed or _rank_of(design, null, term.variables) >= n):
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

    The effects of the large factors are taken out by their graph, and all count as open.
    """
    is_open = np.ones(len(columns), dtype=bool)
    judged = matrix.getnnz(axis=0) > 0
    for name in large:
        judged &= ~_within(design, [name])[columns]
    if judged.any():
        matrix = matrix[:, judged]
        lengths = np.sqrt(np.asarray(matrix.power(2).sum(axis=0)).ravel())
        if large:
            sizes = [design.variables[name].size for name in large]
            forest = Forest([rows.codes[name] for name in large], sizes, np.ones(rows.n))
            matrix = matrix - forest.indicators(slice(None)) @ forest.effects(matrix[forest.rows])
        if 4 * matrix.nnz > matrix.shape[0] * matrix.shape[1]:
            matrix = matrix.toarray()
        null = find_null_space(DesignOperator.of_matrix(matrix), tolerance, lengths)
        is_open[judged] = null.involved
    return is_open


def _fewest(design: Design, columns: Ints, matrix: Matrix, signs: Ints, strict: Mask) -> list[str]:
    """Variables whose columns make all those rows strict, with none to spare if they are few."""
    names = _variables_in(design, columns) if strict.any() else []
    if len(names) * matrix.nnz > _MOST_NUMBERS:
        return names
    for spare in [_largest(design, names), *([name] for name in reversed(names))]:
        fewer = [name for name in names if name not in spare]
        kept = _within(design, fewer)[columns]
        is_tried = fewer != names and kept.sum() <= _MOST_COLUMNS
        if is_tried and strict_rows(matrix[:, kept], signs)[strict].all():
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

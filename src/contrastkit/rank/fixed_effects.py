"""The effects of some factors, with or without slopes, as sparse equations that are solved.

A column is absorbed if some effects give its value in every row. A few rows are enough to find
those effects, and the others then agree or do not. Nothing iterates towards a limit.

Slopes would need a symbol in each level. So with slopes, the largest factor is first taken out
level by level, and the equations that are left in the other factors are peeled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, unit_columns
from contrastkit.algebra.tolerances import PROBED, RANK, SLACK, SUM_ROUND_OFF
from contrastkit.rank.echelon import combined
from contrastkit.rank.elimination import Elimination
from contrastkit.rank.peeling import Graph


class Factor(NamedTuple):
    """Each level has a slope in each of `slopes`, and a constant if `has_constant`."""

    codes: Ints
    size: int
    slopes: Sequence[Floats] = ()
    has_constant: bool = True

    @property
    def width(self) -> int:
        return self.size * (self.has_constant + len(self.slopes))


class FixedEffects:
    """A row stands for `ones` times the indicators of its levels. Slopes have that weight already.

    The effects that are solved for are a basis of its own. `in_levels` turns them into those of the
    factors: for each in turn, its levels' constants, and then their slopes.

    Attributes:
        rank: That of all the effects.
        rows: Some that have that rank by themselves.
        pair: The two factors that form a graph, if any do, and `groups` counts its groups.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        ones: Floats | None = None,
        tolerance: float = RANK,
        others: Sequence[Factor] = (),
        keeps_all: bool = False,
    ) -> None:
        """`others` are the same factors in further rows, which `others()` is about.

        A factor that a larger one determines gets no effects, unless `keeps_all`.
        """
        is_used = np.ones(len(factors[0].codes), dtype=bool) if ones is None else ones != 0
        self.scales = (
            None if ones is None or (ones == is_used).all() else np.where(is_used, ones, 1)
        )
        order = sorted(range(len(factors)), key=lambda i: -factors[i].width)
        order, self._others = order if keeps_all else _needed(order, factors, others), others
        starts = np.cumsum([0, *(factor.width for factor in factors)])
        places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in order])
        self.in_levels = unit_columns(starts[-1], places)
        factors = [factors[i] for i in order]
        self._graph, self.pair, self.groups = None, tuple[int, ...](), 1
        if any(factor.slopes for factor in factors):
            bases = [_LevelBasis(f, is_used, self.scales, tolerance) for f in factors]
            self.in_levels @= sparse.block_diag([basis.in_levels for basis in bases])
            self.matrix = _equations(factors, [v for basis in bases for v in basis.columns])
            noise = min(max(tolerance, *(basis.noise for basis in bases)), PROBED)
            self._solver: Elimination | _Within = _Within(self.matrix, bases[0].pivots, noise)
        elif len(factors) == 1:
            self.matrix, pivots = _equations(factors, [is_used]), np.full(factors[0].size, -1)
            pivots[factors[0].codes[is_used]] = np.flatnonzero(is_used)
            self._solver = _Within(self.matrix, [pivots], tolerance)
        else:
            self.matrix = _equations(factors, [is_used] * len(factors))
            self._split = left = factors[0].size
            self._graph = Graph(
                factors[0].codes, factors[1].codes, is_used, (left, factors[1].size)
            )
            self.pair, self.groups = tuple(order[:2]), len(self._graph.roots)
            self._solver = Elimination(self.matrix, self._graph, tolerance)
        self.rank, self.rows = self._solver.rank, self._solver.rows

    def effects(self, values: Matrix) -> Matrix:
        """Those of columns that have these values in `rows`. Sparse columns stay sparse."""
        if self.scales is not None:
            values = sparse.diags(1 / self.scales[self.rows]) @ values
        return self._solver.effects(values)

    def equations(self, span: slice) -> Matrix:
        """The matrix that turns effects into their sums in some rows."""
        starts = self.matrix.indptr[span.start : span.stop + 1]
        entries = slice(starts[0], starts[-1])
        weights = self.matrix.data[entries]
        if self.scales is not None:
            weights = weights * self.scales[span].repeat(np.diff(starts))
        parts = weights, self.matrix.indices[entries], starts - starts[0]
        return sparse.csr_matrix(parts, (len(starts) - 1, self.matrix.shape[1]))

    def ties(self) -> Matrix:
        """Effects that plainly give 0: those in no row, and 1 less 1 in each group of the graph."""
        if self._graph is None:
            unused = np.flatnonzero(self.matrix.getnnz(axis=0) == 0)
            return unit_columns(self.matrix.shape[1], unused)
        nodes, shape = np.arange(self._graph.size), (self.matrix.shape[1], self.groups)
        signs = np.where(nodes < self._split, 1.0, -1.0)
        return sparse.csc_matrix((signs, (nodes, self._graph.group)), shape)

    def others(self) -> tuple[Matrix, Matrix]:
        """The equations of the other rows; and what those come to, when all of ours come to 0."""
        ones = np.ones(len(self._others[0].codes), dtype=bool)
        columns = [x for f in self._others for x in [ones] * f.has_constant + [*f.slopes]]
        equations = combined(_equations(self._others, columns), self.in_levels).tocsr()
        moves = sparse.hstack([equations @ self.ties(), self._solver.moves(equations)], "csc")
        moves.eliminate_zeros()
        return equations, moves


def _needed(order: list[int], factors: Sequence[Factor], others: Sequence[Factor]) -> list[int]:
    """Without the factors whose levels are unions of an earlier one's."""
    codes = [np.append(f.codes, g.codes) for f, g in zip(factors, others)]
    factors = [f._replace(codes=both) for f, both in zip(factors, codes)] or factors
    kept: list[int] = []
    for i in order:
        inner = (factors[j] for j in kept if factors[j].has_constant)
        if factors[i].slopes or not any(_determines(f, factors[i]) for f in inner):
            kept.append(i)
    return kept


def _determines(inner: Factor, outer: Factor) -> bool:
    if outer.size == 1:
        return True
    table = np.empty(inner.size, outer.codes.dtype)
    for span in (slice(10_000), slice(None)):  # Most pairs fail in the first rows.
        table[inner.codes[span]] = outer.codes[span]
        if not np.array_equal(table[inner.codes[span]], outer.codes[span]):
            return False
    return True


def _equations(factors: Sequence[Factor], columns: Sequence[Floats | Mask]) -> Matrix:
    """`columns` has the weights of each factor's constants, and then of each of its slopes."""
    n, k, start = len(columns[0]), len(columns), 0
    kind = np.int32 if n * k < 1 << 31 else np.int64
    effects, weights = np.empty((n, k), kind), np.empty((n, k))
    each = (f for f in factors for _ in range(f.has_constant + len(f.slopes)))
    for j, (factor, column) in enumerate(zip(each, columns)):
        np.add(factor.codes, kind(start), out=effects[:, j], dtype=kind, casting="unsafe")
        weights[:, j], start = column, start + factor.size
    starts = np.arange(0, n * k + 1, k, dtype=kind)
    matrix = sparse.csr_matrix((weights.ravel(), effects.ravel(), starts), (n, start))
    if not all(column.all() for column in columns):
        matrix.eliminate_zeros()
    return matrix


class _LevelBasis:
    """A factor's constants and slopes, recombined within each level so that they are triangular.

    Each of `columns` is 1 in a row of each level, its pivot, where the later ones are 0. It is
    nowhere larger. A slope that adds nothing in a level is 0 there, and its pivot is -1.

    Attributes:
        noise: The round-off in the columns. A slope in a Unix time has lost many digits.
    """

    def __init__(self, factor: Factor, is_used: Mask, scales: Floats | None, tolerance: float):
        codes, self.size, self.noise = factor.codes.astype(np.intp), factor.size, 0.0
        self.columns: list[Floats] = []
        self.pivots: list[Ints] = []
        # In each level, a column is a mix of the constant and the slopes, with these weights.
        k = factor.width // factor.size
        mixes = np.repeat(np.identity(k)[:, :, None], factor.size, axis=2)
        if factor.has_constant:
            self._add(is_used.astype(float), codes)
        for slope in factor.slopes:
            column = slope.copy() if scales is None else slope / scales
            mix, before = mixes[len(self.columns)], self._peaks(column, codes)
            for earlier, rows, its_mix in zip(self.columns, self.pivots, mixes):
                shares = np.where(rows >= 0, column[rows], 0)
                column -= shares[codes] * earlier
                mix -= its_mix * shares
            column[np.abs(column) <= SLACK * SUM_ROUND_OFF * before[codes]] = 0
            peaks = self._peaks(column, codes)
            peaks[peaks <= tolerance * before] = np.inf
            self.noise = max(self.noise, SUM_ROUND_OFF * float((before / peaks).max()))
            column /= peaks[codes]
            mix *= self._add(column, codes) / np.where(peaks < np.inf, peaks, 1)
        new, old, level = np.nonzero(mixes)
        places = old * factor.size + level, new * factor.size + level
        self.in_levels = sparse.coo_matrix((mixes[new, old, level], places), (factor.width,) * 2)

    def _peaks(self, column: Floats, codes: Ints) -> Floats:
        peaks = np.zeros(self.size)
        np.maximum.at(peaks, codes, np.abs(column))
        return peaks

    def _add(self, column: Floats, codes: Ints) -> Floats:
        """Take a column whose peaks are 1 or -1, and give the signs that made them 1."""
        rows, peaks = np.full(self.size, -1), np.flatnonzero(np.abs(column) == 1)
        rows[codes[peaks]] = peaks
        signs = np.where(rows >= 0, column[rows], 1)
        self.columns.append(column * signs[codes] if (signs < 0).any() else column)
        self.pivots.append(rows)
        return signs


class _Within:
    """Takes out the first factor by the pivots of its levels, and peels the rest."""

    def __init__(self, matrix: Matrix, pivots: list[Ints], tolerance: float) -> None:
        rows = np.concatenate(pivots)
        self.size, self.solved, self.tolerance = len(rows), np.flatnonzero(rows >= 0), tolerance
        self.rows, self.rank = rows[self.solved], len(self.solved)
        self.matrix, self.rest, width = matrix, None, matrix.shape[1]
        self.inverse = place = unit_columns(width, self.solved)
        if len(pivots) > 1:  # The pivot rows are I - below, and below ** len(pivots) is 0.
            below = sparse.identity(self.rank, format="csr") - matrix[self.rows] @ place
            for _ in pivots[1:]:
                self.inverse = place + self.inverse @ below
        if width > self.size:
            others = unit_columns(width, np.arange(self.size, width))
            #: The other factors' effects, with the first factor's that cancel them in the pivots.
            self.lift = (others - self.inverse @ (matrix[self.rows] @ others)).tocsr()
            self.rest = Elimination(self._reduced(matrix), None, tolerance)
            self.rows, self.rank = np.append(self.rows, self.rest.rows), self.rank + self.rest.rank

    def _reduced(self, rows: Matrix) -> Matrix:
        reduced = rows @ self.lift
        reduced.data[np.abs(reduced.data) <= self.tolerance] = 0
        reduced.eliminate_zeros()
        return reduced

    def effects(self, values: Matrix) -> Matrix:
        n = len(self.solved)
        effects = self.inverse @ values[:n]
        if self.rest is None:
            return effects
        left = values[n:] - self.matrix[self.rest.rows] @ effects
        return effects + self.lift @ self.rest.effects(left)

    def moves(self, rows: Matrix) -> Matrix:
        return rows[:, :0] if self.rest is None else self.rest.moves(self._reduced(rows))

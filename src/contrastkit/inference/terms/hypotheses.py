"""The weights that test a term, for each type of test.

Neither kind looks at a term's own columns, since what those mean depends on the coding. Types I
and II compare the spaces of functions that sets of terms can fit. Type III compares marginal means.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.hypotheses import is_full
from contrastkit.algebra.tolerances import CANCELLED, VANISHED
from contrastkit.design.matrices import product_columns
from contrastkit.design.structure import Block, Product
from contrastkit.engines.protocol import Part, Term
from contrastkit.inference.estimates.coefficients import summed
from contrastkit.inference.estimates.fits import Fit
from contrastkit.inference.means.averages import Lookup, averaged, factor_lookup
from contrastkit.inference.means.layout import Cells, Layout
from contrastkit.limits import WEIGHTS
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator

#: A block by its position, and those of its factors whose indicators are added up.
Piece = tuple[int, frozenset[str]]


class Hypothesis(NamedTuple):
    """Orthonormal rows of weights on the basis. `own` are tested in the model where `rest` hold."""

    own: Floats
    rest: Floats


class TermParts(NamedTuple):
    """A term as Type III sees it: its factors by their words, and its numerics."""

    factors: frozenset[str]
    product: Product


class Spans:
    """What each term can fit.

    That is whatever in the model is the term's numerics times a function of its factors. In
    `0 + a + b`, the term `b` can fit a constant, which is the sum of the indicators of `a`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.basis, design = fit, fit.coefficients.basis, fit.design
        self._places = [slice(*fit.columns.searchsorted((s.start, s.stop))) for s in design.spans]
        self._pieces = _pieces_by_term(fit)
        self._owners: dict[int, dict[Piece, set[Term]]] = {}
        for term, pieces in self._pieces.items():
            for piece in pieces:
                self._owners.setdefault(piece[0], {}).setdefault(piece, set()).add(term)
        self._vectors = sparse.csr_matrix(fit.model.null.vectors)

    def in_turn(self, terms: Sequence[Term]) -> list[Hypothesis]:
        """Type I: what each term adds to those before it, in the model that has no later ones."""
        pieces: dict[Piece, int] = {}
        for i, term in enumerate(terms):
            pieces |= {piece: i for piece in self._pieces[term] if piece not in pieces}
        each = [self._coordinates(piece) for piece in pieces]
        owners = np.repeat([*pieces.values()], [columns.shape[1] for columns in each])
        columns = np.hstack(each)
        if columns.shape[1] > self.basis.rank:
            aliased = find_null_space(DesignOperator.of_matrix(columns)).aliased
            columns, owners = np.delete(columns, aliased, 1), np.delete(owners, aliased)
        rows, ends = np.linalg.qr(columns)[0].T, owners.searchsorted(np.arange(len(terms) + 1))
        return [Hypothesis(rows[a:b], rows[b:]) for a, b in itertools.pairwise(ends)]

    def last(self, term: Term) -> Hypothesis:
        """Type II: what a term adds to all that do not contain it, in the model without those."""
        wider = self.fit.containing(term)
        both, rest = self._only_of(wider | {term}), self._only_of(wider)
        if not len(rest):
            return Hypothesis(both, rest)
        return Hypothesis(np.linalg.svd(both @ rest.T)[0][:, len(rest) :].T @ both, rest)

    def _only_of(self, terms: set[Term]) -> Floats:
        """All the estimable weights that give zero on what the other terms can fit.

        They lie on the few blocks that no other term has whole.
        """
        blocks = sorted({i for term in terms for i, _ in self._pieces[term]})
        blocks = [i for i in blocks if self._owners[i][i, frozenset()] <= terms]
        places = [self._places[i] for i in blocks]
        free = np.array([j for place in places for j in range(place.start, place.stop)], int)
        if not len(free):
            return np.zeros((0, self.basis.rank))
        barred = [dense(self._vectors[free])] if self._vectors.nnz else []
        for piece in (p for i in blocks for p, own in self._owners[i].items() if own - terms):
            place, mixes = self._places[piece[0]], self._mixes(piece)
            barred.append(np.zeros((len(free), mixes.shape[1])))
            barred[-1][slice(*free.searchsorted((place.start, place.stop)))] = dense(mixes)
        lengths = self.fit.model.null.lengths[free]
        scaled = np.hstack([np.zeros((len(free), 0)), *barred]) * lengths[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        weights = _left_null_space(scaled[:, sizes > 0] / sizes[sizes > 0]) * lengths
        return orthonormal(weights @ self.basis.places[free])

    def _coordinates(self, piece: Piece) -> Floats:
        own = self.basis.coordinates[:, self._places[piece[0]]]
        return summed(self._mixes(piece).T, own.T).T if piece[1] else own

    def _mixes(self, piece: Piece) -> Matrix:
        """The piece's columns as mixes of those of its block that the model has."""
        (position, outside), fit = piece, self.fit
        mixes, span = sparse.identity(1, format="csr"), fit.design.spans[position]
        for part in fit.design.blocks[position].parts:
            is_summed = part.variable in outside
            mixes = sparse.kron(
                _constant(part) if is_summed else sparse.identity(len(part.names)), mixes, "csr"
            )
        has_column = np.isin(np.arange(span.start, span.stop), fit.columns)
        is_whole = np.asarray(abs(mixes[np.flatnonzero(~has_column)]).sum(axis=0)).ravel() == 0
        return mixes[np.flatnonzero(has_column)][:, np.flatnonzero(is_whole)]


def _pieces_by_term(fit: Fit) -> dict[Term, list[Piece]]:
    """A term has a piece of each block of its numerics whose other factors are coded in full."""
    blocks: dict[Product, list[tuple[int, set[str]]]] = {}
    for i, block in enumerate(fit.design.blocks):
        reduced = {fit.word(part.variable) for part in block.factors if not is_full(part.matrix)}
        blocks.setdefault(block.product, []).append((i, reduced))
    pieces: dict[Term, list[Piece]] = {term: [] for term in fit.design.terms}
    for term, own in pieces.items():
        factors = fit.factors_of(term)
        for i in (i for i, needed in blocks.get(fit.product_of(term), ()) if needed <= factors):
            names = (part.variable for part in fit.design.blocks[i].factors)
            own.append((i, frozenset(name for name in names if fit.word(name) not in factors)))
    return pieces


def orthonormal(rows: Floats) -> Floats:
    """Rows that span the same as some independent ones."""
    return np.asarray(np.linalg.qr(rows.T)[0].T) if len(rows) else rows


def _constant(part: Part) -> Matrix:
    """The mix of a full coding's columns that is 1 at every level."""
    coding = part.matrix
    ones = np.ones(coding.shape[0])
    if not np.array_equal(coding @ np.ones(coding.shape[1]), ones):
        ones = np.linalg.lstsq(dense(coding), ones, rcond=None)[0]
    return sparse.csr_matrix(np.where(np.abs(ones) > VANISHED * np.abs(ones).max(), ones, 0)).T


class CellMeans:
    """Type III hypotheses, over all the data or within each cell of the factors `by`."""

    def __init__(self, fit: Fit, layout: Layout, by: Sequence[str] = ()) -> None:
        self.fit, self.layout, self.by = fit, layout, list(by)
        self._lookups = {
            name: factor_lookup(fit, name, layout.axes)
            if v.is_factor
            else Lookup((), np.ones(v.width))
            for name, v in fit.design.variables.items()
        }
        self._factors: dict[Product, set[frozenset[str]]] = {}
        for factors, product in map(self.effect_of, fit.design.terms):
            self._factors.setdefault(product, set()).add(factors)
        #: Each block with the factors that its means vary with.
        self._blocks: dict[Product, list[tuple[Block, set[str]]]] = {}
        for block in fit.design.blocks:
            varied = layout.lineage(fit.word(part.variable) for part in block.factors)
            self._blocks.setdefault(block.product, []).append((block, {*varied} - {*by}))

    def effect_of(self, term: Term) -> TermParts:
        return TermParts(self.fit.factors_of(term).difference(self.by), self.fit.product_of(term))

    def weights(self, effect: TermParts, within: Sequence[int] = ()) -> Floats:
        """Independent rows of weights to test it at these levels of `by`, estimable or not.

        They are the contrasts of its marginal means, or of its slopes, that no other term accounts
        for.
        """
        fit, layout, (factors, product) = self.fit, self.layout, effect
        cells = layout.targets([*self.by, *(name for name in layout.axes if name in factors)])
        for name, code in zip(self.by, within):
            cells = cells.take(cells.codes[name] == code).alone()
        if not len(cells):
            return np.zeros((0, len(fit.columns)))
        if len(cells) > 2 * len(fit.columns):  # Otherwise the fit has made matrices of this size.
            word = ":".join(name for name in layout.axes if name in factors)
            found = f"The {len(cells):,} cells of {word} take {len(cells) ** 2:,} weights"
            WEIGHTS.check(len(cells) ** 2, found, "Use type=2, or merge levels.")
        margins, blocks, shown = self._margins(effect, cells), [], set(cells.codes)
        for block, factors_of_block in self._blocks.get(product, ()):
            # The contrasts cancel a block that is the same throughout each cell of a margin.
            varied = shown & factors_of_block
            if not any(map(varied.issubset, margins)):
                blocks.append(block)
        indicators = [np.zeros((len(cells), 0))]
        for names in sorted(map(sorted, margins)):
            distinct, numbers = cells.distinct(names)
            indicators.append(np.eye(len(distinct))[numbers])
        means = averaged(fit, layout, self._lookups, cells, blocks)
        weights = _contrasted(_left_null_space(np.hstack(indicators)), means)
        slopes = np.zeros(fit.design.width, dtype=int)
        for block in blocks if product else ():
            slopes[fit.spans[block]] = product_columns(fit.design, block)
        return _for_each_slope(fit, weights, slopes[fit.columns])

    def _margins(self, effect: TermParts, cells: Cells) -> list[frozenset[str]]:
        """The widest sets of the cells' factors that it leaves to other terms, or the constant."""
        margins = set() if effect.product else {frozenset[str]()}
        for others in self._factors[effect.product]:
            if not effect.factors <= others:
                margins.add(others.intersection(cells.codes))
        return [names for names in margins if not any(names < wider for wider in margins)]


def _for_each_slope(fit: Fit, weights: Floats, slopes: Ints) -> Floats:
    """Independent rows that put the weights on one column of the numerics at a time."""
    parts = [np.zeros((0, len(fit.columns)))]
    for slope in np.unique(slopes[weights.any(axis=0)]):
        own = _independent(np.where(slopes == slope, weights, 0))
        # Each column of a numeric, such as a raw polynomial, may have units of its own.
        parts.append(own / np.linalg.norm(own / fit.model.null.lengths))
    return np.vstack(parts)


def estimable_part(fit: Fit, weights: Floats) -> Floats:
    """The combinations of the rows that are at right angles to every dependency."""
    if not (vectors := fit.model.null.vectors).nnz:
        return weights
    sizes = np.linalg.norm(weights, axis=0) @ abs(vectors)
    gaps = np.asarray(weights @ vectors)[:, sizes > 0] / sizes[sizes > 0]
    return _contrasted(_left_null_space(gaps), weights)


def _left_null_space(matrix: Floats) -> Floats:
    """Orthonormal rows at right angles to the columns, whose sizes are near 1 unless cancelled."""
    if not matrix.size:
        return np.eye(len(matrix))
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=matrix.shape[1] < len(matrix))
    return np.asarray(left[:, (sizes > CANCELLED).sum() :].T)


def _contrasted(contrasts: Floats, weights: Floats) -> Floats:
    """The product, without the columns that cancel. The contrasts are orthonormal."""
    result = contrasts @ weights
    result[:, np.linalg.norm(result, axis=0) <= VANISHED * np.linalg.norm(weights, axis=0)] = 0
    return result


def _independent(weights: Floats) -> Floats:
    """A coding of fewer than k − 1 columns leaves fewer hypotheses than there are contrasts."""
    lengths = np.linalg.norm(weights, axis=0)
    scaled = weights[:, lengths > 0] / lengths[lengths > 0]
    left, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(left[:, sizes > CANCELLED].T @ weights)

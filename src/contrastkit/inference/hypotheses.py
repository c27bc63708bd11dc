"""The weights that test a term, for each type of test.

Neither kind looks at a term's own columns, since what those mean depends on the coding. Types I
and II compare the spaces of functions that sets of terms can fit. Type III compares marginal means.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from contrastkit.algebra.arrays import Floats, Matrix, dense
from contrastkit.algebra.hypotheses import is_full
from contrastkit.algebra.tolerances import CANCELLED, VANISHED
from contrastkit.design.matrices import product_columns
from contrastkit.design.structure import Product
from contrastkit.engines.protocol import Part, Term
from contrastkit.inference.averages import Lookup, averaged, factor_lookup
from contrastkit.inference.coefficients import summed
from contrastkit.inference.fits import Fit
from contrastkit.inference.layout import Cells, Layout
from contrastkit.limits import WEIGHTS
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator

#: A block by its position, and those of its factors whose indicators are added up.
Piece = tuple[int, frozenset[str]]


class Spans:
    """What each term can fit.

    That is whatever in the model is the term's numerics times a function of its factors. In
    `0 + a + b`, the term `b` can fit a constant, which is the sum of the indicators of `a`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, space = fit, fit.space
        self._pieces = {term: self._pieces_of(term) for term in fit.design.terms}
        self._columns: dict[Piece, Floats] = {}
        own = space.coordinates @ fit.coefficients.places
        self._covariance = own @ fit.coefficients.bread @ own.T

    def after(self, term: Term, others: Sequence[Term]) -> Floats:
        """Weights that test what the term adds to the others."""
        before = dict.fromkeys(piece for other in others for piece in self._pieces[other])
        added = [piece for piece in self._pieces[term] if piece not in before]
        # A sum of a block's columns adds nothing to the block itself.
        needed = [(i, out) for i, out in before if not out or (i, frozenset()) not in before]
        earlier = self._stacked(needed)
        both = np.hstack([earlier, self._stacked(added)])
        if not both.shape[1]:
            return np.zeros((0, len(self.fit.columns)))
        null_space = find_null_space(DesignOperator.of_matrix(both))
        independent = np.setdiff1d(np.arange(both.shape[1]), null_space.aliased)
        basis = linalg.qr(both[:, independent])[0].T if len(independent) else np.eye(len(both))
        own = basis[independent.searchsorted(earlier.shape[1]) : len(independent)]
        rest = basis[len(independent) :]
        if len(rest) and len(own) and np.isfinite(self._covariance).all():
            # Made uncorrelated with the tests of the rest, it is the test in a model without them.
            mixed = rest @ self._covariance
            own = own - np.linalg.lstsq(mixed @ rest.T, mixed @ own.T, rcond=None)[0].T @ rest
        return np.asarray(own @ self.fit.space.coordinates)

    def _pieces_of(self, term: Term) -> list[Piece]:
        fit, pieces = self.fit, []
        factors, product = fit.factors_of(term), fit.product_of(term)
        for i, block in enumerate(fit.design.blocks):
            outside = [part for part in block.factors if fit.word(part.variable) not in factors]
            if block.product == product and all(is_full(part.matrix) for part in outside):
                pieces.append((i, frozenset(part.variable for part in outside)))
        return pieces

    def _stacked(self, pieces: Sequence[Piece]) -> Floats:
        for piece in pieces:
            if piece not in self._columns:
                self._columns[piece] = self._coordinates(*piece)
        return np.hstack([np.zeros((self.fit.space.rank, 0)), *(self._columns[p] for p in pieces)])

    def _coordinates(self, position: int, outside: frozenset[str]) -> Floats:
        fit, span = self.fit, self.fit.design.spans[position]
        mixes = sparse.identity(1, format="csr")
        for part in fit.design.blocks[position].parts:
            is_summed = part.variable in outside
            mixes = sparse.kron(
                _constant(part) if is_summed else sparse.identity(len(part.names)), mixes, "csr"
            )
        has_column = np.isin(np.arange(span.start, span.stop), fit.columns)
        is_whole = np.asarray(abs(mixes[np.flatnonzero(~has_column)]).sum(axis=0)).ravel() == 0
        mixes = mixes[np.flatnonzero(has_column)][:, np.flatnonzero(is_whole)]
        place = slice(*fit.columns.searchsorted((span.start, span.stop)))
        return summed(mixes.T, fit.space.coordinates[:, place].T).T


def _constant(part: Part) -> Matrix:
    """The mix of a full coding's columns that is 1 at every level."""
    coding = part.matrix
    ones = np.ones(coding.shape[0])
    if not np.array_equal(coding @ np.ones(coding.shape[1]), ones):
        ones = np.linalg.lstsq(dense(coding), ones, rcond=None)[0]
    return sparse.csr_matrix(np.where(np.abs(ones) > VANISHED * np.abs(ones).max(), ones, 0)).T


def on_cell_means(fit: Fit, layout: Layout, term: Term) -> Floats:
    """Independent rows of weights for a term's Type III hypothesis, estimable or not.

    They are the contrasts of its marginal means, or of its slopes, that no other term accounts for.
    """
    design, factors, product = fit.design, fit.factors_of(term), fit.product_of(term)
    lookups = {
        name: factor_lookup(fit, name, layout.axes) if v.is_factor else Lookup((), np.ones(v.width))
        for name, v in design.variables.items()
    }
    cells = layout.targets([name for name in layout.axes if name in factors])
    if len(cells) > 2 * len(fit.columns):  # Otherwise the fit has made matrices of this size.
        found = (
            f"The {len(cells):,} cells of {design.word_for(term)} take {len(cells) ** 2:,} weights"
        )
        WEIGHTS.check(len(cells) ** 2, found, "Use type=2, or merge levels.")
    margins, skipped = _margins(fit, term, cells), set()
    for block in design.blocks:
        # The contrasts cancel a block that is the same throughout each cell of a margin.
        varied = cells.codes.keys() & layout.lineage(fit.word(p.variable) for p in block.factors)
        if block.product != product or any(varied <= names for names in margins):
            skipped.add(block)
    indicators = [np.zeros((len(cells), 0))]
    for names in sorted(map(sorted, margins)):
        distinct, numbers = cells.distinct(names)
        indicators.append(np.eye(len(distinct))[numbers])
    means = averaged(fit, layout, lookups, cells, skipped)
    weights = _contrasted(_left_null_space(np.hstack(indicators)), means)
    return _for_each_slope(fit, weights, product)


def _margins(fit: Fit, term: Term, cells: Cells) -> list[frozenset[str]]:
    """The widest sets of the cells' factors that the term leaves to others, or to the constant."""
    factors, product = fit.factors_of(term), fit.product_of(term)
    margins = set() if product else {frozenset[str]()}
    for other in fit.design.terms:
        if fit.product_of(other) == product and not factors <= fit.factors_of(other):
            margins.add(fit.factors_of(other).intersection(cells.codes))
    return [names for names in margins if not any(names < wider for wider in margins)]


def _for_each_slope(fit: Fit, weights: Floats, product: Product) -> Floats:
    """Independent rows that put the weights on one column of the numerics at a time."""
    design, slopes = fit.design, np.zeros(fit.design.width, dtype=int)
    for block, span in zip(design.blocks, design.spans):
        if product and block.product == product:
            slopes[span] = product_columns(design, block)
    slopes, parts = slopes[fit.columns], [np.zeros((0, len(fit.columns)))]
    for slope in np.unique(slopes[weights.any(axis=0)]):
        own = _independent(np.where(slopes == slope, weights, 0))
        # Each column of a numeric, such as a raw polynomial, may have units of its own.
        parts.append(own / np.linalg.norm(own / fit.space.null_space.lengths))
    return np.vstack(parts)


def estimable_part(fit: Fit, weights: Floats) -> Floats:
    """The combinations of the rows that are at right angles to every dependency."""
    vectors = fit.space.null_space.vectors
    sizes = np.linalg.norm(weights, axis=0) @ abs(vectors)
    gaps = np.asarray(weights @ vectors)[:, sizes > 0] / sizes[sizes > 0]
    return _contrasted(_left_null_space(gaps), weights)


def _left_null_space(matrix: Floats) -> Floats:
    """Orthonormal rows at right angles to the columns, whose sizes are near 1 unless cancelled."""
    if not matrix.size:
        return np.eye(len(matrix))
    left, sizes, _ = linalg.svd(matrix, full_matrices=matrix.shape[1] < len(matrix))
    return np.asarray(left[:, (sizes > CANCELLED).sum() :].T)


def _contrasted(contrasts: Floats, weights: Floats) -> Floats:
    """The product, without the columns that cancel. The contrasts are orthonormal."""
    result = contrasts @ weights
    result[:, np.linalg.norm(result, axis=0) <= VANISHED * np.linalg.norm(weights, axis=0)] = 0
    return result


def _independent(weights: Floats) -> Floats:
    """A coding of fewer than k − 1 columns leaves fewer hypotheses than there are contrasts."""
    lengths = np.linalg.norm(weights, axis=0)
    left, sizes, _ = linalg.svd(weights[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return np.asarray(left[:, sizes > CANCELLED].T @ weights)

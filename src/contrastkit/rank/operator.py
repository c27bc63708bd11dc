"""Multiply by a matrix that is never built whole."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.strides import strides

#: Some rows of a matrix, as its dense columns and its sparse ones (None if it has none).
Slab: TypeAlias = tuple[Floats, Matrix]
Sums: TypeAlias = tuple[Matrix, ...]


def add(first: Sums, second: Sums) -> Sums:
    return tuple(a + b for a, b in zip(first, second))


@dataclass(frozen=True)
class DesignOperator:
    """A matrix X known only through `scan`, which adds a function's results over its slabs.

    The slabs are rows of Z, where X = Z @ T. `lift` multiplies by T, and `lower` by its transpose.
    """

    scan: Callable[[Callable[[Slab], Sums]], Sums]
    dense: Ints
    sparse: Ints
    lift: Callable[[Floats], Floats] = np.asarray
    lower: Callable[[Floats], Floats] = np.asarray

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> DesignOperator:
        n, width = matrix.shape
        every, none = np.arange(width), np.arange(0)
        if sparse.issparse(matrix):
            return cls(lambda task: task((np.zeros((n, 0)), matrix)), none, every)
        return cls(lambda task: task((matrix, None)), every, none)

    def gram(self) -> Floats:
        """X.T @ X."""
        (products,) = self.scan(_gram)
        if len(self.sparse):
            order = np.argsort(np.concatenate([self.dense, self.sparse]))
            products = products.tocsr()[order][:, order].toarray()
        return self.lower(self.lower(products).T)

    def project(self, weights: Floats, pairs: bool = False) -> tuple[Floats, Floats]:
        """X.T @ Y and the sums of squares of Y = X @ weights, or with `pairs`, Y.T @ Y.

        Y is formed row by row, so where its terms cancel it is as exact as the data.
        """
        lifted = self.lift(weights)
        task = functools.partial(_project, lifted[self.dense], lifted[self.sparse], pairs)
        sums = np.empty_like(lifted)
        sums[self.dense], sums[self.sparse], squares = self.scan(task)
        return self.lower(sums), squares


def _gram(slab: Slab) -> Sums:
    narrow, wide = slab
    if wide is None:
        return (narrow.T @ narrow,)
    mixed = sparse.csr_matrix(wide.T @ narrow)
    corner = sparse.csr_matrix(narrow.T @ narrow)
    return (sparse.bmat([[corner, mixed.T], [mixed, _squared(wide)]], format="csr"),)


def _squared(wide: Matrix) -> Matrix:
    """Taking out effects can fill in columns, and dense arithmetic is then far quicker."""
    n, width = wide.shape
    if wide.nnz < n * max(width / 20, 16):
        return wide.T @ wide
    pieces = (wide[span].toarray() for span in strides(n, width))
    return sparse.csr_matrix(sum(piece.T @ piece for piece in pieces))


def _project(on_narrow: Floats, on_wide: Floats, pairs: bool, slab: Slab) -> Sums:
    narrow, wide = slab

    def sums(span: slice) -> Sums:
        some = (
            None if wide is None else wide if span.stop - span.start >= len(narrow) else wide[span]
        )
        values = narrow[span] @ on_narrow
        if some is not None:
            values += some @ on_wide
        squares = values.T @ values if pairs else np.einsum("ij,ij->j", values, values)
        return narrow[span].T @ values, on_wide if some is None else some.T @ values, squares

    return functools.reduce(add, map(sums, strides(len(narrow), on_narrow.shape[1])))

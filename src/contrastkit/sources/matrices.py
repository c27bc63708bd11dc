"""A bare matrix as a source: each column is a numeric, and a term of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Matrix, dense
from contrastkit.codings.levels import unique_labels
from contrastkit.data.tables import as_frame, is_table
from contrastkit.design.checks import check_range
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Part, Term, Variable
from contrastkit.errors import DesignError
from contrastkit.limits import COLUMNS
from contrastkit.sources.source import Source


def read_matrix(given: Any, names: Iterable[object] | None = None) -> tuple[Matrix, list[str]]:
    """An array, sparse matrix or table of numbers as floats, and a distinct name for each column.

    A sparse matrix stays sparse. Columns without names are called x0, x1 and so on.
    """
    if is_table(given):
        given = as_frame(given)
        names = given.columns
        text = [n for n, kind in given.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
        if text:
            raise DesignError(
                f"A table given alone is taken as the design matrix, but {listing(text)} is not "
                "numeric. Give a formula before the data."
            )
        given = given.to_numpy(dtype=float, na_value=np.nan)
    try:
        if np.iscomplexobj(given):
            raise ValueError("complex numbers")
        if sparse.issparse(given):
            matrix = sparse.csr_matrix(given, dtype=float)
        else:
            matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DesignError(
            f"Expected a formula, a statsmodels model or fit, or a matrix of real numbers, not "
            f"this {type(given).__name__} ({error})."
        ) from error
    if matrix.ndim != 2:
        raise DesignError(f"A design matrix has two dimensions, but this has shape {matrix.shape}.")
    labels = [] if names is None else [str(name) for name in names]
    if len(labels) != matrix.shape[1]:
        labels = [f"x{i}" for i in range(matrix.shape[1])]
    return matrix, unique_labels(labels)


def matrix_source(matrix: Matrix, names: list[str], has_intercept: bool = True) -> Source:
    """For what `read_matrix` gave. With `has_intercept`, the first column of ones is that."""
    n, width = matrix.shape
    if not n:
        raise DesignError("The matrix has no rows.")
    COLUMNS.check(width, f"The matrix has {width:,} columns", "Absorb its largest factors.")
    check_range(names, matrix)
    design = _design(names, _first_ones(matrix) if has_intercept else None)
    places = {name: i for i, name in enumerate(names) if name in design.variables}
    columns = cast("dict[str, Floats]", _MatrixColumns(matrix, places))
    return Source(None, _MatrixRows(n, dict(design.variables), {}, columns, {}, matrix), design)


def matrix_of(source: Source) -> Matrix | None:
    """The design matrix itself, if the source is a bare matrix that has nothing beside it."""
    rows = source.rows
    if isinstance(rows, _MatrixRows) and source.absorbed is None and not rows.missing:
        return rows.matrix
    return None


@dataclass
class _MatrixRows(Rows):
    """Rows that keep their matrix, since to multiply by it is the quickest way to their rank."""

    matrix: Matrix = None


class _MatrixColumns(Mapping[str, Floats]):
    """A matrix's columns by name. A sparse one is made dense only when it is asked for."""

    def __init__(self, matrix: Matrix, places: dict[str, int]) -> None:
        self.matrix, self.places = matrix, places

    @cached_property
    def _by_column(self) -> Matrix:
        return self.matrix.tocsc() if sparse.issparse(self.matrix) else self.matrix

    def __getitem__(self, name: str) -> Floats:
        place = self.places[name]
        return dense(self._by_column[:, place : place + 1])

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    def __or__(self, other: Mapping[str, Floats]) -> dict[str, Floats]:
        return {**self, **other}


def _first_ones(matrix: Matrix) -> int | None:
    for column in np.flatnonzero(dense(matrix[:1])[0] == 1).tolist():
        if (dense(matrix[:, column : column + 1]) == 1).all():
            return int(column)
    return None


def _design(names: list[str], intercept: int | None) -> Design:
    blocks = []
    for i, name in enumerate(names):
        if i == intercept:
            blocks.append(Block(Term(name, (), name), ()))
        else:
            blocks.append(Block(Term(name, (name,), name), (Part(name, [name], picks=[0]),)))
    design = Design.of_blocks(blocks, {name: Variable(name, name) for name in names})
    design.columns = names
    return design

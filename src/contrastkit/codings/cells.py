"""`ObservedCells`: one factor of the combinations of levels that occur.

A pandas Categorical would not do for its values. patsy refuses one whose categories differ from
the fit's, as they do in `predict`, and formulaic keeps a category whose rows it has dropped. So
each value is a `Cell`, which depends on its own row alone and knows where it sorts, and the
engine finds the levels as it would for text.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import total_ordering
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from formulaic.materializers.types import FactorValues
from formulaic.transforms import C

from contrastkit.algebra.arrays import Ints
from contrastkit.codings.levels import level_text, plain, shown
from contrastkit.codings.reference import DummyCoding
from contrastkit.errors import DesignError
from contrastkit.stored import Stored

#: What `C(x)` is in each engine.
_CODED = (type(patsy.builtins.C([])), FactorValues)


@total_ordering
class Cell(Stored):
    """A combination of levels. It prints as its label and equals it, but sorts as its levels do."""

    def __init__(self, label: str, levels: tuple[Hashable, ...], order: tuple[object, ...]) -> None:
        self.label = label
        self.levels = levels
        self._order = order

    def __repr__(self) -> str:
        return self.label

    def __hash__(self) -> int:
        return hash(self.label)

    def __eq__(self, other: object) -> bool:
        return self.label == str(other) if isinstance(other, str | Cell) else NotImplemented

    def __lt__(self, other: Cell) -> bool:
        return self._order < other._order if isinstance(other, Cell) else NotImplemented


class _Unindexed(list[Cell | None]):
    """Cells that have no index to clash with the table's. Unlike a list, it takes attributes."""


def ObservedCells(*factors: object) -> pd.Series | list[Cell | None]:
    """One factor whose levels are the combinations that occur, as R's `interaction(drop=TRUE)`.

    The cells are in the order of the first factor's levels, then of the second's, and so on. A
    row that lacks any of its levels is missing.

    >>> import patsy
    >>> rows = {"mother": ["J", "A", "J"], "litter": ["B", "B", "A"]}
    >>> patsy.dmatrix("0 + ObservedCells(mother, litter)", rows).design_info.column_names[-1]
    'ObservedCells(mother, litter)[J:B]'
    """
    if not factors:
        raise DesignError("ObservedCells needs the factors to combine, as in ObservedCells(a, b).")
    columns = [_as_column(factor) for factor in factors]
    if len({len(column) for column in columns}) > 1:
        raise DesignError(
            f"The factors of ObservedCells have {shown(map(len, columns))} rows. Give columns of "
            "one table."
        )
    values = _cells(columns)
    index = next((factor.index for factor in factors if isinstance(factor, pd.Series)), None)
    cells = _Unindexed(values) if index is None else pd.Series(values, index, dtype=object)
    # Left to its own coding, formulaic would predict an unseen cell as if it were the base.
    metadata = C(cells, DummyCoding()).__formulaic_metadata__
    object.__setattr__(cells, "__formulaic_metadata__", metadata)
    return cells


def cell_labels(cells: Iterable[Sequence[Hashable]]) -> list[str]:
    """The label of each combination of levels, which does not depend on the others.

    A level that holds a colon is quoted. A whole number reads the same as an int or a float, since
    one missing value turns a column of the first into the second.

    >>> cell_labels([("J", "B"), ("9:30", 2.0)])
    ['J:B', "'9:30':2"]
    """
    return [":".join(map(_part_text, cell)) for cell in cells]


def _part_text(level: Hashable) -> str:
    level = plain(level)
    text = level_text(int(level) if isinstance(level, float) and level.is_integer() else level)
    return repr(text) if ":" in text or text.startswith(("'", '"')) else text


def _as_column(factor: Any) -> pd.Series:
    if isinstance(factor, _CODED):
        raise DesignError(
            "ObservedCells takes the columns themselves, without C(). To code the cells, write "
            "C(ObservedCells(a, b), SeqDiff)."
        )
    if hasattr(factor, "to_pandas"):
        factor = factor.to_pandas()
    if getattr(factor, "ndim", 1) > 1:
        raise DesignError(
            f"Each factor of ObservedCells must be one column, but one has shape {factor.shape}. "
            "Give the columns one by one, as in ObservedCells(a, b)."
        )
    return pd.Series(factor)


def _levels_of(column: pd.Series) -> tuple[Ints, list[tuple[str, Hashable, object]]]:
    """Each row's code, or -1, and for each code the level's text, value and key for sorting."""
    orders: Iterable[object]
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), list(column.cat.categories)
        orders = range(len(levels))
    else:
        # pandas 1 would guess a type for the distinct objects of a Series, and warn of it.
        codes, found = pd.factorize(column.to_numpy() if column.dtype == object else column)
        levels = list(found)
        # In a column of both, numbers go before text.
        orders = [(isinstance(level, str), level) for level in levels]
    texts = [_part_text(level) for level in levels]
    alike = pd.Index(texts, dtype=object).duplicated(keep=False)
    if alike.any():
        raise DesignError(
            f"The levels {shown(levels[i] for i in np.flatnonzero(alike))} differ but read alike, "
            "so ObservedCells cannot label their cells. Give the column values of one type."
        )
    return codes, list(zip(texts, map(plain, levels), orders))


def _cells(columns: list[pd.Series]) -> np.ndarray[Any, np.dtype[np.object_]]:
    """Each row's cell, or None. Only the distinct cells are made one by one."""
    codes, levels = zip(*map(_levels_of, columns))
    rows = np.flatnonzero(np.all([code >= 0 for code in codes], axis=0))
    numbers = np.zeros(len(rows), dtype=np.int64)
    for code, known in zip(codes, levels):
        # Renumbering after each factor keeps the product from overflowing.
        numbers, distinct = pd.factorize(numbers * len(known) + code[rows])
    examples = np.empty(len(distinct), dtype=np.int64)
    examples[numbers] = rows
    cells = np.empty(len(examples), dtype=object)
    for number, row in enumerate(examples):
        texts, values, order = zip(*(known[code[row]] for code, known in zip(codes, levels)))
        cells[number] = Cell(":".join(texts), values, order)
    result = np.full(len(columns[0]), None, dtype=object)
    result[rows] = cells[numbers]
    return result

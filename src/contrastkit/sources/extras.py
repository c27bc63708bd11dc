"""What a model has beside its formula's variables: absorbed factors, and weights."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.data.columns import Columns, as_numbers, factorize, missing_rows
from contrastkit.design.rows import Rows
from contrastkit.display.text import count, listing, suggestion
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError

#: Rows of weight zero are left out as if they missed a variable of this name.
ZERO_WEIGHT = "a weight above zero"


@dataclass(frozen=True)
class Extras:
    """Each absorbed factor is the cells of some columns. `weights` is a column or an array.

    `trials` are the variables of a binomial response. A row with no trial has weight zero.
    """

    absorbed: tuple[tuple[str, ...], ...] = ()
    weights: str | ArrayLike | None = None
    trials: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The columns that it reads."""
        weights = [self.weights] if isinstance(self.weights, str) else []
        return [*(name for names in self.absorbed for name in names), *weights]

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the absorbed factors among the rows' variables."""
        return tuple(absorbed_name(":".join(names)) for names in self.absorbed)

    def check(self, columns: Collection[Hashable]) -> None:
        for name in self.names:
            if name not in columns:
                role = "the weights" if name is self.weights else "absorbed"
                hint = suggestion(name, columns) or f" It has {listing(columns, 12) or 'none'}."
                raise DesignError(f"{name!r} is {role}, but the data has no such column.{hint}")

    def added(self, rows: Rows, columns: Columns) -> Rows:
        for names in self.absorbed:
            absorb(rows, ":".join(names), [columns[name] for name in names])
        weights = columns[self.weights] if isinstance(self.weights, str) else self.weights
        is_indexed = isinstance(weights, pd.Series) and columns.index is not None
        if is_indexed and not weights.index.equals(columns.index):  # type: ignore[union-attr]
            weights = _aligned(weights, columns.index)
        if weights is not None:
            weigh(rows, weights)
        counts = [column for name in self.trials for column in rows.numerics.get(name, np.eye(0)).T]
        if len(counts) == 2:
            weigh(rows, np.any(counts, axis=0))
        return rows


def absorbed_name(word: str) -> str:
    """It differs from the word, since a formula may use the same column as a number."""
    return f"absorbed {word}"


def absorb(rows: Rows, word: str, columns: Sequence[Iterable[Hashable]]) -> str:
    """Add the factor of the columns' cells to the rows, and give its name."""
    name, (codes, levels, _), *others = absorbed_name(word), *map(factorize, columns)
    cells: list[Hashable] = [(level,) for level in levels] if others else levels
    for more, values, _ in others:
        known = (codes >= 0) & (more >= 0)
        pairs = codes[known].astype(np.int64) * len(values) + more[known]
        codes = np.full(len(known), -1)
        codes[known], distinct = pd.factorize(pairs)
        parts = zip(*(part.tolist() for part in np.divmod(distinct, max(len(values), 1))))
        cells = [(*cells[i], values[j]) for i, j in parts]
    if len(codes) != rows.n:
        raise DesignError(f"{word} has {count(len(codes), 'value')} for {count(rows.n, 'row')}.")
    rows.variables[name], rows.codes[name] = Variable(name, word, cells), codes
    if (missing := missing_rows(codes)) is not None:
        rows.missing[name] = missing
    return name


def weigh(rows: Rows, weights: ArrayLike) -> None:
    """Leave out the rows of weight zero. Other weights have no bearing on rank."""
    try:
        values = as_numbers(weights)
    except (TypeError, ValueError) as error:
        raise DesignError(f"weights must be a column's name, or numbers ({error}).") from error
    if values.shape != (rows.n, 1):
        raise DesignError(
            f"There are {count(values.size, 'weight')} for {count(rows.n, 'row')}. Give one for "
            "each row, or the name of a column."
        )
    values, complete = values[:, 0], ~rows.incomplete()
    faults = {"missing": np.isnan(values), "negative": values < 0, "infinite": values == np.inf}
    for fault, found in faults.items():
        if n := int((found & complete).sum()):
            raise DesignError(
                f"The weights are {fault} in {count(n, 'row')}. Each must be a number, zero or "
                "more: give 0 to a row that should not count."
            )
    if (zero := (values == 0) & complete).any():
        rows.missing[ZERO_WEIGHT] = zero | rows.missing.get(ZERO_WEIGHT, False)


def _aligned(weights: pd.Series, index: pd.Index) -> pd.Series:
    if not (weights.index.is_unique and index.isin(weights.index).all()):
        raise DesignError(
            "The index of the weights differs from the data's. Give them that index, or give an "
            "array in the order of the rows."
        )
    return weights.reindex(index)

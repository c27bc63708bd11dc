"""The columns that a model reads beside those of its terms: absorbed effects, and weights."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.data.columns import Columns
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import DesignError
from contrastkit.sources.absorbed import absorbed_name, add_factor
from contrastkit.sources.weights import weigh


@dataclass(frozen=True)
class SideColumns:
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
            add_factor(rows, ":".join(names), [columns[name] for name in names])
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


def _aligned(weights: pd.Series, index: pd.Index) -> pd.Series:
    if not (weights.index.is_unique and index.isin(weights.index).all()):
        raise DesignError(
            "The index of the weights differs from the data's. Give them that index, or give an "
            "array in the order of the rows."
        )
    return weights.reindex(index)

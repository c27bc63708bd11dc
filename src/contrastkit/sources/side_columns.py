"""The columns that a model reads beside those of its terms: absorbed effects, and weights."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.data.columns import Columns
from contrastkit.data.matching import matched
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import DesignError
from contrastkit.sources.absorbed import Slope, absorbed_name, add_factors, add_sloped, slope_name
from contrastkit.sources.bars import Effect
from contrastkit.sources.weights import weigh


@dataclass(frozen=True)
class SideColumns:
    """What is added to the rows of a formula's terms.

    Attributes:
        weights: A column's name, or an array.
        trials: The variables of a binomial response. A row with no trial has weight zero.
        readers: For each word of the effects that is an expression, a formula of it alone.
    """

    effects: tuple[Effect, ...] = ()
    weights: str | ArrayLike | None = None
    trials: tuple[str, ...] = ()
    readers: tuple[tuple[str, Reader], ...] = ()

    @property
    def words(self) -> list[str]:
        every = (word for effect in self.effects for word in (*effect.words, effect.slope))
        return list(dict.fromkeys(filter(None, every)))

    @property
    def names(self) -> list[str]:
        """The columns that it may read."""
        return [*self._columns, *(n for _, reader in self.readers for n in reader.names_used())]

    @property
    def _columns(self) -> list[str]:
        weights = [self.weights] if isinstance(self.weights, str) else []
        return [*(word for word in self.words if word not in dict(self.readers)), *weights]

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the absorbed factors among the rows' variables."""
        return tuple(absorbed_name(self._word(e)) for e in self.effects if not e.slope)

    @property
    def slopes(self) -> tuple[Slope, ...]:
        sloped = (effect for effect in self.effects if effect.slope)
        return tuple(Slope(absorbed_name(self._word(e)), slope_name(e.slope)) for e in sloped)

    def _word(self, effect: Effect) -> str:
        """`a:b` and `b:a` are one factor."""
        return next(":".join(e.words) for e in self.effects if {*e.words} == {*effect.words})

    def check(self, columns: Collection[Hashable]) -> None:
        for name in self._columns:
            if name not in columns:
                role = "the weights" if name is self.weights else "absorbed"
                hint = suggestion(name, columns) or f" It has {listing(columns, 12) or 'none'}."
                raise DesignError(f"{name!r} is {role}, but the data has no such column.{hint}")

    def added(self, rows: Rows, columns: Columns) -> Rows:
        computed = {word: _evaluated(reader, columns) for word, reader in self.readers}
        values = {w: computed[w] if w in computed else columns[w] for w in self.words}
        add_factors(rows, {self._word(e): e.words for e in reversed(self.effects)}, values)
        for word in dict.fromkeys(effect.slope for effect in self.effects if effect.slope):
            add_sloped(rows, word, values[word])
        weights = columns[self.weights] if isinstance(self.weights, str) else self.weights
        if isinstance(self.weights, pd.Series) and columns.index is not None:
            weights = matched("weights", weights, columns.index)
        if weights is not None:
            weigh(rows, weights)
        counts = [column for name in self.trials for column in rows.numerics.get(name, np.eye(0)).T]
        if len(counts) == 2:
            weigh(rows, np.any(counts, axis=0))
        return rows


def _evaluated(reader: Reader, columns: Columns) -> Iterable[Hashable]:
    rows = reader.evaluate(columns)
    ((name, variable),) = rows.variables.items()
    if variable.levels is None:
        return rows.numerics[name][:, 0] if variable.width == 1 else rows.numerics[name]
    return np.asarray(pd.Series([*variable.levels, None], dtype=object))[rows.codes[name]]

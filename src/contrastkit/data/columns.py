"""Typed columns, and the two things that a formula makes of one: level codes or numbers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.data.matching import is_array


class Columns(Mapping[Hashable, pd.Series]):
    """The columns of a table as pandas Series, each converted when it is first asked for.

    `index` is None if there is no table, and the formula's names are all the caller's.
    """

    def __init__(
        self,
        names: Iterable[Hashable] = (),
        fetch: Callable[[Hashable], pd.Series] = pd.Series,
        index: pd.Index | None = None,
    ) -> None:
        self._fetched: dict[Hashable, pd.Series | None] = dict.fromkeys(names)
        self._fetch, self.index = fetch, index

    def __getitem__(self, name: Hashable) -> pd.Series:
        if self._fetched[name] is None:
            self._fetched[name] = self._fetch(name)
        return self._fetched[name]

    def __contains__(self, name: object) -> bool:
        return name in self._fetched

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fetched)

    def __len__(self) -> int:
        return len(self._fetched)

    def in_units(self, units: dict[Hashable, str]) -> Columns:
        """Times in the unit that `units` has for their column, which is set if it has none.

        As a number, a time is a count of its unit. New data must count as the first did.
        """

        def fetch(name: Hashable) -> pd.Series:
            column = self[name]
            if unit := getattr(getattr(column, "array", None), "unit", None):
                return column.dt.as_unit(units.setdefault(name, unit))
            return column

        return Columns(self, fetch, self.index)


def is_text(values: object) -> bool:
    """Whether a column's type is one of text, dates or other objects."""
    kind = getattr(values, "dtype", float)
    return bool(pd.api.types.is_string_dtype(kind)) or str(kind).startswith(("date32", "date64"))


def factorize(values: Iterable[Hashable]) -> tuple[Ints, list[Hashable], bool]:
    """Codes (-1 if missing), distinct values, and whether a categorical dtype declares them."""
    array: pd.Series = values
    if not isinstance(values, pd.Series | pd.Index | pd.Categorical | np.ndarray):
        is_many = is_array(values) or isinstance(values, Iterator)
        array = pd.Series(list(values) if is_many else [values], dtype=object)
    if array.ndim != 1:
        raise ValueError("a factor must be one column")
    if isinstance(array.dtype, pd.CategoricalDtype):
        categorical = getattr(array, "array", array)
        return categorical.codes, categorical.categories.tolist(), True
    # pandas 1 would guess a type for the distinct objects of a Series, and warn of it.
    codes, distinct = pd.factorize(np.asarray(array) if array.dtype == object else array)
    # patsy labels a level by its repr, so an array's NumPy scalars stay as they are.
    is_plain = distinct.dtype.kind in ("bO" if isinstance(array, np.ndarray) else "bOiu")
    return codes, distinct.tolist() if is_plain else list(distinct), False


def as_numbers(values: ArrayLike) -> Floats:
    """A two-dimensional array of floats with NaN for what is missing. Floats are not copied."""
    if np.iscomplexobj(values):
        raise ValueError("complex numbers cannot go in a design matrix")
    kind = getattr(values, "dtype", None)
    if getattr(kind, "kind", "") in ("m", "M"):  # NaT is stored as the least whole number.
        counts = np.asarray(getattr(values, "values", values)).astype(np.int64)
        values = np.where(pd.isna(values), np.nan, counts)
    elif isinstance(values, pd.Series) and not isinstance(kind, np.dtype):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    array = np.asarray(values, dtype=float)
    if array.ndim > 2:
        raise ValueError("a numeric must have one or two dimensions")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def missing_rows(values: Floats | Ints) -> Mask | None:
    """Which rows have a code of -1 or a NaN, or None if none has."""
    lowest = values.min(initial=0)
    if values.ndim == 1:
        return values < 0 if lowest < 0 else None
    return np.asarray(np.isnan(values).any(axis=1)) if np.isnan(lowest) else None

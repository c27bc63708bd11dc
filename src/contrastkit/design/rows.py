"""The evaluated variables of a formula: level codes for factors, columns for numerics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.codings.levels import lookalikes, shown
from contrastkit.design.structure import Product, Variable
from contrastkit.errors import ContrastError, DesignError


@dataclass
class Rows:
    """`codes` index each factor's levels. `missing` lists only variables with missing values."""

    n: int
    variables: dict[str, Variable]
    codes: dict[str, Ints] = field(default_factory=dict)
    numerics: dict[str, Floats] = field(default_factory=dict)
    missing: dict[str, Mask] = field(default_factory=dict)

    def product(self, names: Product) -> Floats | None:
        """All products of one column of each numeric, the first fastest; None stands for 1."""
        return multiply(self.numerics[name] for name in names)

    def incomplete(self) -> Mask:
        """Which rows have a missing value."""
        result = np.zeros(self.n, dtype=bool)
        for mask in self.missing.values():
            result |= mask
        return result

    def gaps(self) -> Counter[str]:
        """How many values each variable is missing."""
        return Counter({name: int(mask.sum()) for name, mask in self.missing.items()})

    def take(self, which: slice | Mask) -> Rows:
        n = len(range(self.n)[which]) if isinstance(which, slice) else int(which.sum())
        return Rows(
            n,
            self.variables,
            {name: codes[which] for name, codes in self.codes.items()},
            {name: values[which] for name, values in self.numerics.items()},
            {name: mask[which] for name, mask in self.missing.items() if mask[which].any()},
        )

    def without(self, names: Container[str]) -> Rows:
        def rest(values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in values.items() if name not in names}

        return Rows(
            self.n, rest(self.variables), rest(self.codes), rest(self.numerics), rest(self.missing)
        )

    def complete(self) -> Rows:
        return self.take(~self.incomplete()) if self.missing else self

    def with_gaps_as_levels(self) -> Rows:
        """Missing values of a factor as one more value, None."""
        rows = replace(self, variables=dict(self.variables), codes=dict(self.codes))
        for name, codes in self.codes.items():
            if codes.min(initial=0) < 0:
                factor = self.variables[name]
                rows.codes[name] = np.where(codes < 0, factor.size, codes.astype(np.intp))
                rows.variables[name] = replace(factor, levels=[*(factor.levels or ()), None])
        return rows

    def refuse_unseen(self, variables: Mapping[str, Variable]) -> None:
        for name, codes in self.codes.items():
            if (known := variables[name]).levels is not None:
                refuse_unseen(known.word, levels_met(self.variables[name], codes), known.levels)

    def present(self, name: str) -> Mask:
        """Which of a factor's levels have a row. No code may be missing."""
        return np.bincount(self.codes[name], minlength=self.variables[name].size) > 0

    def recoded(self, variables: Mapping[str, Variable]) -> Rows:
        """The rows with codes for the levels of `variables`: -1 for a value not among them."""
        for name, own in self.variables.items():
            other = variables.get(name, own)
            if own.is_factor != other.is_factor or own.width != other.width:
                raise DesignError(
                    f"{own.word} was {_kind(other)} when the design was made, but here it is "
                    f"{_kind(own)}. Give the column the same dtype as it had."
                )
        codes = recode(self.codes, self.variables, variables)
        return replace(self, variables={**self.variables, **variables}, codes=codes)


def levels_met(factor: Variable, codes: Ints) -> list[Hashable]:
    """The levels that occur among the codes, in order."""
    return [(factor.levels or [])[i] for i in np.flatnonzero(np.bincount(codes[codes >= 0]))]


def _kind(variable: Variable) -> str:
    return "categorical" if variable.is_factor else f"numeric with {variable.width} column(s)"


def multiply(columns: Iterable[Floats]) -> Floats | None:
    result = None
    for values in columns:
        if result is None:
            result = values
        else:
            width = values.shape[1] * result.shape[1]
            result = (values[:, :, None] * result[:, None, :]).reshape(len(values), width)
    return result


def recode(
    codes: Mapping[str, Ints], old: Mapping[str, Variable], new: Mapping[str, Variable]
) -> dict[str, Ints]:
    result = dict(codes)
    for name in codes.keys() & new.keys():
        position = {level: i for i, level in enumerate(new[name].levels or ())}
        moves = [position.get(level, -1) for level in old[name].levels or ()]
        if moves != list(range(len(moves))):
            result[name] = np.array([*moves, -1], dtype=np.int32)[codes[name]]
    return result


def refuse_unseen(word: str, found: Iterable[Hashable], known: list[Hashable]) -> None:
    allowed = set(known)
    if unseen := [level for level in found if level not in allowed]:
        raise ContrastError(
            f"{word} has the values {shown(unseen)}, which are not among the design's levels "
            f"{shown(known)}.{lookalikes(unseen, known)} An unseen level has no coefficient: drop "
            "those rows, or refit with them."
        )


def factorize(values: Any) -> tuple[Ints, list[Hashable], bool]:
    """Codes (-1 if missing), distinct values, and whether a categorical dtype declares them."""
    if not isinstance(values, pd.Series | pd.Index | pd.Categorical | np.ndarray):
        values = pd.Series(list(values) if np.iterable(values) else [values], dtype=object)
    if values.ndim != 1:
        raise ValueError("a factor must be one column")
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        return categorical.codes, categorical.categories.tolist(), True
    codes, distinct = pd.factorize(values)
    return codes, distinct.tolist() if distinct.dtype.kind in "bO" else list(distinct), False


def as_columns(values: Any) -> Floats:
    """Numbers as a two-dimensional array of floats, not copied if they already are floats."""
    if np.iscomplexobj(values):
        raise ValueError("complex numbers cannot go in a design matrix")
    if isinstance(values, pd.Series) and not isinstance(values.dtype, np.dtype):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    array = np.asarray(values, dtype=float)
    if array.ndim > 2:
        raise ValueError("a numeric must have one or two dimensions")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def nan_rows(values: Floats) -> Mask | None:
    """Which rows hold NaN, or None if none does."""
    missing = np.isnan(values)
    return np.asarray(missing.any(axis=1)) if missing.any() else None

"""The evaluated variables of a formula: level codes for factors, columns for numerics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.numbering import Numbering, number_cells
from contrastkit.codings.levels import lookalikes, shown
from contrastkit.design.structure import Product
from contrastkit.engines.protocol import Variable
from contrastkit.errors import ContrastError, DesignError

T = TypeVar("T")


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

    def patterns(self) -> Counter[frozenset[str]]:
        """The sets of variables that a row is missing together, and how many rows miss each."""
        if not self.missing:
            return Counter()
        incomplete = np.flatnonzero(self.incomplete())
        gaps = {name: mask[incomplete] for name, mask in self.missing.items()}
        numbers, examples = number_cells([m.astype(int) for m in gaps.values()], len(incomplete))
        found = (frozenset(name for name, mask in gaps.items() if mask[row]) for row in examples)
        return Counter(dict(zip(found, np.bincount(numbers).tolist())))

    def take(self, which: slice | Mask | Ints) -> Rows:
        if not isinstance(which, slice) and which.dtype == bool:
            which = np.flatnonzero(which)
        n = len(range(self.n)[which] if isinstance(which, slice) else which)
        return Rows(
            n,
            self.variables,
            {name: codes[which] for name, codes in self.codes.items()},
            {name: values[which] for name, values in self.numerics.items()},
            {name: mask[which] for name, mask in self.missing.items() if mask[which].any()},
        )

    def without(self, names: Container[str]) -> Rows:
        def rest(values: Mapping[str, T]) -> dict[str, T]:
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

    def cells(self, names: Iterable[str], *others: Ints) -> Numbering:
        """Number the rows alike where they agree in these variables, and in some other codes."""
        columns = list(others)
        for name in names:
            if name in self.codes:
                columns.append(self.codes[name])
            else:
                columns += [pd.factorize(values)[0] for values in self.numerics[name].T]
        return number_cells(columns, self.n)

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
    levels = factor.levels or []
    return [levels[i] for i in np.flatnonzero(np.bincount(codes[codes >= 0])).tolist()]


def united(first: Variable, second: Variable) -> Variable:
    """A variable as two chunks have it between them."""
    if first.is_factor != second.is_factor or first.width != second.width:
        raise DesignError(
            f"{first.word} is of one type in some chunks and another in others. Cast it to text "
            "or to a number first."
        )
    if first.levels is None or second.levels is None:
        return first
    return replace(first, levels=list(dict.fromkeys([*first.levels, *second.levels])))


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
        if new[name].levels != old[name].levels:
            position = {level: i for i, level in enumerate(new[name].levels or ())}
            moves = [position.get(level, -1) for level in old[name].levels or ()]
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

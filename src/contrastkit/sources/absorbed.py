"""Add to some rows the variables of absorbed effects: factors, and numerics that have slopes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.numbering import number_cells
from contrastkit.data.columns import as_numbers, factorize, missing_rows
from contrastkit.design.rows import Rows
from contrastkit.display.text import count
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError


class Slope(NamedTuple):
    """An absorbed slope in a numeric for each level of a factor. Both are names of variables."""

    factor: str
    numeric: str


def absorbed_name(word: str) -> str:
    """It differs from the word, since a formula may use the same column as a number."""
    return f"absorbed {word}"


def slope_name(word: str) -> str:
    """That of a numeric that has absorbed slopes. The formula may have it as a term too."""
    return f"the slope variable {word}"


def add_factor(rows: Rows, word: str, values: Iterable[Hashable]) -> str:
    """Add an absorbed factor, and give its name."""
    add_factors(rows, {word: [word]}, {word: values})
    return absorbed_name(word)


def add_factors(
    rows: Rows, factors: Mapping[str, Sequence[str]], columns: Mapping[str, Iterable[Hashable]]
) -> None:
    """Add absorbed factors by their words. Each is the cells of some of the columns."""
    coded = {}
    for name in dict.fromkeys(name for names in factors.values() for name in names):
        try:
            coded[name] = _coded(columns[name])
        except (TypeError, ValueError) as error:
            raise DesignError(f"{name} cannot be absorbed as a factor: {error}.") from error
    for word, names in factors.items():
        parts = [coded[name] for name in names]
        codes, levels = parts[0]
        if len(parts) > 1:
            codes, examples = number_cells([codes for codes, _ in parts], len(codes))
            each = (map(known.__getitem__, own[examples].tolist()) for own, known in parts)
            levels = list(zip(*each))
        add_variable(rows, Variable(absorbed_name(word), word, levels), codes)


def _coded(values: Any) -> tuple[Ints, list[Hashable]]:
    """Identifiers that are whole numbers are coded without hashing, which is slow for millions."""
    kind = getattr(values, "dtype", None)
    if isinstance(kind, np.dtype) and kind == np.int64 and values.ndim == 1 and len(values):
        numbers = np.asarray(values)
        if int(numbers.max()) - int(low := numbers.min()) < len(numbers):
            codes, examples = number_cells([numbers - low if low else numbers], len(numbers))
            return codes, numbers[examples].tolist()
    return factorize(values)[:2]


def add_sloped(rows: Rows, word: str, values: Any) -> str:
    """Add a numeric that has absorbed slopes, and give its name."""
    try:
        numbers = as_numbers(values)
    except (TypeError, ValueError) as error:
        raise DesignError(
            f"An absorbed slope needs numbers, and {word} has other values ({error}). To absorb "
            f"the cells of two factors, join them with ^, as in id^{word}."
        ) from error
    return add_variable(rows, Variable(slope_name(word), word, width=numbers.shape[1]), numbers)


def add_variable(rows: Rows, variable: Variable, values: Ints | Floats) -> str:
    """Add a factor with its level codes, or a numeric with its columns, and give its name."""
    if len(values) != rows.n:
        found = f"{count(len(values), 'value')} for {count(rows.n, 'row')}"
        raise DesignError(f"{variable.word} has {found}.")
    rows.variables[variable.name] = variable
    (rows.codes if variable.is_factor else rows.numerics)[variable.name] = values
    if (missing := missing_rows(values)) is not None:
        rows.missing[variable.name] = missing
    return variable.name

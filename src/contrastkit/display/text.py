"""Numbers, lists, equations and tables as short text."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.fractions import as_fractions
from contrastkit.errors import printable as printable


def printable_table(table: pd.DataFrame) -> pd.DataFrame:
    """A plain DataFrame to print in place of this one: its labels and texts are `printable`."""

    def shown(value: object) -> object:
        text = printable(str(value))
        return value if text == str(value) else text

    def is_unsafe(values: pd.Index | pd.Series) -> bool:
        return values.dtype.kind not in "biufcmM" and any(shown(v) is not v for v in values)

    plain = pd.DataFrame(table).copy()
    plain.columns = range(table.shape[1])  # The names may repeat.
    for i in plain.columns:
        if is_unsafe(plain[i]):
            plain[i] = [shown(value) for value in plain[i]]
    for axis in ("index", "columns"):
        labels = getattr(table, axis)
        levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
        if any(map(is_unsafe, levels)):
            arrays = [[shown(value) for value in level] for level in levels]
            labels = pd.MultiIndex.from_arrays(arrays) if arrays[1:] else pd.Index(arrays[0])
        setattr(plain, axis, labels.set_names([shown(level.name) for level in levels]))
    return plain


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(items: Iterable[object], most: int = 8, last: str = " and ", gap: str = ", ") -> str:
    """The items in a sentence, cut after `most` of them."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{gap.join(words[:most])}{gap.strip(', ')} and {len(words) - most:,} more"
    return gap.join(words[:-1]) + last + words[-1] if len(words) > 1 else "".join(words)


def suggestion(name: str, known: Iterable[object]) -> str:
    """A question that offers the closest known name, or nothing if none is close."""
    folded = {str(other).casefold().strip(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def _exact_text(value: int | Fraction | float, digits: int) -> str:
    if isinstance(value, int) and abs(value) < 1e15:
        return str(value)
    if isinstance(value, Fraction):
        short = f"{float(value):.12g}"
        if value.denominator <= 12 or (len(short) > 10 and value.denominator <= 10**4):
            return str(value)
        if len(short) <= 10:
            return short
    return f"{float(value):.{digits}g}"


def numbers(values: Sequence[float] | Floats, digits: int = 10) -> list[str]:
    """Each value as a whole number or a short fraction where it is one, else as a decimal."""
    exact = as_fractions(np.asarray(values, dtype=float).reshape(-1, 1))
    return [_exact_text(value, digits) for value in exact.ravel()]


def combination(
    names: Sequence[str], weights: Sequence[float] | Floats, most: int = 8, digits: int = 10
) -> str:
    """A weighted sum such as `100*hour + minute`. An empty name stands for the number 1."""
    weights = np.asarray(weights, dtype=float)
    used = np.flatnonzero(weights)
    shown = used[:most]
    text = ""
    for i, size in zip(shown, numbers(np.abs(weights[shown]), digits)):
        product = size if not names[i] else names[i] if size == "1" else f"{size}*{names[i]}"
        text += (" - " if weights[i] < 0 else " + ") + product
    text = "-" + text[3:] if text.startswith(" - ") else text[3:] or "0"
    return text + (f" + ... ({len(used) - most:,} more)" if len(used) > most else "")


def fraction_cells(matrix: Floats) -> list[list[str]]:
    """The entries of a matrix as fractions, with a dot for zero."""
    return [
        ["." if v == 0 else f"{v:.4g}" if isinstance(v, float) else str(v) for v in row]
        for row in as_fractions(matrix)
    ]


def table(rows: Sequence[str], columns: Sequence[str], cells: Sequence[Sequence[str]]) -> str:
    """Right-aligned cells under their column names, each line led by its row name."""
    lines = [["", *columns], *([name, *row] for name, row in zip(rows, cells))]
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )

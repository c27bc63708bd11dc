"""Check levels, match one list of them to another, and write them into labels."""

from __future__ import annotations

import datetime
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Matrix, dense
from contrastkit.display.text import listing
from contrastkit.errors import ContrastError
from contrastkit.limits import LEVELS

Levels: TypeAlias = Sequence[Hashable]
#: Numbers in the order of the levels, or pairs of a level and its number.
PerLevel: TypeAlias = tuple[Any, ...]
#: The same, as a user gives them.
Numbers: TypeAlias = "Iterable[float] | Mapping[Any, float] | pd.Series"


def plain(level: Any) -> Any:
    """The Python value for a NumPy scalar, which the engines give or not as it suits them."""
    if isinstance(level, np.datetime64):
        return pd.Timestamp(level)
    if isinstance(level, np.timedelta64):
        return pd.Timedelta(level)
    return level.item() if isinstance(level, np.generic) else level


def level_text(level: Hashable) -> str:
    level = plain(level)
    text = str(level)
    return text.removesuffix(" 00:00:00") if isinstance(level, datetime.datetime) else text


def operand(level: Hashable) -> str:
    """A level as one side of a difference, where a hyphen of its own would read as a minus."""
    text = level_text(level)
    return f"({text})" if "-" in text else text


def shown(levels: Iterable[Hashable]) -> str:
    return "[" + listing((repr(plain(level)) for level in levels), most=12, last=", ") + "]"


def ordered(items: object, what: str) -> tuple[Any, ...]:
    """The items of a list argument, none repeated."""
    unordered = isinstance(items, Set) and not isinstance(items, type({}.keys()))
    if isinstance(items, str | bytes) or unordered or not isinstance(items, Iterable):
        raise ContrastError(f"{what} must be a list, in order; got {items!r}.")
    result = tuple(plain(item) for item in items)
    try:
        repeated = [item for item, n in Counter(result).items() if n > 1]
    except TypeError as error:
        raise ContrastError(f"{what} must be single values; got {items!r}.") from error
    if repeated:
        raise ContrastError(f"{what} must be unique, but these are repeated: {shown(repeated)}.")
    return result


def checked_levels(levels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    result = ordered(levels, "levels")
    if len(result) < 2:
        raise ContrastError(
            f"A coding needs at least two levels, but there is only {shown(result)}. "
            "A factor with one level has nothing to compare: take it out of the formula."
        )
    return result


def check_dense(n: int, width: int) -> None:
    """Refuse a dense matrix for n levels that is larger than a square one of the most allowed."""
    if n * width > LEVELS.most**2:
        LEVELS.check(
            n,
            f"This needs a dense matrix of {n * width * 8 / 1e9:,.1f} GB for {n:,} levels",
            "Merge levels, or use DummyCoding with formulaic's output='sparse'.",
            ContrastError,
        )


def dense_coding(matrix: Matrix) -> Floats:
    """A coding matrix as a NumPy array, if it is within the limit."""
    check_dense(*matrix.shape)
    return dense(matrix)


def lookalikes(wanted: Iterable[Hashable], found: Iterable[Hashable]) -> str:
    """Point out a level that reads like one of the others, such as 1 beside "1"."""

    def reading(level: Hashable) -> str:
        return level_text(level).strip().casefold().removesuffix(".0")

    by_text = {reading(level): level for level in found}
    for level in wanted:
        if reading(level) in by_text:
            other = plain(by_text[reading(level)])
            return (
                f" Note that {level!r} ({type(level).__name__}) is not the same value as "
                f"{other!r} ({type(other).__name__})."
            )
    return ""


def check_same_levels(stated: Levels, found: Levels, whose: str) -> None:
    """Require the two lists to be equal as sets."""
    stated_set, found_set = set(stated), set(found)
    absent = [level for level in stated if level not in found_set]
    unknown = [level for level in found if level not in stated_set]
    if absent or unknown:
        raise ContrastError(
            f"The levels of {whose}, {shown(stated)}, do not match the data's, {shown(found)}."
            + (f" Not in the data: {shown(absent)}." if absent else "")
            + (f" Only in the data: {shown(unknown)}." if unknown else "")
            + lookalikes(absent, unknown)
        )


def unique_labels(labels: Iterable[Hashable]) -> list[str]:
    """Number any label that repeats an earlier one, since formulaic would drop its column."""
    texts = [label if isinstance(label, str) else level_text(label) for label in labels]
    taken, result = set(texts), {}
    for text in texts:
        label, n = text, 1
        while label in result or (n > 1 and label in taken):
            n += 1
            label = f"{text}#{n}"
        result[label] = text
    return list(result)


def per_level(numbers: Any, what: str) -> PerLevel:
    """Freeze one finite number for each level, given in order or by level."""
    keyed = isinstance(numbers, Mapping | pd.Series)
    try:
        values = [float(v) for v in (dict(numbers.items()).values() if keyed else numbers)]
    except (TypeError, ValueError) as error:
        raise ContrastError(f"{what} must be one number for each level ({error}).") from error
    if not all(map(math.isfinite, values)):
        raise ContrastError(f"{what} must be finite, with no NaN; got {shown(values)}.")
    if keyed:
        return tuple(zip(ordered(numbers.keys(), f"The levels of {what}"), values))
    return tuple(values)


def thawed(numbers: PerLevel) -> dict[Hashable, float] | list[float]:
    """The argument that `per_level` was given, as a dict or a list."""
    return dict(numbers) if numbers and isinstance(numbers[0], tuple) else list(numbers)


def in_level_order(numbers: PerLevel, levels: Levels, what: str) -> Floats:
    given = thawed(numbers)
    if isinstance(given, dict):
        # value_counts() lists a categorical's unused levels too, with a count of zero.
        used = set(levels)
        check_same_levels([key for key in given if given[key] or key in used], levels, what)
        given = [given[level] for level in levels]
    if len(given) != len(levels):
        raise ContrastError(
            f"There are {len(given)} {what} for the {len(levels)} levels {shown(levels)}."
        )
    return np.array(given, dtype=float)

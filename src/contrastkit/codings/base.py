"""`Coding`: a recipe for contrasts, and the one place where it is checked against levels."""

from __future__ import annotations

import copy
import copyreg
import inspect
import operator
import reprlib
from abc import abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Matrix
from contrastkit.algebra.hypotheses import independent, is_full, with_intercept
from contrastkit.codings.engines import EngineContrast, PlainSubclassing
from contrastkit.codings.levels import (
    Levels,
    Numbers,
    PerLevel,
    check_dense,
    check_same_levels,
    checked_levels,
    dense_coding,
    in_level_order,
    lookalikes,
    ordered,
    per_level,
    plain,
    shown,
    thawed,
    unique_labels,
)
from contrastkit.errors import ContrastError
from contrastkit.stored import Stored, class_named


class _FrozenAfterInit(PlainSubclassing):
    """Let any `__init__` set attributes in the usual way, and nothing after it."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        coding = super().__call__(*args, **kwargs)
        coding.__dict__["_frozen"] = True
        return coding

    @property
    def __signature__(cls) -> inspect.Signature:
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        return signature.replace(parameters=list(signature.parameters.values())[1:])


def _stored_class(kind: type) -> str | tuple[Any, ...]:
    """A coding may be given as a class, which pickle would otherwise name by its module."""
    is_ours = kind.__module__.startswith("contrastkit.")
    return (class_named, (kind.__name__,)) if is_ours else kind.__qualname__


copyreg.pickle(_FrozenAfterInit, _stored_class)


class Coding(Stored, EngineContrast, metaclass=_FrozenAfterInit):
    """An immutable recipe for coding a factor, which patsy and formulaic both accept.

    To add a coding, subclass this and define `contrasts_matrix`, and `coefnames` if you wish.

    Args:
        base: The value of the base level; the first level by default.
        levels: The order of the levels. They must be the data's levels, no more and no fewer.
        base_index: The position of the base level, in place of `base`. -1 is the last.
        labels: Names for the columns.
        promote: In a term such as `0 + x`, the engine replaces the coding by an indicator for each
            level. With False, the coding is kept there too.
    """

    base: Hashable = None
    base_index: int | None = None
    levels: tuple[Hashable, ...] | None = None
    labels: tuple[str, ...] | None = None
    promote: bool = True
    _frozen = False

    def __init__(
        self,
        base: Hashable = None,
        levels: Iterable[Hashable] | None = None,
        *,
        base_index: int | None = None,
        labels: Iterable[str] | None = None,
        promote: bool = True,
    ) -> None:
        if base is not None and base_index is not None:
            raise ContrastError("Give base (a level's value) or base_index (a position), not both.")
        if not pd.api.types.is_hashable(base):
            raise ContrastError(
                f"base must be one level, not {reprlib.repr(base)}. Did you mean levels=? Only "
                "DummyCoding pools a list of levels into its base."
            )
        if not isinstance(promote, bool | np.bool_):
            raise ContrastError(f"promote must be True or False, not {promote!r}.")
        if isinstance(base_index, bool) or not isinstance(base_index, int | np.integer | None):
            raise ContrastError(
                f"base_index is a position, not {base_index!r}. Give a level's value as base=."
            )
        self.base = plain(base)
        self.base_index = None if base_index is None else operator.index(base_index)
        self.levels = None if levels is None else checked_levels(levels)
        if labels is not None:
            self.labels = ordered(map(str, ordered(labels, "labels")), "labels")
        if not promote:
            self.promote = False
        if self.levels is not None:
            self._base_position(self.levels)

    @abstractmethod
    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        """The n × (n − 1) coding matrix, where level number `base_index` (from 0) is the base."""

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        """A label for each column, without brackets. By default, the levels but the base."""
        return unique_labels(level for i, level in enumerate(levels) if i != base_index)

    def centered(self, weights: Numbers | None = None) -> Coding:
        """The same comparisons, with the intercept at the (weighted) mean of the level means.

        `weights` has a number for each level, in order or by level, as from `value_counts()`.
        """
        return Centered(self, weights)

    def _matrix(self, base_index: int, n: int) -> Matrix:
        """`contrasts_matrix`, checked. A coding that is nearly all zeros may give it sparse."""
        check_dense(n, self._width(n))
        return as_matrix(
            self.contrasts_matrix(base_index, n), f"The matrix of {type(self).__name__}"
        )

    def _width(self, n: int) -> int:
        """The number of columns for n levels."""
        return n - 1

    def _for_levels(self, levels: Levels) -> Coding:
        """This coding with any argument given by level put in the order of `levels`."""
        return self

    def _replace(self, **changes: object) -> Coding:
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed

    def _base_position(self, levels: Levels) -> int:
        if self.base is not None:
            return position_of_base(self.base, levels)
        position = self.base_index or 0
        if not -len(levels) <= position < len(levels):
            raise ContrastError(
                f"base_index={position} is out of range for the {len(levels)} levels "
                f"{shown(levels)}. Positions count from 0."
            )
        return position % len(levels)

    def _bind(self, found: Iterable[Hashable]) -> tuple[Levels, Matrix, list[str]]:
        """The levels in this coding's order, with the checked matrix and labels for them."""
        levels = checked_levels(found)
        if self.levels is not None:
            check_same_levels(self.levels, levels, type(self).__name__)
            # Keep the data's own values, so that 1 and 1.0 label the same with or without levels=.
            own = {level: level for level in levels}
            levels = tuple(own[level] for level in self.levels)
        coding, base, n = self._for_levels(levels), self._base_position(levels), len(levels)
        name, width = type(self).__name__, coding._width(n)
        matrix = coding._matrix(base, n)
        if matrix.shape != (n, width):
            raise ContrastError(
                f"The matrix of {name} has shape {matrix.shape}, but the {n} levels "
                f"{shown(levels)} need shape {(n, width)}."
            )
        # Our own codings are regular by construction, and the check is slow with many levels.
        if not type(self).__module__.startswith("contrastkit."):
            check_regular(dense_coding(matrix), f"The matrix of {name}")
        labels = unique_labels(coding.labels or coding.coefnames(list(levels), base))
        if len(labels) != width:
            raise ContrastError(
                f"{name} has {len(labels)} labels, {shown(labels)}, for {width} columns."
            )
        return levels, matrix, labels

    def _columns(self, levels: Levels, full: bool) -> tuple[Matrix, list[str]]:
        order, matrix, labels = self._bind(levels)
        if full and self.promote and not is_full(matrix):
            matrix, labels = sparse.identity(len(order), format="csr"), unique_labels(order)
        if self.levels is not None:
            row = {level: i for i, level in enumerate(order)}
            matrix = matrix[[row[plain(level)] for level in levels]]
        return matrix, labels

    def _arguments(self) -> dict[str, Any]:
        """The attributes that differ from their defaults."""
        return {
            name: value
            for name, value in vars(self).items()
            if not name.startswith("_") and value is not getattr(type(self), name, None)
        }

    def __repr__(self) -> str:
        arguments = (f"{name}={_written(name, v)!r}" for name, v in self._arguments().items())
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coding) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._arguments(), other._arguments()
        return mine.keys() == theirs.keys() and all(
            np.array_equal(value, theirs[name])
            if isinstance(value, np.ndarray)
            else value == theirs[name]
            for name, value in mine.items()
        )

    def __hash__(self) -> int:
        return hash((type(self), self.base, self.base_index, self.levels, self.labels))

    def __setattr__(self, name: str, value: object) -> None:
        if self._frozen:
            raise AttributeError(f"A coding is immutable: make a new one to change {name}.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A coding is immutable: make a new one without {name}.")


class Centered(Coding):
    """What `Coding.centered` returns: another coding less the weighted mean of its rows."""

    weights: PerLevel | None = None

    def __init__(self, coding: Coding, weights: Numbers | None = None) -> None:
        super().__init__(levels=coding.levels, promote=coding.promote)
        self.coding = coding
        self.weights = None if weights is None else per_level(weights, "weights")

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return dense_coding(self._bind(self.levels or range(n))[1])

    def _width(self, n: int) -> int:
        return self.coding._width(n)

    def _bind(self, found: Iterable[Hashable]) -> tuple[Levels, Floats, list[str]]:
        levels, matrix, labels = self.coding._bind(found)
        matrix = dense_coding(matrix)
        if is_full(matrix):
            raise ContrastError(f"{self.coding!r} has no intercept to move, so cannot be centered.")
        weights = in_level_order(self.weights or (1.0,) * len(levels), levels, "weights")
        if (weights < 0).any() or not weights.any():
            raise ContrastError(f"weights must not be negative or all zero; got {shown(weights)}.")
        return levels, matrix - weights @ matrix / weights.sum(), labels

    def __repr__(self) -> str:
        return f"{self.coding!r}.centered({thawed(self.weights) if self.weights else ''})"


def as_coding(source: Any) -> Any:
    """An instance for a coding given as a class; anything else as it is."""
    return source() if isinstance(source, type) and issubclass(source, Coding) else source


def position_of_base(base: Hashable, levels: Levels) -> int:
    if base not in levels:
        raise ContrastError(
            f"The base {base!r} is not among the levels {shown(levels)}."
            + (lookalikes([base], levels) or " For a position, use base_index=.")
        )
    return levels.index(base)


def as_matrix(source: object, what: str) -> Floats:
    """A fresh, finite, two-dimensional array of floats."""
    try:
        matrix = np.array(source, dtype=float)
    except (TypeError, ValueError) as error:
        raise ContrastError(f"{what} must be numbers, in rows of one length ({error}).") from error
    if matrix.ndim != 2 or not matrix.size:
        raise ContrastError(f"{what} must have rows and columns, but has shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ContrastError(f"{what} holds NaN or infinity; every entry must be finite.")
    return matrix


def check_regular(matrix: Floats, what: str) -> None:
    if not independent(matrix if is_full(matrix) else with_intercept(matrix)):
        raise ContrastError(
            f"{what} is singular together with the intercept: a column is constant, or is a "
            "combination of the others, so the coefficients could not be told apart."
        )


def _written(name: str, value: object) -> object:
    """A stored argument as a user would write it."""
    if not isinstance(value, tuple) or name == "base":
        return value
    if name in ("weights", "scores"):
        return thawed(value)
    return [list(item) if isinstance(item, tuple) and name != "levels" else item for item in value]

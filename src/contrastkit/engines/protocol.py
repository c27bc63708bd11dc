"""What an engine is asked, and the plain values in which it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, dense
from contrastkit.algebra.tolerances import NEGLIGIBLE
from contrastkit.data.columns import Columns
from contrastkit.stored import Stored

#: The caller's values, by the names that a formula may use.
Namespace: TypeAlias = Mapping[str, Any]
#: Text, or what an engine has made of it: a `ModelDesc`, a `Formula` or a `ModelSpec`.
Formula: TypeAlias = Any
#: What an engine keeps in order to build a matrix again: a `DesignInfo` or a `ModelSpec`.
Spec: TypeAlias = Any
#: A coding in any form that an engine accepts.
Contrast: TypeAlias = Any


@dataclass(frozen=True)
class Term(Stored):
    """`name` is the engine's. `source` is how to write it in a formula, or "" if nothing can."""

    name: str
    variables: tuple[str, ...]
    source: str
    native: object = field(default=None, compare=False)
    #: Whether the model has its effects without having columns for them.
    is_absorbed: bool = False


@dataclass(frozen=True, eq=False)
class Part(Stored):
    """The columns that one variable brings to a block.

    For a factor, `matrix` is its coding. For a numeric, `picks` says which of its columns are used.
    """

    variable: str
    names: Sequence[str]
    full: bool = True
    matrix: Matrix = None
    picks: Sequence[int] = ()


@dataclass(eq=False)
class Variable(Stored):
    """One expression of a formula: a factor if it has `levels`, else a numeric.

    Attributes:
        name: The expression, such as `C(dose, SeqDiff)`.
        word: What the user calls it: `dose`.
        declared: Whether the levels and their order come from a categorical dtype.
        stated: The levels given to `C()`, if any.
        contrast: Its coding, if it was given one.
        width: How many columns a numeric has.
        spans_intercept: Whether the engine may reduce it by one column.
        parts: Its full (True) and reduced (False) columns, as far as they are known yet.
    """

    name: str
    word: str
    levels: list[Hashable] | None = None
    declared: bool = False
    stated: list[Hashable] | None = None
    contrast: Contrast = None
    width: int = 1
    spans_intercept: bool = False
    parts: dict[bool, Part] = field(default_factory=dict)

    @property
    def is_factor(self) -> bool:
        return self.levels is not None

    @property
    def size(self) -> int:
        return self.width if self.levels is None else len(self.levels)


@dataclass(frozen=True)
class Plan:
    """The engine's plan for one block of columns: its variables, each coded in full or not."""

    term: Term
    full: tuple[tuple[str, bool], ...]
    scale: float = 1.0


class Parsed(NamedTuple):
    """Both sides of a formula. `sources` has each variable as Python, by the engine's name."""

    response: list[Term]
    terms: list[Term]
    sources: dict[str, str]


class Engine(Stored, ABC):
    """One engine at work on one formula. It keeps what stateful transforms have learned."""

    name: ClassVar[str]
    #: Whether a value outside a factor's stated levels is coded as zeros, and not refused.
    accepts_strays: ClassVar[bool]

    @property
    @abstractmethod
    def builtins(self) -> Namespace:
        """The names that the engine provides."""

    @abstractmethod
    def parse(self, formula: Formula, columns: Sequence[Hashable] = ()) -> Parsed: ...

    @abstractmethod
    def spell(self, name: str) -> str:
        """How to write a parsed variable in a formula, or "" if no text is safe for it."""

    @abstractmethod
    def evaluate(
        self, name: str, rewrite: str | None, columns: Columns, namespace: Namespace, factor: bool
    ) -> tuple[Variable, Ints | Floats]:
        """A variable with its level codes or its columns. `factor` makes it one.

        `rewrite` is an expression to evaluate in its place.
        """

    @abstractmethod
    def order(self, values: list[Hashable], present: Mask) -> list[Hashable]:
        """The levels of a column that declares none. `present` marks those in complete rows."""

    @abstractmethod
    def plan(
        self, terms: list[Term], variables: Mapping[str, Variable], reduce: bool
    ) -> tuple[list[Term], list[Plan]]:
        """The terms in the engine's order, and their blocks: one in full each, unless `reduce`."""

    @abstractmethod
    def code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        """A factor's coding matrix and the names of its columns."""


def variables_of(terms: Iterable[Term]) -> list[str]:
    """The names of the variables in the terms, in order of appearance."""
    return list(dict.fromkeys(name for term in terms for name in term.variables))


def compact(matrix: Matrix) -> Matrix:
    """A coding as floats: sparse if it is large and mostly zeros, and otherwise dense."""
    rows, columns = matrix.shape
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if rows > 64 and filled < rows * columns / 16:
        return sparse.csr_matrix(matrix, dtype=float)
    values = dense(matrix).astype(float)
    # The engines' polynomials have 1e-17 for 0. At unit length, that could pass for a column.
    values[np.abs(values) < NEGLIGIBLE * np.abs(values).max(axis=0, initial=0)] = 0
    return values

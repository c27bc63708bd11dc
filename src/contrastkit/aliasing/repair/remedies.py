"""What can be done about a fault."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Action: TypeAlias = Literal[
    "remove",  # Leave out a variable or a term, at the cost of the fit.
    "leave_out",  # Leave out a term that adds nothing.
    "respell",  # Write a factor the same way in every term.
    "reduce",  # Give a factor a coding with one column fewer.
    "unpromote",  # Keep a factor's contrasts where the engine would give it indicators.
    "as_numbers",  # Use factors of 0 and 1 as numerics.
    "no_intercept",
    "cells",  # Make one factor of the cells that have rows.
    "pool",  # Take several levels as the base.
    "pool_cells",  # The same for cells, where no more than the other terms' part is pooled.
]


@dataclass(frozen=True, eq=False)
class Step:
    """One change to a formula.

    Attributes:
        words: The variables of the term that it changes.
        made: The factor that it brought in, if any.
        factors: The words of the factors that it recodes.
        bases: The levels that then have no column.
        equal: Those among them that have rows, and now have one effect between them.
        slope: The numerics that those effects are the slopes of, if any.
        is_marked: Whether other terms set apart the rows of all of those levels but one.
    """

    action: Action
    words: tuple[str, ...]
    made: str = ""
    factors: tuple[str, ...] = ()
    bases: Sequence[Hashable] = ()
    equal: Sequence[Hashable] = ()
    slope: tuple[str, ...] = ()
    is_marked: bool = False

    @property
    def is_assumption(self) -> bool:
        return bool(self.equal) and not self.is_marked


@dataclass(frozen=True)
class Rewrite:
    """Some of the steps that led to a formula.

    Attributes:
        kept: The terms that stay, though they contain one that is left out.
        heirs: The terms that take over the effect of the one that is left out.
        is_arbitrary: Whether terms are left out only for lack of rows.
        brings_rows: Whether incomplete rows come back. If not, the fit is kept.
    """

    steps: list[Step]
    formula: str | None
    kept: list[str] = field(default_factory=list)
    heirs: list[str] = field(default_factory=list)
    is_arbitrary: bool = False
    brings_rows: bool = False


@dataclass(frozen=True)
class Clusters:
    """How to allow for a sampled unit that has no effects of its own.

    Attributes:
        columns: Those of the data that give the unit, if statsmodels can be called with them.
        is_linear: Whether a linear mixed model would do.
        dropna: The columns whose missing values must go first, for the groups to match the rows.
    """

    columns: list[str]
    is_linear: bool
    dropna: list[str]


@dataclass(frozen=True)
class WithoutUnit:
    """Leave out the factor that determines the `wanted` variables, so as to estimate those.

    With `is_line`, the one that is wanted is the same variable, as a numeric.
    """

    unit: str
    wanted: list[str]
    formula: str | None
    is_absorbed: bool
    is_line: bool
    clusters: Clusters | None


@dataclass(frozen=True)
class WithoutInteraction:
    words: list[str]
    formula: str | None


@dataclass(frozen=True)
class WithoutEmptiest:
    """Of collinear numerics, leave out the one whose missing values cost `won` rows."""

    word: str
    won: int


Remedy: TypeAlias = Rewrite | WithoutUnit | WithoutInteraction | WithoutEmptiest


@dataclass(frozen=True)
class Repaired:
    """A formula of full rank, and all that must be known before it is used.

    Attributes:
        imports: The names of ours that it needs, and that the user's formula did not.
        absorbs_unwritten: Whether it needs absorbed effects that its text does not show.
    """

    formula: str
    rewrite: Rewrite
    imports: list[str]
    absorbs_unwritten: bool

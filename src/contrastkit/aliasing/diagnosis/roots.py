"""The kinds of root that several faults can have."""

from __future__ import annotations

from dataclasses import dataclass

from contrastkit.aliasing.diagnosis import labels
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, TooFewRows
from contrastkit.engines.protocol import Variable


@dataclass(frozen=True, eq=False)
class Root:
    """Faults that have one cause. With no more said, that is the cause which they name."""

    faults: list[Fault]

    @property
    def is_lack_of_rows(self) -> bool:
        return type(self) is Root and isinstance(self.faults[0], TooFewRows)


@dataclass(frozen=True, eq=False)
class MissingValues(Root):
    """Only `n` of `total` rows are complete.

    Attributes:
        gaps: How many values each variable is missing, by word, the emptiest first.
        costliest: A few predictors that, left out, bring back `won` rows.
        positions: Those of the incomplete rows, if they are very few.
    """

    n: int
    total: int
    gaps: dict[str, int]
    costliest: list[Variable]
    won: int
    positions: list[int]

    @property
    def is_heavy(self) -> bool:
        return 2 * self.n < self.total


@dataclass(frozen=True, eq=False)
class Identifiers(Root):
    """Factors that have a level for nearly each of the `n` rows, with their numbers of levels."""

    sizes: dict[Variable, int]
    n: int

    @property
    def numeric(self) -> list[str]:
        """The words of those whose levels are numbers with fractions."""
        found = (factor for factor in self.sizes if labels.odd_among_numbers(factor) is not None)
        return [factor.word for factor in found if labels.has_fractions(factor)]


@dataclass(frozen=True, eq=False)
class SharedLevel(Root):
    """Each of these levels marks the same `n` rows."""

    levels: CellLevels
    n: int


@dataclass(frozen=True, eq=False)
class LoneRows(Root):
    """By its position, the levels that a row has to itself. `is_at_edge` holds of the first.

    `texts` are the columns of numbers that became factors, because such a row has text in them.
    """

    rows: dict[int, CellLevels]
    is_at_edge: bool
    texts: list[str]


@dataclass(frozen=True, eq=False)
class DummyTrap(Root):
    """0/1 columns that sum to one. `code` is a numeric that is made of them, if there is one."""

    dummies: list[Variable]
    code: Variable | None


@dataclass(frozen=True, eq=False)
class MadeOfDummies(Root):
    """A numeric is a weighted sum of 0/1 columns, as a score is of its items."""

    code: Variable


@dataclass(frozen=True, eq=False)
class RepeatedColumn(Root):
    """Its one fault is that the data have a column twice."""

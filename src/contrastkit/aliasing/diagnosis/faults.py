"""What can be wrong with a design. Each class holds the facts that its sentences need."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.codings.levels import level_text, plain
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Term, Variable
from contrastkit.rank.instruments import Underidentification
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.probes import Held
from contrastkit.rank.transformations import PanelLoss

#: A level as JSON can hold it: text, a number or a boolean.
Level: TypeAlias = Any
#: A level of each of some factors, by the factor's word.
CellLevels: TypeAlias = dict[str, Level]


def json_level(level: Any) -> Level:
    level = plain(level)
    finite = isinstance(level, float) and np.isfinite(level)
    return level if finite or isinstance(level, str | int) else level_text(level)


def json_levels(variable: Variable, codes: Iterable[int]) -> list[Level]:
    return [json_level((variable.levels or [])[code]) for code in codes]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fault:
    """One thing that is wrong, and the part of the design that it touches.

    Attributes:
        kind: That of its finding.
        words: Its variables, as the user calls them.
        terms: The terms at fault.
        columns: The positions in `design` of the columns that it costs.
        null: The dependencies that it forces. Their columns are the last ones of `design`.
        held: The variables whose observed values force it.
        inner: The factor that determines the other variables, if one does.
    """

    kind: str
    design: Design = field(repr=False)
    words: list[str]
    terms: tuple[Term, ...] = ()
    columns: Ints = field(default_factory=lambda: np.arange(0))
    null: NullSpace | None = field(default=None, repr=False)
    held: Held = ()
    inner: Variable | None = None

    @property
    def names(self) -> set[str]:
        """The held variables, in every spelling."""
        return {name for spellings in self.held for name in spellings}

    @property
    def outer(self) -> set[str]:
        """The variables that `inner` determines, in every spelling."""
        return {n for s in self.held if self.inner and self.inner.name not in s for n in s}

    @property
    def outer_words(self) -> list[str]:
        outer = self.outer
        return [self.design.variables[names[0]].word for names in self.held if names[0] in outer]

    @property
    def involved(self) -> Ints:
        """The positions in `design` of all the columns that have weight in it."""
        if self.null is None:
            return self.columns
        return np.flatnonzero(self.null.involved) + self.design.width - len(self.null.lengths)

    def spoils(self, weights: Floats) -> Mask:
        """Which rows of weights on the model's own columns it leaves without an estimate."""
        if self.null is None:
            return np.zeros(len(weights), dtype=bool)
        return ~self.null.after(len(self.null.lengths) - weights.shape[1]).estimable(weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneLevel(Fault):
    """A factor of one level. It has no column to lose, so it is a hint and no finding."""

    kind: str = "one_level"


@dataclass(frozen=True, eq=False, kw_only=True)
class Structural(Fault):
    """A tie that any data would have. `twins` are two spellings of one variable."""

    kind: str = "structural"
    reason: Literal["absorbed", "twins", "coding", "intercept", "constant", "slopes"]
    twins: tuple[Variable, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Collinear(Fault):
    """Equations among numerics: each row of `ties` has weights on the columns of `basis`."""

    kind: str = "collinear"
    basis: Design = field(repr=False)
    ties: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Constant(Collinear):
    kind: str = "constant"


@dataclass(frozen=True, eq=False, kw_only=True)
class FullBasis(Collinear):
    """The columns of one function, such as a spline, add up to the intercept."""

    kind: str = "structural"


@dataclass(frozen=True, eq=False, kw_only=True)
class UnusedLevels(Fault):
    """`lost` has those whose rows were left out, by the word of the variable that they miss."""

    kind: str = "unused_level"
    levels: list[Level]
    lost: dict[str, list[Level]]

    @property
    def cells(self) -> list[CellLevels]:
        return [{self.words[0]: level} for level in self.levels]


class Carrier(NamedTuple):
    """A term that brings in an effect which is not written, by coding a factor in full."""

    term: str
    factor: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Nested(Fault):
    """`cells` are those that have rows. With `is_same`, each factor determines the others."""

    kind: str = "nested"
    cells: list[CellLevels]
    is_same: bool
    is_crossed: bool
    carrier: Carrier | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantWithin(Fault):
    """The variables called `steady` never vary within a level of `group`."""

    kind: str = "constant_within"
    group: str
    steady: list[str]
    carrier: Carrier | None


@dataclass(frozen=True, eq=False, kw_only=True)
class NoSlope(Fault):
    """A numeric varies too little in some cells of `group` to have a slope of its own there."""

    kind: str = "constant_within"
    numeric: Variable
    group: str
    cells: list[CellLevels]


@dataclass(frozen=True, eq=False, kw_only=True)
class EmptyCells(Fault):
    kind: str = "empty_cells"
    cells: list[CellLevels]


@dataclass(frozen=True, eq=False, kw_only=True)
class Confounded(Fault):
    """`part` is what the last term loses: all its columns, a linear trend, or some others."""

    kind: str = "confounded"
    part: Literal["all", "trend", "some"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Disconnected(Fault):
    """Two factors whose levels fall into groups that no row links."""

    kind: str = "confounded"
    groups: list[dict[str, list[Level]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class TiedWithin(Fault):
    """The column `subject` is the weighted sum `sums`, plus absorbed or main effects.

    Those are a constant within each factor of `within`, and a slope for each pair of a numeric and
    a factor in `slopes`.
    """

    kind: str = "confounded"
    numerics: list[str]
    factors: list[str]
    subject: str
    sums: dict[str, float]
    within: list[str]
    slopes: list[tuple[str, str]]

    @property
    def is_own_slope(self) -> bool:
        """Whether it says only that a numeric with a column has absorbed slopes as well."""
        return not self.sums and [numeric for numeric, _ in self.slopes] == [self.subject]


@dataclass(frozen=True, eq=False, kw_only=True)
class TooFewRows(Fault):
    """`n` rows leave `room` for so many of the model's own columns, of which there are `width`."""

    kind: str = "too_few_rows"
    n: int
    room: int
    width: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Underidentified(Fault):
    kind: str = "underidentified"
    loss: Underidentification


@dataclass(frozen=True, eq=False, kw_only=True)
class LostToEstimator(Fault):
    """Columns that are tied in the means of the units, or in the rows of each period."""

    kind: str = "collinear"
    loss: PanelLoss


@dataclass(frozen=True, eq=False, kw_only=True)
class NearTie(Fault):
    """The last column with weight has only `share` of its length to itself."""

    kind: str = "near_collinear"
    weights: Floats
    column: int
    share: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BadScale(Fault):
    """`powers` has the order of size of some columns. A solver would lose those in `lost`."""

    kind: str = "badly_scaled"
    powers: dict[str, int]
    lost: list[str]

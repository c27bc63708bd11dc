"""Tell why some rows are separated: by the cells that they lie in, or by numerics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, json_levels
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.separation import PureCells, SeparatedRows
from contrastkit.sources.outcomes import Outcomes
from contrastkit.sources.weights import ZERO_WEIGHT


@dataclass(frozen=True, eq=False, kw_only=True)
class Separator(Fault):
    """One reason for separation. `null` has the ties in the rows that are not separated.

    Attributes:
        aliasing: The ties in all rows, which are no fault of this one.
        is_plain: Whether it holds of all rows, or only once earlier cells are set aside.
    """

    kind: str = "separation"
    family: str
    outcomes: Outcomes = field(repr=False)
    aliasing: NullSpace = field(repr=False)
    is_plain: bool

    def spoils(self, weights: Floats) -> Mask:
        return super().spoils(weights) & self.aliasing.estimable(weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneOutcome(Separator):
    """All rows of these cells have one sign: -1 if none has an event, and 1 if all have."""

    sign: int
    cells: list[CellLevels]


class Cut(NamedTuple):
    """All rows whose value is `symbol` (=, >= or <=) `edge` have this sign."""

    sign: int
    symbol: str
    edge: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(Separator):
    """One numeric separates by being high or low."""

    cuts: list[Cut]


@dataclass(frozen=True, eq=False, kw_only=True)
class Combination(Separator):
    """A function of some variables separates `n` rows, which all have the levels of `cell`."""

    n: int
    cell: CellLevels


@dataclass(frozen=True, eq=False, kw_only=True)
class SeparatedResponse(Fault):
    """All the separation in a model. Its `columns` are those that have no finite estimate.

    Attributes:
        positions: Those of the separated rows in the user's table.
        is_total: Whether no row is left.
        mergeable: The factors that have a level, and a column, without a finite estimate.
    """

    kind: str = "separation"
    family: str
    reasons: list[Separator]
    positions: Ints
    is_total: bool
    is_weighted: bool
    mergeable: list[str]


def separation_faults(rank: DesignRank, found: Sequence[SeparatedRows]) -> list[Separator]:
    return [fault for rows in found for fault in _Separated(rank, rows).reasons()]


def whole_separation(rank: DesignRank, found: Sequence[SeparatedRows]) -> SeparatedResponse:
    design, reasons = rank.moments.design, separation_faults(rank, found)
    columns = np.unique(np.concatenate([rows.infinite for rows in found]))
    blocks = design.blocks_of(columns)
    own = {design.variables[part.variable].word for block in blocks for part in block.factors}
    of_cells = (word for fault in reasons if isinstance(fault, OneOutcome) for word in fault.words)
    return SeparatedResponse(
        design=design,
        words=list(dict.fromkeys(word for fault in reasons for word in fault.words)),
        terms=tuple(dict.fromkeys(block.term for block in blocks if block.parts)),
        columns=columns,
        family=str(rank.moments.source.family),
        reasons=reasons,
        positions=np.unique(np.concatenate([rows.positions for rows in found])),
        is_total=all(rows.rows.all() for rows in found),
        is_weighted=ZERO_WEIGHT in rank.moments.tally.dropped
        and rank.moments.source.family != "cox",
        mergeable=[word for word in dict.fromkeys(of_cells) if word in own],
    )


class _Separated:
    def __init__(self, rank: DesignRank, found: SeparatedRows) -> None:
        self.rank, self.design, self.found = rank, rank.moments.design, found
        self.rows, self.signs = found.outcomes.rows, found.outcomes.signs

    def reasons(self) -> Iterator[Separator]:
        found, groups, beyond = (
            self.found,
            list(self.found.cells),
            np.flatnonzero(self.found.beyond),
        )
        is_by_cells = all(name in self.rows.codes for name in found.variables)
        if len(beyond) and is_by_cells:
            examples = beyond[self.rows.take(beyond).cells(found.variables).examples]
            groups.append(PureCells(tuple(found.variables), examples, not found.cells))
        for group in groups:
            for sign in (-1, 1):
                if len(examples := group.examples[self.signs[group.examples] == sign]):
                    facts = self.facts(group.factors, group.is_plain)
                    yield OneOutcome(**facts, sign=sign, cells=self.cells(group.factors, examples))
        if not is_by_cells:
            yield self.threshold() or self.combination(beyond)

    def facts(self, names: Sequence[str], is_plain: bool) -> dict[str, Any]:
        design = self.design
        return {
            "design": design,
            "words": list(dict.fromkeys(design.variables[name].word for name in names)),
            "terms": tuple(t for t in design.terms if t.variables and {*t.variables} <= {*names}),
            "columns": self.found.infinite,
            "null": self.found.null,
            "held": tuple((name,) for name in names),
            "family": self.rank.moments.source.family,
            "outcomes": self.found.outcomes,
            "aliasing": self.rank.own_null,
            "is_plain": is_plain,
        }

    def threshold(self) -> Separator | None:
        found = self.found
        variable, *others = (self.design.variables[name] for name in found.variables)
        if others or variable.width > 1:
            return None
        left, values, cuts = found.beyond | ~found.rows, self.rows.numerics[variable.name], []
        for sign in (-1, 1):
            if (chosen := found.beyond & (self.signs == sign)).any():
                if not (bound := _bound(values[left, 0], chosen[left])):
                    return None
                cuts.append(Cut(sign, *bound))
        return Threshold(**self.facts(found.variables, bool(left.all())), cuts=cuts)

    def combination(self, beyond: Ints) -> Separator:
        codes, found = self.rows.codes, self.found
        shared = [n for n in found.variables if n in codes and not np.ptp(codes[n][beyond])]
        return Combination(
            **self.facts(found.variables, not found.cells),
            n=int(found.outcomes.counts[beyond].sum()),
            cell=self.cells(shared, beyond[:1])[0],
        )

    def cells(self, names: Sequence[str], rows: Ints) -> list[CellLevels]:
        """The cell of each of these rows. A numeric of two values counts as a factor."""
        columns = {}
        for variable in map(self.design.variables.__getitem__, names):
            if variable.is_factor:
                columns[variable.word] = json_levels(variable, self.rows.codes[variable.name][rows])
            else:
                values = self.rows.numerics[variable.name][rows, 0].tolist()
                columns[variable.word] = [int(x) if x.is_integer() else x for x in values]
        return [{word: levels[i] for word, levels in columns.items()} for i in range(len(rows))]


def _bound(values: Floats, chosen: Mask) -> tuple[str, float] | None:
    """A condition of few digits, such as `>= 2.5`, that holds of the chosen values alone."""
    low, high = values[chosen].min(), values[chosen].max()
    tests = [(">=", np.greater_equal, low), ("<=", np.less_equal, high)]
    for symbol, test, edge in [("=", np.equal, low)] * bool(low == high) + tests:
        if np.array_equal(test(values, edge), chosen):
            for digits in (12,) * float(f"{edge:.12g}").is_integer() + tuple(range(4, 18)):
                near = float(f"{edge:.{digits}g}")
                if np.array_equal(test(values, near), chosen):
                    return symbol, near
    return None

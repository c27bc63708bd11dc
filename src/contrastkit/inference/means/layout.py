"""The factors of a fit, which of them are nested, and the cells that an average runs over.

A marginal mean fixes some factors and averages over the rest. A block of columns depends on a few
of them only, so `spread` lists the cells of those few, with the share of each in each mean. The
grid of all the factors is never made.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.numbering import number_cells
from contrastkit.codings.levels import plain
from contrastkit.display.text import count
from contrastkit.inference.estimates.fits import Fit
from contrastkit.limits import COMPARISONS, WEIGHTS


@dataclass(frozen=True)
class Axis:
    """A factor with the levels that were fitted, or a numeric with the values to put it at.

    Attributes:
        codes: The level of each row; None for a numeric.
        chosen: The positions of the levels to use.
    """

    levels: list[Hashable]
    codes: Ints | None
    chosen: Ints

    @classmethod
    def of_factor(cls, levels: Sequence[Hashable], codes: Ints) -> Axis:
        is_used = np.bincount(codes, minlength=len(levels)) > 0
        used = [plain(level) for level in itertools.compress(levels, is_used)]
        return cls(used, (np.cumsum(is_used) - 1)[codes], np.arange(len(used)))

    @cached_property
    def examples(self) -> Ints:
        """A row of each level."""
        assert self.codes is not None
        rows = np.empty(len(self.levels), dtype=int)
        rows[self.codes] = np.arange(len(self.codes))
        return rows


@dataclass(frozen=True)
class Cells:
    """Combinations of levels. Each has a share in one of the means, its `target`."""

    codes: dict[str, Ints]
    targets: Ints
    shares: Floats

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, which: Ints | Mask | slice) -> Cells:
        codes = {name: codes[which] for name, codes in self.codes.items()}
        return Cells(codes, self.targets[which], self.shares[which])

    def alone(self) -> Cells:
        """Each cell as a target of its own."""
        return Cells(self.codes, np.arange(len(self)), np.ones(len(self)))

    def distinct(self, names: Iterable[str]) -> tuple[Cells, Ints]:
        """The cells of these axes alone, and which of them each of the present ones is."""
        codes = {name: self.codes[name] for name in names}
        numbers, examples = number_cells(codes.values(), len(self))
        return replace(self, codes=codes).take(examples).alone(), numbers


def factor_axes(fit: Fit) -> dict[str, Axis]:
    """One for each factor, however many ways the formula spells it."""
    axes: dict[str, Axis] = {}
    for name, variable in fit.design.variables.items():
        if variable.levels is not None and fit.word(name) not in axes:
            axes[fit.word(name)] = Axis.of_factor(variable.levels, fit.rows.codes[name])
    return axes


class Layout:
    """Axes, and how to average over them.

    Attributes:
        within: For each factor, those of which each of its levels has one level only.
        parents: Those, and the factors that the formula nests it in, as `a/b` does.
    """

    def __init__(
        self,
        axes: Mapping[str, Axis],
        terms: Collection[frozenset[str]],
        counts: Floats,
        is_proportional: bool = False,
    ) -> None:
        self.axes, self.counts, self.is_proportional = dict(axes), counts, is_proportional
        self.rows = {name: axis.codes for name, axis in axes.items() if axis.codes is not None}
        self.within = {name: self._determined_by(name) for name in self.rows}
        self.parents = {name: list(others) for name, others in self.within.items()}
        for child, parent in itertools.permutations(self.rows, 2):
            is_always_beside = all(parent in term for term in terms if child in term)
            is_also_alone = any(parent in term and child not in term for term in terms)
            is_new = parent not in self.parents[child] and child not in self.lineage([parent])
            if is_always_beside and is_also_alone and is_new:
                self.parents[child].append(parent)
        self._observed: dict[tuple[str, ...], Cells] = {}

    def _determined_by(self, name: str) -> dict[str, Ints]:
        """The factors with fewer levels that this one determines: their level in each of its."""
        found, examples = {}, self.axes[name].examples
        for other, codes in self.rows.items():
            is_coarser = 1 < len(self.axes[other].levels) < len(examples)
            if is_coarser and (codes[examples][self.rows[name]] == codes).all():
                found[other] = codes[examples]
        return found

    def lineage(self, names: Iterable[str]) -> list[str]:
        """The axes and all that they are nested in, each after its parents."""
        found: dict[str, None] = {}
        for name in names:
            found |= dict.fromkeys([*self.lineage(self.parents.get(name, ())), name])
        return list(found)

    def most_targets(self, names: Sequence[str]) -> int:
        """A bound on their number, found without listing them."""
        implied = {parent for name in names for parent in self.within.get(name, ())}
        return math.prod(len(self.axes[name].chosen) for name in names if name not in implied)

    def targets(self, names: Sequence[str]) -> Cells:
        """Every combination of the chosen levels that nesting allows, the last varying fastest.

        They have the levels of the factors that these are within, too.
        """
        cells = Cells({}, np.zeros(1, dtype=int), np.ones(1))
        for name in names:
            cells = self._crossed(cells, name)
        for name in names:
            for parent, levels in self.within.get(name, {}).items():
                own = levels[cells.codes[name]]
                is_chosen = np.isin(own, self.axes[parent].chosen)
                cells = cells.take(is_chosen & (cells.codes.setdefault(parent, own) == own))
        return cells.alone()

    def spread(self, targets: Cells, names: Iterable[str]) -> tuple[Cells, Ints]:
        """The cells of these axes in each target's average.

        Targets that agree as far as these axes can tell are listed once. The array says which of
        the listed ones each target is.
        """
        needed, fixed = self.lineage(names), targets.codes.keys()
        cells, listed = targets.distinct(name for name in needed if name in fixed)
        if self.is_proportional:
            free = [name for name in self.rows if fixed.isdisjoint(self.lineage([name]))]
            if joint := [name for name in needed if name in free]:
                cells = _joined(cells, self._counted(joint, free), [])
        for name in needed:
            if name not in cells.codes:
                is_nested = self.parents.get(name)
                cells = self._nested(cells, name) if is_nested else self._crossed(cells, name)
        return cells, listed

    def empty_parents(self) -> Iterator[tuple[list[str], Cells]]:
        """For each factor that is nested in several: those, and their cells that have no row."""
        for names in self.parents.values():
            if len(names) > 1 and self.most_targets(names) <= COMPARISONS.most:
                cells = self.targets(names)
                theirs, own = _keys(self.observed(names), cells, names)
                yield names, cells.take(~np.isin(own, theirs))

    def observed(self, names: Sequence[str]) -> Cells:
        """The cells of these factors that have rows, with their counts as shares."""
        if tuple(names) not in self._observed:
            self._observed[tuple(names)] = self._tallied(names, self.counts)
        return self._observed[tuple(names)]

    def _tallied(self, names: Sequence[str], counts: Floats) -> Cells:
        cells, numbers = Cells(self.rows, np.arange(len(counts)), counts).distinct(names)
        return replace(cells, shares=np.bincount(numbers, counts).astype(float))

    def _counted(self, names: Sequence[str], free: Sequence[str]) -> Cells:
        """The same, in the rows that have a chosen level of every free factor."""
        counts = self.counts
        for name in free:
            if len(self.axes[name].chosen) < len(self.axes[name].levels):
                counts = counts * np.isin(self.rows[name], self.axes[name].chosen)
        cells = self.observed(names) if counts is self.counts else self._tallied(names, counts)
        return cells.take(cells.shares > 0)

    def _crossed(self, cells: Cells, name: str) -> Cells:
        chosen = self.axes[name].chosen
        return _joined(cells, Cells({name: chosen}, chosen, np.ones(len(chosen))), [])

    def _nested(self, cells: Cells, name: str) -> Cells:
        parents = self.parents[name]
        table = self.observed([*parents, name])
        table = table.take(np.isin(table.codes[name], self.axes[name].chosen))
        if not self.is_proportional:
            table = table.alone()
        theirs, own = _keys(table, cells, parents)
        occurs = np.isin(own, theirs)
        # Where it has no level it takes them all, and the null space says what is then estimable.
        parts = (
            _joined(cells.take(occurs), table, parents),
            self._crossed(cells.take(~occurs), name),
        )
        return Cells(
            {key: np.concatenate([part.codes[key] for part in parts]) for key in parts[0].codes},
            np.concatenate([part.targets for part in parts]),
            np.concatenate([part.shares for part in parts]),
        )


def check_cells(sizes: Iterable[int], names: Iterable[str]) -> None:
    size = math.prod(sizes)
    found = f"The levels of {', '.join(names)} make {count(size, 'cell')}"
    WEIGHTS.check(size, found, "Ask for fewer factors at a time, or choose some levels with at=.")


def _keys(first: Cells, second: Cells, names: Sequence[str]) -> tuple[Ints, Ints]:
    """A number for each cell of either, which is the same where they agree on these axes."""
    both = (np.append(first.codes[name], second.codes[name]) for name in names)
    numbers = number_cells(both, len(first) + len(second))[0]
    return numbers[: len(first)], numbers[len(first) :]


def _joined(cells: Cells, table: Cells, on: Sequence[str]) -> Cells:
    """Split each cell among those of the table that agree with it, by their shares."""
    keys, wanted = _keys(table, cells, on)
    order = np.argsort(keys, kind="stable")
    first, last = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    sizes = last - first
    check_cells([int(sizes.sum())], cells.codes | table.codes)
    cells = cells.take(np.repeat(np.arange(len(cells)), sizes))
    picks = order[np.arange(len(cells)) + np.repeat(last - np.cumsum(sizes), sizes)]
    shares = table.shares[picks] / np.bincount(keys, table.shares)[keys[picks]]
    return Cells(cells.codes | table.take(picks).codes, cells.targets, cells.shares * shares)

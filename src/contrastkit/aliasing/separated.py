"""Say which rows are separated, why, and which coefficients that makes infinite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.aliasing.findings import Finding, Fix, changing, keeping
from contrastkit.aliasing.kinds import json_levels
from contrastkit.design.structure import Design
from contrastkit.display.text import count, listing
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.separation import PureCells, Separation, find_separation
from contrastkit.sources.outcomes import Outcomes, read_outcomes
from contrastkit.sources.weights import ZERO_WEIGHT

_MOST_CAUSES, _MOST_CELLS = 4, 5


def separation(moments: DesignMoments, null: NullSpace, tolerance: float) -> list[Finding]:
    design = moments.design
    outcomes = read_outcomes(moments.source, moments.tally.variables | design.variables)
    found = find_separation(design, null, outcomes.rows, outcomes.signs, tolerance)
    is_weighted = ZERO_WEIGHT in moments.tally.dropped
    return [] if found is None else [_Account(design, outcomes, found).finding(is_weighted)]


class _Account:
    def __init__(self, design: Design, outcomes: Outcomes, found: Separation) -> None:
        self.design, self.outcomes, self.found = design, outcomes, found
        self.rows, self.signs, self.cells = outcomes.rows, outcomes.signs, list(found.cells)
        #: The variables that separate other than by cells.
        self.combined = found.variables
        if found.beyond.any() and all(name in self.rows.codes for name in found.variables):
            beyond = np.flatnonzero(found.beyond)
            examples = beyond[self.rows.take(beyond).cells(found.variables).examples]
            self.cells.append(PureCells(tuple(found.variables), examples, not found.cells))
            self.combined = []

    def finding(self, is_weighted: bool) -> Finding:
        design, found = self.design, self.found
        names = [*(name for cells in self.cells for name in cells.factors), *self.combined]
        words, columns = self.words(names), [design.columns[i] for i in found.infinite]
        terms = dict.fromkeys(b.term.name for b in design.blocks_of(found.infinite) if b.parts)
        n = int(self.outcomes.counts[found.rows].sum())
        cells = [cell for some in self.cells for cell in self.levels(some.factors, some.examples)]
        start = "Among the rows of weight above zero, the" if is_weighted else "The"
        return Finding(
            "separation",
            list(terms),
            f"{start} response is predicted exactly in {count(n, 'row')}: "
            f"{listing(self.causes(), _MOST_CAUSES, '; ', '; ')}. {_consequence(columns)}",
            list(self.fixes(columns)),
            f"Separation by {listing(words, 4)}" if words else "Separation",
            columns,
            {"variables": words, "cells": [cell for cell in cells if cell], "n_rows": n},
        )

    def causes(self) -> Iterator[str]:
        for cells in self.cells:
            for sign in (-1, 1):
                examples = cells.examples[self.signs[cells.examples] == sign]
                if len(examples):
                    condition = self.condition(cells.factors, examples)
                    yield self.claim(sign, condition, cells.is_plain)
        if self.combined:
            yield self.threshold() or self.combination()

    def condition(self, factors: Sequence[str], rows: Ints) -> str:
        """Such as "site = north or south", for the cells of these rows."""
        cells, words = self.levels(factors, rows[:_MOST_CELLS]), self.words(factors)
        more = [f"{len(rows) - len(cells):,} more"] * (len(rows) > len(cells))
        if len(words) == 1:
            return f"{words[0]} = {listing([*(c[words[0]] for c in cells), *more], last=' or ')}"
        texts = [listing(f"{word} = {level}" for word, level in cell.items()) for cell in cells]
        return ", or ".join(texts + more) + "," * (len(rows) > 1)

    def claim(self, sign: int, condition: str, is_plain: bool) -> str:
        rows = "other " * (not is_plain) + "row" + (condition and f" with {condition}")
        if self.outcomes.labels:
            return f"every {rows} has {self.outcomes.labels[sign > 0]}"
        if sign < 0:
            return f"no {rows} has an event"
        return f"every {rows} has an event" if self.signs.all() else f"no {rows} has a failure"

    def threshold(self) -> str:
        """What one numeric does by being high or low, if that is all."""
        variable, *others = (self.design.variables[name] for name in self.combined)
        if others or variable.width > 1:
            return ""
        left, claims = self.found.beyond | ~self.found.rows, []
        values = self.rows.numerics[variable.name][:, 0]
        for sign in (-1, 1):
            if (chosen := self.found.beyond & (self.signs == sign)).any():
                if not (bound := _bound(values[left], chosen[left])):
                    return ""
                claims.append(self.claim(sign, f"{variable.word} {bound}", bool(left.all())))
        return ", and ".join(claims)

    def combination(self) -> str:
        beyond, words = self.found.beyond, self.words(self.combined)
        factors = [name for name in self.combined if name in self.rows.codes]
        shared = [name for name in factors if not np.ptp(self.rows.codes[name][beyond])]
        where = self.condition(shared, np.flatnonzero(beyond)[:1])
        subject = (
            f"a combination of {listing(words)}" if len(words) > 1 else f"a function of {words[0]}"
        )
        n = int(self.outcomes.counts[beyond].sum())
        rows = count(n, "other row" if self.cells else "row") + (where and f" with {where}")
        return f"{subject} sets {rows if self.cells or where else 'them'} apart"

    def fixes(self, columns: list[str]) -> Iterator[Fix]:
        if columns:
            yield keeping("test by likelihood ratio, and report only the finite estimates")
        if not self.found.rows.all():
            aliased = ", and the columns that are then aliased" * bool(columns)
            how = "it no longer covers them, but the finite coefficients keep their values"
            yield changing(f"leave out those rows{aliased}", how)
        if columns:
            own = {
                p.variable for b in self.design.blocks_of(self.found.infinite) for p in b.factors
            }
            if factors := self.words(
                [n for cells in self.cells for n in cells.factors if n in own]
            ):
                action = f"merge each such level of {listing(factors, last=' or ')} with a like one"
                yield changing(action, "assumes that they have the same effect")
            action = "penalise the likelihood, by Firth's method, a prior or a ridge"
            yield changing(action, "the estimates are finite, and shrunk towards zero")

    def words(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self.design.variables[name].word for name in names))

    def levels(self, factors: Sequence[str], rows: Ints) -> list[dict[str, object]]:
        """The cell of each of these rows."""
        columns = {}
        for variable in map(self.design.variables.__getitem__, factors):
            if variable.is_factor:
                columns[variable.word] = json_levels(variable, self.rows.codes[variable.name][rows])
            else:
                values = self.rows.numerics[variable.name][rows, 0].tolist()
                columns[variable.word] = [int(x) if x.is_integer() else x for x in values]
        return [{word: levels[i] for word, levels in columns.items()} for i in range(len(rows))]


def _consequence(columns: list[str]) -> str:
    if not columns:
        return "Only absorbed effects are infinite, and the other coefficients are finite."
    subject = f"coefficients of {listing(columns, 6)} have"
    subject = subject if len(columns) > 1 else f"coefficient of {columns[0]} has"
    return (
        f"So the {subject} no finite estimate: a fit prints wherever it stopped, with standard "
        "errors that mean nothing."
    )


def _bound(values: Floats, chosen: Mask) -> str:
    """A short condition such as `>= 2.5` that holds of the chosen values alone, or ""."""
    low, high = values[chosen].min(), values[chosen].max()
    tests = [(">=", np.greater_equal, low), ("<=", np.less_equal, high)]
    for symbol, test, edge in [("=", np.equal, low)] * bool(low == high) + tests:
        if np.array_equal(test(values, edge), chosen):
            for digits in (12,) * float(f"{edge:.12g}").is_integer() + tuple(range(4, 18)):
                near = float(f"{edge:.{digits}g}")
                if np.array_equal(test(values, near), chosen):
                    return f"{symbol} {near!r}".removesuffix(".0")
    return ""

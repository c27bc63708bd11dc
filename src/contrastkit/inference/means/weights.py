"""Marginal means, or slopes, as weights on a fit's coefficients."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.numbering import number_cells
from contrastkit.algebra.strides import strides
from contrastkit.aliasing.diagnosis.faults import EmptyCells, json_level
from contrastkit.aliasing.wording import clause
from contrastkit.display.text import count
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.coefficients import Estimated, Lack, summed
from contrastkit.inference.estimates.fits import Fit
from contrastkit.inference.estimates.notes import causes_of, joined, note_for
from contrastkit.inference.means.averages import averaged, axes_of
from contrastkit.inference.means.grid import ReferenceGrid
from contrastkit.inference.means.layout import Cells, Layout
from contrastkit.inference.means.transformations import BackTransformation
from contrastkit.limits import COMPARISONS, WEIGHTS

Names: TypeAlias = str | Iterable[str] | None
RESULTS = (*("contrast", "estimate", "se", "df", "lower", "upper", "statistic", "p_value", "note"),)
_FEWER = "Ask for fewer factors at a time, or choose some levels with at=."
#: The step, on the scale of the link, from which its curvature is found.
_STEP = 1e-5


@dataclass(frozen=True)
class Means:
    """There is a mean for each target. A multinomial model has those of one outcome after another.

    Attributes:
        slope: The numeric in which they are derivatives, if they are.
        offsets: The value of each of the model's offsets.
        weights: A row for each mean, on the coefficients of every equation.
        shifts: What each mean has beside its weights times the coefficients.
        hidden: Its weights on what the model absorbs. They must cancel, as nothing estimates that.
        outcomes: Those that have means, if the model has several.
        predictors: The weights of the linear predictor at each target, in one equation.
        linear: The means on the scale of the link, if these are on another.
    """

    fit: Fit
    grid: ReferenceGrid
    layout: Layout
    factors: list[str]
    by: list[str]
    targets: Cells
    slope: str | None
    offsets: dict[str, float]
    weights: Floats
    shifts: Floats
    hidden: Matrix
    outcomes: list[Hashable]
    predictors: Floats
    linear: Means | None = None

    @classmethod
    def of(
        cls,
        fit: Fit,
        factors: Names,
        by: Names,
        at: Mapping[str, object] | None,
        weights: str,
        slope: str | None = None,
    ) -> Means:
        shown, groups = names_in(fit, factors, "factors"), names_in(fit, by, "by")
        named = groups + shown
        if len(set(named)) < len(named):
            raise DesignError(f"Name each factor once, with by or before it; got {named}.")
        if not isinstance(weights, str) or weights not in ("equal", "proportional"):
            raise DesignError(f"weights must be 'equal' or 'proportional', not {weights!r}.")
        if not isinstance(at, Mapping | None):
            raise DesignError(f"at must map variables to values, as in {{'x': 0}}; got {at!r}.")
        points = {_word(fit, name): value for name, value in (at or {}).items()}
        offsets = _offsets(fit, points)
        grid = ReferenceGrid(fit, named, points)
        terms = [frozenset(axes_of(term.variables, grid.lookups)) for term in fit.design.terms]
        layout = Layout(grid.axes, terms, fit.counts, weights == "proportional")
        held = [name for name in points if name not in named and len(grid.axes[name].chosen) == 1]
        targets = _targets(fit, layout, named, held)
        rows = predictors = averaged(fit, layout, grid.lookups, targets, fit.design.blocks)
        if slope is not None:
            rows = np.zeros_like(predictors)
            for name, lookup in grid.slopes(slope).items():  # The rule for a product.
                blocks = [block for block in fit.design.blocks if name in block.product]
                rows += averaged(fit, layout, grid.lookups | {name: lookup}, targets, blocks)
        rows, outcomes = fit.coefficients.in_each(rows), [*fit.adapter.scale.outcomes[1:]]
        shifts = np.full(len(rows), 0.0 if slope else sum(offsets.values()))
        hidden = _hidden(grid, targets, shown, slope)
        hidden = sparse.kron(sparse.identity(fit.coefficients.equations), hidden, "csr")
        given = fit, grid, layout, shown, groups, targets, slope, offsets
        return cls(*given, rows, shifts, hidden, outcomes, predictors)

    def __len__(self) -> int:
        return len(self.weights)

    def transformed(self, back: BackTransformation) -> Means:
        """The means on another scale, with weights by the delta method."""
        coefficients, n = self.fit.coefficients, len(self.targets)
        each = coefficients.in_each(self.predictors)
        predictors = coefficients.estimate(each).values.reshape(-1, n).T + sum(
            self.offsets.values()
        )
        if self.fit.model.source.absorbed is not None:
            predictors = predictors * np.nan
        with np.errstate(all="ignore"):
            values, changes = back.linearised(predictors)
            weights = _chained(changes, self.predictors)
            if self.slope:
                slopes = coefficients.estimate(self.weights).values.reshape(-1, n).T
                step = _STEP / np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-300)
                above, below = (back.linearised(predictors + s * step * slopes)[1] for s in (1, -1))
                values = np.einsum("tje,te->tj", changes, slopes)
                weights = _chained((above - below) / (2 * step[..., None]), self.predictors)
                weights += _chained(changes, self.weights[:n, : self.predictors.shape[1]])
        shifts = values.T.ravel() - coefficients.estimate(weights).values
        # No contrast cancels what is absorbed, once each mean has it in a measure of its own.
        hidden = sparse.identity(len(weights), format="csr") * (
            self.fit.model.source.absorbed is not None
        )
        return replace(
            self,
            weights=weights,
            shifts=shifts,
            hidden=hidden,
            outcomes=[*self.fit.adapter.scale.outcomes],
            linear=self,
        )

    def estimated(self, contrasts: Matrix) -> tuple[Estimated, list[str]]:
        """Sparse contrasts of the means, each with its note."""
        coefficients = self.fit.coefficients
        parts = [
            coefficients.estimate(summed(contrasts[span], self.weights))
            for span in strides(contrasts.shape[0], self.weights.shape[1])
        ]
        values, errors, dfs, lacks = map(np.concatenate, zip(*parts))
        is_hidden = _is_left(contrasts, self.hidden)
        values = values + summed(contrasts, self.shifts)
        for column in (values, errors, dfs):
            column[is_hidden] = np.nan
        notes = [note_for(coefficients, Lack.NONE)] * len(values)
        for i in np.flatnonzero((lacks != Lack.NONE) | is_hidden):
            used = contrasts.indices[contrasts.indptr[i] : contrasts.indptr[i + 1]] % len(
                self.targets
            )
            notes[i] = self._note(Lack(lacks[i]), is_hidden[i], used)
        for i in np.flatnonzero(errors == 0):
            notes[i] = joined(["the model holds it at zero", notes[i]])
        return Estimated(values, errors, dfs, lacks), notes

    def _note(self, lack: Lack, is_hidden: bool, used: Ints) -> str:
        coefficients, (lacks, causes) = self.fit.coefficients, self._causes
        if self.linear and lack == Lack.ALIASED:  # A mean that has no value has no weights either.
            lack = next((Lack(k) for k in lacks[used] if Lack.NONE < k <= Lack.FAR), lack)
        found = [cause for i in used for cause in causes[i]]
        if is_hidden and (len(used) == 1 or self.linear or not found):
            return note_for(coefficients, Lack.NONE, [self._absorbed_note(len(used))])
        return note_for(coefficients, lack, found)

    def _absorbed_note(self, involved: int) -> str:
        rows, source = self.fit.rows, self.fit.model.source
        words = " and ".join(rows.variables[name].word for name in source.absorbed or ())
        what = f"the effects of {words}" if words else "its constant"
        if self.linear and involved > 1:
            return f"the model absorbs {what}, so differences on this scale are not estimable"
        if involved > 1:
            return f"the model absorbs {what}, and this comparison is one of those"
        return f"the model absorbs {what}, so only comparisons are estimable"

    @cached_property
    def _causes(self) -> tuple[Ints, list[list[str]]]:
        """Why each target lacks an estimate in some equation, if it does."""
        n, coefficients = len(self.targets), self.fit.coefficients
        each = (self.linear or self).weights
        if self.linear and self.slope:
            each = np.vstack([each, coefficients.in_each(self.predictors)])
        lacks = coefficients.estimate(each).lacks
        names = [name for name in self.targets.codes if self.layout.axes[name].codes is not None]
        levels = [self.levels(name, np.arange(len(each))) for name in names]
        places = [dict(zip(names, cell)) for cell in zip(*levels)]
        causes = causes_of(self.fit.model, each, lacks, places)
        # To the design, a gap under `ObservedCells(a, b)` is only that factor's nesting.
        for parents, empty in self.layout.empty_parents() if Lack.ALIASED in lacks else ():
            each_levels = ([self.layout.axes[p].levels[c] for c in empty.codes[p]] for p in parents)
            cells = [dict(zip(parents, map(json_level, cell))) for cell in zip(*each_levels)]
            fault = EmptyCells(design=self.fit.design, words=parents, cells=cells)
            for i in np.flatnonzero(lacks == Lack.ALIASED) if cells else ():
                if text := clause(fault, places[i] if places else None):
                    causes[i] = [text]
        worst = np.where(lacks == Lack.NONE, len(Lack), lacks).reshape(-1, n).min(axis=0) % len(
            Lack
        )
        return worst, [[cause for own in causes[i::n] for cause in own] for i in range(n)]

    def levels(self, name: str, which: Ints) -> list[Hashable]:
        levels = self.layout.axes[name].levels
        return [levels[code] for code in self.targets.codes[name][which % len(self.targets)]]

    def families(self) -> list[Ints]:
        """The means in each level of `by`, for one outcome after another."""
        groups = np.tile(self.targets.distinct(self.by)[1], len(self) // len(self.targets))
        groups = groups + np.arange(len(self)) // len(self.targets) * len(self.targets)
        return np.split(np.arange(len(groups)), np.flatnonzero(np.diff(groups)) + 1)

    def labels(
        self, names: list[str], which: Ints, more: Iterable[str] = ()
    ) -> dict[str, pd.Series]:
        """A column for each of these axes, under a name that neither a result nor `more` has."""
        taken = {*RESULTS, *more, *["outcome"] * bool(self.outcomes)}
        columns = {}
        for name in names:
            title = name
            while title in taken:
                title += "_level"
                taken |= {*names}
            columns[title] = self.levels(name, which)
        if self.outcomes:
            columns["outcome"] = [self.outcomes[i] for i in which // len(self.targets)]
        return {
            title: pd.Series(values, dtype=object).infer_objects()
            for title, values in columns.items()
        }


def names_in(fit: Fit, given: Names, argument: str) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(names, Iterable) and not isinstance(names, pd.Series | pd.DataFrame | set):
        names = list(names)
        if all(isinstance(name, str) for name in names):
            for name in names:
                _refuse_formula(fit, name)
            return [_word(fit, name) for name in names]
    raise DesignError(
        f"{argument} must be a variable's name or a list of names, not {given!r:.80}."
    )


def _refuse_formula(fit: Fit, name: str) -> None:
    """emmeans takes `~ a:b | c`."""
    known = {fit.word(variable) for variable in fit.design.variables}
    first, _, second = name.rpartition("~")[2].partition("|")
    shown, by = (
        [w.strip() for w in re.split("[:*+]", part) if w.strip()] for part in (first, second)
    )
    if name not in known and shown and known >= {*shown, *by}:
        text = ", by=".join(repr(each if each[1:] else each[0]) for each in (shown, by) if each)
        raise DesignError(f"{name!r} is a formula, as R takes. Give names instead: {text}.")


def _word(fit: Fit, name: str) -> str:
    """A factor may also be named as the formula writes it."""
    return fit.word(name) if name in fit.rows.codes and name in fit.design.variables else name


def _targets(fit: Fit, layout: Layout, named: list[str], held: list[str]) -> Cells:
    n = layout.most_targets(named)
    COMPARISONS.check(n, f"That makes {count(n, 'mean')}", _FEWER)
    targets = layout.targets(named + held)
    if not len(targets):
        raise DesignError("The levels in at never occur together, as one factor is nested.")
    size = len(targets) * len(fit.columns) * fit.coefficients.equations**2
    WEIGHTS.check(size, f"The {count(len(targets), 'mean')} take {count(size, 'weight')}", _FEWER)
    return targets


def _offsets(fit: Fit, at: dict[str, object]) -> dict[str, float]:
    """The mean of each, unless `at` has a value for it, which is then taken out of `at`."""
    found, used = {}, fit.reader.names_used()
    for name, values in fit.adapter.scale.offsets.items():
        if name not in at or name in used:
            found[name] = float(np.average(values[fit.counted], weights=fit.counts))
            continue
        given = at.pop(name)
        lowest = 0 if name == "exposure" else -np.inf
        if not (
            isinstance(given, int | float | np.integer | np.floating) and lowest < given < np.inf
        ):
            kind = "positive" if name == "exposure" else "finite"
            raise DesignError(f"at must give the {name} one {kind} number, not {given!r}.")
        found[name] = float(np.log(given) if name == "exposure" else given)
    return found


def _hidden(grid: ReferenceGrid, targets: Cells, names: list[str], slope: str | None) -> Matrix:
    """The weights of the targets on the model's hidden constant, and on its absorbed effects.

    If `treated` never varies within an absorbed `id`, then treated and untreated have different
    effects in their means, whatever columns the model has. So has the slope in `treated`.
    """
    rows, absorbed, n = grid.fit.rows, grid.fit.model.source.absorbed, len(targets)
    parts = [sparse.csr_matrix(np.ones((n, 1)) * (absorbed is not None and not slope))]
    for factor in absorbed or ():
        numbers, examples = number_cells([rows.codes[factor]], rows.n)
        each = {
            name: grid.values_in_rows(name) for name in [*names, *[slope] * bool(slope)] if name
        }
        steady = [name for name, own in each.items() if (own[examples][numbers] == own).all()]
        if not slope or slope in steady:
            cells = targets.distinct(name for name in steady if name != slope)[1]
            parts.append(sparse.csr_matrix((np.ones(n), (np.arange(n), cells))))
    return sparse.hstack(parts, "csr")


def _is_left(contrasts: Matrix, hidden: Matrix) -> Mask:
    """Which contrasts have weights on something hidden that do not cancel."""
    left, size = (
        np.ravel(m.sum(axis=1)) for m in (abs(contrasts @ hidden), abs(contrasts) @ hidden)
    )
    return np.asarray(left > 1e-9 * size)


def _chained(changes: Floats, weights: Floats) -> Floats:
    """Weights by outcome and target, from each target's own and the changes by equation."""
    chained = np.einsum("tje,tp->jtep", changes, weights)
    return np.asarray(chained.reshape(-1, changes.shape[2] * weights.shape[1]))

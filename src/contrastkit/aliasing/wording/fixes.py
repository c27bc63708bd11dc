"""Remedies as fixes. Each says what to do, and what that costs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.findings import Fix
from contrastkit.aliasing.repair.remedies import (
    Clusters,
    Remedy,
    Repaired,
    Rewrite,
    Step,
    WithoutEmptiest,
    WithoutInteraction,
    WithoutUnit,
)
from contrastkit.codings.levels import level_text
from contrastkit.display.text import count, listing
from contrastkit.sources.weights import ZERO_WEIGHT

_MOST_LEVELS = 16


def keeping(action: str, formula: str | None = None, assumption: str = "") -> Fix:
    but = assumption and f", but assumes that {assumption}"
    return Fix(f"{action} (keeps the fitted values{but})", formula, True)


def changing(action: str, how: str = "", formula: str | None = None, proviso: str = "") -> Fix:
    cost = f"changes the model: {how}" if how else "changes the model"
    return Fix(f"{action} ({cost}){proviso and '. '}{proviso}", formula, False)


def no_formula(has_bars: bool) -> str:
    """`ols` takes no absorbed effects or instruments."""
    way_out = "contrastkit.ols and from_formula get that fit with on_aliased='drop'."
    if has_bars:
        way_out = "To get that fit, leave out the columns in report.aliased."
    return f"No readable formula has the same fit at full rank on the data as given. {way_out}"


def fix_for(remedy: Remedy) -> Fix:
    if isinstance(remedy, WithoutUnit):
        return _without_unit(remedy)
    if isinstance(remedy, WithoutInteraction):
        how = f"assumes that {listing(remedy.words)} do not interact"
        return changing(f"leave out {':'.join(remedy.words)}", how, remedy.formula)
    if isinstance(remedy, WithoutEmptiest):
        how = f"{count(remedy.won, 'row')} that it is missing in will come back"
        return changing(f"leave out {remedy.word} instead", how)
    if remedy.brings_rows:
        how = "rows come back that miss only what is left out"
        return changing(action_text(remedy), how, remedy.formula)
    assumed = assumptions(remedy.steps)
    if remedy.is_arbitrary:
        assumed.append("the terms left out have no effect")
    return keeping(action_text(remedy), remedy.formula, listing(assumed))


def action_text(rewrite: Rewrite) -> str:
    text = steps_text(rewrite.steps)
    if rewrite.kept:
        return f"{text}, but keep {listing(rewrite.kept, 4)}"
    if rewrite.heirs:
        return f"{text}, whose effect then passes to {listing(rewrite.heirs, 4)}"
    return text


def steps_text(steps: Sequence[Step], most: int = 4) -> str:
    """Steps of one kind are told together, where each alone would make a long list."""
    gone = [step for step in steps if step.action in ("remove", "leave_out")]
    pooled = [s for s in steps if s.action == "pool" and not (s.is_assumption or s.slope)]
    pooled = pooled if len(pooled) > 2 else []
    actions = [f"leave out {listing((':'.join(step.words) for step in gone), 6)}"] if gone else []
    if pooled:
        factors = listing((":".join(step.factors) for step in pooled), 4)
        actions.append(f"in {factors}, pool with the base each level that other terms account for")
    actions += [_recoding(step) for step in steps if step not in gone and step not in pooled]
    return listing(dict.fromkeys(actions), most, "; and ", "; ")


def _recoding(step: Step) -> str:
    term, factor = ":".join(step.words), ":".join(step.factors)
    bases = listing(map(level_text, step.bases), _MOST_LEVELS)
    within = f" in {term}" if step.slope else ""
    match step.action:
        case "respell":
            return f"write {term} the same way in every term"
        case "reduce":
            return f"give {term} a coding with one column fewer"
        case "unpromote":
            base = bases and f", so that {factor} = {bases} is the base"
            return f"code {factor} by its contrasts in {term}, with promote=False{base}"
        case "as_numbers":
            return f"use {listing(step.factors)} as 0 and 1 in {term}"
        case "no_intercept":
            return "leave out the intercept"
        case "cells" if len(step.words) == 1:
            return f"code only the levels of {term} that have rows"
        case "cells":
            return f"use one factor of the cells of {term} that have rows"
        case "pool_cells":
            return f"keep only the cells of {factor} that add to the other terms{within}"
    return f"take {factor} = {bases} as the base{within}"


def assumptions(steps: Iterable[Step]) -> list[str]:
    found = []
    for step in steps:
        if step.is_assumption:
            effect = f"the effect of {':'.join(step.slope)}" if step.slope else "the effect"
            levels = listing(map(level_text, step.equal), _MOST_LEVELS)
            found.append(f"{effect} is the same at {':'.join(step.factors)} = {levels}")
    return found


def conditions(repaired: Repaired, said: Sequence[Step]) -> Iterator[str]:
    """What must be known before the formula is used. The steps in `said` have been told."""
    steps = repaired.rewrite.steps
    if unsaid := assumptions(step for step in steps if step not in said):
        yield f"It assumes that {listing(unsaid, 3)}."
    if any(step.is_assumption for step in steps):
        yield "Its coefficients rest on the assumption above, which the data cannot test."
    if repaired.absorbs_unwritten and steps:
        yield "The same effects must be absorbed."
    if repaired.imports:
        yield f"It needs: from contrastkit import {', '.join(repaired.imports)}"


def _without_unit(remedy: WithoutUnit) -> Fix:
    unit, verb = remedy.unit, "do not absorb" if remedy.is_absorbed else "leave out"
    action = f"to estimate {listing(remedy.wanted)}, {verb} {unit}"
    if remedy.is_line:
        return changing(action, "one slope takes the place of its levels", remedy.formula)
    how = "assumes that its effects are unrelated to the other terms"
    if remedy.clusters is None:
        how = f"assumes that {unit} has no other effect"
        return changing(action, how, remedy.formula)
    fix = changing(action, how, remedy.formula, _clustering(unit, remedy.clusters))
    return replace(fix, dropna=remedy.clusters.dropna)


def _clustering(unit: str, clusters: Clusters) -> str:
    errors, mixed, columns = " by it", "", clusters.columns
    if columns:
        groups = f"data.groupby({columns!r}).ngroup()" if columns[1:] else f"data[{columns[0]!r}]"
        errors = f", with fit(cov_type='cluster', cov_kwds={{'groups': {groups}}})"
        if clusters.is_linear:
            mixed = f", with mixedlm(formula, data, groups={groups if columns[1:] else repr(unit)})"
    first = "drop the incomplete rows and " if clusters.dropna else ""
    return (
        f"If {unit} is a unit measured repeatedly, you must then {first}cluster the "
        f"errors{errors}, or make it a random effect{mixed}."
    )


def advice(fault: Fault, has_formula: bool) -> Iterator[Fix]:
    """The fixes that take no search."""
    if isinstance(fault, faults.UnusedLevels):
        yield _without_unused(fault)
    elif isinstance(fault, faults.NearTie):
        yield from _centring(fault.words)
    elif isinstance(fault, faults.BadScale):
        steps = (
            f"divide {name} by 1e{power}" if power > 0 else f"multiply {name} by 1e{-power}"
            for name, power in fault.powers.items()
        )
        yield keeping(listing(steps, 6))
        yield keeping("use contrastkit.ols, which is right in any units")
    elif not has_formula:
        columns = listing((fault.design.columns[i] for i in fault.columns), 3)
        yield keeping(f"leave out {columns}, as on_aliased='drop' does")
    if isinstance(fault, faults.TooFewRows):
        action = "use fewer terms, more rows, or a penalised or mixed model"
        yield changing(action, "it need no longer fit every row")
    elif isinstance(fault, faults.EmptyCells | faults.Disconnected):
        yield keeping("keep the formula, and use anova and compare, which test what is estimable")


def _without_unused(fault: faults.UnusedLevels) -> Fix:
    if lost := [word for word in fault.lost if word != ZERO_WEIGHT]:
        return keeping(f"drop the rows that miss {listing(lost)} before the fit, with dropna")
    if fault.lost:
        return keeping("drop the rows of weight zero before the fit")
    return keeping("remove unused levels, with cat.remove_unused_categories or contrastkit.ols")


def _centring(names: list[str]) -> Iterator[Fix]:
    if len(names) == 1:
        yield keeping(f"subtract a typical value from {names[0]}")
    else:
        yield keeping("centre the numerics before forming powers or products of them")
        action = "if the remainder is only rounding, leave out one of these terms"
        yield changing(action, "one term fewer")

"""One search for a formula of full rank, from which each finding takes its fixes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from contrastkit.aliasing.diagnosis import cause_of
from contrastkit.aliasing.drafts import Draft, Trials
from contrastkit.aliasing.findings import Finding, Fix, changing, keeping
from contrastkit.aliasing.moves import Moves, Step
from contrastkit.aliasing.vocabulary import Names
from contrastkit.codings.registry import known_names
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Variable
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace
from contrastkit.sources.weights import ZERO_WEIGHT

#: Each trial is an audit without the reading of rows. Tangles that need more get advice alone.
_MOST_TRIALS = 60
#: So many findings are also offered a formula that changes the model.
_MOST_ALTERNATIVES = 5


class Fixed(NamedTuple):
    """`remarks` say what must be known before `formula` is used."""

    findings: list[Finding]
    formula: str | None
    remarks: list[str]


def with_advice(findings: Sequence[Finding]) -> list[Finding]:
    """For a matrix that has no formula."""
    return [_given(finding, []) for finding in findings]


def with_fixes(
    findings: Sequence[Finding], moments: DesignMoments, null: NullSpace, tolerance: float
) -> Fixed:
    reader = moments.source.reader
    if reader is None:
        return Fixed(with_advice(findings), None, [])
    is_whole = not reader.options.contrasts and reader.options.default_contrasts is None
    if reader.text and is_whole and not findings:
        return Fixed([], reader.text + moments.source.suffix, [])
    search = _Search(Trials(moments, reader, null, tolerance), findings)
    draft, steps = search.best()
    formula = search.trials.formula(draft.layout)
    fixed = []
    for i, finding in enumerate(findings):
        fixes = []
        if search.is_cleared(finding, draft):
            fixes.append(search.keeping_fix(finding, draft, steps, formula))
        with contextlib.suppress(DesignError, ContrastError):
            if i < _MOST_ALTERNATIVES:
                fixes += search.alternatives(finding, draft, steps)
        fixed.append(_given(finding, fixes))
    if draft.lost or not formula:
        way_out = (
            "No readable formula has the same fit at full rank. contrastkit.ols and from_formula "
            "get that fit with on_aliased='drop'."
        )
        return Fixed(fixed, None, [way_out])
    return Fixed(fixed, formula, list(search.remarks(draft, steps, fixed)))


class _Search:
    def __init__(self, trials: Trials, findings: Sequence[Finding]) -> None:
        self.trials, self.words = trials, trials.vocabulary.words
        self.causes = [cause_of(finding) for finding in findings]

    def best(self) -> tuple[Draft, list[Step]]:
        """Terms left out early may leave a gap that only an assumption closes. Cells need none."""
        start = self.trials.start
        draft, steps = self.repaired(start)
        if draft.lost or any(step.assumption for step in steps):
            with contextlib.suppress(DesignError, ContrastError):
                layout, first = Moves(self.trials, start, self.causes, False).whole_cells()
                other, more = self.repaired(self.trials.draft(layout, start))
                if not other.lost and (draft.lost or not any(step.assumption for step in more)):
                    return other, first + more
        return draft, steps

    def repaired(self, start: Draft, any_rows: bool = False) -> tuple[Draft, list[Step]]:
        """The draft nearest to full rank that has the fit of `start`, and the steps to it."""
        best, steps = (start, list[Step]()), list[Step]()
        draft: Draft | None = start
        while draft and draft.lost:
            draft, more = self._better(draft, start, any_rows)
            steps = steps + more
            if draft and draft.lost < best[0].lost:
                best = draft, steps
        names = {"", *best[0].design.variables}
        return best[0], [step for step in best[1] if step.made in names]

    def _better(self, draft: Draft, like: Draft, any_rows: bool) -> tuple[Draft | None, list[Step]]:
        for layout, steps in Moves(self.trials, draft, self.causes, any_rows):
            if self.trials.made >= _MOST_TRIALS:
                break
            with contextlib.suppress(DesignError, ContrastError):
                new = self.trials.draft(layout, like)
                # An engine may put back a term that was left out, and the next step sees to that.
                is_shorter = len(layout) < len(draft.layout) and not steps[0].action
                if new.lost < draft.lost or is_shorter:
                    return new, steps
        return None, []

    def subjects(self, finding: Finding) -> set[str]:
        """The variables whose effects are in doubt."""
        cause = cause_of(finding)
        names = [s[0] for s in cause.held if not (cause.inner and cause.inner.name in s)]
        return {*self.words(names or [name for term in cause.terms for name in term.variables])}

    def is_cleared(self, finding: Finding, draft: Draft) -> bool:
        if draft is self.trials.start:
            return False
        subjects = self.subjects(finding)
        return not draft.lost or not any(subjects & {*self.words(term)} for term in draft.tied)

    def steps_for(self, finding: Finding, steps: Sequence[Step]) -> list[Step]:
        """Those that are about its variables, and failing that, all."""
        subjects = self.subjects(finding)
        touching = [step for step in steps if subjects.intersection(step.words)]
        closest = [s for s in touching if {*s.words} <= subjects or {*s.words} >= subjects]
        return (closest if not cause_of(finding).inner else []) or touching or list(steps)

    def keeping_fix(
        self, finding: Finding, draft: Draft, steps: Sequence[Step], formula: str | None
    ) -> Fix:
        own = self.steps_for(finding, steps)
        assumptions = [step.assumption for step in own if step.assumption]
        if finding.kind == "too_few_rows" and not all(step.action for step in own):
            assumptions.append("the terms left out have no effect")
        action = self.action(draft, own)
        if finding.kind in ("collinear", "confounded") and len(own) == 1 and not own[0].action:
            terms = (self.words(term.variables) for term in cause_of(finding).terms)
            heirs = [":".join(words) for words in terms if {*words} != {*own[0].words}]
            if heirs and ", but keep" not in action:
                action += f", whose effect then passes to {listing(heirs, 4)}"
        return keeping(action, formula, listing(assumptions))

    def action(self, draft: Draft, steps: Sequence[Step]) -> str:
        gone = [step.words for step in steps if not step.action]
        actions = [step.action for step in steps if step.action]
        if gone:
            terms = dict.fromkeys(map(self.words, draft.layout.values()))
            kept = [":".join(t) for t in terms if any({*words} < {*t} for words in gone)]
            but = f", but keep {listing(kept, 4)}" * bool(kept and not actions)
            actions.insert(0, f"leave out {listing(map(':'.join, gone), 6)}{but}")
        return listing(dict.fromkeys(actions), 4, "; and ", "; ")

    def alternatives(self, finding: Finding, draft: Draft, steps: Sequence[Step]) -> Iterator[Fix]:
        """Fixes that change the model, for a user who would rather do that."""
        cause, trials = cause_of(finding), self.trials
        main = {step.words[0] for step in steps if not step.action and len(step.words) == 1}
        gone = [word for word in finding.details.get("variables", ()) if word in main]
        if not self.is_cleared(finding, draft) and trials.moments.tally.patterns:
            wider, more = self.repaired(trials.start, any_rows=True)
            if self.is_cleared(finding, wider) and trials.rows_return(wider.layout):
                how = "rows come back that miss only what is left out"
                action = self.action(wider, self.steps_for(finding, more))
                yield changing(action, how, trials.formula(wider.layout))
        elif cause.inner and gone and cause.inner.word not in gone:
            yield self.without_unit(cause.inner, gone)
        elif "cells" in finding.details and not cause.inner:
            words = finding.details["variables"]
            terms = [{*self.words(names)} for names in trials.start.layout.values()]
            if all({*words} - {word} in terms for word in words):
                formula = self.formula_without(lambda names: {*words} <= {*self.words(names)})
                how = f"assumes that {listing(words)} do not interact"
                yield changing(f"leave out {':'.join(words)}", how, formula)

    def without_unit(self, inner: Variable, wanted: Sequence[str]) -> Fix:
        unit, formula, verb = inner.word, None, "do not absorb"
        if inner.name in self.trials.start.design.variables:
            formula, verb = self.formula_without(lambda t: unit in self.words(t)), "leave out"
        action = f"to estimate {listing(wanted)}, {verb} {unit}"
        if unit in (f"C({word})" for word in wanted):
            return changing(action, "one slope takes the place of its levels", formula)
        is_column = unit in self.trials.reader.columns or not expressions.is_call(unit)
        column = repr(unit) if is_column else "..."
        source = self.trials.moments.source
        is_implied = source.design and source.absorbed is not None and not source.suffix
        # The model may be a Cox or a conditional one, and mixedlm is linear.
        mixed = (
            "" if source.family or is_implied else f", with mixedlm(formula, data, groups={column})"
        )
        clusters = f", with fit(cov_type='cluster', cov_kwds={{'groups': data[{column}]}})"
        proviso = (
            f"If {unit} is a unit measured repeatedly, you must then cluster the errors"
            f"{' by it' if is_implied else clusters}, or make it a random "
            f"effect{mixed}."
        )
        how = "assumes that its effects are unrelated to the other terms"
        return changing(action, how, formula, proviso)

    def formula_without(self, is_unwanted: Callable[[Names], bool]) -> str | None:
        start = self.trials.start
        draft = self.trials.draft({t: v for t, v in start.layout.items() if not is_unwanted(v)})
        if draft.rank >= start.rank:
            raise DesignError("The model is the same.")
        return self.trials.formula(self.repaired(draft)[0].layout)

    def remarks(
        self, draft: Draft, steps: Sequence[Step], findings: Sequence[Finding]
    ) -> Iterator[str]:
        reader, words = self.trials.reader, self.trials.vocabulary
        assumptions = [step.assumption for step in steps if step.assumption]
        said = "".join(fix.description for finding in findings for fix in finding.fixes)
        if unsaid := [assumption for assumption in assumptions if assumption not in said]:
            yield f"It assumes that {listing(unsaid)}."
        if assumptions:
            yield "Its coefficients rest on the assumption above, which the data cannot test."
        source = self.trials.moments.source
        if draft is not self.trials.start and source.absorbed and not source.suffix:
            yield "The same effects must be absorbed."
        texts = ((words.texts | words.inlined)[name] for name in draft.design.variables)
        used = {name for text in texts for name in expressions.names_used(text)}
        new = sorted(used.intersection(known_names()).difference(reader.names_used()))
        if new and reader.engine.name == "patsy":  # formulaic is given our names.
            yield f"It needs: from contrastkit import {', '.join(new)}"


def _given(finding: Finding, fixes: list[Fix]) -> Finding:
    """The finding with its fixes and with advice, those that keep the fit first."""
    fixes = [*fixes, *_advice(finding, any(fix.keeps_fit for fix in fixes))]
    return replace(finding, fixes=sorted(fixes, key=lambda fix: not fix.keeps_fit), _cause=None)


def _advice(finding: Finding, has_formula: bool) -> Iterator[Fix]:
    kind, details = finding.kind, finding.details
    if kind == "unused_level":
        lost = [name for name in details["lost_to_missing"] if name != ZERO_WEIGHT]
        if lost:
            yield keeping(f"drop the rows that miss {listing(lost)} before the fit, with dropna")
        elif details["lost_to_missing"]:
            yield keeping("drop the rows of weight zero before the fit")
        else:
            yield keeping(
                "remove unused levels, with cat.remove_unused_categories or contrastkit.ols"
            )
    elif not has_formula:
        yield keeping(f"leave out {listing(finding.columns, 3)}, as on_aliased='drop' does")
    if kind == "too_few_rows":
        action = "use fewer terms, more rows, or a penalised or mixed model"
        yield changing(action, "it need no longer fit every row")
    elif kind == "empty_cells" or "groups" in details:
        yield keeping("keep the formula, and use anova and compare, which test what is estimable")

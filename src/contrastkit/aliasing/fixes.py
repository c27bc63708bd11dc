"""Turn a diagnosis into a finding, with advice and with the rewrites that pass their trial."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from contrastkit.aliasing.causes import Cause
from contrastkit.aliasing.findings import Finding, Fix
from contrastkit.aliasing.kinds import Diagnosis
from contrastkit.aliasing.rewrites import Rewriter
from contrastkit.aliasing.trial import Trial, try_formula
from contrastkit.design.structure import Design
from contrastkit.design.writing import joined, response_text
from contrastkit.display.text import listing
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace

#: Formulas are sought for this many findings, or until their trials have taken this much effort
#: (mostly sets of variables tried). The other findings get advice alone.
_MOST_FINDINGS = 20
_MOST_EFFORT = 500
_MOST_TRIALS = 6


def findings_for(
    diagnoses: Sequence[Diagnosis],
    causes: Sequence[Cause],
    design: Design,
    null: NullSpace,
    moments: DesignMoments | None,
    tolerance: float,
) -> list[Finding]:
    search = moments and _Search(moments, null, causes, tolerance)
    findings = []
    for i, diagnosis in enumerate(diagnoses):
        fixes = search.fixes(diagnosis) if search and i < _MOST_FINDINGS else []
        columns = [design.columns[column] for column in diagnosis.columns]
        findings.append(
            Finding(
                diagnosis.kind,
                [term.name for term in diagnosis.terms],
                diagnosis.message,
                [*fixes, *_advice(diagnosis, fixes, columns)],
                diagnosis.title,
                columns,
                diagnosis.details,
            )
        )
    return findings


def _signature(design: Design, cause: Cause) -> tuple[bool, frozenset[str]]:
    """What a cause is about, in a form that can be compared between formulas."""
    names = [spellings[0] for spellings in cause.held] or [
        name for column in cause.columns for name in design.term_of(column).variables
    ]
    return bool(cause.held), frozenset(design.variables[name].word for name in names)


class _Search:
    def __init__(
        self, moments: DesignMoments, null: NullSpace, causes: Sequence[Cause], tolerance: float
    ) -> None:
        self.moments, self.lost = moments, len(null.aliased)
        self.known = {_signature(moments.design, cause) for cause in causes}
        self.null, self.tolerance = null, tolerance
        self.trials: dict[str, Trial | None] = {}

    def trial(self, formula: str) -> Trial | None:
        effort = sum(trial.effort for trial in self.trials.values() if trial)
        if formula not in self.trials and effort < _MOST_EFFORT:
            self.trials[formula] = try_formula(self.moments, self.null, formula, self.tolerance)
        return self.trials.get(formula)

    def fixes(self, diagnosis: Diagnosis) -> list[Fix]:
        """The first formula that keeps the fitted values, and the first that does not."""
        found: dict[bool, Fix] = {}
        rewrites = Rewriter(self.moments, diagnosis).rewrites()
        own = diagnosis.cause and _signature(self.moments.design, diagnosis.cause)
        for action, terms in itertools.islice(rewrites, _MOST_TRIALS):
            distinct = {frozenset(term.variables): term for term in terms}
            response = response_text(self.moments.source.reader)
            formula = joined(response, [term.source for term in distinct.values()])
            trial = self.trial(formula) if terms and formula else None
            if trial is None or trial.lost >= self.lost:
                continue
            if own:
                left = {_signature(trial.design, cause) for cause in trial.causes}
                works = own not in left and (trial.is_subset or left <= self.known)
            else:
                works = trial.design.width <= self.moments.tally.n
            if works:
                found.setdefault(trial.keeps_fit, _fix(action, trial.keeps_fit, formula))
            if len(found) == 2 or (True in found and diagnosis.kind in ("constant", "collinear")):
                break
        return list(found.values())


def _fix(action: str, keeps_fit: bool, formula: str | None = None) -> Fix:
    effect = "keeps the fitted values" if keeps_fit else "changes the fitted values"
    return Fix(f"{action} ({effect})", formula, keeps_fit)


def _advice(diagnosis: Diagnosis, fixes: list[Fix], columns: list[str]) -> Iterator[Fix]:
    kind, details = diagnosis.kind, diagnosis.details
    if kind == "near_collinear" and len(details["variables"]) == 1:
        yield _fix(f"subtract a typical value from {details['variables'][0]}", True)
    elif kind == "near_collinear":
        yield _fix("centre the numerics before forming powers or products of them", True)
        yield _fix("if the remainder is only rounding, drop one of these terms", False)
    elif kind == "too_few_rows":
        yield _fix("use fewer terms, more rows, or a penalised or mixed model", False)
    elif kind == "unused_level":
        if details["lost_to_missing"]:
            gaps = list(details["lost_to_missing"])
            yield _fix(f"drop rows that miss {listing(gaps)} before the fit, with dropna", True)
        yield _fix(
            "remove unused levels, with cat.remove_unused_categories or contrastkit.ols", True
        )
    else:
        if diagnosis.inner is not None:
            yield _fix(f"if {diagnosis.inner.word} is a sample, make it a random effect", False)
        if kind in ("empty_cells", "confounded") or ("cells" in details and not diagnosis.inner):
            yield _fix("keep it, and test only what report.is_estimable allows", True)
        elif not any(fix.keeps_fit for fix in fixes):
            yield _fix(f"leave out {listing(columns, 3)}, as on_aliased='drop' does", True)

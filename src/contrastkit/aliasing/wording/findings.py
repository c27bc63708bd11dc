"""A fault and its remedies as a `Finding`."""

from __future__ import annotations

from collections.abc import Sequence

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.separation import SeparatedResponse
from contrastkit.aliasing.findings import Finding
from contrastkit.aliasing.repair.remedies import Remedy
from contrastkit.aliasing.wording import estimators
from contrastkit.aliasing.wording.fixes import advice, fix_for
from contrastkit.aliasing.wording.separation import separation_fixes, state_separation
from contrastkit.aliasing.wording.statements import state


def finding_for(fault: Fault, remedies: Sequence[Remedy]) -> Finding:
    """The fixes that keep the fit come first."""
    if isinstance(fault, SeparatedResponse):
        statement, fixes = state_separation(fault), [*separation_fixes(fault)]
    elif isinstance(fault, faults.Underidentified):
        statement = estimators.state_underidentified(fault)
        fixes = [*estimators.underidentified_fixes(fault)]
    elif isinstance(fault, faults.LostToEstimator):
        statement = estimators.state_estimator_loss(fault)
        fixes = [*estimators.estimator_loss_fixes(fault)]
    else:
        statement, fixes = state(fault), [fix_for(remedy) for remedy in remedies]
        fixes += advice(fault, any(fix.keeps_fit for fix in fixes))
    terms, details = fault.terms, {"variables": fault.words, **statement.details}
    if isinstance(fault, faults.TooFewRows):
        terms, details = terms or tuple(t for t in fault.design.terms if t.variables), {}
    return Finding(
        fault.kind,
        [term.name for term in terms],
        statement.message,
        sorted(fixes, key=lambda fix: not fix.keeps_fit),
        statement.title,
        [fault.design.columns[i] for i in fault.columns],
        details,
    )

"""Open what release 0.2.0 pickled. Its reports had findings, but no causes."""

from __future__ import annotations

from typing import Any

from contrastkit.stored import class_named


def migrated(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an object of that class as they are in version 3."""
    if name == "Fix":
        return state | {"dropna": []}
    if name == "Finding":
        return {key: value for key, value in state.items() if key != "_cause"}
    return _report(state) if name == "AuditReport" else state


def _report(state: dict[str, Any]) -> dict[str, Any]:
    """The rows were not stored, so each finding is its own cause."""
    findings, recommended = state["findings"], _recommended(state)
    is_separated = any(finding.kind == "separation" for finding in findings)
    notes = state["_remarks"] if recommended or not state.get("formula") else []
    return state | {
        "causes": [class_named("Cause")(**vars(each), findings=[each]) for each in findings],
        "recommended": recommended,
        "separated_rows": None if is_separated else [],
        "_page": class_named("PageFacts")(notes=notes),
    }


def _recommended(state: dict[str, Any]) -> Any:
    """The formula that keeps the fit, unless that fit has no residual degrees of freedom."""
    aliased = {*state["columns"]}.intersection(c for f in state["findings"] for c in f.columns)
    n_lost, n_rows = len(state["_null"].aliased), state["n_rows"]
    rank = len(state["columns"]) - n_lost + state.get("absorbed_rank", 0)
    if not n_lost or (n_rows is not None and rank >= n_rows):
        return None
    formula = state.get("formula")
    fixes = [
        fix
        for finding in state["findings"]
        for fix in finding.fixes
        # Release 0.1.0 had no formula for the whole, but one for each finding.
        if fix.keeps_fit and fix.formula and (formula or aliased <= {*finding.columns})
    ]
    if not fixes:
        return None
    description = "; ".join(dict.fromkeys(fix.description for fix in fixes))
    return class_named("Fix")(description, formula or fixes[0].formula, True)

"""Gather the causes into findings: those that share a root are one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from contrastkit.aliasing.causes import Cause
from contrastkit.aliasing.findings import Finding
from contrastkit.aliasing.kinds import Evidence, constant_text, nested_text
from contrastkit.design.structure import Design
from contrastkit.display.text import count
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.synthetic import needs_data

_TEXTS = {"nested": nested_text, "constant_within": constant_text}


def diagnose(
    design: Design, causes: Iterable[Cause], moments: DesignMoments | None, n: int, tolerance: float
) -> list[Finding]:
    """`n` columns could have full rank. `moments` is None for a bare matrix."""
    found: list[Finding] = []
    crowded = _crowded(design, moments, n)
    for cause in causes:
        evidence = Evidence(design, cause, moments, tolerance)
        new = evidence.finding()
        # If each subject has one sex and one group, it is no news that it has one sex:group.
        parents = [i for i, old in enumerate(found) if _follows(new, old)]
        siblings = [i for i, old in enumerate(found) if _is_sibling(new, old)]
        if parents:
            found[parents[-1]] = _joined(design, found[parents[-1]], new)
        elif siblings:
            found[siblings[0]] = _widened(design, found[siblings[0]], new)
        elif new.kind in ("collinear", "confounded") and evidence.is_crowded(n, new):
            crowded = _joined(design, crowded, new)
        else:
            found.append(new)
    if design.width > n:
        every = [term.name for term in design.terms if term.variables]
        found.append(replace(crowded, terms=crowded.terms or every))
    return list(map(_without_data, found)) if moments and moments.source.synthetic else found


def cause_of(finding: Finding) -> Cause:
    assert finding._cause is not None
    return finding._cause


def _crowded(design: Design, moments: DesignMoments | None, n: int) -> Finding:
    rows, first = (moments.tally.n, moments.absorbed) if moments else (n, 0)
    beside = " beside the absorbed effects" * bool(first)
    message = (
        f"{count(rows, 'row')} can determine at most {count(n - first, 'coefficient')}{beside}, "
        f"but the design has {design.width - first:,}."
    )
    cause = Cause((), np.arange(0), None)
    return Finding("too_few_rows", [], message, [], "More columns than rows", [], {}, cause)


def _shares_inner(new: Finding, old: Finding) -> bool:
    return cause_of(new).inner is not None and cause_of(new).inner is cause_of(old).inner


def _follows(new: Finding, old: Finding) -> bool:
    held, known = ({*cause_of(finding).held} for finding in (new, old))
    return _shares_inner(new, old) and len(held) > 2 and len(held & known) > 1


def _is_sibling(new: Finding, old: Finding) -> bool:
    """Whether both say only that one factor determines other variables."""
    if new.kind != old.kind or not _shares_inner(new, old):
        return False
    return all(f.message == _text(f)[1] for f in (new, old))


def _text(finding: Finding) -> tuple[str, str]:
    inner = cause_of(finding).inner
    assert inner is not None
    outers = [word for word in finding.details["variables"] if word != inner.word]
    return _TEXTS[finding.kind](inner.word, outers)


def _joined(design: Design, first: Finding, second: Finding) -> Finding:
    old, new = cause_of(first), cause_of(second)
    terms = tuple(filter({*old.terms, *new.terms}.__contains__, design.terms))
    cause = replace(old, terms=terms, columns=np.union1d(old.columns, new.columns))
    columns = [design.columns[column] for column in cause.columns]
    return replace(first, terms=[term.name for term in terms], columns=columns, _cause=cause)


def _widened(design: Design, first: Finding, second: Finding) -> Finding:
    both = _joined(design, first, second)
    words = [*first.details["variables"], *second.details["variables"]]
    details = first.details | {"variables": list(dict.fromkeys(words))}
    if "cells" in details:
        inner = details["inner"]
        more = {cell[inner]: cell for cell in second.details["cells"]}
        details["cells"] = [cell | more[cell[inner]] for cell in details["cells"]]
    held = tuple(dict.fromkeys(cause_of(first).held + cause_of(second).held))
    both = replace(both, details=details, _cause=replace(cause_of(both), held=held))
    title, message = _text(both)
    return replace(both, title=title, message=message)


def _without_data(finding: Finding) -> Finding:
    """A tie among made-up numbers comes from the formula. Any other cause may be their fault."""
    if finding.kind not in ("structural", "collinear"):
        raise needs_data(finding.terms)
    return replace(finding, kind="structural")

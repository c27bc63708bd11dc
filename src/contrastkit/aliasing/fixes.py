"""Give each finding its fixes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from contrastkit.aliasing.findings import Finding, keeping
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace


class Fixed(NamedTuple):
    findings: list[Finding]
    formula: str | None
    remarks: list[str]


def with_advice(findings: list[Finding]) -> list[Finding]:
    return [replace(f, fixes=[keeping("use on_aliased='drop'")], _cause=None) for f in findings]


def with_fixes(
    findings: list[Finding], moments: DesignMoments, null: NullSpace, tolerance: float
) -> Fixed:
    return Fixed(with_advice(findings), None, [])

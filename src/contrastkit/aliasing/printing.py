"""A report as text and as HTML."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Protocol

from contrastkit.aliasing.findings import Finding
from contrastkit.display import markup
from contrastkit.display.text import combination, count, listing, printable

_MOST_FINDINGS = 20
_LONGEST_EQUATION = 4


class Report(Protocol):
    n_rows: int | None
    findings: list[Finding]
    hints: list[str]

    @property
    def n_columns(self) -> int: ...
    @property
    def rank(self) -> int: ...
    @property
    def dependencies(self) -> dict[str, dict[str, float]]: ...


class Equations(dict[str, dict[str, float]]):
    """A plain dict of dependencies, which prints as equations."""

    def __str__(self) -> str:
        return "\n".join(printable(_equation(name, weights)) for name, weights in self.items())


def _equation(name: str, weights: Mapping[str, float]) -> str:
    return f"{name} = {combination(list(weights), list(weights.values()))}"


def _verdict(report: Report) -> str:
    rows = "no data" if report.n_rows is None else count(report.n_rows, "row")
    size = f"{count(report.n_columns, 'column')}, rank {report.rank:,} ({rows})"
    return f"{'Full rank' if report.rank == report.n_columns else 'Rank deficient'}: {size}"


def _lines(report: Report, finding: Finding) -> Iterator[str]:
    yield finding.message
    if finding.columns:
        yield f"Aliased: {listing(finding.columns, 4, ', ')}"
    is_said = "equations" in finding.details or finding.kind == "too_few_rows"
    for name in () if is_said else finding.columns[:2]:
        if 0 < len(report.dependencies[name]) <= _LONGEST_EQUATION:
            yield f"  {_equation(name, report.dependencies[name])}"
    yield from (f"Fix: {fix}" for fix in finding.fixes)


def _sections(report: Report) -> Iterator[tuple[str, list[str]]]:
    for finding in report.findings[:_MOST_FINDINGS]:
        yield finding.title, list(_lines(report, finding))
    if rest := report.findings[_MOST_FINDINGS:]:
        titles = listing((finding.title for finding in rest), 4, "; ", "; ")
        yield f"{count(len(rest), 'more finding')}, whole in to_dict()", [titles]
    if report.hints:
        yield "Hints", report.hints


def as_text(report: Report) -> str:
    sections = ("\n  ".join(map(printable, [title, *lines])) for title, lines in _sections(report))
    return "\n\n".join([_verdict(report), *sections])


def as_html(report: Report) -> str:
    parts = [markup.element("h3", _verdict(report))]
    for title, lines in _sections(report):
        items = (markup.element("li", line.strip()) for line in lines)
        parts += [markup.element("h4", title), markup.group("ul", items)]
    return markup.group("div", parts)

"""A report as text and as HTML: the verdict, the causes, what is safe, and the way out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from contrastkit.aliasing.findings import Finding
from contrastkit.display import markup
from contrastkit.display.text import combination, count, listing, printable

if TYPE_CHECKING:
    from contrastkit.aliasing.report import AuditReport

_MOST_FINDINGS = 20
_MOST_TERMS = 12


class Equations(dict[str, dict[str, float]]):
    """A plain dict of dependencies, which prints as equations."""

    def __str__(self) -> str:
        return "\n".join(printable(_equation(name, weights)) for name, weights in self.items())


def _equation(name: str, weights: Mapping[str, float]) -> str:
    return f"{name} = {combination(list(weights), list(weights.values()))}"


def _verdict(report: AuditReport) -> str:
    rows = "no data" if report.n_rows is None else count(report.n_rows, "row")
    if report.absorbed_rank:
        rows += f"; {listing(report.absorbed) or 'a constant'} absorbed"
    size = f"{count(report.n_columns, 'column')}, rank {report.rank:,} ({rows})"
    return f"{'Full rank' if report.ok else 'Rank deficient'}: {size}"


def _lines(report: AuditReport, finding: Finding, term_of: Mapping[str, str]) -> Iterator[str]:
    yield finding.message
    # Where a factor is tied to other terms, it is chance which of its levels comes last.
    terms = ((term_of.get(name, name), name) for name in finding.columns)
    has_levels = any(term != name and ":" not in term for term, name in terms)
    is_chance = has_levels and finding.kind in ("nested", "constant_within", "confounded")
    if not is_chance and finding.kind not in ("separation", "badly_scaled") and finding.columns:
        yield f"Aliased: {listing(finding.columns, 4, ', ')}"
    for fix in finding.fixes:
        action, end, proviso = fix.description.partition("). ")
        is_below = fix.formula is None or (fix.formula == report.formula and fix.keeps_fit)
        yield f"Fix: {action}{end[:1]}" + ("" if is_below else f": {fix.formula}")
        yield from [f"  {proviso}"] * bool(proviso)


def _sections(report: AuditReport) -> Iterator[tuple[str, list[str]]]:
    term_of = dict(zip(report.columns, report._terms))
    for finding in report.findings[:_MOST_FINDINGS]:
        yield finding.title, list(_lines(report, finding, term_of))
    if rest := report.findings[_MOST_FINDINGS:]:
        titles = listing((finding.title for finding in rest), 4, "; ", "; ")
        yield f"{count(len(rest), 'more finding')}, whole in to_dict()", [titles]
    if report.hints:
        yield "Hints", report.hints


def _closing(report: AuditReport) -> Iterator[str]:
    if report.ok:
        return
    terms, safe = report._terms or report.columns, set(report.unaffected)
    affected = {term for term, name in zip(terms, report.columns) if name not in safe}
    whole = listing(
        (term for term in dict.fromkeys(terms) if term not in affected), _MOST_TERMS, ", "
    )
    parts = f"no whole term, but {count(len(safe), 'column')} (see report.unaffected)"
    yield f"Not affected: {whole or (parts if safe else 'none of the coefficients')}"
    if report.formula:
        yield f"Same fit, full rank: {report.formula}"
    yield from report._remarks


def as_text(report: AuditReport) -> str:
    sections = ("\n  ".join(map(printable, [title, *lines])) for title, lines in _sections(report))
    closing = "\n".join(map(printable, _closing(report)))
    return "\n\n".join(filter(None, [printable(_verdict(report)), *sections, closing]))


def as_html(report: AuditReport) -> str:
    parts = [markup.element("h3", _verdict(report))]
    for title, lines in _sections(report):
        items = (markup.element("li", line.strip()) for line in lines)
        parts += [markup.element("h4", title), markup.group("ul", items)]
    return markup.group("div", [*parts, *(markup.element("p", line) for line in _closing(report))])

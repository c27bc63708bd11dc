"""A report as text and as HTML: the verdict, the causes, and the way out.

The short form has a budget of lines. It starts with the verdict, the first cause and the
recommended formula, and takes in the rest by order of need, for as long as there is room.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from contrastkit.aliasing.findings import Finding, Fix
from contrastkit.aliasing.wording.equations import Equations
from contrastkit.aliasing.wording.wrapping import WIDTH, wrapped
from contrastkit.display import markup
from contrastkit.display.text import count, listing, printable

if TYPE_CHECKING:
    from contrastkit.aliasing.report import AuditReport

MOST_LINES = 30
_MOST_TERMS = 8
#: How much is shown of a cause: its title and first fix; its message too; or all its fixes too.
_BRIEF, _PLAIN, _WHOLE = 1, 2, 3
#: So many causes, and so many hints, have a claim to their lines before any second fix has.
_FIRST_CAUSES, _FIRST_HINTS = 4, 2


class _Paragraph(NamedTuple):
    """The short form cuts it after `most` lines. A formula has 0, and is never broken."""

    text: str
    depth: int = 0
    most: int = 4
    hanging: int = 2


_Section = list[_Paragraph]


@dataclass(frozen=True)
class _Choice:
    """How much the short form shows of each cause, by its position, and which hints it shows."""

    detail: dict[int, int] = field(default_factory=dict)
    hints: frozenset[int] = frozenset()
    has_safe: bool = False


def as_text(report: AuditReport, full: bool = False) -> str:
    if not full:
        return "\n".join(_lines(_short(report, _chosen(report))))
    sections = ([("  " * p.depth) + printable(p.text) for p in s] for s in _full(report))
    return "\n\n".join("\n".join(lines) for lines in sections)


def warning_text(report: AuditReport, is_whole: bool) -> str:
    """The short form; or else only what neither raising an error nor dropping columns sees to."""
    if is_whole:
        return as_text(report) if report.findings else ""
    kinds = ("separation", "badly_scaled", "underidentified")
    return "\n".join(
        printable(f"{f.title}. {f.message}") for f in report.findings if f.kind in kinds
    )


def as_html(report: AuditReport) -> str:
    (verdict,), *sections = _short(report, _chosen(report))
    parts = [markup.element("h3", verdict.text), *map(_section_html, sections)]
    if report.findings:
        summary = markup.element("summary", "Every finding and fix")
        parts.append(markup.group("details", [summary, *map(_section_html, _full(report)[1:])]))
    return markup.group("div", parts)


def _section_html(section: _Section) -> str:
    parts, items = [], list[str]()
    for paragraph, following in zip(section, [*section[1:], _Paragraph("")]):
        if paragraph.depth:
            items.append(markup.element("li", paragraph.text))
            if not following.depth:
                parts.append(markup.group("ul", items))
                items = []
        else:
            is_title = following.depth and paragraph.most
            parts.append(markup.element("h4" if is_title else "p", paragraph.text))
    return "".join(parts)


def _lines(sections: list[_Section]) -> list[str]:
    lines: list[str] = []
    for section in sections:
        if lines:
            lines.append("")
        for text, depth, most, hanging in section:
            indent = 2 * depth
            lines += wrapped(text, indent, indent + hanging, most) if most else [printable(text)]
    return lines


def _chosen(report: AuditReport) -> _Choice:
    def with_cause(i: int, detail: int) -> _Choice:
        return replace(choice, detail=choice.detail | {i: max(detail, choice.detail.get(i, 0))})

    def wishes() -> Iterator[_Choice]:
        causes, hints = _own_causes(report), _own_hints(report)
        yield from (with_cause(i, _BRIEF) for i in causes[1:_FIRST_CAUSES])
        yield from (with_cause(i, _PLAIN) for i in causes[1:_FIRST_CAUSES] if i in choice.detail)
        yield from (replace(choice, hints=choice.hints | {i}) for i in hints[:_FIRST_HINTS])
        for detail in (_BRIEF, _PLAIN):
            pairs = itertools.pairwise(causes[:MOST_LINES])
            yield from (with_cause(i, detail) for before, i in pairs if before in choice.detail)
        yield from (with_cause(i, _WHOLE) for i in causes[:1])
        yield from (replace(choice, hints=choice.hints | {i}) for i in hints[:MOST_LINES])
        yield replace(choice, has_safe=True)
        yield from (with_cause(i, _WHOLE) for i in sorted(choice.detail))

    choice = _Choice({0: _PLAIN} if report.causes else {})
    for wish in wishes():
        if len(_lines(_short(report, wish))) <= MOST_LINES:
            choice = wish
    return choice


def _own_causes(report: AuditReport) -> list[int]:
    """The positions of all but a lack of rows that only follows from the causes before it."""
    causes = enumerate(report.causes)
    return [i for i, cause in causes if cause.kind != "too_few_rows" or cause.columns or not i]


def _own_hints(report: AuditReport) -> list[int]:
    """The positions of those that no cause has given already."""
    return [i for i in range(len(report.hints)) if i not in report._page.repeated_hints]


def _short(report: AuditReport, choice: _Choice) -> list[_Section]:
    sections = [[_Paragraph(_verdict(report), most=2)]]
    for i, detail in sorted(choice.detail.items()):
        cause = report.causes[i]
        section = [_Paragraph(cause.title, most=2)]
        if detail >= _PLAIN:
            section.append(_Paragraph(cause.message, 1, 5, 0))
        # The message of other kinds names the columns, and a long list of them tells little.
        is_unsaid = cause.kind in ("empty_cells", "unused_level", "structural", "confounded")
        if detail == _WHOLE and cause._is_its_finding and is_unsaid and len(cause.columns) <= 2:
            section += _aliased(report, cause.findings[0], 1)
        fixes = cause.fixes if detail == _WHOLE else cause.fixes[:1]
        sections.append(section + [_Paragraph(f"Fix: {fix.description}", 1, 5) for fix in fixes])
    if choice.hints:
        hints = [_Paragraph(report.hints[i], 1) for i in sorted(choice.hints)]
        sections.append([_Paragraph("Hints"), *hints])
    closing = [*(_safe(report) if choice.has_safe else ()), *_way_out(report, is_short=True)]
    return [s for s in (*sections, [*closing, *_left_out(report, choice)]) if s]


def _left_out(report: AuditReport, choice: _Choice) -> Iterator[_Paragraph]:
    shown = [(report.causes[i], detail) for i, detail in choice.detail.items()]
    counts = {
        "more cause": len(report.causes) - len(shown),
        "finding": sum(len(c.findings) for c, _ in shown if not c._is_its_finding),
        "more fix": sum(len(c.fixes) - 1 for c, detail in shown if detail < _WHOLE),
        "more hint" if choice.hints else "hint": len(_own_hints(report)) - len(choice.hints),
    }
    plurals = {"more fix": "more fixes"}
    parts = [
        f"{n:,} {plurals[noun]}" if n > 1 and noun in plurals else count(n, noun)
        for noun, n in counts.items()
        if n
    ]
    if parts:
        yield _Paragraph(f"Not shown: {listing(parts)}. See text(full=True), or --all.", most=2)


def _full(report: AuditReport) -> list[_Section]:
    recommended = report.recommended.formula if report.recommended else None
    printed = {report.formula, recommended, None}

    def fix_lines(fixes: list[Fix], depth: int) -> Iterator[_Paragraph]:
        for fix in fixes:
            yield _Paragraph(f"Fix: {fix.description}", depth)
            if fix.formula not in printed:
                printed.add(fix.formula)
                yield _Paragraph(f"Formula: {fix.formula}", depth + 1)

    sections = [[_Paragraph(_verdict(report))]]
    for cause in report.causes:
        section = [_Paragraph(cause.title), _Paragraph(cause.message, 1)]
        if cause._is_its_finding:
            (finding,), known = cause.findings, {fix.description for fix in cause.fixes}
            others = [fix for fix in finding.fixes if fix.description not in known]
            section += [*_aliased(report, finding, 1), *fix_lines(cause.fixes + others, 1)]
        else:
            section += fix_lines(cause.fixes, 1)
            for finding in cause.findings:
                section += [_Paragraph(finding.title, 1), _Paragraph(finding.message, 2)]
                section += [*_aliased(report, finding, 2), *fix_lines(finding.fixes, 2)]
        sections.append(section)
    if report.hints:
        sections.append([_Paragraph("Hints"), *(_Paragraph(hint, 1) for hint in report.hints)])
    closing = [*_safe(report), *_way_out(report, is_short=False)]
    if not report.ok and report.formula not in (None, recommended):
        closing.append(_Paragraph(f"Same fit, full rank: {report.formula}", most=0))
        closing += [_Paragraph(remark, 1) for remark in report._remarks]
    elif report.recommended and not report.formula:
        closing += map(_Paragraph, report._remarks)
    return [section for section in (*sections, closing) if section]


def _verdict(report: AuditReport) -> str:
    rows = "no data" if report.n_rows is None else count(report.n_rows, "row")
    if report._page.n_left_out:
        rows = f"{report.n_rows:,} of {(report.n_rows or 0) + report._page.n_left_out:,} rows"
    if report._page.transformation == "first_difference":
        rows += f"; first differences within {listing(report.absorbed)}"
    elif report.absorbed_rank:
        rows += f"; {listing(report.absorbed) or 'a constant'} absorbed"
    size = f"{count(report.n_columns, 'column')}, rank {report.rank:,} ({rows})"
    return f"{'Full rank' if report.ok else 'Rank deficient'}: {size}"


def _aliased(report: AuditReport, finding: Finding, depth: int) -> Iterator[_Paragraph]:
    # Where a factor is tied to other terms, it is chance which of its levels comes last.
    columns = {*finding.columns}
    terms = ((name, term) for name, term in zip(report.columns, report._terms) if name in columns)
    has_levels = any(name != term and ":" not in term for name, term in terms)
    is_chance = has_levels and finding.kind in ("nested", "constant_within", "confounded")
    is_tie = finding.kind not in ("separation", "badly_scaled", "too_few_rows")
    is_equation = finding.kind == "confounded" and len(columns) == 1 and not report.absorbed_rank
    if is_equation and len(weights := report.dependencies[finding.columns[0]]) <= 4:
        yield _Paragraph(f"Aliased: {Equations({finding.columns[0]: weights})}", depth, 2)
    elif columns and is_tie and not is_chance:
        yield _Paragraph(f"Aliased: {listing(finding.columns, 4, ', ')}", depth, 2)


def _safe(report: AuditReport) -> Iterator[_Paragraph]:
    """Of no use to someone who is about to fit another model."""
    if report._page.safe_terms and (report.recommended is None or report.recommended.keeps_fit):
        terms = listing(report._page.safe_terms, _MOST_TERMS, ", ")
        yield _Paragraph(f"Not affected: {terms}", most=3)


def _way_out(report: AuditReport, is_short: bool) -> Iterator[_Paragraph]:
    fix = report.recommended
    if fix:
        yield _Paragraph(f"Recommended: {fix.formula}", most=0)
        if fix.dropna:
            names = repr(fix.dropna)
            if is_short and len(names) > 2 * WIDTH:
                names = "report.recommended.dropna"
            yield _Paragraph(f"First run: data = data.dropna(subset={names})", 1)
    yield from (_Paragraph(text, 1 if fix else 0, 2) for text in report._page.notes)

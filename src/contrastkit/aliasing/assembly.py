"""From the rank of a design to its report: records first, and words last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from contrastkit.aliasing.counts import count_tables
from contrastkit.aliasing.diagnosis.cautions import cautions
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.grouping import by_kind, find_roots
from contrastkit.aliasing.diagnosis.hints import DroppedRows, Hint, find_hints
from contrastkit.aliasing.diagnosis.kinds import estimator_faults
from contrastkit.aliasing.diagnosis.merging import diagnose
from contrastkit.aliasing.diagnosis.roots import MissingValues, Root
from contrastkit.aliasing.diagnosis.separation import whole_separation
from contrastkit.aliasing.repair.recommending import recommend
from contrastkit.aliasing.repair.search import Search
from contrastkit.aliasing.report import AuditReport, PageFacts
from contrastkit.aliasing.wording.causes import cause_for, recommended_fix, recommended_notes
from contrastkit.aliasing.wording.findings import finding_for
from contrastkit.aliasing.wording.fixes import conditions, no_formula
from contrastkit.aliasing.wording.hints import hint_text
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.separation import separated_rows


def assemble(rank: DesignRank) -> AuditReport:
    moments, source = rank.moments, rank.moments.source

    ties, losses, separated = diagnose(rank), list(estimator_faults(rank)), separated_rows(rank)
    separation = [whole_separation(rank, separated)] if separated else []
    warnings: list[Fault] = [*separation, *cautions(rank)]
    roots = [*find_roots(rank, ties), *by_kind(losses)]
    hints = list(find_hints(rank))

    search = Search(rank, ties) if source.reader else None
    remedies = search.remedies() if search else {}
    repaired = search.repaired if search and not losses else None
    chosen = recommend(search, roots) if search and roots else None

    findings = {f: finding_for(f, remedies.get(f, ())) for f in (*ties, *losses, *warnings)}
    causes = [cause_for(root, findings, remedies, chosen) for root in (*roots, *by_kind(warnings))]
    remarks = list(conditions(repaired, repaired.rewrite.steps)) if repaired else []
    if search and ties and not search.repaired:
        remarks = [no_formula(bool(source.suffix or source.instruments))]
    texts = dict.fromkeys(source.hints) | {hint_text(hint): hint for hint in hints}
    return AuditReport(
        n_rows=None if source.synthetic else moments.tally.n,
        columns=list(moments.own.columns),
        findings=list(findings.values()),
        hints=list(texts),
        formula=repaired.formula if repaired else None,
        absorbed=[term.name for term in moments.effects.terms if term.variables],
        absorbed_rank=rank.absorption.rank,
        causes=causes,
        recommended=recommended_fix(chosen) if chosen else None,
        separated_rows=separation[0].positions.tolist() if separation else [],
        _null=(rank.underidentified or rank.panel_loss or rank).null,
        _tolerance=rank.tolerance,
        _replay=(source.reader.replaying(moments.own), moments.design) if source.reader else None,
        _counts=count_tables(moments, ties),
        _terms=moments.own.term_words(),
        _remarks=remarks,
        _page=PageFacts(
            n_left_out=0 if source.synthetic else moments.tally.patterns.total(),
            transformation=source.transformation.kind if source.transformation else "",
            is_unfit=bool(losses),
            safe_terms=list(_safe_terms(rank)) if ties else [],
            notes=list(recommended_notes(chosen, roots)) if chosen else [] if repaired else remarks,
            repeated_hints=[i for i, hint in enumerate(texts.values()) if _is_told(hint, roots)],
        ),
    )


def _safe_terms(rank: DesignRank) -> Iterator[str]:
    """Those whose coefficients are all estimable, and that no affected term contains.

    Beside an interaction, a main effect's coefficients are its effects at the base level alone.
    """
    design, involved = rank.moments.own, rank.own_null.involved
    words = {t: {design.variables[n].word for n in t.variables} for t in design.terms}
    columns = {t: own for t, own in design.columns_by_term().items() if t.variables and own}
    affected = {frozenset(words[term]) for term, own in columns.items() if involved[own].any()}
    crossed = [each for each in affected if len(each) > 1]
    for term in columns:
        if words[term] not in affected and not any(words[term] < each for each in crossed):
            yield design.word_for(term)


def _is_told(hint: Hint | None, roots: Sequence[Root]) -> bool:
    return isinstance(hint, DroppedRows) and any(isinstance(r, MissingValues) for r in roots)

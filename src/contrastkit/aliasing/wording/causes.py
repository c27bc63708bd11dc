"""Roots as `Cause`s, each with its share of the recommended fix, and that fix itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from contrastkit.aliasing.diagnosis import roots
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.findings import Cause, Finding, Fix
from contrastkit.aliasing.repair.recommending import Recommendation
from contrastkit.aliasing.repair.remedies import Remedy, Rewrite, Step, WithoutUnit
from contrastkit.aliasing.wording.fixes import (
    advice,
    assumptions,
    changing,
    conditions,
    fix_for,
    keeping,
    steps_text,
)
from contrastkit.aliasing.wording.roots import state_root
from contrastkit.aliasing.wording.statements import Statement, few
from contrastkit.display.text import count, listing

_DROP_FIRST = "drop the incomplete rows first"
_KINDS = {
    roots.MissingValues: "missing_values",
    roots.Identifiers: "identifier",
    roots.SharedLevel: "shared_level",
    roots.DummyTrap: "dummy_trap",
    roots.LoneRows: "lone_row",
}


def cause_for(
    root: roots.Root,
    findings: Mapping[Fault, Finding],
    remedies: Mapping[Fault, Sequence[Remedy]],
    chosen: Recommendation | None,
) -> Cause:
    own = [finding for fault, finding in findings.items() if fault in root.faults]
    if is_its_finding := type(root) is roots.Root and len(own) == 1:
        statement = Statement(own[0].title, own[0].message, own[0].details)
    else:
        statement = state_root(root)
    words = dict.fromkeys(word for fault in root.faults for word in fault.words)
    return Cause(
        _KINDS.get(type(root), own[0].kind),
        list(dict.fromkeys(term for finding in own for term in finding.terms)),
        statement.message,
        list(_fixes(root, own, remedies, chosen)),
        statement.title,
        [column for finding in own for column in finding.columns],
        {"variables": list(words), **statement.details},
        own,
        is_its_finding,
    )


def recommended_fix(chosen: Recommendation) -> Fix:
    steps, formula = chosen.removed + chosen.repaired.rewrite.steps, chosen.repaired.formula
    action = "; ".join(filter(None, [_DROP_FIRST if chosen.dropna else "", steps_text(steps)]))
    assumed = listing(assumptions(steps), 3)
    if chosen.keeps_fit:
        fix = keeping(action, formula, assumed)
    else:
        fix = changing(action, assumed and f"assumes that {assumed}", formula)
    return replace(fix, dropna=chosen.dropna)


def recommended_notes(chosen: Recommendation, found: Sequence[roots.Root]) -> Iterator[str]:
    """What stands under the formula."""
    if chosen.keeps_fit:
        yield "It has full rank, and the same fit."
    elif chosen.removed:
        why = ", which fits every row exactly" if chosen.was_saturated else ""
        rows = count(chosen.n, "row")
        yield f"It has full rank on {rows}. It is a smaller model than yours{why}."
    else:
        yield "It has full rank. Its knots or cuts are now placed among the complete rows alone."
    for root in found:
        if isinstance(root, roots.LoneRows) and (root.is_at_edge or root.texts):
            yield f"Use it only if the row at position {next(iter(root.rows))} is an observation."
    if chosen.rest:
        yield f"It also mends the ties that remain: {steps_text(chosen.rest, 2)}."
    said = [step for share in chosen.shares.values() for step in share.steps]
    yield from conditions(chosen.repaired, said)


def _fixes(
    root: roots.Root,
    findings: Sequence[Finding],
    remedies: Mapping[Fault, Sequence[Remedy]],
    chosen: Recommendation | None,
) -> list[Fix]:
    """To mend the table comes first, if it needs that. Then its share of the recommended fix."""
    share = chosen.shares.get(root) if chosen else None
    if isinstance(root, roots.MissingValues):
        return list(_for_missing_values(root, share, chosen))
    shared = [_as_part_of(chosen, _share_fix(root, share))] if share and chosen else []
    match root:
        case roots.LoneRows():
            fixes = [_without_lone_rows(root), *shared]
            return fixes if root.is_at_edge or root.texts else fixes[::-1]
        case roots.Identifiers():
            action = f"if {listing(root.numeric, 4)} should be numeric, convert with pd.to_numeric"
            converted = [changing(action, "one slope takes the place of the levels")]
            return (converted if root.numeric else []) + (shared or [_without_identifiers(root)])
        case roots.DummyTrap():
            return shared or [_as_base(root, root.dummies[-1].word)]
        case roots.MadeOfDummies():
            return shared or [fix for finding in findings for fix in finding.fixes[:1]]
        case roots.RepeatedColumn():
            code = "data.loc[:, ~data.columns.duplicated()]"
            is_renamed = len(root.faults[0].words) > 1
            dropped = (
                findings[0].fixes if is_renamed else [keeping(f"keep one of them, with {code}")]
            )
            return shared or dropped
    if root.is_lack_of_rows:  # Which columns come last is chance.
        if chosen and not shared:
            action = "mend the other causes, which leaves fewer columns than rows"
            return [_as_part_of(chosen, (keeping if chosen.keeps_fit else changing)(action))]
        return [*shared, *advice(root.faults[0], has_formula=True)]
    if not shared and (len(findings) == 1 or not findings[0].columns):
        return findings[0].fixes
    if not shared:
        columns = listing((name for finding in findings for name in finding.columns), 6)
        shared = [keeping(f"leave out {columns}, as on_aliased='drop' does")]
    return [*shared, *(_alternatives(root, remedies) if type(root) is roots.Root else ())]


def _without_identifiers(root: roots.Identifiers) -> Fix:
    own = root.faults[0].design.terms
    is_absorbed = any(t.is_absorbed and t.variables == (v.name,) for t in own for v in root.sizes)
    words = listing(factor.word for factor in root.sizes)
    return changing(f"{'do not absorb' if is_absorbed else 'leave out'} {words}")


def _as_base(root: roots.DummyTrap, word: str) -> Fix:
    code = f"leave out {root.code.word}; and " if root.code else ""
    return keeping(f"{code}leave out {word} as the base, to compare the others with it")


def _as_part_of(chosen: Recommendation, fix: Fix) -> Fix:
    """A fix that keeps the fit cannot have a formula that does not."""
    if fix.keeps_fit != chosen.keeps_fit:
        return replace(fix, formula=None)
    return replace(fix, formula=chosen.repaired.formula, dropna=chosen.dropna)


def _share_fix(root: roots.Root, share: Rewrite) -> Fix:
    steps = share.steps
    if steps[0].action == "remove":
        why = ", so that some rows are left to estimate the error" if root.is_lack_of_rows else ""
        return changing(steps_text(steps) + why)
    is_simple = not assumptions(steps) and all(s.action in ("leave_out", "pool") for s in steps)
    if isinstance(root, roots.DummyTrap) and all(step.action == "leave_out" for step in steps):
        gone = [":".join(step.words) for step in steps]
        bases = [dummy.word for dummy in root.dummies if dummy.word in gone]
        if len(bases) == 1 and {*gone} == {*bases, *([root.code.word] if root.code else [])}:
            return _as_base(root, bases[0])
    if isinstance(root, roots.SharedLevel) and is_simple:
        return _pooling(root, steps)
    if isinstance(root, roots.LoneRows) and is_simple and len(steps) > 2:
        factors = listing((":".join(step.words) for step in steps), 4)
        return keeping(f"give such a row no coefficient in {factors}")
    return fix_for(share)


def _pooling(root: roots.SharedLevel, steps: Sequence[Step]) -> Fix:
    pooled = [word for word in root.levels if any(s.factors == (word,) for s in steps)]
    gone = [step for step in steps if step.action == "leave_out"]
    keepers = [w for w in root.levels if w not in pooled and all(s.words != (w,) for s in gone)]
    if not (pooled and len(keepers) == 1):
        return keeping(steps_text(steps))
    action = f"pool that level with the base in {few(pooled, 3)}"
    also = f", and {steps_text(gone)}" if gone else ""
    return Fix(
        f"{action}{also} (keeps the fitted values, and assumes nothing). Their coefficients then "
        f"compare levels among the other rows. Those of {keepers[0]} compare the {root.n:,} rows "
        "with rows that are at the base of the pooled factors.",
        None,
        True,
    )


def _without_lone_rows(root: roots.LoneRows) -> Fix:
    position = next(iter(root.rows))
    return changing(
        f"if the row at position {position} is no observation, delete it and read the table again",
        "one row fewer",
    )


def _for_missing_values(
    root: roots.MissingValues, share: Rewrite | None, chosen: Recommendation | None
) -> Iterator[Fix]:
    words = few((variable.word for variable in root.costliest), 6)
    is_all = root.n + root.won == root.total
    won = f"all {root.total:,} rows" if is_all else count(root.won, "row")
    leaving = changing(f"leave out {words}, which brings back {won}")
    is_chosen = bool(share and share.steps[0].action == "remove")
    if chosen and is_chosen:
        yield _as_part_of(chosen, leaving)
    elif chosen and (share or chosen.dropna):
        steps = share.steps if share else []
        actions = filter(None, [_DROP_FIRST if chosen.dropna else "", steps_text(steps)])
        yield _as_part_of(
            chosen, keeping(", and ".join(actions), None, listing(assumptions(steps)))
        )
    elif chosen and chosen.removed and not root.is_heavy:
        yield _as_part_of(chosen, changing("mend the other causes, which mends this too"))
    if root.costliest and not is_chosen and 10 * root.won >= root.n:
        yield leaving
    factors = [variable.word for variable in root.costliest if variable.is_factor]
    if 0 < len(factors) == len(root.costliest) <= 3:
        action = f"if a missing {listing(factors, 4, ' or ')} means 'none', make that a level"
        yield changing(f"{action}, with fillna", "those rows come back")
    elif root.is_heavy or not chosen or not (share or chosen.dropna):
        yield changing("fill in the missing values, if they can be had", "those rows come back")


def _alternatives(root: roots.Root, remedies: Mapping[Fault, Sequence[Remedy]]) -> Iterator[Fix]:
    """For a root that has its first fix already."""
    every = [remedy for fault in root.faults for remedy in remedies.get(fault, ())]
    if units := [remedy for remedy in every if isinstance(remedy, WithoutUnit)]:
        wanted = list(dict.fromkeys(word for remedy in units for word in remedy.wanted))
        yield fix_for(replace(units[0], wanted=wanted))
    others = [fix_for(r) for r in every if not isinstance(r, Rewrite | WithoutUnit)]
    others += advice(root.faults[0], has_formula=True)
    yield from sorted(dict.fromkeys(others), key=lambda fix: not fix.keeps_fit)

"""StatsModels.jl's rule for which factors keep their contrasts and which get indicators.

Take `1 + a + a:b + b:c`. Dropping a factor from a term leaves the term that it aliases:

    a in a      aliases 1, which is there:  redundant, so it keeps its k - 1 contrasts
    a in a:b    aliases b, which is not:    promoted to k indicators, and that brings b in
    b in a:b    aliases a, which is there:  redundant
    b in b:c    aliases c, which is not:    promoted
    c in b:c    aliases b, brought in by a: redundant
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from contrastkit.engines.protocol import Plan, Term


class Verdict(NamedTuple):
    term: Term
    variable: str
    aliases: str
    promoted: bool
    reason: str


def verdicts(terms: Iterable[Term], factors: Container[str]) -> Iterator[Verdict]:
    """One for each factor of each term: terms in order of degree, factors from left to right."""
    ordered = sorted(terms, key=lambda term: len(term.variables))
    present = {frozenset(term.variables): "is in the formula" for term in ordered}
    for term in ordered:
        for name in filter(factors.__contains__, term.variables):
            rest = [other for other in term.variables if other != name]
            aliases, key = ":".join(rest) or "1", frozenset(rest)
            reason = f"{aliases} {present.get(key, 'is not in the formula')}"
            yield Verdict(term, name, aliases, key not in present, reason)
            present.setdefault(key, f"was brought in by promoting {name} in {term.name}")


def plans_by_rule(plain: Iterable[Plan], factors: Container[str]) -> list[Plan]:
    """Apply the rule to plans that have one block for each term, with everything in full."""
    plain = list(plain)
    reduced = {
        (verdict.term, verdict.variable)
        for verdict in verdicts((plan.term for plan in plain), factors)
        if not verdict.promoted
    }
    return [
        Plan(s.term, tuple((name, (s.term, name) not in reduced) for name, _ in s.full), s.scale)
        for s in plain
    ]

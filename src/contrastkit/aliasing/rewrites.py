"""Formulas that might remove a finding. Whether they do is for a trial to say."""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from contrastkit.aliasing.causes import crossing
from contrastkit.aliasing.kinds import Diagnosis
from contrastkit.codings.levels import plain
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.answers import Term, Variable
from contrastkit.rank.moments import DesignMoments

#: What is done, in words, and the terms that result.
Rewrite = tuple[str, list[Term]]
_MOST_INDICATORS = 30


class Rewriter:
    def __init__(self, moments: DesignMoments, diagnosis: Diagnosis) -> None:
        self.moments, self.diagnosis = moments, diagnosis
        self.terms, self.variables = moments.design.terms, moments.design.variables
        self.held = diagnosis.cause.held if diagnosis.cause else ()
        self.names = {name for spellings in self.held for name in spellings}
        self.crossing = crossing(self.terms, self.held)

    def rewrites(self) -> Iterator[Rewrite]:
        kind, inner = self.diagnosis.kind, self.diagnosis.inner
        if kind == "structural":
            yield from self.recoded()
        elif inner is not None:
            yield from self.absorbed(inner)
        elif kind in ("empty_cells", "constant_within") and self.crossing:
            yield "drop the interaction", self.uncrossed()
            yield from self.cell_factor()
        elif kind in ("constant", "collinear") or (
            kind == "unused_level" and len(self.moments.tally.present[self.held[0][0]]) == 1
        ):
            for spellings in reversed(self.held):
                yield self.dropping(spellings)
        if kind == "too_few_rows":
            columns = self.moments.design.columns_by_term()
            yield self.dropping_term(max(self.terms, key=lambda term: len(columns[term])))
        elif kind not in ("unused_level", "near_collinear", "empty_cells"):
            yield from map(self.dropping_term, reversed(self.diagnosis.terms))

    def term(self, names: Iterable[str]) -> Term:
        """The term of these variables, or of expressions that are new to the formula."""
        names, reader = tuple(dict.fromkeys(names)), self.moments.source.reader
        text = ":".join(
            reader.engine.spell(name) if name in self.variables else name for name in names
        )
        return Term(text, names, text or "1")

    def dropping(self, spellings: Sequence[str]) -> Rewrite:
        kept = [term for term in self.terms if not {*spellings} & {*term.variables}]
        return f"drop {self.variables[spellings[0]].word}", kept

    def dropping_term(self, term: Term) -> Rewrite:
        kept = [other for other in self.terms if not {*term.variables} <= {*other.variables}]
        words = ":".join(self.variables[name].word for name in term.variables)
        return f"drop {words}", kept if term.variables else [t for t in self.terms if t != term]

    def spans(self, outer: Collection[str], names: Collection[str]) -> bool:
        """Whether a term with the variables `outer` can fit whatever one with `names` can."""
        extra = {*outer} - {*names}
        return {*names} <= {*outer} and all(self.variables[name].is_factor for name in extra)

    def uncrossed(self) -> list[Term]:
        """Without the crossing terms, but with any of their margins that only they provided."""
        kept = [term for term in self.terms if term not in self.crossing]
        for term in self.crossing:
            for name in reversed([name for name in term.variables if name in self.names]):
                margin = [other for other in term.variables if other != name]
                needed = self.spans(term.variables, margin)
                if needed and not any(self.spans(other.variables, margin) for other in kept):
                    kept.append(self.term(margin))
        return kept

    def column(self, variable: Variable) -> str | None:
        """How Python inside a formula names a factor that is a plain column."""
        if variable.word not in expressions.names_used(
            self.moments.source.reader.sources[variable.name]
        ):
            return None
        plain_name = expressions.is_plain_name(variable.word)
        return variable.word if plain_name else f"Q({variable.word!r})"

    def cell_factor(self) -> Iterator[Rewrite]:
        factors = [self.variables[spellings[0]] for spellings in self.held]
        columns = [self.column(factor) or "" for factor in factors if factor.is_factor]
        if len(columns) < len(factors) or not all(columns):
            return
        cell = f"C(list(zip({', '.join(columns)})))"
        terms = [
            self.term(cell if name in self.names else name for name in term.variables)
            if any(
                self.spans(other.variables, {*term.variables, *self.names})
                for other in self.crossing
            )
            and self.names & {*term.variables}
            else term
            for term in self.terms
        ]
        yield "use one factor of the cells that have rows", terms

    def absorbed(self, inner: Variable) -> Iterator[Rewrite]:
        own = next(spellings for spellings in self.held if inner.name in spellings)
        outer = self.names - {*own}
        words = listing(self.variables[s[0]].word for s in self.held if s is not own)
        with_inner = [
            self.term(n for n in term.variables if n not in outer)
            for term in self.terms
            if {*own} & {*term.variables}
        ]
        terms = []
        for term in self.terms:
            rest = [name for name in term.variables if name not in outer]
            if {*own} & {*term.variables}:
                terms.append(self.term(rest))
            elif len(rest) == len(term.variables) or not any(
                self.spans(other.variables, rest) for other in with_inner
            ):
                terms.append(term)
        mixed = [term for term in terms if outer & {*term.variables}]
        kept = listing(":".join(self.variables[n].word for n in t.variables) for t in mixed)
        action = f"drop {words}, which {inner.word} covers" + (
            f", but keep {kept}" if mixed else ""
        )
        yield action, terms
        indicators = [self.indicators(term) for term in mixed]
        if mixed and all(indicators) and sum(map(len, indicators)) <= _MOST_INDICATORS:
            terms = [term for term in terms if term not in mixed]
            yield f"{action} as indicators", terms + [t for some in indicators for t in some]
        yield f"to test {words}, drop {inner.word}", self.dropping(own)[1]
        yield self.dropping(
            [name for spellings in self.held for name in spellings if name in outer]
        )

    def indicators(self, term: Term) -> list[Term]:
        """The term's treatment columns, one by one: an engine would add its margins back."""
        tests = []
        for factor in (self.variables[name] for name in term.variables):
            column, seen = self.column(factor), self.moments.tally.present.get(factor.name, ())
            levels = [_literal(level) for level in factor.levels or () if level in seen][1:]
            if not column or not levels or not all(levels) or len(levels) > _MOST_INDICATORS:
                return []
            tests.append([f"({column} == {level})" for level in levels])
        products = itertools.islice(itertools.product(*tests), _MOST_INDICATORS + 1)
        return [self.term([f"I(1 * ({' & '.join(product)}))"]) for product in products]

    def recoded(self) -> Iterator[Rewrite]:
        names = list(dict.fromkeys(n for term in self.diagnosis.terms for n in term.variables))
        factors = [v for v in self.variables.values() if v.is_factor]
        for factor in (factor for factor in factors if factor.name in names):
            same = [other.name for other in factors if other.word == factor.word]
            if len(same) > 1:
                best = max(same, key=len)
                yield f"write {factor.word} the same way in every term", self.renamed(same, best)
        for factor in (factor for factor in factors if factor.name in names):
            part = factor.parts.get(False)
            if part and len(part.names) >= factor.size and (column := self.column(factor)):
                action = f"give {factor.word} a coding with one column fewer"
                yield action, self.renamed([factor.name], f"C({column})")
        yield "drop the intercept", [term for term in self.terms if term.variables]

    def renamed(self, old: Collection[str], new: str) -> list[Term]:
        return [self.term(new if n in old else n for n in term.variables) for term in self.terms]


def _literal(level: Any) -> str | None:
    """The level as Python, unless it holds something that an engine's parser might act on."""
    level = plain(level)
    if isinstance(level, str) and not re.fullmatch(r"[\w .,+/<>=%-]*", level):
        return None
    try:
        return repr(level) if ast.literal_eval(repr(level)) == level else None
    except (ValueError, SyntaxError):
        return None

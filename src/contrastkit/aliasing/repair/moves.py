"""Changes that may bring a formula nearer to full rank, in the order a statistician would try.

Whether one keeps the fitted values is for a trial to say.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from contrastkit.algebra.arrays import Ints, Mask
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.repair.drafts import Draft, Trials
from contrastkit.aliasing.repair.pooling import base_of, pooled_base, with_cell_base
from contrastkit.aliasing.repair.remedies import Step
from contrastkit.aliasing.repair.spelling import TermVariables
from contrastkit.aliasing.repair.vocabulary import Names
from contrastkit.errors import ContrastError, DesignError

Move: TypeAlias = tuple[TermVariables, list[Step]]


class Moves:
    """Those open to one draft.

    With `any_rows`, rows that had missing values may come back. Of terms that could each be left
    out, those of a `spare` variable go first, and otherwise the last.
    """

    def __init__(
        self,
        trials: Trials,
        draft: Draft,
        faults: Sequence[Fault],
        any_rows: bool,
        spare: Collection[str] = (),
    ) -> None:
        self.trials, self.draft, self.faults, self.any_rows = trials, draft, faults, any_rows
        self.vocabulary, self.variables = trials.vocabulary, trials.vocabulary.variables
        self.words = functools.cache(trials.vocabulary.words)
        self.spare = spare
        self.terms = list(draft.layout.values())

    def __iter__(self) -> Iterator[Move]:
        for make in self._makers():
            with contextlib.suppress(DesignError, ContrastError):
                yield make()

    def _makers(self) -> Iterator[Callable[[], Move]]:
        tied, partial = self.draft.tied, functools.partial
        yield from (
            partial(self.respelled, term, name) for term in tied for name in self.twins(term)
        )
        whole, uncontained = self.removable()
        for terms in dict.fromkeys(filter(None, (whole, uncontained))):
            yield from (partial(make, terms) for make in (self.without, self.without_promoting))
        free = [term for term in tied if not self.covers_another(term)]
        yield from (partial(self.without, [term]) for term in free if self.is_replaceable(term))
        has_rows = not self.trials.moments.source.synthetic
        sparse = self.sparse_factors() if has_rows else []
        yield from self._cell_makers(names for names in sparse if len(names) == 1)
        free.sort(key=lambda term: not self.has_base(term))
        yield from (partial(self.reduced, name) for term in free for name in self.overfull(term))
        yield from (partial(self.unpromoted, t, name) for t in free for name in self.promoted(t))
        yield from (partial(self.as_numbers, term) for term in free if self.lacks_margin(term))
        if self.trials.moments.source.absorbed is None and () in self.terms and self.is_basis():
            yield self.without_intercept
        yield from self._cell_makers(names for names in sparse if len(names) > 1)
        free.sort(key=lambda term: (not self.has_base(term), -len(term)))
        for term in filter(self.factors, free if has_rows else []):
            yield from (partial(self.pooled, term, promote) for promote in (True, False))

    def whole_cells(self) -> Move:
        """One factor for all those of the highest term that has an empty cell."""
        sparse = [{*names} for names in self.sparse_factors() if len(names) > 1]
        crossing = [self.factors(t) for t in self.draft.tied if any(s <= {*t} for s in sparse)]
        if not crossing or self.trials.moments.source.synthetic:
            raise DesignError("No cell is empty.")
        return self.as_cells(max(crossing, key=len), False)

    def _cell_makers(self, sparse: Iterable[Names]) -> Iterator[Callable[[], Move]]:
        for names in sparse:
            yield from (functools.partial(self.as_cells, names, coded) for coded in (True, False))

    def factors(self, term: Names) -> Names:
        numbers = self.vocabulary.numbers
        return tuple(n for n in term if self.variables[n].is_factor and n not in numbers)

    def numerics(self, term: Names) -> frozenset[str]:
        return frozenset(term).difference(self.factors(term))

    def has_base(self, term: Names) -> bool:
        return any(self.variables[name].contrast is not None for name in term)

    def replaced(self, old: Collection[str], new: str, terms: Collection[Names]) -> TermVariables:
        """The layout with the variable `new` for any of `old`, in these terms."""
        return {
            term: tuple(dict.fromkeys(new if n in old and names in terms else n for n in names))
            for term, names in self.draft.layout.items()
        }

    def alongside(self, term: Names) -> list[Names]:
        """The terms with the same numerics. The engine codes a factor by looking at these alone."""
        return [other for other in self.terms if self.numerics(other) == self.numerics(term)]

    def covers_another(self, term: Names) -> bool:
        """Whether to take columns from this term would make another look estimable."""
        own, tied = {*self.vocabulary.inputs_of(term)}, itertools.chain(*self.draft.tied)
        in_ties = self.vocabulary.inputs_of(tied)
        for fault in self.faults:
            is_tied = fault.outer.intersection(in_ties)
            if fault.inner and fault.inner.name in own and is_tied and not fault.outer & own:
                return True
        return False

    def twins(self, term: Names) -> Iterator[str]:
        """Its factors that another term spells differently."""
        for name in self.factors(term):
            others = {n for other in self.alongside(term) for n in self.factors(other)} - {name}
            if any(self.words((other,)) == self.words((name,)) for other in others):
                yield name

    def respelled(self, term: Names, name: str) -> Move:
        terms, words = self.alongside(term), self.words((name,))
        same = [n for other in terms for n in self.factors(other) if self.words((n,)) == words]
        best = max(same, key=len)
        return self.replaced(same, best, terms), [Step("respell", words)]

    def removable(self) -> tuple[tuple[Names, ...], tuple[Names, ...]]:
        """Terms that add nothing to the rest together, and those of them that no term contains."""
        draft, involved = self.draft, self.draft.null.involved
        inners = {fault.inner.name for fault in self.faults if fault.inner}
        columns = {term: draft.columns[frozenset(term)] for term in draft.tied}
        whole = [t for t, own in columns.items() if involved[own].all() and len(own) <= draft.lost]
        whole.sort(key=lambda term: (len(term), term[0] in self.spare), reverse=True)
        crossed = {t: {*self.words(t)} for t in self.terms if len(self.words(t)) > 1}
        found: dict[Names, bool] = {}
        gone = np.zeros(len(involved), dtype=bool)
        for is_inner, is_contained in itertools.product((False, True), repeat=2):
            for term in whole:
                words = {*self.words(term)}
                above = [t for t, others in crossed.items() if words < others and t not in found]
                is_due = bool(inners & {*term}) == is_inner and bool(above) == is_contained
                if term in found or not is_due:
                    continue
                others = gone.copy()
                for other in above:
                    others[draft.columns[frozenset(other)]] = True
                if self.is_spanned(columns[term], others) and self.may_go([*found, term]):
                    found[term], gone[columns[term]] = is_contained, True
        return tuple(found), tuple(term for term, is_contained in found.items() if not is_contained)

    def is_replaceable(self, term: Names) -> bool:
        """Whether it has indicators, which the engine may give to another term if this one goes."""
        blocks = [b for b in self.draft.design.blocks if {*b.term.variables} == {*term}]
        is_promoted = any(part.full for block in blocks for part in block.factors)
        is_small = len(self.draft.columns[frozenset(term)]) <= 2 * self.draft.lost
        is_inner = any(fault.inner and fault.inner.name in term for fault in self.faults)
        is_margin = any({*term} < {*other} for other in self.alongside(term))
        return is_promoted and is_small and not (is_inner or is_margin) and self.may_go([term])

    def is_spanned(self, columns: Ints, gone: Mask) -> bool:
        """Whether the columns add no rank to the others that have not gone."""
        null, after = self.draft.null, gone.copy()
        after[columns] = True
        if after.sum() == after[null.aliased].sum():
            return True
        before = null.among(np.flatnonzero(~gone), self.trials.tolerance)
        without = null.among(np.flatnonzero(~after), self.trials.tolerance)
        return len(before.aliased) - len(without.aliased) == len(columns)

    def may_go(self, terms: Sequence[Names]) -> bool:
        if not all(self.vocabulary.texts[name] for name in terms[-1]):
            return False
        is_complete = self.any_rows or not self.trials.moments.tally.patterns
        return is_complete or not self.trials.rows_return(self.without(terms)[0])

    def without(self, terms: Sequence[Names]) -> Move:
        gone = set(map(frozenset, terms))
        layout = {t: v for t, v in self.draft.layout.items() if frozenset(v) not in gone}
        order = (names for names in dict.fromkeys(self.terms) if frozenset(names) in gone)
        return layout, [Step("leave_out", self.words(term)) for term in order]

    def without_promoting(self, terms: Sequence[Names]) -> Move:
        """Promotion would widen the model, where a coding has fewer than k − 1 columns."""
        layout, steps = self.without(terms)
        for term in layout.values():
            left = (name for gone in terms if {*gone} < {*term} for name in {*term} - {*gone})
            for name in self.factors(tuple(sorted(left))):
                part = self.vocabulary.stock.part(self.variables[name], False)
                if len(part.names) < self.variables[name].size - 1:
                    changed, more = self.unpromoted(term, name)
                    return {key: changed[key] for key in layout}, steps + more
        raise DesignError("No coding is so narrow.")

    def overfull(self, term: Names) -> Iterator[str]:
        """Its factors whose coding has a column for every level, even when it is reduced."""
        for factor in (self.variables[name] for name in self.factors(term)):
            if factor.contrast is not None:
                with contextlib.suppress(ContrastError):
                    if len(self.vocabulary.stock.part(factor, False).names) >= factor.size:
                        yield factor.name

    def reduced(self, name: str) -> Move:
        new = self.vocabulary.recoded(name, None)
        return self.replaced([name], new, self.terms), [Step("reduce", self.words((name,)), new)]

    def promoted(self, term: Names) -> list[str]:
        """Its factors that have indicators, where the columns at stake could all be redundant."""
        blocks = (b for b in self.draft.design.blocks if {*b.term.variables} == {*term})
        names = (
            part.variable
            for block in blocks
            for part in block.factors
            if part.full
            and 1 < part.matrix.shape[0] == len(part.names) >= block.width / self.draft.lost
        )
        return sorted(dict.fromkeys(names), key=lambda name: not self.has_base((name,)))

    def unpromoted(self, term: Names, name: str) -> Move:
        coding = self.vocabulary.coding(name)
        new = self.vocabulary.recoded(name, coding._replace(promote=False))
        base = base_of(self.vocabulary, name)
        bases = [] if base is None else [base]
        step = Step("unpromote", self.words(term), new, self.words((name,)), bases)
        return self.replaced([name], new, self.alongside(term)), [step]

    def lacks_margin(self, term: Names) -> bool:
        """Whether it crosses factors, and the engine adds to it a margin that is not written."""
        written = set(map(frozenset, self.terms))
        factors = self.factors(term)
        return len(factors) > 1 and any(frozenset(term) - {n} not in written for n in factors)

    def as_numbers(self, term: Names) -> Move:
        """An engine adds no margin for a numeric, so `treated:post` is then one column."""
        new: dict[str, str] = {}
        for name in self.factors(term):
            with contextlib.suppress(DesignError):
                new[name] = self.vocabulary.number(name)
        if not new:
            raise DesignError("No factor is an indicator.")
        names = tuple(new.get(name, name) for name in term)
        layout = {t: names if old == term else old for t, old in self.draft.layout.items()}
        made, factors = next(iter(new.values())), self.words(tuple(new))
        return layout, [Step("as_numbers", self.words(term), made, factors)]

    def is_basis(self) -> bool:
        """Whether one numeric of several columns, such as a spline, is tied."""
        return any(self.variables[n].width > 1 for t in self.draft.tied for n in self.numerics(t))

    def without_intercept(self) -> Move:
        words = self.words(tuple(name for term in self.draft.tied for name in term))
        layout = {term: names for term, names in self.draft.layout.items() if names}
        return layout, [Step("no_intercept", words)]

    def sparse_factors(self) -> list[Names]:
        """Sets of factors that a term crosses, and of which some level or cell has no rows."""
        found: dict[frozenset[str], Names] = {}
        for fault in self.faults:
            held = [s for s in fault.held if self.variables[s[0]].is_factor]
            for term in self.draft.tied if held and len(held) == len(fault.held) else ():
                inputs = self.vocabulary.inputs
                names = tuple(n for n in term if any({*s} & {*inputs[n]} for s in held))
                if all({*s} & {*self.vocabulary.inputs_of(names)} for s in held):
                    found.setdefault(frozenset(names), names)
        return [
            names
            for names in found.values()
            if len(names) > 1 or not self.vocabulary.is_cells(names[0])
        ]

    def as_cells(self, names: Names, coded: bool) -> Move:
        """One factor for these, in the terms that cross them and in their margins."""
        vocabulary = self.vocabulary
        new = vocabulary.cells(vocabulary.inputs_of(names))
        if coded:
            new = vocabulary.recoded(new, with_cell_base(vocabulary, names, new))
        terms: list[Names] = []
        for crossing in (term for term in self.terms if {*names} <= {*term}):
            terms += [term for term in self.alongside(crossing) if {*term} <= {*crossing}]
        return self.replaced(names, new, terms), [Step("cells", self.words(names), new)]

    def pooled(self, term: Names, promote: bool) -> Move:
        factors = self.factors(term)
        step = pooled_base(self.trials, self.draft, term, promote)
        terms = [other for other in self.alongside(term) if {*term} <= {*other}]
        return self.replaced(factors, step.made, terms), [step]

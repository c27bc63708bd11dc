"""One search for a formula of full rank, from which each fault takes its fixes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.gaps import rows_won
from contrastkit.aliasing.diagnosis.marks import level_counts
from contrastkit.aliasing.repair.drafts import Draft, Trials
from contrastkit.aliasing.repair.dropping import gaps_to_drop
from contrastkit.aliasing.repair.moves import Moves
from contrastkit.aliasing.repair.remedies import (
    Clusters,
    Remedy,
    Repaired,
    Rewrite,
    Step,
    WithoutEmptiest,
    WithoutInteraction,
    WithoutUnit,
)
from contrastkit.aliasing.repair.vocabulary import Names
from contrastkit.codings.levels import plain
from contrastkit.codings.registry import known_names
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Variable, variables_of
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.design_rank import DesignRank

#: Each trial is an audit without the reading of rows. Tangles that need more get advice alone.
_MOST_TRIALS = 60
#: So many faults are also offered a formula that changes the model.
_MOST_ALTERNATIVES = 5
#: With fewer levels, a factor gives no useful estimate of a variance between units.
_FEWEST_UNITS = 6
#: A factor with more levels is taken for a unit, without a look at what its levels are.
_MOST_DOSES = 1000


class Search:
    """The changes that give a formula full rank, and leave its rows and its fit as they are."""

    def __init__(
        self, rank: DesignRank, faults: Sequence[Fault], spare: Collection[str] = ()
    ) -> None:
        """Given the choice, it leaves out the `spare` variables."""
        reader = rank.moments.source.reader
        assert reader is not None
        self.rank, self.reader, self.faults, self.spare = rank, reader, faults, spare

    @cached_property
    def trials(self) -> Trials:
        return Trials(self.rank, self.reader)

    def words(self, names: Names) -> Names:
        return self.trials.vocabulary.words(names)

    @cached_property
    def repaired(self) -> Repaired | None:
        """None if no formula that anyone would read has been found."""
        source, options = self.rank.moments.source, self.reader.options
        is_whole = not options.contrasts and options.default_contrasts is None
        if self.reader.text and is_whole and not self.faults:
            text = source.written(self.reader.text)
            return Repaired(text, Rewrite([], text), [], False)
        draft, steps = self._best
        if draft.lost or not self._formula:
            return None
        is_unwritten = bool(source.absorbed and not (source.suffix or source.transformation))
        return Repaired(self._formula, self.rewrite(steps), self._imports(draft), is_unwritten)

    def remedies(self) -> dict[Fault, list[Remedy]]:
        found: dict[Fault, list[Remedy]] = {fault: [] for fault in self.faults}
        for i, fault in enumerate(self.faults):
            draft, steps = self._best
            if self._is_cleared(fault, draft):
                found[fault].append(self.rewrite(steps_for(fault, steps) or steps, [fault]))
            with contextlib.suppress(DesignError, ContrastError):
                if i < _MOST_ALTERNATIVES:
                    found[fault] += self._alternatives(fault)
        return found

    def rewrite(self, steps: list[Step], faults: Sequence[Fault] = ()) -> Rewrite:
        """Some steps of the best draft, as a fix for these faults."""
        return self._rewrite(self._best[0], steps, faults, self._formula)

    @cached_property
    def _formula(self) -> str | None:
        return self.trials.formula(self._best[0].layout)

    @cached_property
    def _best(self) -> tuple[Draft, list[Step]]:
        """Terms left out early may leave a gap that only an assumption closes. Cells need none."""
        start = self.trials.start
        draft, steps = self._nearest(start)
        if draft.lost or any(step.equal for step in steps):
            with contextlib.suppress(DesignError, ContrastError):
                layout, first = Moves(self.trials, start, self.faults, False).whole_cells()
                other, more = self._nearest(self.trials.draft(layout, start))
                if not other.lost and (draft.lost or not any(step.equal for step in more)):
                    return other, first + more
        return draft, steps

    def _nearest(self, start: Draft, any_rows: bool = False) -> tuple[Draft, list[Step]]:
        """The draft nearest to full rank that has the fit of `start`, and the steps to it."""
        best, steps = (start, list[Step]()), list[Step]()
        draft: Draft | None = start
        while draft and draft.lost:
            draft, more = self._better(draft, start, any_rows)
            steps = steps + more
            if draft and draft.lost < best[0].lost:
                best = draft, steps
        names = {"", *best[0].design.variables}
        return best[0], [step for step in best[1] if step.made in names]

    def _better(self, draft: Draft, like: Draft, any_rows: bool) -> tuple[Draft | None, list[Step]]:
        for layout, steps in Moves(self.trials, draft, self.faults, any_rows, self.spare):
            if self.trials.made >= _MOST_TRIALS:
                break
            with contextlib.suppress(DesignError, ContrastError):
                new = self.trials.draft(layout, like)
                # An engine may put back a term that was left out, and the next step sees to that.
                is_shorter = len(layout) < len(draft.layout) and steps[0].action == "leave_out"
                if new.lost < draft.lost or is_shorter:
                    return new, steps
        return None, []

    def _is_cleared(self, fault: Fault, draft: Draft) -> bool:
        if draft is self.trials.start:
            return False
        subjects = _subjects(fault)
        return not draft.lost or not any(subjects & {*self.words(term)} for term in draft.tied)

    def _rewrite(
        self, draft: Draft, steps: list[Step], faults: Sequence[Fault], formula: str | None
    ) -> Rewrite:
        gone = [{*step.words} for step in steps if step.action == "leave_out"]
        kept, heirs = list[str](), list[str]()
        if len(gone) == len(steps):
            terms = dict.fromkeys(map(self.words, draft.layout.values()))
            kept = [":".join(term) for term in terms if any(words < {*term} for words in gone)]
        is_passed_on = len(faults) == 1 and faults[0].kind in ("collinear", "confounded")
        if is_passed_on and len(gone) == len(steps) == 1 and not kept:
            tied = ((t, _words(faults[0], t.variables)) for t in faults[0].terms)
            heirs = [t.name if t.is_absorbed else ":".join(w) for t, w in tied if {*w} != gone[0]]
        is_arbitrary = bool(gone) and any(isinstance(f, kinds.TooFewRows) for f in faults)
        return Rewrite(steps, formula, kept, heirs, is_arbitrary)

    def _imports(self, draft: Draft) -> list[str]:
        if self.reader.engine.name != "patsy":  # formulaic is given our names.
            return []
        texts = self.trials.vocabulary.texts | self.trials.vocabulary.inlined
        used = {name for v in draft.design.variables for name in expressions.names_used(texts[v])}
        return sorted(used.intersection(known_names()).difference(self.reader.names_used()))

    def _alternatives(self, fault: Fault) -> Iterator[Remedy]:
        """Fixes that change the model, for a user who would rather do that."""
        (draft, steps), trials = self._best, self.trials
        main = {s.words[0] for s in steps if s.action == "leave_out" and len(s.words) == 1}
        gone = [word for word in fault.words if word in main]
        if not self._is_cleared(fault, draft) and trials.moments.tally.patterns:
            wider, more = self._nearest(trials.start, any_rows=True)
            if self._is_cleared(fault, wider) and trials.rows_return(wider.layout):
                own, formula = steps_for(fault, more) or more, trials.formula(wider.layout)
                yield replace(self._rewrite(wider, own, (), formula), brings_rows=True)
        elif fault.inner and gone and fault.inner.word not in gone:
            if not (isinstance(fault, kinds.Nested) and fault.is_same):
                yield from self._without_unit(fault.inner, gone)
        elif type(fault) is kinds.Collinear and len(gone) == 1:
            won = {v.word: rows_won(trials.moments.tally, [v.name]) for v in _held(fault)}
            best = max(won, key=won.__getitem__)
            if 10 * won[best] >= trials.moments.tally.n and best not in gone:
                yield WithoutEmptiest(best, won[best])
        if isinstance(fault, kinds.EmptyCells | kinds.NoSlope):
            words = {*fault.words}
            terms = [{*self.words(names)} for names in trials.start.layout.values()]
            if all(words - {word} in terms for word in words):
                formula = self._formula_without(lambda names: words <= {*self.words(names)})
                yield WithoutInteraction(fault.words, formula)

    def _without_unit(self, unit: Variable, wanted: list[str]) -> Iterator[Remedy]:
        source, formula = self.rank.moments.source, None
        is_absorbed = unit.name not in self.trials.start.design.variables
        is_the_model = source.design and not source.suffix and source.family in ("cox", "binomial")
        if is_absorbed and (is_the_model or source.transformation):
            return  # A conditional likelihood or a difference cannot do without its groups.
        if not is_absorbed:
            design = self.trials.start.design
            own = (b for b in design.blocks if len(b.parts) == 1)
            width = sum(b.width for b in own if self.words(b.term.variables)[0] in wanted)
            if width >= len(self.rank.moments.tally.present[unit.name]) - 1:
                return  # They are the factor over again, as its dummies are.
            formula = self._formula_without(lambda names: unit.word in self.words(names))
        is_line = self._has_levels_as_values(unit, wanted)
        clusters = None if is_line else self._clusters(unit)
        yield WithoutUnit(unit.word, wanted, formula, is_absorbed, is_line, clusters)

    def _has_levels_as_values(self, factor: Variable, words: list[str]) -> bool:
        """Whether these words are of one numeric, which has the factor's levels or numbers them."""
        moments, levels = self.rank.moments, factor.levels or []
        found = [v for v in moments.design.variables.values() if v.word in words]
        is_numeric = len(found) == 1 and not found[0].is_factor and found[0].width == 1
        if not is_numeric or len(levels) > _MOST_DOSES:
            return False
        cells = moments.margin([factor.name, found[0].name])
        (cell, codes, counts), ones = cells.grouping, cells.product(())[:, 0]
        values = np.bincount(cell, ones * cells.product((found[0].name,))[:, 0]) / counts
        if len(values) > 2 and np.allclose(np.diff(np.sort(values)), 1, CANCELLED):
            return True
        own = [plain(levels[code]) for code in codes[factor.name]]
        return all(type(level) in (int, float) for level in own) and np.allclose(
            values, own, CANCELLED, 0
        )

    def _clusters(self, unit: Variable) -> Clusters | None:
        """None if the factor could hardly be a sampled unit."""
        moments, source = self.rank.moments, self.rank.moments.source
        counts = level_counts(moments, unit.name)
        n_levels = int((counts > 0).sum())
        if n_levels < _FEWEST_UNITS or 2 * (counts > 1).sum() <= n_levels:
            return None
        held = (name for fault in self.faults if fault.inner is unit for name in fault.outer)
        outers = [name for name in held if moments.design.variables[name].is_factor]
        may_be_cells = (
            math.prod(moments.design.variables[name].size for name in {*outers}) >= n_levels
        )
        if may_be_cells and len(moments.margin(outers).grouping[2]) == n_levels:
            return None  # It is their interaction, as a treatment is of a dose and a variety.
        known = self.reader.columns
        columns = [unit.word] if unit.word in known else unit.word.split(":")
        is_other_library = source.design and source.absorbed is not None
        if is_other_library or not all(column in known for column in columns):
            return Clusters([], False, [])
        dropna = list(dict.fromkeys(gaps_to_drop(moments).values()))
        return Clusters(columns, not source.family, dropna)

    def _formula_without(self, is_unwanted: Callable[[Names], bool]) -> str | None:
        start = self.trials.start
        draft = self.trials.draft({t: v for t, v in start.layout.items() if not is_unwanted(v)})
        if draft.rank >= start.rank:
            raise DesignError("The model is the same.")
        return self.trials.formula(self._nearest(draft)[0].layout)


def steps_for(fault: Fault, steps: Sequence[Step]) -> list[Step]:
    """Those that are about its variables."""
    subjects = _subjects(fault)
    touching = [step for step in steps if subjects.intersection(step.words)]
    closest = [step for step in touching if {*step.words} <= subjects or {*step.words} >= subjects]
    return touching if fault.inner else closest or touching


def _held(fault: Fault) -> list[Variable]:
    return [fault.design.variables[spellings[0]] for spellings in fault.held]


def _subjects(fault: Fault) -> set[str]:
    """The words of the variables whose effects are in doubt."""
    names = [s[0] for s in fault.held if not (fault.inner and fault.inner.name in s)]
    return {*_words(fault, names or variables_of(fault.terms))}


def _words(fault: Fault, names: Sequence[str]) -> Names:
    return tuple(dict.fromkeys(fault.design.variables[name].word for name in names))

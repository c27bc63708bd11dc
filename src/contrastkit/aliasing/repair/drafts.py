"""Audit a changed formula from the moments that are known already."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.aliasing.repair.spelling import TermVariables, Typed
from contrastkit.aliasing.repair.vocabulary import Vocabulary
from contrastkit.design.reader import Reader
from contrastkit.design.slabs import weighted_rows
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Part, Term, Variable, variables_of
from contrastkit.errors import DesignError
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.effects import model_null_space
from contrastkit.rank.null_space import NullSpace

#: A random combination of the columns of one design. Another that spans it spans them all.
_PROBE = Variable("\nprobe", "probe")
_PROBE_BLOCK = Block(Term("probe", (_PROBE.name,), ""), (Part(_PROBE.name, ["probe"], picks=[0]),))


@dataclass(frozen=True, eq=False)
class Draft:
    """A formula that has been audited. `null` has `first` absorbed columns before the design's."""

    layout: TermVariables
    design: Design
    null: NullSpace
    first: int

    @property
    def lost(self) -> int:
        return len(self.null.aliased)

    @property
    def rank(self) -> int:
        return self.design.width - self.lost

    @cached_property
    def columns(self) -> dict[frozenset[str], Ints]:
        """Those of each term in `null`, by the term's variables."""
        by_term = self.design.columns_by_term().items()
        return {frozenset(t.variables): np.array(c, dtype=int) + self.first for t, c in by_term}

    @cached_property
    def tied(self) -> list[tuple[str, ...]]:
        """The variables of each term that takes part in a dependency, from the last term back."""
        involved, terms = self.null.involved, {frozenset(v): v for v in self.layout.values()}
        keys = (key for key, columns in self.columns.items() if key and involved[columns].any())
        return [terms[key] for key in keys if key in terms][::-1]


class Trials:
    """Turns layouts into drafts. One that cannot be written or judged raises `DesignError`."""

    def __init__(self, rank: DesignRank, reader: Reader) -> None:
        moments, null = rank.moments, rank.null
        self.moments, self.reader, self.tolerance = moments, reader, rank.tolerance
        self.vocabulary, self.typed = Vocabulary(moments, reader), Typed(reader)
        layout = {term: term.variables for term in reader.terms}
        self.start = Draft(layout, moments.own, null, moments.absorbed)
        self._probes: dict[Draft, Floats] = {}
        self.made = 0

    def formula(self, layout: TermVariables) -> str | None:
        """For the user to paste."""
        words = self.vocabulary
        if layout == self.start.layout and not words.inlined and self.reader.text:
            return self.moments.source.written(self.reader.text)
        text = self.typed.formula(layout, words.texts | words.inlined, words.inlined)
        return self.moments.source.written(text) if text else None

    def rows_return(self, layout: TermVariables) -> bool:
        """Whether a row is left out only for what it misses in variables that the layout lacks."""
        used = self.vocabulary.inputs_of(name for names in layout.values() for name in names)
        gone = self.start.design.variables.keys() - {*used, *variables_of(self.reader.response)}
        return any(pattern <= gone for pattern in self.moments.tally.patterns)

    def draft(self, layout: TermVariables, like: Draft | None = None) -> Draft:
        """With `like`, the layout must also have the fitted values of that draft."""
        self.made += 1
        design, known = self._design(layout), like or self.start
        position = {name: i for i, name in enumerate(known.design.columns, known.first)}
        columns = np.array([*range(known.first), *(position.get(n, -1) for n in design.columns)])
        spans = True
        if (np.diff(columns, prepend=-1) > 0).all():
            null = known.null.among(columns, self.tolerance)
        elif like is None:
            null = self.null_space(design)
        else:
            null = self.null_space(design, self._probe(like))
            spans = len(columns) in null.aliased
            null = null.among(np.arange(len(columns)), self.tolerance)
        draft = Draft(layout, design, null, known.first)
        if like and not (spans and draft.rank == like.rank):
            raise DesignError("It changes the fitted values.")
        return draft

    def null_space(self, design: Design, probe: Floats | None = None) -> NullSpace:
        moments, cells = self.moments, self._cells(design)
        if probe is not None:
            design += Design.of_blocks([_PROBE_BLOCK], {_PROBE.name: _PROBE})
            cells = cells.with_column(_PROBE.name, probe)
        variant = replace(moments, design=moments.effects + design, cells=cells)
        return model_null_space(variant, self.tolerance, simplest=False)[0]

    def _design(self, layout: TermVariables) -> Design:
        words, stock = self.vocabulary, self.vocabulary.stock
        text = self.typed.formula(layout, words.texts, words.inlined)
        if not text or not self.formula(layout):
            raise DesignError("A name is unsafe to write.")
        stock.terms = stock.engine.parse(text, self.reader.columns).terms
        if not words.variables.keys() >= {*variables_of(stock.terms)}:
            raise DesignError("The engine reads it otherwise.")
        absorbs = self.moments.source.absorbed is not None
        if absorbs and () in layout.values() and all(term.variables for term in stock.terms):
            stock.terms = stock.engine.parse("1").terms + stock.terms
        stock.terms, plans = stock.plan(words.variables | words.numbers)
        design = stock.design(words.variables, plans)
        if not design.width:
            raise DesignError("No column is left.")
        return design.without_intercept() if absorbs else design

    def _cells(self, design: Design) -> CellMoments:
        if not self.moments.is_held:
            raise DesignError("It would take more passes over a table that is not in memory.")
        cells, names = self.moments.whole(), [n for n, v in design.variables.items() if v.is_factor]
        codes = {name: self.vocabulary.codes(name, cells) for name in names}
        sizes = {name: design.variables[name].size for name in names}
        return replace(cells, codes=cells.codes | codes, sizes=cells.sizes | sizes)

    def _probe(self, draft: Draft) -> Floats:
        if draft not in self._probes:
            weights = np.random.default_rng(0).standard_normal(draft.design.width)
            weights /= draft.null.lengths[draft.first :]
            self._probes[draft] = weighted_rows(draft.design, self._cells(draft.design), weights)
        return self._probes[draft]

"""Tell the kind of each tie from the cells of its variables."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrastkit.algebra.arrays import Ints, Mask, Matrix, dense
from contrastkit.algebra.tolerances import CANCELLED, SLACK
from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, Level, json_level, json_levels
from contrastkit.aliasing.diagnosis.tracing import Tie, crossing, trace_ties
from contrastkit.aliasing.diagnosis.trends import is_trend, up_to_effects
from contrastkit.design.structure import Block, Design
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Term, Variable
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace, find_null_space


def find_faults(rank: DesignRank) -> list[Fault]:
    """Why some sums of coefficients have no estimate, one relation at a time."""
    return [*tie_faults(rank), *estimator_faults(rank), *_single_levels(rank.moments.own)]


def room_for_columns(rank: DesignRank) -> int:
    """How many columns could have full rank. Absorbed effects that are tied use up no rows."""
    return rank.moments.tally.n + rank.moments.absorbed - rank.absorption.rank


def tie_faults(rank: DesignRank) -> list[Fault]:
    if not len(rank.null.aliased):
        return []
    moments, room = rank.moments, room_for_columns(rank)
    ties = trace_ties(moments.design, rank.null, moments.margin, room, rank.tolerance)
    return [_Evidence(rank, tie).fault() for tie in ties]


def estimator_faults(rank: DesignRank) -> Iterator[Fault]:
    """What is lost only to the instruments, or to a panel estimator's transformation."""
    design = rank.moments.design

    def facts(null: NullSpace) -> dict[str, Any]:
        is_new = ~np.isin(null.aliased, rank.null.aliased)
        new = NullSpace(null.aliased[is_new], null.vectors[:, np.flatnonzero(is_new)], null.lengths)
        terms = tuple(dict.fromkeys(block.term for block in design.blocks_of(new.aliased)))
        words = list(dict.fromkeys(design.variables[n].word for t in terms for n in t.variables))
        return {
            "design": design,
            "words": words,
            "terms": terms,
            "columns": new.aliased,
            "null": new,
        }

    if rank.underidentified:
        yield faults.Underidentified(**facts(rank.underidentified.null), loss=rank.underidentified)
    if (loss := rank.panel_loss) and (loss.lost or len(loss.periods) == loss.n_levels):
        yield faults.LostToEstimator(**facts(loss.null), loss=loss)


def _single_levels(design: Design) -> Iterator[Fault]:
    for name, factor in design.variables.items():
        if factor.is_factor and factor.size == 1:
            terms = tuple(term for term in design.terms if name in term.variables)
            yield faults.OneLevel(design=design, words=[factor.word], terms=terms, held=((name,),))


class _Evidence:
    """One tie, and the questions that tell its kind."""

    def __init__(self, rank: DesignRank, tie: Tie) -> None:
        self.moments, self.tolerance, self.tie = rank.moments, rank.tolerance, tie
        self.design = design = rank.moments.design
        self.null = NullSpace(tie.columns, tie.vectors, rank.null.lengths)
        self.names = {name for spellings in tie.held for name in spellings}
        self.held = [design.variables[spellings[0]] for spellings in tie.held]
        self.factors = [variable for variable in self.held if variable.is_factor]
        self.numerics = [variable for variable in self.held if not variable.is_factor]
        self.blocks = design.blocks_of(tie.vectors.indices)

    def fault(self) -> Fault:
        found: Fault | None
        if not self.held:
            found = self.structural()
        elif not self.factors:
            found = self.among_numerics()
        elif len(self.held) == 1:
            found = self.unused_levels()
        elif not self.numerics:
            found = self.nested() or self.empty_cells()
        else:
            found = self.constant_within()
        return found or self.confounded()

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Those that every fault has."""
        return {
            "design": self.design,
            "words": [variable.word for variable in self.held],
            "terms": self.terms,
            "columns": self.tie.columns,
            "null": self.null,
            "held": self.tie.held,
        }

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms that lose columns, and the highest of those that they are tied to."""
        tied = {block.term for block in self.blocks if block.parts}
        tied = {t for t in tied if self.names & {*t.variables}} or tied
        if self.factors and len(self.held) > 1 and self.is_crossed:
            tied = set(crossing(tied, self.tie.held)) or tied
        keys = [frozenset(term.variables) for term in tied if len(term.variables) > 1]
        highest = {t for t in tied if not any(frozenset(t.variables) < key for key in keys)}
        chosen = highest | {self.design.term_of(column) for column in self.tie.columns}
        return tuple(term for term in self.design.terms if term in chosen)

    @cached_property
    def is_crossed(self) -> bool:
        """Whether one term that has columns has all the variables."""
        return bool(crossing((t for t in self.design.terms if not t.is_absorbed), self.tie.held))

    def margin(self, variables: Iterable[Variable]) -> CellMoments:
        return self.moments.margin([variable.name for variable in variables])

    def structural(self) -> Fault:
        names = list(dict.fromkeys(p.variable for block in self.blocks for p in block.factors))
        variables = [self.design.variables[name] for name in names]
        pairs = itertools.combinations(variables, 2)
        twins = next(((a, b) for a, b in pairs if a.word == b.word), ())
        absorbed = [block.term for block in self.blocks if block.term.is_absorbed]
        reason: Literal["absorbed", "twins", "coding", "intercept", "constant", "slopes"]
        if twins:
            reason = "absorbed" if any(twins[0].name in t.variables for t in absorbed) else "twins"
        elif any(block.term.is_absorbed and block.product for block in self.blocks):
            reason = "slopes"
        elif all(block.parts for block in self.blocks):
            reason = "coding"
        else:
            reason = "constant" if absorbed else "intercept"
        words = list(dict.fromkeys(variable.word for variable in variables))
        return replace(faults.Structural(**self.facts, reason=reason, twins=twins), words=words)

    def among_numerics(self) -> Fault:
        basis, vectors = self.design, self.tie.vectors
        if any(len(block.parts) > 1 or block.factors for block in self.blocks):
            basis, vectors = self.numerics_alone()
        ties, first, kind = dense(vectors).T, self.numerics[0], faults.Collinear
        weights = np.abs(ties[0][ties[0] != 0])
        is_basis = len(ties) == len(self.numerics) == 1 and expressions.is_call(first.name)
        if len(self.numerics) == 1 and len(ties) >= first.width:
            kind = faults.Constant
        elif is_basis and len(weights) == first.width + 1 and np.allclose(weights, 1):
            kind = faults.FullBasis
        return kind(**self.facts, basis=basis, ties=ties)

    def numerics_alone(self) -> tuple[Design, Matrix]:
        """The ties among the numerics and an intercept, free of the factors they multiply."""
        parts = {
            tuple(p for p in block.parts if p.variable in self.names): None for block in self.blocks
        }
        blocks = [
            Block(Term("", tuple(part.variable for part in some), ""), some)
            for some in sorted({(): None} | parts, key=len)
        ]
        design, moments = Design.of_blocks(blocks, self.design.variables), self.moments
        alone = DesignMoments(moments.source, moments.tally, design, self.margin(self.held))
        vectors = find_null_space(alone.operator(), SLACK * self.tolerance).vectors
        return (design, vectors) if vectors.shape[1] else (self.design, self.tie.vectors)

    def unused_levels(self) -> Fault | None:
        (factor,), tally = self.factors, self.moments.tally
        unused = [v for v in factor.levels or () if v not in tally.present[factor.name]]
        lost = {
            expressions.word_for(other): [json_level(v) for v in unused if v in levels]
            for (name, other), levels in tally.lost.items()
            if name == factor.name and levels.intersection(unused)
        }
        levels = [json_level(level) for level in unused]
        return faults.UnusedLevels(**self.facts, levels=levels, lost=lost) if levels else None

    def steady(self, cells: CellMoments, groups: Ints, numeric: Variable) -> Mask:
        """For each group of the stand-ins, whether the numeric never varies in it."""
        ones = cells.product(())[:, 0]
        counts = np.bincount(groups, ones**2)
        result = np.ones(len(counts), dtype=bool)
        for values in cells.product((numeric.name,)).T:
            means = np.bincount(groups, ones * values) / np.where(counts, counts, 1)
            spread, squares = values - ones * means[groups], np.bincount(groups, values**2)
            size = squares + counts * squares.sum() / counts.sum()
            result &= np.bincount(groups, spread**2) <= (SLACK * self.tolerance) ** 2 * size
        return result

    def determines_all(self, inner: Variable) -> bool:
        for numeric in self.numerics:
            cells = self.moments.cells or self.margin([inner, numeric])
            if not self.steady(cells, cells.codes[inner.name], numeric).all():
                return False
        if self.factors == [inner]:
            return True
        return len(self.margin([inner]).grouping[2]) == len(self.margin(self.factors).grouping[2])

    def nested(self) -> Fault | None:
        inners = list(filter(self.determines_all, self.factors))
        if not inners:
            return None
        return faults.Nested(
            **self.facts,
            inner=inners[0],
            cells=self.cells(self.margin(self.factors).grouping[1]),
            is_same=len(inners) == len(self.factors),
            is_crossed=self.is_crossed,
            carrier=self.carrier(inners[0]),
        )

    def carrier(self, inner: Variable | None) -> faults.Carrier | None:
        """How the variables that `inner` determines come to be in the model without a term."""
        outer = {n for s in self.tie.held if inner and inner.name not in s for n in s}
        blocks = [block for block in self.blocks if outer & {*block.term.variables}]
        if any(outer >= {*block.term.variables} for block in blocks):
            return None
        for block in blocks:
            for part in block.factors:
                if part.full and part.variable not in self.names:
                    factor = self.design.variables[part.variable]
                    return faults.Carrier(self.design.word_for(block.term), factor.word)
        return None

    def cells(self, codes: dict[str, Ints]) -> list[CellLevels]:
        columns = [json_levels(factor, codes[factor.name].tolist()) for factor in self.factors]
        return [dict(zip((factor.word for factor in self.factors), row)) for row in zip(*columns)]

    def empty_cells(self) -> Fault | None:
        if not self.is_crossed:
            return None
        codes = self.margin(self.factors).codes
        filled = np.zeros([factor.size for factor in self.factors], dtype=bool)
        filled[tuple(codes[factor.name] for factor in self.factors)] = True
        empty = ~filled
        for axis in range(filled.ndim):  # A cell in an empty margin belongs to a simpler cause.
            empty &= filled.any(axis=axis, keepdims=True)
        cells = self.cells(dict(zip((factor.name for factor in self.factors), empty.nonzero())))
        return faults.EmptyCells(**self.facts, cells=cells) if cells else None

    def constant_within(self) -> Fault | None:
        numeric, group, inner = self.numerics[0], ":".join(f.word for f in self.factors), None
        if len(self.held) > 2 or not self.is_crossed:
            inner = next(filter(self.determines_all, self.factors), None)
        if inner:
            words = [variable.word for variable in self.held if variable is not inner]
            carrier = self.carrier(inner)
            return faults.ConstantWithin(
                **self.facts, inner=inner, group=inner.word, steady=words, carrier=carrier
            )
        spellings = [s for s in self.tie.held if self.design.variables[s[0]].is_factor]
        if len(self.numerics) > 1 or not crossing(self.design.terms, spellings):
            return None
        margin = self.margin(self.held)
        cell, codes, _ = margin.grouping
        if (steady := self.steady(margin, cell, numeric)).all():
            words = [numeric.word]
            return faults.ConstantWithin(**self.facts, group=group, steady=words, carrier=None)
        if not self.is_crossed:
            return None
        if numeric.width > 1:
            lengths = np.linalg.norm(margin.values, axis=0)
            scaled = margin.values / np.where(lengths > 0, lengths, 1)
            rank = partial(np.linalg.matrix_rank, tol=CANCELLED)
            steady = np.array([rank(scaled[cell == i]) for i in range(len(steady))]) < rank(scaled)
        cells = self.cells({name: each[steady] for name, each in codes.items()})
        found = faults.NoSlope(**self.facts, numeric=numeric, group=group, cells=cells)
        return found if cells else None

    def confounded(self) -> Fault:
        if len(self.factors) == len(self.held) == 2 and len(groups := self.groups()) > 1:
            return faults.Disconnected(**self.facts, groups=groups)
        weights, last = dense(self.tie.vectors[:, [0]])[:, 0], self.terms[-1]
        if self.numerics and (rest := up_to_effects(self.design, weights)):
            numerics, factors = ([v.word for v in some] for some in (self.numerics, self.factors))
            return faults.TiedWithin(**self.facts, numerics=numerics, factors=factors, **rest)
        if len(self.tie.columns) == len(self.design.columns_by_term()[last]):
            return faults.Confounded(**self.facts, part="all")
        is_line = len(self.tie.columns) == 1 and is_trend(self.design, weights, last)
        return faults.Confounded(**self.facts, part="trend" if is_line else "some")

    def groups(self) -> list[dict[str, list[Level]]]:
        """The levels of two factors, grouped by whether a chain of rows links them."""
        first, second = self.factors
        codes, size = self.margin(self.factors).codes, first.size + second.size
        left, right = codes[first.name], codes[second.name] + first.size
        links = sparse.coo_matrix((np.ones(len(left)), (left, right)), (size, size))
        group = connected_components(links, directed=False)[1]
        return [
            {
                first.word: json_levels(first, np.flatnonzero(group[: first.size] == label)),
                second.word: json_levels(second, np.flatnonzero(group[first.size :] == label)),
            }
            for label in np.unique(group[left])
        ]

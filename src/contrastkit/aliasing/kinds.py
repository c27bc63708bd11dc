"""Name the kind of each cause, and describe it in the user's variables and levels."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrastkit.algebra.arrays import Ints, Mask, dense
from contrastkit.algebra.tolerances import CANCELLED, SLACK
from contrastkit.aliasing.causes import Cause, crossing
from contrastkit.aliasing.findings import Finding
from contrastkit.aliasing.ties import equation, is_trend, up_to_effects
from contrastkit.codings.levels import level_text, plain
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import count, listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Term, Variable
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import find_null_space
from contrastkit.sources.weights import ZERO_WEIGHT


def _json_level(level: Any) -> Any:
    level = plain(level)
    finite = isinstance(level, float) and np.isfinite(level)
    return level if finite or isinstance(level, str | int) else level_text(level)


def json_levels(variable: Variable, codes: Iterable[int]) -> list[Any]:
    return [_json_level((variable.levels or [])[code]) for code in codes]


def _cells_text(cells: list[dict[str, Any]]) -> str:
    texts = (listing(f"{word} = {level}" for word, level in cell.items()) for cell in cells)
    return listing(texts, 6, *(("; or ", "; ") if cells and len(cells[0]) > 1 else (" or ", ", ")))


def nested_text(inner: str, outers: Sequence[str]) -> tuple[str, str]:
    """A title and a message."""
    return (
        f"{inner} is nested in {listing(outers)}",
        f"Each level of {inner} occurs with only one level of {listing(outers, last=' and of ')}, "
        f"so the effects of {listing(outers)} cannot be estimated beside those of {inner}.",
    )


def constant_text(inner: str, outers: Sequence[str]) -> tuple[str, str]:
    several = len(outers) > 1
    subjects = {1: f"{outers[0]} never", 2: f"Neither {' nor '.join(outers)}"}
    subject = subjects.get(len(outers), f"None of {listing(outers)}")
    effects = "their effects" if several else "its effect"
    return (
        f"{listing(outers)} {'are' if several else 'is'} constant within {inner}",
        f"{subject} varies within a level of {inner}, so {effects} cannot be estimated beside "
        f"those of {inner}.",
    )


class Evidence:
    """One cause, and the questions that tell its kind."""

    def __init__(
        self, design: Design, cause: Cause, moments: DesignMoments | None, tolerance: float
    ) -> None:
        self.design, self.cause, self.moments, self.tolerance = design, cause, moments, tolerance
        self.names = {name for spellings in cause.held for name in spellings}
        self.held = [design.variables[spellings[0]] for spellings in cause.held]
        self.factors = [variable for variable in self.held if variable.is_factor]
        self.numerics = [variable for variable in self.held if not variable.is_factor]
        self.words = [variable.word for variable in self.held]
        used = np.unique(design.block_of_column[cause.vectors.indices])
        self.blocks = [design.blocks[b] for b in used]

    def terms(self) -> tuple[Term, ...]:
        """The terms that lose columns, and the highest of those that they are tied to."""
        tied = {block.term for block in self.blocks if block.parts}
        tied = {t for t in tied if self.names & {*t.variables}} or tied
        if self.is_crossed and self.factors and len(self.held) > 1:
            tied = set(crossing(tied, self.cause.held)) or tied
        keys = [frozenset(term.variables) for term in tied if len(term.variables) > 1]
        highest = {t for t in tied if not any(frozenset(t.variables) < key for key in keys)}
        chosen = highest | {self.design.term_of(column) for column in self.cause.columns}
        return tuple(term for term in self.design.terms if term in chosen)

    @cached_property
    def is_crossed(self) -> bool:
        """Whether one term has all the variables."""
        return bool(crossing(self.design.terms, self.cause.held))

    def is_crowded(self, n: int, finding: Finding) -> bool:
        """Whether the tied terms have so many columns that hardly any data would not tie them."""
        own = (block for block in self.design.blocks if self.names.issuperset(block.term.variables))
        if self.design.width <= n or "groups" in finding.details:
            return False
        is_tangle = finding.kind == "confounded" and len(self.held) > 2
        width = sum(block.width for block in own)
        return width - len(self.cause.columns) > 0.75 * n if is_tangle else width > n

    def margin(self, variables: Iterable[Variable]) -> CellMoments:
        assert self.moments is not None
        return self.moments.margin([variable.name for variable in variables])

    def finding(self) -> Finding:
        result: Finding | None
        if not self.held:
            result = self.structural()
        elif not self.factors:
            result = self.among_numerics()
        elif len(self.held) == 1:
            result = self.unused_level()
        elif not self.numerics:
            result = self.nested() or self.empty_cells()
        else:
            result = self.constant_within()
        return result or self.confounded()

    def found(
        self,
        kind: str,
        title: str,
        message: str,
        details: Mapping[str, object] | None = None,
        inner: Variable | None = None,
    ) -> Finding:
        cause = replace(self.cause, terms=self.terms(), inner=inner)
        columns = [self.design.columns[column] for column in cause.columns]
        whole = {"variables": self.words, **(details or {})}
        return Finding(
            kind, [t.name for t in cause.terms], message, [], title, columns, whole, cause
        )

    def structural(self) -> Finding:
        names = list(dict.fromkeys(p.variable for block in self.blocks for p in block.factors))
        variables = [self.design.variables[name] for name in names]
        twice = [(a, b) for a, b in itertools.combinations(variables, 2) if a.word == b.word]
        terms = [term.name for term in self.terms()]
        is_absorbed = any(block.term.is_absorbed for block in self.blocks)
        absorbed = {v for b in self.blocks if b.term.is_absorbed for v in b.term.variables}
        if twice and twice[0][0].name in absorbed:
            reason = f"{twice[0][0].word} is absorbed, and has columns as well"
        elif twice:
            reason = (
                f"{twice[0][0].name} and {twice[0][1].name} are one variable, but the engine takes "
                f"them for two, and so codes {twice[0][0].word} twice"
            )
        elif not any(block.parts == () for block in self.blocks):
            reason = f"the columns of {listing(terms)} are tied by how they are coded"
        else:
            constant = "the constant that the model absorbs" if is_absorbed else "the intercept"
            reason = f"the columns of {listing(terms)} already make up {constant}"
        return self.found(
            "structural",
            f"Deficient by construction: {listing(terms, 4)}",
            f"Whatever the data, {reason}.",
            {"variables": list(dict.fromkeys(variable.word for variable in variables))},
        )

    def among_numerics(self) -> Finding:
        design, vectors = self.design, self.cause.vectors
        if self.moments is not None and any(len(b.parts) > 1 or b.factors for b in self.blocks):
            design, vectors = self.numerics_alone(self.moments)
        ties = dense(vectors).T
        equations = [equation(design, tie, most=design.width) for tie in ties]
        text = listing((equation(design, tie) for tie in ties[:4]), 3, "; ", "; ")
        first, details = self.numerics[0], {"equations": equations}
        if len(self.numerics) == 1 and len(ties) >= first.width:
            return self.found(
                "constant",
                f"Constant: {first.word}",
                f"{first.word} never varies ({text}), so it has no effect that can be estimated.",
                details,
            )
        weights = np.abs(ties[0][ties[0] != 0])
        is_basis = len(ties) == len(self.numerics) == 1 and expressions.is_call(first.name)
        if is_basis and len(weights) == first.width + 1 and np.allclose(weights, 1):
            return self.found(
                "structural",
                f"Deficient by construction: {first.word}",
                f"Whatever the data, the columns of {first.word} add up to the intercept.",
                details,
            )
        return self.found(
            "collinear",
            f"Collinear: {listing(self.words, 4)}",
            f"In every row, {text}, so these effects cannot be told apart.",
            details,
        )

    def numerics_alone(self, moments: DesignMoments) -> tuple[Design, Any]:
        """The ties among the numerics and an intercept, free of the factors they multiply."""
        parts = {
            tuple(p for p in block.parts if p.variable in self.names): None for block in self.blocks
        }
        blocks = [
            Block(Term("", tuple(part.variable for part in some), ""), some)
            for some in sorted({(): None} | parts, key=len)
        ]
        design = Design.of_blocks(blocks, self.design.variables)
        alone = DesignMoments(moments.source, moments.tally, design, self.margin(self.held))
        vectors = find_null_space(alone.operator(), SLACK * self.tolerance).vectors
        return (design, vectors) if vectors.shape[1] else (self.design, self.cause.vectors)

    def unused_level(self) -> Finding | None:
        assert self.moments is not None
        (factor,), summary = self.factors, self.moments.tally
        unused = [v for v in factor.levels or () if v not in summary.present[factor.name]]
        lost = {
            expressions.word_for(other): [_json_level(v) for v in unused if v in levels]
            for (name, other), levels in summary.lost.items()
            if name == factor.name and levels.intersection(unused)
        }
        levels = [_json_level(level) for level in unused]
        losses = "".join(
            f" Rows with {factor.word} = {listing(some)} "
            + (
                "have weight zero."
                if other == ZERO_WEIGHT
                else f"were dropped because {other} is missing."
            )
            for other, some in lost.items()
        )
        several = len(levels) > 1
        finding = self.found(
            "unused_level",
            f"Unused level{'s' * several} of {factor.word}",
            f"No rows {'that count ' * (ZERO_WEIGHT in lost)}have {factor.word} = "
            f"{listing(levels, last=' or ')}, yet "
            f"{'those levels are' if several else 'that level is'} coded.{losses}",
            {"levels": levels, "lost_to_missing": lost},
        )
        return finding if levels else None

    def steady(self, factors: Sequence[Variable], numeric: Variable) -> Mask:
        """For each cell of the factors, whether the numeric never varies in it."""
        cells = self.margin([*factors, numeric])
        (cell, _, counts), ones = cells.grouping, cells.product(())[:, 0]
        result = np.ones(len(counts), dtype=bool)
        for values in cells.product((numeric.name,)).T:
            spread = values - ones * (np.bincount(cell, ones * values) / counts)[cell]
            size = np.bincount(cell, values**2) + counts * (values @ values) / counts.sum()
            result &= np.bincount(cell, spread**2) <= (SLACK * self.tolerance) ** 2 * size
        return result

    def determines_all(self, inner: Variable) -> bool:
        own, joint = (len(self.margin(some).grouping[2]) for some in ([inner], self.factors))
        return own == joint and all(self.steady([inner], x).all() for x in self.numerics)

    def nested(self) -> Finding | None:
        inners = list(filter(self.determines_all, self.factors))
        if not inners:
            return None
        inner, (_, codes, _) = inners[0], self.margin(self.factors).grouping
        outers = [factor.word for factor in self.factors if factor is not inner]
        title, message = nested_text(inner.word, outers)
        if len(inners) == len(self.factors):
            title = f"{inner.word} and {listing(outers)} are the same factor"
            message = f"{inner.word} and {listing(outers)} split the rows into the same groups."
        elif self.is_crossed:
            message += " The other cells of their interaction are empty."
        details = {"inner": inner.word, "cells": self.cells(self.factors, codes)}
        return self.found("nested", title, message + self.brought_in(inner), details, inner)

    def brought_in(self, inner: Variable | None) -> str:
        """How the variables that `inner` determines come to be in the model without a term."""
        outer = replace(self.cause, inner=inner).outer
        blocks = [block for block in self.blocks if outer & {*block.term.variables}]
        if any(outer >= {*block.term.variables} for block in blocks):
            return ""
        for block in blocks:
            for part in block.factors:
                if part.full and part.variable not in self.names:
                    return (
                        f" That effect is part of {self.design.word_for(block.term)}, which has "
                        f"columns for every level of {self.design.variables[part.variable].word}."
                    )
        return ""

    def cells(self, factors: Sequence[Variable], codes: dict[str, Ints]) -> list[dict[str, Any]]:
        columns = [json_levels(factor, codes[factor.name].tolist()) for factor in factors]
        return [dict(zip((factor.word for factor in factors), row)) for row in zip(*columns)]

    def empty_cells(self) -> Finding | None:
        if not self.is_crossed:
            return None
        codes = self.margin(self.factors).codes
        filled = np.zeros([factor.size for factor in self.factors], dtype=bool)
        filled[tuple(codes[factor.name] for factor in self.factors)] = True
        empty = ~filled
        for axis in range(filled.ndim):  # A cell in an empty margin belongs to a simpler cause.
            empty &= filled.any(axis=axis, keepdims=True)
        cells = self.cells(self.factors, dict(zip((f.name for f in self.factors), empty.nonzero())))
        several = len(cells) > 1
        text = _cells_text(cells)
        finding = self.found(
            "empty_cells",
            (f"{len(cells):,} empty cells" if several else "Empty cell")
            + f" in {':'.join(self.words)}",
            f"No rows have {text}, so "
            + ("those cells' means" if several else "that cell's mean")
            + " cannot be estimated.",
            {"cells": cells},
        )
        return finding if cells else None

    def constant_within(self) -> Finding | None:
        word, group = listing(x.word for x in self.numerics), ":".join(f.word for f in self.factors)
        inner = None
        if len(self.held) > 2 or not self.is_crossed:
            inner = next(filter(self.determines_all, self.factors), None)
        if inner is None and len(self.numerics) > 1:
            return None
        steady = self.steady(self.factors, self.numerics[0])
        spellings = [s for s in self.cause.held if self.design.variables[s[0]].is_factor]
        if inner or (steady.all() and crossing(self.design.terms, spellings)):
            outers = [variable.word for variable in self.held if inner and variable is not inner]
            title, message = constant_text(inner.word if inner else group, outers or [word])
            return self.found(
                "constant_within", title, message + self.brought_in(inner), None, inner
            )
        if not self.is_crossed:
            return None
        margin, fault = self.margin(self.held), "never varies"
        cell, codes, _ = margin.grouping
        if self.numerics[0].width > 1:
            lengths = np.linalg.norm(margin.values, axis=0)
            scaled = margin.values / np.where(lengths > 0, lengths, 1)
            rank = partial(np.linalg.matrix_rank, tol=CANCELLED)
            steady = np.array([rank(scaled[cell == i]) for i in range(len(steady))]) < rank(scaled)
            fault = "varies too little"
        cells = self.cells(self.factors, {name: c[steady] for name, c in codes.items()})
        finding = self.found(
            "constant_within",
            f"{word} is constant within part of {group}",
            f"{word} {fault} where {_cells_text(cells)}, so no slope "
            "of its own can be estimated there.",
            {"cells": cells},
        )
        return finding if cells else None

    def confounded(self) -> Finding:
        *earlier, last = map(self.design.word_for, self.terms())
        title = f"{last} is confounded with {listing(earlier, 4) or 'its own margins'}"
        if len(self.factors) == len(self.held) == 2 and len(groups := self.groups()) > 1:
            first, second = self.words
            text = (
                f"{first} = {listing(g[first], 3)} with {second} = {listing(g[second], 3)}"
                for g in groups
            )
            return self.found(
                "confounded",
                title,
                f"The rows fall into {len(groups):,} groups that share no level of {first} or "
                f"{second} ({listing(text, 3, '; ', '; ')}), so a difference between the groups "
                "could be due to either.",
                {"groups": groups},
            )
        weights = dense(self.cause.vectors[:, [0]])[:, 0]
        if self.numerics and (tie := up_to_effects(self.design, weights)):
            factors = listing(factor.word for factor in self.factors)
            numerics = [numeric.word for numeric in self.numerics]
            title = f"{numerics[0]} is absorbed by {factors}{' together' * (len(self.factors) > 1)}"
            fault = f"its effect cannot be estimated beside those of {factors}"
            if len(numerics) > 1:
                title = f"{listing(numerics, 4)} are tied within {factors}"
                fault = "these effects cannot be told apart"
            return self.found("confounded", title, f"{tie}, so {fault}.")
        lost = f"{count(len(self.cause.columns), 'comparison')} of {last}"
        if len(self.cause.columns) == len(self.design.columns_by_term()[self.terms()[-1]]):
            lost = last
        elif len(self.cause.columns) == 1 and is_trend(self.design, weights, self.terms()[-1]):
            lost = f"a linear trend in {last}"
        message = (
            f"In these rows, {listing(self.words)} are so combined that {lost} "
            f"cannot be told apart from {listing(earlier) or 'the rest'}."
        )
        return self.found("confounded", title, message)

    def groups(self) -> list[dict[str, list[Any]]]:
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

"""A design matrix described without its rows.

`1 + a + a:x` has three terms. Each term has blocks of columns, and a block is a product of parts:
here `a:x` is one block, whose parts are the indicators of `a` and the column `x`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from contrastkit.algebra.arrays import Ints
from contrastkit.engines.protocol import Part, Plan, Term, Variable, variables_of
from contrastkit.stored import Stored

#: The numeric variables multiplied in a block, sorted by name. The empty product is 1.
Product: TypeAlias = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Block(Stored):
    """All products of one column from each part, the first part varying fastest."""

    term: Term
    parts: tuple[Part, ...]
    scale: float = 1.0

    @cached_property
    def width(self) -> int:
        return math.prod(len(part.names) for part in self.parts)

    @cached_property
    def factors(self) -> tuple[Part, ...]:
        return tuple(part for part in self.parts if part.matrix is not None)

    @cached_property
    def product(self) -> Product:
        return tuple(sorted(part.variable for part in self.parts if part.matrix is None))

    @cached_property
    def positions(self) -> dict[str, Ints]:
        """For each variable, the column of its part that goes into each column of the block."""
        rest, positions = np.arange(self.width), {}
        for part in self.parts:
            rest, positions[part.variable] = np.divmod(rest, max(len(part.names), 1))
        return positions

    @property
    def plan(self) -> Plan:
        return Plan(self.term, tuple((p.variable, p.full) for p in self.parts), self.scale)

    @property
    def names(self) -> list[str]:
        if not self.parts:
            return ["Intercept" if self.term.name == "1" else self.term.name]
        if len(self.parts) == 1:
            return list(self.parts[0].names)
        products = itertools.product(*(part.names for part in reversed(self.parts)))
        return [":".join(reversed(names)) for names in products]


class Design(Stored):
    """The columns of a design matrix, in the engine's order, and what each is made of."""

    def __init__(
        self, terms: Iterable[Term], blocks: Iterable[Block], variables: Mapping[str, Variable]
    ) -> None:
        self.terms = list(terms)
        self.blocks = list(blocks)
        self.variables = {name: variables[name] for name in variables_of(self.terms)}
        numerics = {v.word for v in self.variables.values() if not v.is_factor}
        for name, variable in self.variables.items():
            if variable.is_factor and variable.word in numerics:  # As in `C(year) + year`.
                self.variables[name] = replace(variable, word=f"C({variable.word})")
        ends = list(itertools.accumulate((block.width for block in self.blocks), initial=0))
        self.spans = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self.width = ends[-1]

    @classmethod
    def of_blocks(cls, blocks: Sequence[Block], variables: Mapping[str, Variable]) -> Design:
        return cls(dict.fromkeys(block.term for block in blocks), blocks, variables)

    def __add__(self, other: Design) -> Design:
        blocks = self.blocks + other.blocks
        return Design(self.terms + other.terms, blocks, self.variables | other.variables)

    def without_intercept(self) -> Design:
        blocks = [block for block in self.blocks if block.term.variables]
        return Design([term for term in self.terms if term.variables], blocks, self.variables)

    @cached_property
    def columns(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @cached_property
    def block_of_column(self) -> Ints:
        return np.repeat(np.arange(len(self.blocks)), [block.width for block in self.blocks])

    def term_of(self, column: int) -> Term:
        return self.blocks[int(self.block_of_column[column])].term

    def blocks_of(self, columns: Ints) -> list[Block]:
        return [self.blocks[b] for b in np.unique(self.block_of_column[columns])]

    def word_for(self, term: Term) -> str:
        """What the user calls a term: `dose:age` for `C(dose, SeqDiff):age`."""
        return ":".join(self.variables[name].word for name in term.variables) or "Intercept"

    def term_words(self) -> list[str]:
        """That of each column's term."""
        return [word for b in self.blocks for word in [self.word_for(b.term)] * b.width]

    def columns_by_term(self) -> dict[Term, list[int]]:
        columns: dict[Term, list[int]] = {term: [] for term in self.terms}
        for block, span in zip(self.blocks, self.spans):
            columns[block.term].extend(range(span.start, span.stop))
        return columns

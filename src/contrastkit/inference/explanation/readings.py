"""Each coefficient as a product of one row of weights for each factor.

In `a*b`, the coefficient of a column of `a` takes the matching hypothesis row of `a`'s coding. The
columns of `a:b` must not leak into it, so `b` is averaged with the weights of its intercept row,
which give zero on all of `b`'s columns: the base level under dummy coding, equal weights under a
centred one. In `a + b` nothing can leak, and any average of `b` gives the same. No grid of cells is
needed for this. Blocks with different numerics are separate problems: one for the means, and one
for each slope.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from contrastkit.algebra.arrays import Floats, dense
from contrastkit.algebra.hypotheses import independent, is_full, left_inverse, with_intercept
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Part, Variable
from contrastkit.stored import Stored


@dataclass(frozen=True)
class Reading(Stored):
    """What is common to the coefficients of one block. Factors go by their word.

    Attributes:
        own: For the block's factors, a row of weights for each column of their part.
        averaged: For other factors on which the coefficients depend, the weights of their levels.
        leaks: Those of them that are averaged because of another term.
        at_zero: The numerics on whose value the coefficients depend.
    """

    own: dict[str, Floats]
    averaged: dict[str, Floats]
    leaks: dict[str, Variable]
    at_zero: list[str]


class Readings(Stored):
    """`factors` has one variable for each word; weights follow the order of its levels.

    Attributes:
        absorbs: Whether the model has a constant without a column for it.
        has_gaps: Whether terms were taken out after the others had been coded.
    """

    absorbs = has_gaps = False

    def __init__(self, design: Design, absorbs: bool = False, has_gaps: bool = False) -> None:
        self.design, self.factors = design, dict[str, Variable]()
        self.absorbs, self.has_gaps = absorbs, has_gaps
        for variable in design.variables.values():
            if variable.is_factor:
                self.factors.setdefault(variable.word, variable)
        self._inverses: dict[Part, Floats | None] = {}
        self._readings: dict[Block, Reading | None] = {}

    def word(self, part: Part) -> str:
        return self.design.variables[part.variable].word

    def of(self, block: Block) -> Reading | None:
        """None if the block's coefficients are no such product."""
        if block not in self._readings:
            self._readings[block] = self._read(block)
        return self._readings[block]

    def _coding(self, part: Part) -> Floats | None:
        variable = self.design.variables[part.variable]
        row: dict[Hashable, int] = {level: i for i, level in enumerate(variable.levels or ())}
        levels = self.factors[variable.word].levels or []
        return dense(part.matrix)[[row[v] for v in levels]] if row.keys() == set(levels) else None

    def _inverse(self, part: Part) -> Floats | None:
        """The hypothesis rows, after the intercept's if the coding is reduced."""
        if part not in self._inverses:
            self._inverses[part], coding = None, self._coding(part)
            if coding is not None:
                columns = coding if is_full(coding) else with_intercept(coding)
                # A large coding is taken on trust: were it singular, its columns would be aliased.
                if len(columns) > 200 or independent(columns):
                    try:
                        self._inverses[part] = left_inverse(columns)
                    except np.linalg.LinAlgError:
                        return None
        return self._inverses[part]

    def _read(self, block: Block) -> Reading | None:
        own, averaged, leaks, at_zero = {}, dict[str, Floats](), {}, dict[str, None]()
        for part in block.factors:
            inverse = self._inverse(part)
            if inverse is None or self.word(part) in own:
                return None
            own[self.word(part)] = inverse[len(inverse) - len(part.names) :]
        compared = {self.word(part) for part in block.factors if not is_full(part.matrix)}
        for part in block.factors:
            if self.word(part) in compared and not self._has_baseline(block, part, compared):
                compared.remove(self.word(part))
                own[self.word(part)] = left_inverse(np.asarray(self._coding(part)))
        for other in self.design.blocks:
            if other is block or not compared <= set(map(self.word, other.factors)):
                continue
            if {*block.product} < {*other.product}:
                at_zero |= {name: None for name in other.product if name not in block.product}
            for part in other.factors if other.product == block.product else ():
                if self.word(part) not in own and not is_full(part.matrix):
                    if (inverse := self._inverse(part)) is None:
                        return None
                    # Two spellings of a factor may be coded in ways that no average suits at once.
                    if not np.allclose(
                        averaged.setdefault(self.word(part), inverse[0]), inverse[0]
                    ):
                        return None
                    if other.term != block.term:
                        leaks[self.word(part)] = self.design.variables[part.variable]
        return Reading(own, averaged, leaks, list(at_zero))

    def _has_baseline(self, block: Block, part: Part, compared: set[str]) -> bool:
        """Whether the model has what the part's contrasts start from, as an intercept is to `a`'s.

        Without it, the coefficient of the indicator of a level is that level's mean.
        """
        rest = compared - {self.word(part)}
        if block.product or rest:
            # The user who declines promotion leaves the baseline to other terms, such as C(id).
            if not self.has_gaps:
                return True
        elif self.absorbs:
            return True
        for other in self.design.blocks:
            words = set(map(self.word, other.factors))
            if other.product == block.product and rest <= words and self.word(part) not in words:
                return True
        return False

    def rows(self, block: Block, column: int) -> dict[str, Floats] | None:
        """The weights of one coefficient for each factor that matters to it."""
        if (reading := self.of(block)) is None:
            return None
        picks = {self.word(part): block.positions[part.variable][column] for part in block.factors}
        return {word: reading.own[word][pick] for word, pick in picks.items()} | reading.averaged

    def cell_weights(self, block: Block, column: int) -> Floats | None:
        """The same for every cell, with the last factor varying fastest."""
        if (rows := self.rows(block, column)) is None:
            return None
        weights = np.array([1 / block.scale])
        for word, factor in self.factors.items():
            weights = np.outer(
                weights, rows.get(word, np.full(factor.size, 1 / factor.size))
            ).ravel()
        return weights

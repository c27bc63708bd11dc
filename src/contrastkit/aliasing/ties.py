"""A dependency as an equation in the user's variables."""

from __future__ import annotations

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.codings.levels import plain
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import combination, listing
from contrastkit.engines.protocol import Term


def equation(design: Design, weights: Floats, sign: str = "=", most: int = 8) -> str:
    """`weights @ columns = 0`, solved for the last column that is not the intercept."""
    used = np.flatnonzero(weights)
    absorbed = [b for b in design.blocks_of(used) if b.parts and b.term.is_absorbed]
    is_one = np.array([not b.parts for b in design.blocks])[design.block_of_column[used]]
    if absorbed:
        is_own = np.array([not b.term.is_absorbed for b in design.blocks])
        used = used[is_own[design.block_of_column[used]]]
        is_one = np.zeros(len(used), dtype=bool)
    ones, (*others, last) = used[is_one].tolist(), used[~is_one].tolist() or used.tolist()
    values = -weights / weights[last]
    leads = ones and values[ones[0]] > 0 and (len(others) >= most or (values[others] < 0).all())
    order = [i for i in (ones + others if leads else others + ones) if i != last]
    names = ["" if i in ones else design.columns[i] for i in order]
    right = combination(names, values[order], most, digits=10 if sign == "=" else 6)
    if absorbed:
        right = f"{right} + " * bool(order) + f"effects of {listing(b.term.name for b in absorbed)}"
    return f"{design.columns[last]} {sign} {right}"


def up_to_effects(design: Design, weights: Floats) -> str | None:
    """A tie between plain numerics and main effects, as "age is year plus a constant within id"."""
    blocks = [block for block in design.blocks_of(np.flatnonzero(weights)) if block.parts]
    spans = {block: design.spans[design.blocks.index(block)] for block in blocks}
    if any(block.factors and len(block.parts) > 1 for block in blocks):
        return None
    own = [i for b, s in spans.items() if b.product for i in range(s.start, s.stop) if weights[i]]
    factors = sorted((block for block in blocks if block.factors), key=lambda block: block.width)
    if not own or not factors:
        return None
    weights, within = -weights / weights[own[-1]], []
    sums = {design.columns[i]: weights[i] for i in own[:-1]}
    for block in factors:
        factor = design.variables[block.parts[0].variable]
        slope = None if block is factors[-1] else _slope(design, block, weights)
        if slope is None:
            within.append(f"a constant within {factor.word}")
        else:
            sums[factor.word] = slope
    parts = [combination(list(sums), list(sums.values()))] * bool(sums) + within
    return f"{design.columns[own[-1]]} is {' plus '.join(parts)}"


def is_trend(design: Design, weights: Floats, term: Term) -> bool:
    """Whether the term is one factor, and its part in the tie is linear in its levels."""
    blocks = [b for b in design.blocks if b.term == term and len(b.parts) == len(b.factors) == 1]
    return len(term.variables) == len(blocks) == 1 and bool(_slope(design, blocks[0], weights))


def _slope(design: Design, block: Block, weights: Floats) -> float | None:
    """The slope of a main effect on levels that are numbers, if it lies on a line."""
    (part,), span = block.parts, design.spans[design.blocks.index(block)]
    levels, effects = design.variables[part.variable].levels or [], part.matrix @ weights[span]
    if len(levels) < 3 or not all(type(plain(level)) in (int, float) for level in levels):
        return None
    values = np.array(levels, dtype=float)
    rise, run = effects[1:] - effects[0], values[1:] - values[0]
    slope = float(rise[-1] / run[-1])
    return slope * block.scale if np.allclose(rise, slope * run, rtol=CANCELLED, atol=0) else None

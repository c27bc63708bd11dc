"""Read a tie between numerics and the effects of factors, as in age = year + a constant for id."""

from __future__ import annotations

from typing import Any

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.codings.levels import plain
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Term


def up_to_effects(design: Design, weights: Floats) -> dict[str, Any] | None:
    """The equation of a `TiedWithin`, if the tie has only numerics, main and absorbed effects."""
    blocks = [block for block in design.blocks_of(np.flatnonzero(weights)) if block.parts]
    sloped = [block for block in blocks if block.factors and len(block.parts) > 1]
    if not all(block.term.is_absorbed for block in sloped):
        return None
    spans = [design.spans[design.blocks.index(block)] for block in blocks if not block.factors]
    own = [i for span in spans for i in range(span.start, span.stop) if weights[i]]
    factors = sorted((b for b in blocks if b.factors and b not in sloped), key=lambda b: b.width)
    if not own or not (factors or sloped):
        return None
    weights, within = -weights / weights[own[-1]], []
    sums = {design.columns[i]: weights[i] for i in own[:-1]}
    for block in factors:
        word = design.variables[block.parts[0].variable].word
        slope = None if block is factors[-1] else _slope(design, block, weights)
        if slope is None:
            within.append(word)
        else:
            sums[word] = slope
    slopes = [
        (design.variables[b.product[0]].word, design.variables[b.factors[0].variable].word)
        for b in sloped
    ]
    return {"subject": design.columns[own[-1]], "sums": sums, "within": within, "slopes": slopes}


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

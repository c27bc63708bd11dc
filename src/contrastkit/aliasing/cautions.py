"""Findings that cost no rank, and so leave `ok` alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from contrastkit.aliasing.findings import Finding, Fix, changing, keeping
from contrastkit.aliasing.ties import equation
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace


def cautions(design: Design, null: NullSpace, moments: DesignMoments | None) -> list[Finding]:
    """`moments` is None for a bare matrix."""
    if moments and moments.source.synthetic:
        return []
    return list(_near_ties(design, null))


def _near_ties(design: Design, null: NullSpace) -> Iterator[Finding]:
    """One for each set of variables, with a numeric among them, that is nearly tied."""
    seen: set[frozenset[str]] = {frozenset()}
    for column, (weights, share) in null.near.items():
        blocks = design.blocks_of(np.flatnonzero(weights))
        names = sorted({name for block in blocks for name in block.product})
        inputs = frozenset(word for name in names for word in expressions.inputs(name))
        if inputs not in seen:
            seen.add(inputs)
            text = equation(design, weights, "≈")
            terms = list(dict.fromkeys(block.term.name for block in blocks if block.parts))
            yield Finding(
                "near_collinear",
                terms,
                f"{text}, to within {share:.0e} of the length of {design.columns[column]}. The "
                "design has full rank, but these coefficients rest on that small remainder, and "
                "may lose many digits.",
                _centring(names),
                f"Nearly collinear: {listing(terms, 4)}",
                [],
                {"variables": names, "equations": [text], "remainder": float(f"{share:.0e}")},
            )


def _centring(names: list[str]) -> list[Fix]:
    if len(names) == 1:
        return [keeping(f"subtract a typical value from {names[0]}")]
    return [
        keeping("centre the numerics before forming powers or products of them"),
        changing(
            "if the remainder is only rounding, leave out one of these terms", "one term fewer"
        ),
    ]

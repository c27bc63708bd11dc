"""Findings that cost no rank, and so leave `ok` alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.aliasing.findings import Finding, Fix, changing, keeping
from contrastkit.aliasing.separated import separation
from contrastkit.aliasing.ties import equation
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.scaling import find_loss, may_lose

#: The scaling of a wider design is judged on this many of its columns, which is never stricter.
_MOST_SCALED = 300


def cautions(moments: DesignMoments, null: NullSpace, tolerance: float) -> list[Finding]:
    design = moments.design
    if moments.source.synthetic:
        return []

    def slabs(columns: Ints) -> Iterator[Floats]:
        cells = moments.margin({p.variable for b in design.blocks_of(columns) for p in b.parts})
        for span in strides(cells.n, len(columns)):
            yield dense_matrix(design, cells.take(span), columns)

    separated = separation(moments, null, tolerance) if moments.source.family else []
    scaled = _scaling(design, null, slabs, moments.tally.n)
    return [*separated, *_near_ties(design, null), *scaled]


def matrix_cautions(design: Design, null: NullSpace, matrix: Matrix) -> list[Finding]:
    def slabs(columns: Ints) -> Iterator[Floats]:
        return (dense(matrix[span][:, columns]) for span in strides(*matrix.shape))

    return [*_near_ties(design, null), *_scaling(design, null, slabs, matrix.shape[0])]


def _scaling(
    design: Design, null: NullSpace, slabs: Callable[[Ints], Iterator[Floats]], n: int
) -> Iterator[Finding]:
    """`slabs` gives some columns of the matrix, a few rows at a time."""
    is_effect = np.array([b.term.is_absorbed and bool(b.parts) for b in design.blocks], dtype=bool)
    own = np.flatnonzero(~is_effect[design.block_of_column])
    if len(null.aliased) or not len(own) or not may_lose(null, own):
        return
    widths = np.array([block.width for block in design.blocks])[design.block_of_column[own]]
    extremes = [null.lengths[own].argmin(), null.lengths[own].argmax()]
    columns = own[np.union1d(np.argsort(widths, kind="stable")[:_MOST_SCALED], extremes)]
    if (loss := find_loss(slabs(columns), n)) is None:
        return
    names = [design.columns[i] for i in columns]
    lost = [name for name, is_lost in zip(names, loss.lost) if is_lost]
    powers = {name: int(power) for name, power in zip(names, loss.powers) if power}
    blocks = design.blocks_of(columns[loss.powers != 0])
    steps = (
        f"divide {name} by 1e{power}" if power > 0 else f"multiply {name} by 1e{-power}"
        for name, power in powers.items()
    )
    sizes = (f"{name} is of the order of 1e{power}" for name, power in powers.items())
    yield Finding(
        "badly_scaled",
        list(dict.fromkeys(block.term.name for block in blocks)),
        f"{listing(sizes, 4)}. The design has full rank, but a solver that does not scale its "
        f"columns, such as stock statsmodels' OLS, will lose {listing(lost, 4)}, and give wrong "
        "coefficients.",
        [keeping(listing(steps, 6)), keeping("use contrastkit.ols, which is right in any units")],
        f"Badly scaled: {listing(powers, 4)}",
        list(powers),
        {
            "variables": list(dict.fromkeys(name for block in blocks for name in block.product)),
            "lost": lost,
            "divide_by": {name: float(f"1e{power}") for name, power in powers.items()},
        },
    )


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

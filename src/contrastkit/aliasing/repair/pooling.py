"""Choose the base of a factor of cells, and the levels that must be pooled into a base."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from contrastkit.aliasing.repair.drafts import Draft, Trials
from contrastkit.aliasing.repair.remedies import Step
from contrastkit.aliasing.repair.vocabulary import Names, Vocabulary
from contrastkit.codings import Coding, DummyCoding
from contrastkit.codings.cells import Cell, cell_labels
from contrastkit.design.structure import Block, Design
from contrastkit.design.writing import literal
from contrastkit.engines.protocol import Part, Term
from contrastkit.errors import DesignError
from contrastkit.rank.echelon import echelon

#: A longer list of bases is not a formula that anyone would read.
_MOST_POOLED = 16


def base_of(vocabulary: Vocabulary, name: str) -> Hashable:
    """The level that a factor's other levels are compared with, or None if there is none."""
    coding, levels = vocabulary.coding(name), vocabulary.variables[name].levels or []
    if not isinstance(coding, DummyCoding):
        return None
    order = list(coding.levels or levels)
    return order[coding._base_position(order)]


def _bases(vocabulary: Vocabulary, inputs: Names) -> list[Hashable]:
    found = ((base_of(vocabulary, name), vocabulary.variables[name].levels) for name in inputs)
    return [(levels or [])[0] if base is None else base for base, levels in found]


def with_cell_base(vocabulary: Vocabulary, names: Names, cells: str) -> Coding:
    """A coding for the cells that keeps what the user chose for the factors, if anything."""
    inputs, levels = vocabulary.inputs_of(names), vocabulary.variables[cells].levels or []
    (label,) = cell_labels([_bases(vocabulary, inputs)])
    if len(inputs) == 1 and vocabulary.variables[inputs[0]].contrast is not None:
        coding = vocabulary.coding(inputs[0])
        if coding.base is None:
            return coding
        return coding._replace(base=cell_labels([[coding.base]])[0])
    if label not in levels[1:]:
        raise DesignError("The cells need no coding.")
    return DummyCoding(label)


def pooled_base(trials: Trials, draft: Draft, term: Names, promote: bool) -> Step:
    """Make a factor for the term's, with no more columns than count.

    The user's base is pooled first, and then the earliest levels: in an event study, the period
    longest before the event.
    """
    vocabulary = trials.vocabulary
    factors = [name for name in term if vocabulary.variables[name].is_factor]
    inputs = vocabulary.inputs_of(factors)
    name = factors[0] if len(factors) == 1 else vocabulary.cells(inputs)
    levels, bases = vocabulary.variables[name].levels or [], _bases(vocabulary, inputs)
    is_cells = vocabulary.is_cells(name)
    at_base = []
    for level in levels:
        own = level.levels if isinstance(level, Cell) and is_cells else [level]
        at_base.append(sum(a == b for a, b in zip(own, bases)))
    order = np.argsort(-np.array(at_base), kind="stable")
    pool = _redundant(trials, draft, term, name, order.tolist())
    if not 0 < len(pool) <= min(_MOST_POOLED, len(levels) - 1):
        raise DesignError("No short list of bases will do.")
    values = [literal(levels[i]) for i in pool]
    coding = DummyCoding(values if len(values) > 1 else values[0], promote=promote)
    filled = {*vocabulary.codes(name, trials.moments.whole()).tolist()}
    equal = [i for i in pool if i in filled]
    # A slope at a marked level would still decide the coefficient of the term that marks it.
    is_marked = len(inputs) == len(term) == 1 and sum(not pool[i] for i in equal) < 2
    if len(equal) < 2 or (len(inputs) > 1 and all(at_base[i] for i in equal)):
        equal = []
    return Step(
        "pool" if equal or len(inputs) == 1 else "pool_cells",
        vocabulary.words(term),
        vocabulary.recoded(name, coding),
        vocabulary.words(inputs),
        values,
        [levels[i] for i in equal],
        tuple(other for other in term if other not in factors),
        is_marked,
    )


def _redundant(
    trials: Trials, draft: Draft, term: Names, name: str, order: list[int]
) -> dict[int, bool]:
    """The first levels in that order whose indicators the term can do without.

    With each goes whether the other terms span its indicator with no help from another level.
    """
    variables = trials.vocabulary.variables
    numerics = [variables[n].parts[True] for n in term if not variables[n].is_factor]
    if any(len(part.names) > 1 for part in numerics):
        raise DesignError("A level has several columns.")
    size = len(order)
    indicators = Part(name, [""] * size, True, sparse.identity(size, format="csr"))
    names = (name, *(part.variable for part in numerics))
    blocks = [block for block in draft.design.blocks if {*block.term.variables} != {*term}]
    blocks.append(Block(Term("", names, ""), (indicators, *numerics)))
    weights = trials.null_space(Design.of_blocks(blocks, variables)).vectors.tocsr()[-size:]
    leads, vectors = echelon(weights[order[::-1]])
    pairs = zip(leads[::-1], np.diff(vectors.indptr)[::-1])
    return {order[size - 1 - row]: bool(n_levels == 1) for row, n_levels in pairs}

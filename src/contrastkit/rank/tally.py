"""Everything the checker needs from a chunk of rows, in a form that merges with other chunks'."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contrastkit.algebra.strides import strides
from contrastkit.design.checks import check_range, check_width
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows, levels_met, recode, united
from contrastkit.engines.protocol import Term, Variable, variables_of
from contrastkit.errors import DesignError
from contrastkit.rank.cells import CellMoments, Product, saves_little

#: This many numbers stay in cache while they are sorted into cells.
_STRIDE = 1 << 20


@dataclass(frozen=True)
class Tally:
    """What some rows hold.

    Attributes:
        n: How many rows are complete.
        variables: Factors have the values met so far as their levels.
        present: For each factor, the levels that have a complete row.
        dropped: How many values each variable is missing.
        lost: For a factor and another variable, the factor's levels in rows that miss the other.
        patterns: The sets of variables that a row is missing together, and how many rows do.
    """

    n: int
    variables: dict[str, Variable]
    present: dict[str, set[Hashable]]
    dropped: Counter[str]
    lost: dict[tuple[str, str], set[Hashable]]
    patterns: Counter[frozenset[str]]
    cells: CellMoments | None


def products_in(terms: Iterable[Term], variables: Mapping[str, Variable]) -> list[Product]:
    """The products of numerics in the terms, and those left when some are taken out."""
    found: dict[Product, None] = {}
    for term in terms:
        names = sorted(name for name in term.variables if not variables[name].is_factor)
        for size in range(1, len(names) + 1):
            found.update(dict.fromkeys(itertools.combinations(names, size)))
    return list(found)


def pieces(
    rows: Rows, factors: Sequence[str], products: Sequence[Product], most: float = math.inf
) -> Iterator[CellMoments]:
    """The cells of the complete rows, a few rows at a time, so that no copy is large.

    Rows that would not shrink come at once, unless `most` bounds the numbers that will be held.
    """
    width = sum(values.shape[1] for values in rows.numerics.values())
    sizes = {name: rows.variables[name].size for name in factors}
    spans = strides(rows.n, width, max(_STRIDE, width << 12))
    codes = {name: rows.codes[name] for name in factors}
    if most == math.inf and saves_little(codes, sizes, rows.n, 1 + len(products)):
        spans = iter([slice(None)])
    for span in spans:
        part = rows.take(span).complete()
        columns = {names: np.asarray(part.product(names)) for names in products}
        for names, values in ({(n,): v for n, v in part.numerics.items()} | columns).items():
            check_range([":".join(names)] * values.shape[1], values)
        yield CellMoments.of(part.n, {name: part.codes[name] for name in factors}, sizes, columns)


def tally(reader: Reader | None, terms: list[Term], most: float, rows: Rows) -> Tally:
    """`reader` is to lay out the design, if that is yet to be done. `most` bounds the cells."""
    variables = rows.variables
    factors = [name for name in variables_of(terms) if name in rows.codes]
    if reader:
        _check_width(reader, rows, factors)
    held: list[CellMoments] | None = []
    seen = {name: np.zeros(variables[name].size, dtype=bool) for name in factors}
    for piece in pieces(rows, factors, products_in(terms, variables), most):
        for name in factors:
            seen[name][piece.codes[name]] = True
        if held is not None:
            held.append(piece)
            if sum(piece.entries for piece in held) > 2 * most:
                held = [merged] if (merged := _merged(most, *held)) else None
    return Tally(
        rows.n - int(rows.incomplete().sum()) if rows.missing else rows.n,
        variables,
        {name: set(levels_met(variables[name], np.flatnonzero(seen[name]))) for name in factors},
        rows.gaps(),
        {
            (name, other): set(levels_met(variables[name], rows.codes[name][mask]))
            for name in factors
            for other, mask in rows.missing.items()
        },
        rows.patterns(),
        _merged(most, *held) if held else None,
    )


def merge(reader: Reader | None, most: float, first: Tally, second: Tally) -> Tally:
    variables = {name: united(v, second.variables[name]) for name, v in first.variables.items()}
    present = {name: levels | second.present[name] for name, levels in first.present.items()}
    if reader:
        check_width(reader, variables, {name: len(levels) for name, levels in present.items()})
    keys = [*first.lost, *second.lost]
    cells = [s.cells and recoded(s.cells, s.variables, variables) for s in (first, second)]
    return Tally(
        first.n + second.n,
        variables,
        present,
        first.dropped + second.dropped,
        {key: first.lost.get(key, set()) | second.lost.get(key, set()) for key in keys},
        first.patterns + second.patterns,
        _merged(most, cells[0], cells[1]) if cells[0] and cells[1] else None,
    )


def recoded(
    cells: CellMoments, old: Mapping[str, Variable], new: Mapping[str, Variable]
) -> CellMoments:
    sizes = {name: new[name].size for name in cells.codes}
    return replace(cells, codes=recode(cells.codes, old, new), sizes=sizes)


def _merged(most: float, first: CellMoments, *others: CellMoments) -> CellMoments | None:
    cells = first.merged(*others)
    return cells if cells.entries <= most else None


def _check_width(reader: Reader, rows: Rows, factors: list[str]) -> None:
    """Go by the levels in complete rows, which every engine keeps."""
    try:
        check_width(reader, rows.variables)
    except DesignError:
        complete = rows.complete()
        check_width(reader, rows.variables, {n: int(complete.present(n).sum()) for n in factors})

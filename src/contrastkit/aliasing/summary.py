"""Everything the checker needs from a chunk of rows, in a form that merges with other chunks'."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from contrastkit.algebra.arrays import Matrix, dense
from contrastkit.aliasing.cells import Cells, products_in
from contrastkit.design.limits import check_width
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows, levels_met, recode
from contrastkit.design.structure import Product, Variable, variables_of
from contrastkit.errors import DesignError

#: Cells are given up beyond this many numbers. The rows are then read again when needed.
MOST_ENTRIES = 8_000_000
_STRIDE = 1 << 17


@dataclass(frozen=True)
class Summary:
    """What some rows hold.

    Attributes:
        n: How many rows are complete.
        variables: Factors have the values met so far as their levels.
        present: For each factor, the levels that have a complete row.
        dropped: How many values each variable is missing.
        lost: For a factor and another variable, the factor's levels in rows that miss the other.
    """

    n: int
    variables: dict[str, Variable]
    present: dict[str, set[Hashable]]
    dropped: Counter[str]
    lost: dict[tuple[str, str], set[Hashable]]
    cells: Cells | None


def strides(rows: Rows) -> Iterator[Rows]:
    """The complete rows, a few at a time, so that no copy is large."""
    step = max(1 << 12, _STRIDE // max(1, sum(v.shape[1] for v in rows.numerics.values()) // 8))
    for start in range(0, max(rows.n, 1), step):
        yield rows.take(slice(start, start + step)).complete()


def summarise(reader: Reader, rows: Rows) -> Summary:
    variables = rows.variables
    factors = [name for name in variables_of(reader.terms) if name in rows.codes]
    _check_width(reader, rows, factors)
    products, n = products_in(reader.terms, variables), 0
    pieces: list[Cells] | None = []
    seen = {name: np.zeros(variables[name].size, dtype=bool) for name in factors}
    for part in strides(rows):
        n += part.n
        _check_numbers(part, products)
        piece = Cells.of(part, factors, products)
        for name in factors:
            seen[name][piece.codes[name]] = True
        if pieces is not None:
            pieces.append(piece)
            if sum(piece.entries for piece in pieces) > 2 * MOST_ENTRIES:
                pieces = [merged] if (merged := _merged(*pieces)) else None

    return Summary(
        n,
        variables,
        {name: set(levels_met(variables[name], np.flatnonzero(seen[name]))) for name in factors},
        rows.gaps(),
        {
            (name, other): set(levels_met(variables[name], rows.codes[name][mask]))
            for name in factors
            for other, mask in rows.missing.items()
        },
        _merged(*pieces) if pieces else None,
    )


def merge(reader: Reader, first: Summary, second: Summary) -> Summary:
    variables = {name: _united(v, second.variables[name]) for name, v in first.variables.items()}
    present = {name: levels | second.present[name] for name, levels in first.present.items()}
    check_width(reader, variables, {name: len(levels) for name, levels in present.items()})
    keys = [*first.lost, *second.lost]
    cells = [s.cells and recoded(s.cells, s.variables, variables) for s in (first, second)]
    return Summary(
        first.n + second.n,
        variables,
        present,
        first.dropped + second.dropped,
        {key: first.lost.get(key, set()) | second.lost.get(key, set()) for key in keys},
        _merged(cells[0], cells[1]) if cells[0] and cells[1] else None,
    )


def recoded(cells: Cells, old: Mapping[str, Variable], new: Mapping[str, Variable]) -> Cells:
    sizes = {name: new[name].size for name in cells.codes}
    return replace(cells, codes=recode(cells.codes, old, new), sizes=sizes)


def _merged(first: Cells, *others: Cells) -> Cells | None:
    cells = first.merged(*others) if others else first
    return cells if cells.entries <= MOST_ENTRIES else None


def _united(first: Variable, second: Variable) -> Variable:
    if first.is_factor != second.is_factor or first.width != second.width:
        raise DesignError(
            f"{first.word} is of one type in some chunks and another in others, as happens to a "
            "boolean with missing values. Cast it to text or to a number first."
        )
    if first.levels is None or second.levels is None:
        return first
    levels = [*first.levels, *second.levels]
    # pandas makes whole numbers floats in a column with a gap, so in memory all would be.
    if {type(level) for level in levels} == {int, float} and not first.declared:
        levels = [float(level) for level in levels]  # type: ignore[arg-type]
    return replace(first, levels=list(dict.fromkeys(levels)))


def _check_width(reader: Reader, rows: Rows, factors: list[str]) -> None:
    """Go by the levels in complete rows, which every engine keeps."""
    try:
        check_width(reader, rows.variables)
    except DesignError:
        complete = rows.complete()
        check_width(reader, rows.variables, {n: int(complete.present(n).sum()) for n in factors})


def _check_numbers(rows: Rows, products: list[Product]) -> None:
    for names in dict.fromkeys([*((name,) for name in rows.numerics), *products[1:]]):
        values = np.asarray(rows.product(names))
        check_range([":".join(names)] * values.shape[1], values)


def check_range(names: list[str], columns: Matrix) -> None:
    """Values must be finite, and the squares of the largest must neither overflow nor vanish."""
    if not columns.shape[0]:
        return
    peaks = np.maximum(dense(columns.max(axis=0)), -dense(columns.min(axis=0))).ravel()
    for i in np.flatnonzero(~((peaks == 0) | ((peaks > 1e-140) & (peaks < 1e140)))):
        if not np.isfinite(peaks[i]):
            raise DesignError(
                f"{names[i]} has {'NaN' if np.isnan(peaks[i]) else 'infinite'} values, which no "
                "model can be fitted to. Drop those rows."
            )
        raise DesignError(
            f"The values of {names[i]} are too {'small' if peaks[i] < 1 else 'large'} to square. "
            "Change its units, so that they lie between 1e-140 and 1e140."
        )

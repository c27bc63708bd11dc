"""Number the cells of some columns of level codes. A cell is one combination of levels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Ints
from contrastkit.algebra.strides import strides

#: Up to this many places for each row, a table of all places is quicker than a hash table.
_PLACES_PER_ROW = 4


class Numbering(NamedTuple):
    """`numbers` has each row's cell, and `examples` has the position of one row of each cell."""

    numbers: Ints
    examples: Ints


def number_cells(columns: Iterable[Ints], n: int) -> Numbering:
    """Number from 0 the cells that n rows show, in the order of the codes, first column first.

    A negative code is a missing value, and its row gets the number -1.

    >>> number_cells([np.array([1, 0, 1, 0]), np.array([5, 7, 5, -1])], 4).numbers.tolist()
    [1, 0, 1, -1]
    """
    columns = list(columns)
    gaps = [codes < 0 for codes in columns if codes.min(initial=0) < 0]
    if gaps:
        known = np.flatnonzero(~np.any(gaps, axis=0))
        found = number_cells([codes[known] for codes in columns], len(known))
        numbers = np.full(n, -1)
        numbers[known] = found.numbers
        return Numbering(numbers, known[found.examples])
    sizes = [int(codes.max(initial=0)) + 1 for codes in columns]
    if len(columns) == 1:
        return _without_gaps(columns[0], sizes[0])
    return _without_gaps(*cell_places(columns, sizes, n))


def cell_places(columns: Sequence[Ints], sizes: Sequence[int], n: int) -> tuple[Ints, int]:
    """Each row's place in the table of all cells, empty or not, and the size of that table.

    If that size would overflow, some of the empty cells are left out.
    """
    # Narrow integers are quicker to work with, and NumPy sorts those of 16 bits by radix.
    kind = np.uint16 if 0 < math.prod(sizes) < 1 << 16 else np.int64
    if not columns:
        return np.zeros(n, kind), 1
    places: Ints = columns[0].astype(kind)
    bound = sizes[0]
    for codes, size in zip(columns[1:], sizes[1:]):
        if bound * size >= 1 << 63:
            places, examples = _without_gaps(places, bound)
            bound = len(examples)
        places *= size
        places += codes.astype(places.dtype, copy=False)
        bound *= size
    return places, bound


def _without_gaps(places: Ints, bound: int) -> Numbering:
    if bound > _PLACES_PER_ROW * len(places) + 1024:
        places, distinct = pd.factorize(places, sort=True)
        bound = len(distinct)
    places = places.astype(np.intp, copy=False)
    examples = np.full(bound, -1)
    for span in strides(len(places), 0, 1 << 18):
        examples[places[span]] = np.arange(*span.indices(len(places)))
    is_used = examples >= 0
    if is_used.all():
        return Numbering(places, examples)
    return Numbering((np.cumsum(is_used) - 1)[places], examples[is_used])

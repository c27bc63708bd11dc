"""Rows of weight zero count for nothing. Other weights have no bearing on rank."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from contrastkit.data.columns import as_numbers
from contrastkit.design.rows import Rows
from contrastkit.display.text import count
from contrastkit.errors import DesignError

#: Rows of weight zero are left out as if they missed a variable of this name.
ZERO_WEIGHT = "a weight above zero"


def weigh(rows: Rows, weights: ArrayLike) -> None:
    """Leave out the rows of weight zero."""
    try:
        values = as_numbers(weights)
    except (TypeError, ValueError) as error:
        raise DesignError(f"weights must be a column's name, or numbers ({error}).") from error
    if values.shape != (rows.n, 1):
        raise DesignError(
            f"There are {count(values.size, 'weight')} for {count(rows.n, 'row')}. Give one for "
            "each row, or the name of a column."
        )
    values, complete = values[:, 0], ~rows.incomplete()
    faults = {"missing": np.isnan(values), "negative": values < 0, "infinite": values == np.inf}
    for fault, found in faults.items():
        if n := int((found & complete).sum()):
            raise DesignError(
                f"The weights are {fault} in {count(n, 'row')}. Each must be a number, zero or "
                "more: give 0 to a row that should not count."
            )
    if (zero := (values == 0) & complete).any():
        rows.missing[ZERO_WEIGHT] = zero | rows.missing.get(ZERO_WEIGHT, False)

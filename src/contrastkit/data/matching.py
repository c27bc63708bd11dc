"""Match what is given row by row, such as weights or clusters, to the rows of a table."""

from __future__ import annotations

from collections.abc import Mapping, Set, Sized
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Ints
from contrastkit.display.text import count
from contrastkit.errors import DesignError, warn


def is_array(value: object) -> bool:
    """Whether it holds values in order. `np.ndim` would be misled by NumPy, which has an `ndim`."""
    has_items = isinstance(value, Sized) and not isinstance(value, str | bytes | Mapping | Set)
    return has_items and not isinstance(value, type) and getattr(value, "ndim", 1) != 0


def matched(name: str, values: Any, index: pd.Index, kept: Ints | None = None) -> Any:
    """The values for the rows of a table with this index, or for those at the positions `kept`.

    A Series goes by its labels if it has those of the rows. An array goes by position: it has a
    value for each row of the table, or for each that is kept. So does a Series whose labels
    plainly say nothing of the rows.

    >>> matched("w", pd.Series([1, 2], ["b", "a"]), pd.Index(["a", "b"])).tolist()
    [2, 1]
    """
    kept = np.arange(len(index)) if kept is None else kept
    if isinstance(values, pd.Series | pd.DataFrame):
        own, labels = values.index, index[kept]
        if own.equals(index):
            return values.iloc[kept]
        if own.equals(labels):
            return values
        is_numbered = own.equals(pd.RangeIndex(len(own)))
        # After `dropna().reset_index()`, labels that match the table's do so by chance.
        is_reset = is_numbered and len(own) == len(kept) < len(index)
        is_shared = _among(labels, own)
        if own.is_unique and is_shared.all() and not is_reset:
            if is_numbered and len(own) == len(index):
                warn(
                    f"{name} has the data's labels in another order, and is matched to the rows by "
                    "label. If it is in the order of the rows already, give it as an array.",
                    UserWarning,
                )
            return values.reindex(labels)
        was_reset = index.equals(pd.RangeIndex(len(index))) and own.is_monotonic_increasing
        if (
            len(own) in (len(index), len(kept))
            and is_shared.any()
            and not (is_numbered or was_reset)
        ):
            raise DesignError(
                f"The index of {name} differs from the data's. Give it that index, or give an "
                "array in the order of the rows."
            )
    if len(values) not in (len(index), len(kept)):
        left = f" that are left of {len(index):,}" if len(kept) < len(index) else ""
        raise DesignError(
            f"{name} has {count(len(values), 'value')} that cannot be matched to the "
            f"{count(len(kept), 'row')}{left}. Give one value for each row."
        )
    return np.asarray(values) if len(values) == len(kept) else np.asarray(values)[kept]


def _among(labels: pd.Index, others: pd.Index) -> Any:
    if labels.nlevels != others.nlevels:
        return np.zeros(len(labels), dtype=bool)
    return labels.isin(others)

"""The kinds of in-memory table that formulas are evaluated on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from contrastkit.errors import DesignError


def is_native(data: Any) -> bool:
    """Whether both engines look columns up in this directly."""
    records = isinstance(data, np.ndarray) and data.dtype.names is not None
    return records or isinstance(data, pd.DataFrame | Mapping)


def is_table(data: Any) -> bool:
    return is_native(data) or isinstance(nw.from_native(data, pass_through=True), nw.DataFrame)


def column_names(data: Any) -> list[Hashable]:
    if is_native(data):
        return list(data.dtype.names or () if isinstance(data, np.ndarray) else data)
    try:
        return list(nw.from_native(data, eager_only=True).columns)
    except TypeError as error:
        raise DesignError(
            f"data must be a pandas, polars or pyarrow table, or a mapping of columns, not "
            f"{type(data).__name__}."
        ) from error


def as_pandas(data: Any, names: Iterable[str] | None = None) -> Any:
    """A polars or pyarrow table's columns (only those in `names`, if given) as a DataFrame."""
    if is_native(data):
        return data
    frame = nw.from_native(data, eager_only=True)
    wanted = set(frame.columns if names is None else names)
    columns = {name: frame[name].to_pandas() for name in frame.columns if name in wanted}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)

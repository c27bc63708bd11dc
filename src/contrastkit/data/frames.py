"""pandas columns, typed as they would be had any other library held them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from contrastkit.data import arrow
from contrastkit.data.columns import Columns


def typed_columns(frame: pd.DataFrame) -> Columns:
    return Columns(frame.columns, lambda name: typed(frame[name]), frame.index)


def as_read(frame: pd.DataFrame, columns: Columns, names: Iterable[str]) -> pd.DataFrame:
    """The frame, or a copy in which the named columns have the types that we gave them."""
    used = [name for name in names if name in frame and isinstance(columns[name], pd.Series)]
    changed = {n: columns[n].array for n in used if columns[n].dtype != frame[n].dtype}
    if changed:
        frame = frame.copy()
        for name, values in changed.items():
            frame[name] = values
    return frame


def typed(column: pd.Series) -> pd.Series:
    kind = getattr(column, "dtype", None)  # A repeated name gives a frame.
    if isinstance(kind, getattr(pd, "ArrowDtype", ())):
        converted = arrow.as_series(arrow.pyarrow().array(column.array))
        return converted.set_axis(column.index).rename(column.name)
    return as_floats(column) if is_decimal(column) else column


def is_decimal(column: pd.Series | None) -> bool:
    is_objects = getattr(column, "dtype", None) == np.dtype(object)
    return bool(is_objects and pd.api.types.infer_dtype(column) == "decimal")


def as_floats(column: pd.Series) -> pd.Series:
    return column.where(column.notna(), np.nan).astype(float)

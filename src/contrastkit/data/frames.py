"""pandas columns, typed as they would be had any other library held them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from contrastkit.data import arrow
from contrastkit.data.columns import Columns


def typed_columns(frame: pd.DataFrame) -> Columns:
    return Columns(frame.columns, lambda name: typed(frame[name]), frame.index)


def typed(column: pd.Series) -> pd.Series:
    kind = getattr(column, "dtype", None)  # A repeated name gives a frame.
    if isinstance(kind, getattr(pd, "ArrowDtype", ())):
        converted = arrow.as_series(arrow.pyarrow().array(column.array))
        return converted.set_axis(column.index).rename(column.name)
    if kind == np.dtype(object) and pd.api.types.infer_dtype(column) == "decimal":
        return column.where(column.notna(), np.nan).astype(float)
    return column

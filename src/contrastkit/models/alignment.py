"""Match what is given row by row, such as weights and clusters, to the rows that are fitted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from contrastkit.data.matching import is_array, matched
from contrastkit.errors import DesignError


def select(frame: pd.DataFrame, subset: Any, kwargs: dict[str, Any]) -> pd.DataFrame:
    """The rows of `frame.loc[subset]`, or all. What `kwargs` has by row is matched to them.

    statsmodels would pair weights, offsets and groups with rows by place, whatever their labels.
    """
    chosen = positions = np.arange(len(frame))
    if subset is not None:
        subset = subset(frame) if callable(subset) else subset
        chosen = pd.Series(positions, frame.index).loc[subset].to_numpy()
    for name, value in kwargs.items():
        if name == "drop_cols" or not is_array(value):
            continue
        is_labelled = isinstance(value, pd.Series) and len(value) >= min(len(chosen), len(frame))
        if is_labelled or np.shape(value) == (len(frame),) != chosen.shape:
            kwargs[name] = matched(name, value, frame.index, chosen)
    return frame if subset is None else frame.iloc[chosen]


def on_fitted_rows(name: str, values: Any, data: Any) -> Any:
    """An entry of `cov_kwds`, for the rows of statsmodels' `data`."""
    frame = getattr(data, "frame", None)
    if frame is None or values is None:
        return values
    if (
        isinstance(values, list | tuple) and len(values) and is_array(values[0])
    ):  # Two-way clusters.
        return [on_fitted_rows(name, each, data) for each in values]
    fitted = np.delete(np.arange(len(frame)), getattr(data, "missing_row_idx", []))
    values = matched(f"cov_kwds[{name!r}]", values, frame.index, fitted)
    if np.asarray(pd.isna(values)).any():
        raise DesignError(
            f"cov_kwds[{name!r}] is missing in rows that are fitted. Drop those rows from the data."
        )
    return np.asarray(values)

"""Match what is given row by row, such as weights and clusters, to the rows that are fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.display.text import count
from contrastkit.errors import DesignError, warn


def check_order(index: pd.Index, kwargs: Mapping[str, Any]) -> None:
    """statsmodels pairs weights, offsets and groups with rows by place, whatever their labels."""
    for name, value in kwargs.items():
        is_other = (
            name != "subset" and isinstance(value, pd.Series) and not value.index.equals(index)
        )
        if is_other and len(value) == len(index) and value.index.isin(index).all():
            warn(
                f"{name} has the data's labels in another order, but is matched to the rows by "
                f"position. Give {name}.loc[data.index] to match by label, or else an array.",
                UserWarning,
            )


def select(frame: pd.DataFrame, subset: Any, kwargs: dict[str, Any]) -> pd.DataFrame:
    """The rows of `frame.loc[subset]`. Whatever in `kwargs` has a value for each row is cut too."""
    positions = pd.Series(np.arange(len(frame)), frame.index)
    chosen = positions.loc[subset(frame) if callable(subset) else subset].to_numpy()
    for name, value in kwargs.items():
        is_indexed = isinstance(value, pd.Series) and value.index.equals(frame.index)
        is_array = isinstance(value, np.ndarray | pd.Series | pd.Index | list)
        if is_indexed:
            kwargs[name] = value.iloc[chosen]
        elif is_array and name != "drop_cols" and np.shape(value) == (len(frame),) != chosen.shape:
            kwargs[name] = np.asarray(value)[chosen]
    return frame.iloc[chosen]


def on_fitted_rows(name: str, values: Any, data: Any) -> Any:
    """The values for the rows of statsmodels' `data`: by index if they have one, else by place."""
    frame, n = getattr(data, "frame", None), len(data.endog)
    if frame is None or values is None:
        return values
    if isinstance(values, list | tuple) and len(values) and np.ndim(values[0]):  # Two-way clusters.
        return [on_fitted_rows(name, each, data) for each in values]
    labels, is_indexed = data.row_labels, isinstance(values, pd.Series | pd.DataFrame)
    fitted = np.delete(np.arange(len(frame)), getattr(data, "missing_row_idx", []))
    if is_indexed and values.index.equals(frame.index):
        values = values.iloc[fitted]
    elif is_indexed and _has_labels(values.index, labels):
        values = values.loc[labels]
    elif not is_indexed and len(values) == len(frame):
        values = np.asarray(values)[fitted]
    elif len(values) != n:
        raise DesignError(
            f"cov_kwds[{name!r}] has {count(len(values), 'value')} that cannot be matched to the "
            f"{count(n, 'row')} left once missing values, and rows outside any subset, are "
            "dropped. Give a column of model.data.frame, or one value for each row that is left."
        )
    if np.asarray(pd.isna(values)).any():
        raise DesignError(
            f"cov_kwds[{name!r}] is missing in rows that are fitted. Drop those rows from the data."
        )
    return np.asarray(values)


def _has_labels(index: pd.Index, labels: pd.Index) -> bool:
    # After `dropna().reset_index()`, labels that match the data's do so by chance.
    is_reset = index.equals(pd.RangeIndex(len(labels)))
    return bool(not is_reset and index.is_unique and labels.isin(index).all())

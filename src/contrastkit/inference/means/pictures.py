"""`plot_means`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats
from contrastkit.codings.levels import level_text
from contrastkit.display import plots
from contrastkit.errors import DesignError
from contrastkit.inference.means.weights import RESULTS


def plot_means(means: pd.DataFrame, ax: Any = None) -> Any:
    """A matplotlib figure of a table from `marginal_means` or `compare`, on the axes `ax` if given.

    The first column runs along the bottom, and each level of the other factors has a colour. Means
    and slopes are joined by lines, and have their letters above them if the table has letters.
    Comparisons get a line at no difference. What is not estimable leaves a gap.
    """
    columns = list(means.columns) if isinstance(means, pd.DataFrame) else []
    if not {"estimate", "lower", "upper"} <= {*columns} or columns[0] in RESULTS[1:] or means.empty:
        raise DesignError(
            "plot_means takes the table that marginal_means gives for some factors, or that "
            "compare gives."
        )
    first, *others = columns[: columns.index("estimate")]
    places, levels = pd.factorize(means[first])
    lines: dict[str, Floats] = {}
    marks: dict[str, list[str]] = {}
    cells = zip(*(means[name] for name in others)) if others else [()] * len(means)
    letters = means["letters"] if "letters" in columns[len(others) + 1 :] else [""] * len(means)
    rows = means[["estimate", "lower", "upper"]].to_numpy(float)
    for cell, place, row, mark in zip(cells, places, rows, letters):
        label = ", ".join(map(level_text, cell))
        lines.setdefault(label, np.full((len(levels), 3), np.nan))[place] = row
        marks.setdefault(label, [""] * len(levels))[place] = mark
    quantity = means.attrs.get("quantity", "difference" if first == "contrast" else "marginal mean")
    titles = plots.Titles(str(first), quantity, ", ".join(map(str, others)))
    null = float(quantity == "ratio") if first == "contrast" else None
    return plots.draw_lines([level_text(v) for v in levels], lines, marks, titles, null, ax)

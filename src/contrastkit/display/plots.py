"""Matrices drawn as labelled grids, with matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.display.text import fraction_cells, printable
from contrastkit.errors import require
from contrastkit.stored import Stored

_MOST_TICKS = 40
_MOST_WRITTEN = 24
_CELL_INCHES = 0.55


@dataclass(frozen=True)
class Grid(Stored):
    """One panel. A grid of `counts` marks its zeros; any other shows signed weights."""

    title: str
    values: Floats
    rows: Sequence[str]
    columns: Sequence[str]
    row_title: str = ""
    column_title: str = ""
    counts: bool = False


def draw(grids: Sequence[Grid]) -> Any:
    """A matplotlib figure with the grids side by side."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    widths = [min(len(grid.columns), _MOST_WRITTEN) * _CELL_INCHES + 1 for grid in grids]
    margins = sum(0.08 * max(map(len, grid.rows)) + 0.6 for grid in grids)
    height = min(max(len(grid.rows) for grid in grids), _MOST_WRITTEN) * 0.4 + 1.8
    figure, axes = pyplot.subplots(
        ncols=len(grids),
        figsize=(sum(widths) + margins, height),
        width_ratios=widths,
        layout="constrained",
        squeeze=False,
    )
    for axis, grid in zip(axes[0], grids):
        _draw_grid(axis, grid)
    return figure


def _literal(text: str) -> str:
    """Stop matplotlib from reading a level such as `$5-$10` as mathematics."""
    return printable(text).replace("$", r"\$")


def _draw_grid(axis: Any, grid: Grid) -> None:
    reach = np.nanmax(np.abs(grid.values), initial=1e-300)
    shade = grid.values / reach
    if grid.counts:
        shade = np.where(grid.values == 0, -0.8, 0.1 + 0.9 * shade)
    axis.imshow(shade, cmap="RdBu", vmin=-1.7, vmax=1.7, aspect="auto", interpolation="nearest")
    axis.set_title(_literal(grid.title))
    axis.set(xlabel=_literal(grid.column_title), ylabel=_literal(grid.row_title))
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    for set_ticks, names, style in (
        (axis.set_xticks, grid.columns, slant if max(map(len, grid.columns)) > 5 else {}),
        (axis.set_yticks, grid.rows, {}),
    ):
        ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
        set_ticks(list(ticks), [_literal(names[i]) for i in ticks], **style)
    if max(grid.values.shape) <= _MOST_WRITTEN:
        for i, row in enumerate(fraction_cells(grid.values)):
            for j, text in enumerate(row):
                text = {".": "empty" if grid.counts else "·", "nan": ""}.get(text, text)
                axis.text(j, i, text, ha="center", va="center", fontsize=9)

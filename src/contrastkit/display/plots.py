"""Matrices drawn as labelled grids, and means as lines, with matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Titles(NamedTuple):
    across: str
    up: str
    legend: str


def draw_lines(
    ticks: Sequence[str],
    lines: Mapping[str, Floats],
    marks: Mapping[str, Sequence[str]],
    titles: Titles,
    null: float | None = None,
    axis: Any = None,
) -> Any:
    """A matplotlib figure. Each line has a row for each tick: a value, and its interval's ends.

    `marks` go above the intervals. With a `null` value, that is drawn and no points are joined.
    """
    if axis is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        axis = pyplot.subplots(layout="constrained")[1]
    step, handles = min(0.08, 0.5 / len(lines)), []  # Side by side, no interval hides another.
    for i, (label, values) in enumerate(lines.items()):
        places = np.arange(len(ticks)) + step * (i - (len(lines) - 1) / 2)
        (line,) = axis.plot(places, values[:, 0], marker="o", linestyle="-" if null is None else "")
        axis.vlines(places, values[:, 1], values[:, 2], color=line.get_color())
        for place, top, mark in zip(places, np.fmax(values[:, 0], values[:, 2]), marks[label]):
            if mark:
                style = {"textcoords": "offset points", "ha": "center", "color": line.get_color()}
                axis.annotate(_literal(mark), (place, top), (0, 3), **style)
        handles.append(line)
    if null is not None:
        axis.axhline(null, color="grey", linestyle=":")
    _set_ticks(axis.set_xticks, ticks, _slant(ticks))
    axis.set(
        xlabel=_literal(titles.across), ylabel=_literal(titles.up), xlim=(-0.5, len(ticks) - 0.5)
    )
    if legend := titles.legend:
        # Given outright, matplotlib would leave out a label that starts with an underscore.
        texts = axis.legend(handles, ["-"] * len(lines), title=_literal(legend)).get_texts()
        for text, label in zip(texts, lines):
            text.set_text(_literal(label))
    return axis.figure


def _slant(names: Sequence[str]) -> dict[str, object]:
    is_long = max(map(len, names)) > 5
    return {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_long else {}


def _set_ticks(set_ticks: Any, names: Sequence[str], style: Mapping[str, object]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    set_ticks(list(ticks), [_literal(names[i]) for i in ticks], **style)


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
    _set_ticks(axis.set_xticks, grid.columns, _slant(grid.columns))
    _set_ticks(axis.set_yticks, grid.rows, {})
    if max(grid.values.shape) <= _MOST_WRITTEN:
        for i, row in enumerate(fraction_cells(grid.values)):
            for j, text in enumerate(row):
                text = {".": "empty" if grid.counts else "·", "nan": ""}.get(text, text)
                axis.text(j, i, text, ha="center", va="center", fontsize=9)

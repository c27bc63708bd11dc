"""HTML for notebooks. Every piece of text passes through `element`, which escapes it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from contrastkit.display.text import printable


def element(tag: str, text: str, align: str | None = None) -> str:
    style = f' style="text-align: {align}"' if align else ""
    return f"<{tag}{style}>{escape(printable(text))}</{tag}>"


def group(tag: str, children: Iterable[str]) -> str:
    """Wrap elements that are already HTML."""
    return f"<{tag}>{''.join(children)}</{tag}>"


def table(
    rows: Sequence[str],
    columns: Sequence[str],
    cells: Sequence[Sequence[str]],
    align: str = "right",
) -> str:
    head = group("tr", (element("th", name, align) for name in ["", *columns]))
    body = (
        group("tr", [element("th", name, "left"), *(element("td", c, align) for c in row)])
        for name, row in zip(rows, cells)
    )
    return group("table", [group("thead", [head]), group("tbody", body)])

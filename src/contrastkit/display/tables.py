"""A DataFrame that prints sentences under itself."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from contrastkit.display import markup
from contrastkit.display.text import printable, printable_table

_WIDTH = 100


class ResultTable(pd.DataFrame):  # type: ignore[misc]
    """Prints `attrs["footer"]` under the table. Users' pickles name this class and its module."""

    @property
    def _constructor(self) -> type[ResultTable]:
        return ResultTable

    def round(self, *args: Any, **kwargs: Any) -> ResultTable:
        result = ResultTable(super().round(*args, **kwargs))
        result.attrs = dict(self.attrs)  # pandas 1 loses them here.
        return result

    def _footer(self) -> list[str]:
        return [printable(str(sentence)) for sentence in self.attrs.get("footer", ())]

    def __repr__(self) -> str:
        with _whole_notes():
            text = repr(printable_table(self))
        lines = [textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in self._footer()]
        return "\n".join([text, "", *lines]) if lines else text

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        return printable_table(self).to_string(*args, **kwargs)

    def to_html(self, *args: Any, **kwargs: Any) -> Any:
        return printable_table(self).to_html(*args, **kwargs)

    def _repr_html_(self) -> str | None:
        with _whole_notes():
            table = printable_table(self)._repr_html_()
        lines = (markup.element("div", sentence) for sentence in self._footer())
        return table and markup.group("div", [table, markup.group("small", lines)])


def with_footer(table: pd.DataFrame, footer: Iterable[str], **more: str) -> pd.DataFrame:
    result = ResultTable(table)
    result.attrs = {"footer": list(footer), **more}
    return result


def safe_to_print(table: pd.DataFrame) -> pd.DataFrame:
    """The table itself, unless it has labels that a terminal would obey."""
    texts = (*table.index, *table.columns)
    is_safe = all(text.isprintable() for text in texts if isinstance(text, str))
    return table if is_safe else ResultTable(table)


def _whole_notes() -> Any:
    """pandas would cut a note after 50 characters, or leave out columns to make room for it."""
    return pd.option_context(
        "display.max_colwidth", None, "display.max_columns", None, "display.width", 10 * _WIDTH
    )

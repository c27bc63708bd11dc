"""Suggest a correction for a formula that `read_formula`, or the work after it, fails on."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

from contrastkit.data.columns import Columns
from contrastkit.data.lazy import as_chunks
from contrastkit.data.tables import Table
from contrastkit.design.corrections.errors import suggesting
from contrastkit.design.rows import Rows
from contrastkit.engines.protocol import Formula, Namespace
from contrastkit.sources.formulas import read_formula


def with_suggestions(
    formula: Formula, data: Table | None, engine: str, namespace: Namespace, *options: Any
) -> AbstractContextManager[None]:
    """It takes the arguments of `read_formula`."""

    def attempt(text: str, columns: Columns) -> None:
        source = read_formula(text, None if data is None else columns, engine, namespace, *options)
        # The first chunk of a lazy table may lack a level that a coding names.
        if source.reader and isinstance(source.rows, Rows) and not as_chunks(data):
            source.reader.check_codings(source.rows)

    return suggesting(formula, data, engine, namespace, attempt)

"""Notice whole numbers that wrap around in a formula's arithmetic, as NumPy lets them do.

The square of an age does in `int8`, and that of a Unix time in milliseconds does in `int64`.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Iterable

import numpy as np
import pandas as pd

from contrastkit.data.columns import Columns, as_numbers
from contrastkit.engines import expressions
from contrastkit.errors import DesignError

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}


def refuse_overflow(sources: Iterable[str], table: Columns) -> None:
    for source in sources:
        names = expressions.names_used(source)
        if any(name in table and _is_whole(table[name]) for name in names):
            _whole_value(expressions.parse(source), table)


def _is_whole(column: object) -> bool:
    return isinstance(column, pd.Series) and column.dtype.kind in "iu"


def _whole_value(node: ast.AST, table: Columns) -> pd.Series | int | None:
    """The value of arithmetic on whole numbers alone. Any such arithmetic inside is checked."""
    if (name := expressions.name_in(node)) is not None:
        return table[name] if name in table and _is_whole(table[name]) else None
    if isinstance(node, ast.Constant):
        return node.value if type(node.value) is int else None
    if not (isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS):
        for child in ast.iter_child_nodes(node):
            _whole_value(child, table)
        return None
    left, right = _whole_value(node.left, table), _whole_value(node.right, table)
    if left is None or right is None:
        return None
    apply = _OPERATORS[type(node.op)]
    value = apply(left, right)
    if isinstance(value, pd.Series) and _is_whole(value):
        with np.errstate(over="ignore"):
            true = apply(as_numbers(left), as_numbers(right))
        # What wraps around is off by the whole range of its type, which no round-off comes near.
        if (np.abs(true - as_numbers(value)) > 2.0 ** (8 * value.dtype.itemsize - 1)).any():
            raise DesignError(
                f"{ast.unparse(node)} does not fit in {value.dtype}, so its values would be wrong. "
                "Convert the columns in it with .astype(float)."
            )
    return value

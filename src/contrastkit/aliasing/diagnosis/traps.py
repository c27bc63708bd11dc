"""Expressions that run without complaint, and do not mean what they seem to."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from pandas.api.types import infer_dtype

from contrastkit.codings.levels import plain
from contrastkit.data.columns import Columns
from contrastkit.design.reader import Reader
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Variable, variables_of

#: Each gives a number that depends on all rows, as a method of a column or a function of it.
_SUMMARIES = {
    *("mean", "average", "median", "std", "var", "sem", "min", "max", "amin", "amax", "ptp", "sum"),
    *("quantile", "percentile", "zscore", "rank", "rankdata", "qcut"),
}
_CARET = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|\^""")


@dataclass(frozen=True)
class Xor:
    """`written` has a `^` between numbers, and `meant` has `**` in its place."""

    written: str
    meant: str


@dataclass(frozen=True)
class Summary:
    """`written` takes these summaries of `column`, which the engine takes anew on new data."""

    written: str
    column: str
    summaries: list[str]
    engine: str


def find_traps(
    reader: Reader, variables: Mapping[str, Variable], table: Columns | None
) -> Iterator[Xor | Summary]:
    """`variables` are those that the reader has evaluated, on `table` if that is at hand."""
    predictors = variables_of(reader.terms)
    for name, source in reader.sources.items():
        if name not in variables or expressions.is_plain_name(source):
            continue
        try:
            nodes = list(ast.walk(expressions.parse(source)))
        except (SyntaxError, ValueError):
            continue
        if any(_is_xor_of_numbers(node, variables[name], table) for node in nodes):
            yield Xor(name, _CARET.sub(lambda match: match[1] or "**", name))
        columns = reader.columns or {*expressions.operands(source)}.difference(reader.namespace)
        found = [summary for node in nodes if (summary := _summary(node, columns))]
        if found and name in predictors:  # The response is not computed for a prediction.
            summaries = list(dict.fromkeys(function for function, _ in found))
            yield Summary(name, found[0][1], summaries, reader.engine.name)


def _is_xor_of_numbers(node: ast.AST, variable: Variable, table: Columns | None) -> bool:
    """Between two conditions, or two columns that give a condition, `^` is what was meant."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return False
    sides = (node.left, node.right)
    if any(isinstance(side, ast.Compare) for side in sides):
        return False
    constants = (
        each for side in sides for each in ast.walk(side) if isinstance(each, ast.Constant)
    )
    if any(type(constant.value) in (int, float) for constant in constants):
        return True
    names = [name for name in expressions.names_under(node) if table and name in table]
    if table and names:
        return not all(infer_dtype(table[name]) == "boolean" for name in names)
    return not (variable.levels and all(isinstance(plain(v), bool) for v in variable.levels))


def _summary(node: ast.AST, columns: Collection[object]) -> tuple[str, str] | None:
    """The function and the column, if the node sums up a column of the data.

    `train.x.mean()` is safe, since `train` stays what it is.
    """
    if not isinstance(node, ast.Call) or any(k.arg == "axis" for k in node.keywords):
        return None
    subjects, function = node.args[:1], expressions.name_in(node.func)
    if isinstance(node.func, ast.Attribute):
        subjects, function = [node.func.value, *subjects], node.func.attr
    elif function in ("min", "max") and len(node.args) > 1:
        return None
    names = [name for subject in subjects for name in expressions.names_under(subject)]
    used = [name for name in names if name in columns]
    is_by_group = function == "transform" and "groupby" in {
        each.attr for each in ast.walk(node.func) if isinstance(each, ast.Attribute)
    }
    function = function and function.removeprefix("nan")
    return (
        (function, used[0])
        if function and used and (function in _SUMMARIES or is_by_group)
        else None
    )

"""Make a formula safe to evaluate one chunk at a time.

`np.log(x)` gives the same value for a row whatever other rows are beside it. `x - x.mean()` does
not, and nothing but its text shows that. So only expressions known to be row-wise are let through.
`center(x)` and its kin become row-wise once a first pass has found the mean of all the rows.
"""

from __future__ import annotations

import ast
import builtins
import functools
from collections import ChainMap
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats
from contrastkit.codings import ObservedCells
from contrastkit.data.columns import Columns
from contrastkit.data.lazy import Chunks
from contrastkit.design.reader import Reader
from contrastkit.engines import expressions
from contrastkit.errors import DesignError

_FUNCTIONS = (np.where, np.clip, np.round, np.around, abs, round, pd.isna, pd.notna, ObservedCells)
#: These are row-wise in their first argument; the others are settings.
_WITH_SETTINGS = (np.isin, np.digitize)
_METHODS = {"abs", "between", "clip", "eq", "fillna", "ge", "gt", "isin", "isna", "le", "lt", "map"}
_METHODS |= {"ne", "notna", "replace", "round"}
#: The arguments without which a spline would take its knots from the data.
_SPLINES = {name: {"knots", "lower_bound", "upper_bound"} for name in ("bs", "cr", "cs", "cc")}
_MOMENTS = {"center": (), "scale": ("center", "rescale", "ddof")}
_MOMENTS["standardize"] = _MOMENTS["scale"]


def prepare(reader: Reader, chunks: Chunks) -> None:
    """Refuse what chunks cannot compute, and give the reader row-wise forms of the rest."""
    for name, source in reader.sources.items():
        if expressions.names_used(source):
            checker = _Checker(reader, chunks, name)
            tree = checker.rowwise(expressions.parse(source))
            if checker.changed:
                reader.rewrites[name] = ast.unparse(tree)


class _Checker:
    def __init__(self, reader: Reader, chunks: Chunks, name: str) -> None:
        self.reader, self.chunks, self.name = reader, chunks, name
        self.known = ChainMap(reader.namespace, dict(reader.engine.builtins), vars(builtins))
        self.changed = False

    def refusal(self, node: ast.AST) -> DesignError:
        part = ast.unparse(node)
        return DesignError(
            f"{self.name} cannot be computed in chunks: {'it' if part == self.name else part} may "
            "depend on other rows. Compute it as a column first, state what it would learn (a "
            "spline's knots and bounds, the edges of bins), or load the data into memory."
        )

    def has_data(self, node: ast.AST) -> bool:
        """Whether it names a column, or an unknown name, which the engine will report."""
        called = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
        names = (expressions.name_in(n) for n in ast.walk(node) if id(n) not in called)
        return any(n in self.reader.columns or n not in self.known for n in names if n)

    def value(self, node: ast.AST) -> Any:
        """What a literal or a dotted name stands for."""
        if isinstance(node, ast.Attribute):
            return getattr(self.value(node.value), node.attr, None)
        if isinstance(node, ast.Name):
            return self.known.get(node.id)
        try:
            return ast.literal_eval(ast.unparse(node))
        except (ValueError, SyntaxError):
            return None

    def rowwise(self, node: ast.expr) -> ast.expr:
        if not self.has_data(node) and np.isscalar(self.value(node)):
            return node
        match node:
            case _ if expressions.name_in(node) and self.has_data(node):
                pass
            case ast.BinOp() if not isinstance(node.op, ast.MatMult):
                node.left, node.right = self.rowwise(node.left), self.rowwise(node.right)
            case ast.UnaryOp():
                node.operand = self.rowwise(node.operand)
            case ast.Compare(ops=[op]) if not isinstance(op, ast.In | ast.NotIn):
                node.left = self.rowwise(node.left)
                node.comparators = [self.rowwise(node.comparators[0])]
            case ast.Attribute(value=ast.Attribute(attr="dt" | "str") as accessor):
                accessor.value = self.rowwise(accessor.value)
            case ast.Subscript(value=ast.Attribute(attr="str") as accessor):
                accessor.value = self.rowwise(accessor.value)
            case ast.Call(func=ast.Attribute() as method) if self.has_data(method.value):
                self.settings_only(node, node.args)
                self.method(node, method)
            case ast.Call(args=[_, *_]):
                return self.call(node)
            case _:
                raise self.refusal(node)
        return node

    def method(self, node: ast.Call, method: ast.Attribute) -> None:
        # Whole numbers are floats in a chunk with a gap, so as text they would differ by chunk.
        is_cast = method.attr == "astype" and all(
            self.value(a) in (int, float, bool) for a in node.args
        )
        if {"method", "limit", "expand", "dtype"} & {keyword.arg for keyword in node.keywords}:
            raise self.refusal(node)
        if method.attr in _METHODS or is_cast:
            method.value = self.rowwise(method.value)
        elif isinstance(method.value, ast.Attribute) and method.attr not in ("cat", "get_dummies"):
            node.func = self.rowwise(method)
        else:
            raise self.refusal(node)

    def is_edges(self, bins: ast.expr) -> bool:
        """Whether `pd.cut` is given edges, and not a number of bins to fit to the data."""
        if isinstance(bins, ast.Call):
            return any(self.value(bins.func) is maker for maker in (range, np.arange, np.linspace))
        return isinstance(bins, ast.List | ast.Tuple) or np.ndim(self.value(bins)) == 1

    def settings_only(self, node: ast.Call, arguments: list[ast.expr]) -> None:
        if any(map(self.has_data, [*arguments, *(keyword.value for keyword in node.keywords)])):
            raise self.refusal(node)

    def call(self, node: ast.Call) -> ast.expr:
        function, given = self.value(node.func), {k.arg: k.value for k in node.keywords}
        provided = self.reader.engine.builtins.items()
        names = [name for name, value in provided if value is function and function is not None]
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        name = name if name in names else next(iter(names), "")
        plain = isinstance(function, np.ufunc) and function.signature is None
        zipped = function is list and isinstance(node.args[0], ast.Call)
        if plain or zipped or any(function is known for known in (*_FUNCTIONS, zip)):
            self.settings_only(node, [])
            node.args = [self.rowwise(argument) for argument in node.args]
            return node
        self.settings_only(node, node.args[1:])
        bins = given.get("bins", node.args[:2][-1])
        if not (
            name in ("C", "I", *_MOMENTS)
            or any(function is known for known in _WITH_SETTINGS)
            or (name in _SPLINES and _SPLINES[name] <= given.keys() and "constraints" not in given)
            or (name == "poly" and "raw" in given and self.value(given["raw"]))
            or (function is pd.cut and self.is_edges(bins))
        ):
            raise self.refusal(node)
        node.args[0] = self.rowwise(node.args[0])
        return self.with_moments(node, name) if name in _MOMENTS else node

    def with_moments(self, node: ast.Call, name: str) -> ast.expr:
        formulaic_scale = name == "scale" and self.reader.engine.name == "formulaic"
        settings = {"center": True, "rescale": name != "center", "ddof": int(formulaic_scale)}
        given = dict(zip(_MOMENTS[name], node.args[1:]))
        given |= {"rescale" if k.arg == "scale" else str(k.arg): k.value for k in node.keywords}
        for key, value in given.items():
            settings[key] = self.value(value)
            if not isinstance(settings[key], int if key == "ddof" else bool):
                raise self.refusal(node)
        column = ast.unparse(node.args[0])
        probe = self.reader.with_variables([self.name])
        probe.rewrites = {self.name: f"({column})"}
        names = [n for n in probe.names_used() if n in self.reader.columns]
        summarise = functools.partial(_moments, probe, self.name)
        n, mean, squares = map(float, self.chunks.fold(names, summarise, _merge_moments))
        if self.reader.engine.name == "formulaic":
            squares += 0 if settings["center"] else n * mean**2  # It scales about zero then.
        shift = mean if settings["center"] else 0.0
        spread = (squares / max(n - settings["ddof"], 1)) ** 0.5 if settings["rescale"] else 1.0
        if not np.isfinite(mean) or spread == 0:
            raise DesignError(
                f"{self.name} is NaN in every row, since {column} has a missing or infinite value, "
                "or never varies."
            )
        self.changed = True
        return expressions.parse(f"(({column}) - {shift!r}) / {spread!r}")


def _moments(reader: Reader, name: str, chunk: Columns) -> Floats:
    values = reader.evaluate(chunk).numerics.get(name)
    if values is None or values.shape[1] != 1:
        raise DesignError(f"{name} cannot be computed in chunks: it needs one numeric column.")
    mean = values.mean() if len(values) else 0.0
    return np.array([len(values), mean, ((values - mean) ** 2).sum()])


def _merge_moments(first: Floats, second: Floats) -> Floats:
    n, gap = first[0] + second[0], second[1] - first[1]
    share = second[0] / max(n, 1)
    return np.array([n, first[1] + gap * share, first[2] + second[2] + gap**2 * first[0] * share])

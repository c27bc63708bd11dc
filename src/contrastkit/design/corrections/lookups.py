"""What the table of spellings looks up in the data. Each takes and gives syntax trees."""

from __future__ import annotations

import ast
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrastkit.codings.levels import plain
from contrastkit.design.corrections.scope import FAILED, Scope, without_c
from contrastkit.engines import expressions


def _node(value: object) -> ast.expr:
    return expressions.parse(repr(value))


@dataclass
class Lookups:
    """`LEVEL(x, ref)` in the table calls `level`. What the user should know goes to `remarks`."""

    scope: Scope
    remarks: list[str]

    def found(self, x: ast.expr) -> list[Hashable]:
        stated = [k.value for k in getattr(x, "keywords", ()) if k.arg == "levels"]
        values = self.scope.value(stated[0] if stated else without_c(x))
        if values is FAILED or not self.scope.columns:
            return []
        return [*map(plain, values if stated else pd.Categorical(values).categories)]

    def level(self, x: ast.expr, level: ast.expr) -> ast.expr:
        """R writes every level as text, so its "4" may be the number 4."""
        if isinstance(level, ast.Constant) and isinstance(level.value, str):
            for value in self.found(x):
                is_number = isinstance(value, int | float)
                if is_number and level.value in (str(value).upper(), str(value).removesuffix(".0")):
                    return _node(value)
        return level

    def level_or_position(self, x: ast.expr, level: ast.expr) -> ast.expr:
        """A number is a position, from 1. Past the last level, it can only be a level itself."""
        levels, position = self.found(x), self.scope.value(level)
        if type(position) is not int or not 1 <= position <= len(levels):
            return self.level(x, level)
        found = levels[position - 1]
        if found != position:
            self.remarks.append(f"As in R, {position} is taken for a position among the levels.")
        return _node(found)

    def levels(self, x: ast.expr, levels: ast.expr) -> ast.expr:
        if not isinstance(levels, ast.List):
            return levels
        return ast.List([self.level(x, level) for level in levels.elts])

    def renamed(self, x: ast.expr, levels: ast.expr, labels: ast.expr) -> ast.expr:
        old = self.scope.value(self.levels(x, levels)) or self.found(x)
        names = dict(zip(old, self.scope.value(labels), strict=True))
        return ast.Call(ast.Attribute(x, "map"), [_node(names)], [])

    def powers(self, x: ast.expr, degree: ast.expr) -> ast.expr:
        powers = range(2, min(self.scope.value(degree), 100) + 1)
        return ast.Tuple([x, *(ast.BinOp(x, ast.Pow(), ast.Constant(k)) for k in powers)])

    def knots(self, x: ast.expr, df: ast.expr) -> ast.expr:
        """R's are quantiles of all the values, and the engines' of the distinct values."""
        shares = np.linspace(0, 1, min(self.scope.value(df), 100) + 1)[1:-1]
        knots = np.nanquantile(np.asarray(self.scope.value(x), dtype=float), shares)
        return _node([float(f"{knot:.10g}") for knot in knots])

    def sequence(self, first: ast.expr, last: ast.expr, by: ast.expr) -> ast.expr:
        start, stop, step = map(self.scope.value, (first, last, by))
        step = -1 if step == 1 and stop < start else step
        if not step or not 0 <= (n := (stop - start) / step + 1e-10) < 1000:
            raise ValueError("The sequence is too long to write out.")
        return _node([round(start + i * step, 12) for i in range(int(n) + 1)])

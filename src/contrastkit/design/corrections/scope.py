"""Try out parts of a formula, with the names that the engine would give them."""

from __future__ import annotations

import ast
import builtins
import importlib
from collections import ChainMap
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.codings.registry import known_names
from contrastkit.data.columns import Columns
from contrastkit.design.corrections import spellings
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Engine, Namespace

FAILED = object()


def is_call_of(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and expressions.name_in(node.func) == name


def without_c(node: Any) -> Any:
    return without_c(node.args[0]) if is_call_of(node, "C") and node.args else node


class Scope:
    """The data's columns, and behind them the caller's names and the engine's.

    Attributes:
        defined: Every name but the columns.
        imports: The statements that a corrected formula needs, and the caller has not run.
    """

    def __init__(self, columns: Columns, namespace: Namespace, engine: Engine) -> None:
        self.columns = columns
        self.defined = ChainMap(
            {}, dict(namespace), known_names(), dict(engine.builtins), vars(builtins)
        )
        self.imports: set[str] = set()

    def value(self, node: ast.AST) -> Any:
        """The value, or `FAILED`. Without data, the columns are made up."""
        names: dict[str, Any] = {}
        called = (call.func for call in ast.walk(node) if isinstance(call, ast.Call))
        functions = {expressions.name_in(function) for function in called}
        for name in expressions.names_under(node):
            is_free = name not in functions and name not in spellings.MODULES
            if name in self.columns:
                names[name] = self.columns[name]
            elif name in self.defined:
                names[name] = self.defined[name]
            elif is_free and not self.columns and name not in spellings.CONSTANTS:
                names[name] = pd.Series(np.linspace(0.1, 0.9, 20))

        def column(name: str) -> object:
            return self.columns[name] if name in self.columns else names[name]

        try:
            return eval(ast.unparse(node), names | {"Q": column})
        except Exception:
            return FAILED

    def works(self, node: ast.AST) -> bool:
        return self.value(node) is not FAILED

    def module(self, name: str) -> ast.Name:
        """NumPy or pandas, by the name that the caller has for it."""
        module = importlib.import_module(spellings.MODULES[name])
        if name in self.columns or self.defined.get(name) is not module:
            known = (n for n in self.defined if self.defined[n] is module and n not in self.columns)
            if alias := next(known, None):
                return ast.Name(alias)
            name = module.__name__ if name in self.columns or name in self.defined else name
            self.defined[name] = module
            alias = "" if name == module.__name__ else f" as {name}"
            self.imports.add(f"import {module.__name__}{alias}")
        return ast.Name(name)

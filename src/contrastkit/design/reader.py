"""A formula that evaluates data as its engine would, and lays out the columns."""

from __future__ import annotations

import builtins
import copy
import importlib
import sys
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from formulaic.errors import DataMismatchWarning

from contrastkit.algebra.arrays import Mask
from contrastkit.codings.base import Coding, as_coding
from contrastkit.codings.bound import ContrastsMatrix
from contrastkit.codings.cells import ObservedCells
from contrastkit.codings.levels import shown
from contrastkit.codings.registry import known_names
from contrastkit.data.columns import Columns, missing_rows
from contrastkit.design.redundancy import plans_by_rule
from contrastkit.design.rows import Rows, refuse_unseen
from contrastkit.design.structure import Block, Design
from contrastkit.design.unused import coding_without_unused
from contrastkit.display.text import listing, suggestion
from contrastkit.engines import expressions
from contrastkit.engines.patsy_engine import portable
from contrastkit.engines.protocol import (
    Contrast,
    Engine,
    Formula,
    Namespace,
    Part,
    Plan,
    Term,
    Variable,
    compact,
    variables_of,
)
from contrastkit.errors import ContrastError, DesignError, warn
from contrastkit.stored import Stored


@dataclass(frozen=True)
class Options(Stored):
    """Choices made beside the formula.

    Attributes:
        contrasts: A coding by variable. A key makes its variable a factor, even with None.
        default_contrasts: The coding of every other factor on the right that has none written.
        promotion: None for the engine's own choice, or "statsmodels.jl".
        drop_unused: Whether levels without rows are left out.
    """

    contrasts: Mapping[str, Contrast] = field(default_factory=dict)
    default_contrasts: Contrast = None
    promotion: str | None = None
    drop_unused: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.contrasts, Mapping):
            raise DesignError(
                f"contrasts must map variables to codings, as in {{'x': SeqDiff}}; got "
                f"{self.contrasts!r}."
            )
        for coding in (*self.contrasts.values(), self.default_contrasts):
            if isinstance(coding, str):
                raise ContrastError(f"A coding is a class or an instance, not the text {coding!r}.")
            if isinstance(coding, ContrastsMatrix):
                raise ContrastError("A ContrastsMatrix is no coding: give its .coding instead.")
        if self.promotion not in (None, "statsmodels.jl"):
            raise DesignError(
                f"promotion must be None or 'statsmodels.jl', not {self.promotion!r}."
            )
        vars(self).update(portable({**vars(self), "contrasts": dict(self.contrasts)}))


def caller_namespace(depth: int = 0) -> Namespace:
    """The names visible to the caller of the function that calls this, `depth` frames further."""
    frame = sys._getframe(depth + 2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _refuse_repeated(source: str, columns: Columns) -> None:
    """pandas gives a frame for a name that several columns have."""
    for name in filter(columns.__contains__, expressions.names_used(source)):
        if (n := list(getattr(columns[name], "columns", ())).count(name)) > 1:
            raise DesignError(
                f"The data have {n} columns named {name}. Rename or drop all but one."
            )


class Reader(Stored):
    """A parsed formula.

    Attributes:
        text: The formula as the user wrote it, if that was as text.
        terms: The right-hand side.
        response: The left-hand side.
        sources: Every expression that is evaluated, as Python, by the engine's name for it.
        namespace: The caller's values that the formula names.
        rewrites: Expressions to evaluate in place of some of those in `sources`.
        columns: The names of the data's columns.
        written_response: The left-hand side as text, when only the right was read.
        levels: The levels of factors that are settled already, for replaying on new data.
        units: The unit of each column of times, as first met.
    """

    def __init__(
        self,
        engine: Engine,
        formula: Formula,
        namespace: Namespace,
        columns: Iterable[Hashable] = (),
        options: Options | None = None,
    ) -> None:
        self.engine, self.options, self.columns = engine, options or Options(), list(columns)
        self.text = formula if isinstance(formula, str) else None
        self.response, self.terms, self.sources = engine.parse(formula, self.columns)
        self.written_response = ""
        self.rewrites: dict[str, str] = {}
        self.levels: dict[str, list[Hashable]] = {}
        self.units: dict[Hashable, str] = {}
        visible, hidden = ChainMap(dict(namespace), known_names()), set(self.columns)
        self.namespace: dict[str, Any] = {
            n: visible[n] for n in self.names_used() if n in visible and n not in hidden
        }

    def check_keys(self) -> Reader:
        """Refuse a coding for what is no variable of the formula."""
        words = {*self.sources, *map(expressions.word_for, self.sources.values())}
        for key in self.options.contrasts:
            if key not in words:
                raise ContrastError(
                    f"{key!r} is given a coding or called categorical, but is not a variable of "
                    f"the formula, which has {listing(sorted(words)) or 'none'}."
                    + suggestion(str(key), words)
                )
        return self

    def names_used(self) -> list[str]:
        used = (name for text in self.sources.values() for name in expressions.names_used(text))
        return list(dict.fromkeys(used))

    def key_for(self, name: str) -> str | None:
        """The key in `options.contrasts` that a variable goes by."""
        keys = (name, expressions.word_for(self.sources[name]))
        return next((key for key in keys if key in self.options.contrasts), None)

    def with_terms(self, terms: Iterable[Term]) -> Reader:
        """A reader of these terms alone, which shares what this one has learned."""
        other = copy.copy(self)
        other.response, other.terms = [], list(terms)
        other.sources = {name: self.sources[name] for name in variables_of(other.terms)}
        return other

    def with_variables(self, names: Iterable[str]) -> Reader:
        """The same for variables, each as a term of its own."""
        return self.with_terms(Term(name, (name,), name) for name in names)

    def replaying(self, design: Design) -> Reader:
        """A reader of the design's terms, which holds new data to the design's levels."""
        other = self.with_terms(design.terms)
        other.levels = {name: v.stated or [] for name, v in design.variables.items() if v.is_factor}
        return other

    def evaluate(self, columns: Columns) -> Rows:
        """Evaluate every expression. Stateful transforms learn from the first data they meet."""
        n = None if columns.index is None else len(columns.index)
        rows, columns = Rows(0, {}), columns.in_units(self.units)
        for name, source in self.sources.items():
            key = self.key_for(name)
            is_factor = key is not None or name in self.levels
            try:
                variable, values = self.engine.evaluate(
                    name, self.rewrites.get(name), columns, self.namespace, is_factor
                )
            except Exception as error:
                _refuse_repeated(source, columns)
                raise self._explained(error, name, columns) from error
            n = len(values) if n is None else n
            if len(values) != n:
                _refuse_repeated(source, columns)
                raise DesignError(
                    f"{name} has {len(values):,} value(s), but there are {n:,} rows."
                    + self._not_a_column(expressions.word_for(source), columns)
                )
            rows.variables[name] = self._with_contrast(variable, key)
            (rows.codes if variable.is_factor else rows.numerics)[name] = values
            if (missing := missing_rows(values)) is not None:
                rows.missing[name] = missing
        rows.n = n or 0
        return rows

    def _with_contrast(self, variable: Variable, key: str | None) -> Variable:
        given = None if key is None else self.options.contrasts[key]
        if given is None and any(variable.name in term.variables for term in self.terms):
            given = self.options.default_contrasts
        elif given is not None and variable.contrast is not None:
            written = as_coding(variable.contrast)
            if not (isinstance(written, Coding) and written == as_coding(given)):
                raise ContrastError(
                    f"The coding given for {key!r} conflicts with the one written in the formula, "
                    f"{variable.name}. Keep one of the two."
                )
        if variable.is_factor and variable.contrast is None:
            return replace(variable, contrast=given)
        return variable

    def _not_a_column(self, name: str, columns: Columns) -> str:
        # A chunk has only the columns that the formula names.
        names = self.columns if set(columns) <= set(self.columns) else list(columns)
        if name in columns or name not in self.names_used():
            return ""
        names = list(columns) if name in names else names
        hint = suggestion(name, names) or (f" It has {listing(names, 12)}." if names else "")
        return f" The data has no column {name!r}.{hint}"

    def _explained(self, error: Exception, name: str, columns: Columns) -> Exception:
        cause, provided = error.__cause__ or error, self.engine.builtins
        if isinstance(cause, ContrastError):
            return ContrastError(f"In {name}: {cause}")
        known = ChainMap(self.namespace, dict(provided), vars(builtins))
        used = sorted(expressions.operands(self.sources[name]))
        word = expressions.word_for(self.sources[name])
        hints = (self._not_a_column(n, columns) for n in used if n not in known or n == word)
        hint = next(filter(None, hints), "")
        for called in set(expressions.names_used(self.sources[name])).difference(used):
            is_hidden = called in columns or not callable(self.namespace.get(called, print))
            if is_hidden and called in provided and "not callable" in str(cause):
                hint = f" Your own {called} hides the engine's function of that name: rename it."
        if hint and isinstance(cause, NameError | KeyError):
            return DesignError(f"Cannot evaluate {name}.{hint}")
        return DesignError(f"Cannot evaluate {name}: {type(cause).__name__}: {cause}.{hint}")

    def settle(self, variable: Variable, present: Mask) -> Variable:
        """The factor with the levels that the engine gives it, in the engine's order.

        `present` says which of its values are left once incomplete rows are dropped.
        """
        values = variable.levels or []
        used = [value for value, kept in zip(values, present) if kept]
        if variable.name in self.levels:
            levels = self.levels[variable.name]
        elif variable.stated is not None:
            levels = variable.stated
        elif variable.declared:
            levels = [value for value in values if value is not None]
        else:
            levels = self.engine.order(values, present)
        if self.options.drop_unused and variable.name not in self.levels:
            keep = set(used)
            every, levels = levels, [level for level in levels if level in keep]
            if len(levels) < len(every):
                coding = coding_without_unused(self.engine, variable, every, levels)
                variable = replace(variable, contrast=coding)
        known = set(levels)
        strays = [value for value in used if value not in known]
        if strays:
            self._check_strays(variable, strays)
        return replace(variable, stated=levels, levels=[*levels, *strays], parts={})

    def _check_strays(self, factor: Variable, strays: Sequence[Hashable]) -> None:
        if not self.engine.accepts_strays:
            raise ContrastError(f"In {factor.name}: {shown(strays)} are not among its levels.")
        if factor.name in self.levels:
            unseen = (value for value in strays if value is not None)
            refuse_unseen(factor.word, unseen, self.levels[factor.name])
        else:
            outside = f"{factor.name} has values outside its levels: {shown(strays)}."
            warn(f"{outside} {self.engine.name} codes them as zeros.", DataMismatchWarning)

    def settled(self, rows: Rows) -> Rows:
        """Complete rows with every factor settled."""
        factors = {n: self.settle(rows.variables[n], rows.present(n)) for n in rows.codes}
        return rows.recoded(factors)

    def check_codings(self, rows: Rows) -> None:
        """Refuse a coding that does not suit the levels in the complete rows, if there are any."""
        complete = rows.complete()
        for name in complete.codes if complete.n else ():
            if name in self.sources and complete.variables[name].contrast is not None:
                self.part(self.settle(complete.variables[name], complete.present(name)), False)

    def plan(self, variables: Mapping[str, Variable]) -> tuple[list[Term], list[Plan]]:
        """The terms in the engine's order, and their blocks."""
        by_engine = self.options.promotion is None
        terms, plans = self.engine.plan(self.terms, variables, reduce=by_engine)
        factors = {name for name, variable in variables.items() if variable.spans_intercept}
        return terms, plans if by_engine else plans_by_rule(plans, factors)

    def design(self, variables: Mapping[str, Variable], plans: list[Plan] | None = None) -> Design:
        """Lay out the columns for settled variables."""
        terms, plans = self.plan(variables) if plans is None else (self.terms, plans)
        blocks = [
            Block(p.term, tuple(self.part(variables[n], full) for n, full in p.full), p.scale)
            for p in plans
        ]
        return Design(terms, blocks, variables)

    def part(self, variable: Variable, full: bool) -> Part:
        """A variable's full or reduced columns."""
        if full not in variable.parts:
            try:
                matrix, names = self.engine.code(variable, full)
            except Exception as error:
                raise ContrastError(f"In {variable.name}: {error}") from error
            if matrix.shape[0] != variable.size:
                raise ContrastError(
                    f"In {variable.name}: the coding has {matrix.shape[0]} rows for "
                    f"{variable.size} levels."
                )
            variable.parts[full] = Part(variable.name, names, full, compact(matrix))
        return variable.parts[full]

    def __copy__(self) -> Reader:
        other = object.__new__(Reader)
        vars(other).update(vars(self))
        return other

    def _stored(self) -> dict[str, Any]:
        """Modules and our own functions go by their names, which do not move."""
        modules = {n: v.__name__ for n, v in self.namespace.items() if isinstance(v, ModuleType)}
        ours = [name for name, value in self.namespace.items() if value is ObservedCells]
        values = {n: v for n, v in self.namespace.items() if n not in modules and n not in ours}
        return {**vars(self), "namespace": portable(values), "modules": modules, "cells": ours}

    def _restore(self, state: dict[str, Any]) -> None:
        modules = {n: importlib.import_module(path) for n, path in state.pop("modules").items()}
        ours = dict.fromkeys(state.pop("cells", ()), ObservedCells)
        vars(self).update(state, namespace=state["namespace"] | modules | ours)

"""What reading a formula involves, whichever engine does the parsing and evaluating."""

from __future__ import annotations

import builtins
import copy
import importlib
import sys
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, dense
from contrastkit.codings.base import Coding, as_coding
from contrastkit.codings.bound import ContrastsMatrix
from contrastkit.codings.registry import known_codings
from contrastkit.design import expressions
from contrastkit.design.frames import column_names
from contrastkit.design.redundancy import scopes_by_rule
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design, Part, Scope, Term, Variable, variables_of
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import ContrastError, DesignError

#: A variable, its codes or columns, and which rows are missing (None if none is).
Evaluated = tuple[Variable, Ints | Floats, Mask | None]
_Self = TypeVar("_Self", bound="Reader")


@dataclass(frozen=True)
class Options:
    """Choices made beside the formula.

    Attributes:
        contrasts: A coding by variable. A key makes its variable a factor, even with None.
        default_contrasts: The coding of every other factor that has none written.
        promotion: None for the engine's own choice, or "statsmodels.jl".
        drop_unused: Whether levels without rows are left out.
    """

    contrasts: Mapping[str, Any] = field(default_factory=dict)
    default_contrasts: Any = None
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


def caller_scope(depth: int = 0) -> Mapping[str, Any]:
    """The names visible to the caller of the function that calls this, `depth` frames further."""
    frame = sys._getframe(depth + 2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Reader(ABC):
    """A parsed formula that evaluates data as its engine would, and lays out the columns.

    Attributes:
        terms: The right-hand side.
        response: The left-hand side.
        sources: The text of every expression that is evaluated, by the engine's name for it.
        scope: The caller's values that the formula names.
        rewrites: Expressions to evaluate in place of some of those in `sources`.
        columns: The names of the data's columns.
        written_response: The left-hand side as text, when only the right was read.
        levels: The levels of factors that are settled already, for replaying on new data.
    """

    engine: ClassVar[str]

    def __init__(
        self,
        formula: Any,
        scope: Mapping[str, Any],
        columns: Sequence[Hashable] = (),
        options: Options | None = None,
        check_keys: bool = True,
    ) -> None:
        self.options = options or Options()
        self.columns = list(columns)
        self.written_response = ""
        self.rewrites: dict[str, str] = {}
        self.levels: dict[str, list[Hashable]] = {}
        self.sources: dict[str, str] = {}
        self.response, self.terms = self._parse(formula, columns)
        visible, shadowed = ChainMap(dict(scope), known_codings()), set(columns)
        self.scope = {
            n: visible[n] for n in self.names_used() if n in visible and n not in shadowed
        }
        words = {*self.sources, *map(expressions.word_for, self.sources.values())}
        for key in self.options.contrasts:
            if check_keys and key not in words:
                raise ContrastError(
                    f"{key!r} is given a coding or called categorical, but is not a variable of "
                    f"the formula, which has {listing(sorted(words)) or 'none'}."
                    + suggestion(str(key), words)
                )

    @abstractmethod
    def _parse(self, formula: Any, columns: Sequence[Hashable]) -> tuple[list[Term], list[Term]]:
        """Both sides of the formula. Adds their expressions to `sources`."""

    @abstractmethod
    def _evaluator(self, data: Any) -> tuple[Callable[[str, bool], Evaluated], int | None]:
        """A function of a variable's name and whether it must be a factor; the number of rows."""

    @abstractmethod
    def _found_levels(self, variable: Variable, present: Mask) -> list[Hashable]:
        """The levels, in order, that the engine finds in a column with no declared ones."""

    @abstractmethod
    def _strays(self, variable: Variable, values: list[Hashable]) -> list[Hashable]:
        """Those of the values, which lie outside the stated levels, that the engine accepts."""

    @abstractmethod
    def _engine_scopes(self, variables: Mapping[str, Variable], reduce: bool) -> list[Scope]:
        """The engine's blocks for `terms`, or with `reduce` off, one in full for each term."""

    @abstractmethod
    def _code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        """A factor's coding matrix and the names of its columns."""

    @abstractmethod
    def builtins(self) -> Mapping[str, Any]:
        """The names that the engine provides."""

    def names_used(self) -> list[str]:
        used = (name for text in self.sources.values() for name in expressions.names_used(text))
        return list(dict.fromkeys(used))

    def spelled(self, name: str) -> str:
        """How to write a variable in a formula."""
        return self.sources[name]

    def formula_for(self, terms: Iterable[Term]) -> str:
        """A formula with the same response and these terms."""
        sources = [term.source for term in terms]
        right = [source for source in sources if source != "1"]
        right = (right or ["1"]) if "1" in sources else ["0", *right]
        left = " + ".join(term.source for term in self.response) or self.written_response
        return f"{left} ~ {' + '.join(right)}" if left else " + ".join(right)

    def reread(self: _Self, formula: str) -> _Self:
        """A reader for a variant of the formula, with the same scope and options."""
        other = copy.copy(self)
        other.sources, other.levels = {}, {}
        other.response, other.terms = other._parse(formula, ())
        if self.written_response:
            return other.with_terms(other.terms)
        return other

    def with_terms(self: _Self, terms: Iterable[Term]) -> _Self:
        """A reader of these terms alone, which shares what this one has learned."""
        other = copy.copy(self)
        other.response, other.terms = [], list(terms)
        other.sources = {name: self.sources[name] for name in variables_of(other.terms)}
        return other

    def with_variables(self: _Self, names: Iterable[str]) -> _Self:
        """The same for variables, each as a term of its own."""
        return self.with_terms(Term(name, (name,), name) for name in names)

    def replaying(self: _Self, design: Design) -> _Self:
        """A reader of the design's terms, which holds new data to the design's levels."""
        other = self.with_terms(design.terms)
        other.remember(design.variables)
        return other

    def evaluate(self, data: Any, columns: Sequence[Hashable] | None = None) -> Rows:
        """Evaluate every expression. Stateful transforms learn from the first data they meet.

        `columns`, for messages, lists those of the whole table when `data` has only some.
        """
        columns = column_names(data) if columns is None else columns
        evaluate, n = self._evaluator(data)
        rows = Rows(0, {})
        for name, source in self.sources.items():
            keys = (name, expressions.word_for(source))
            key = next((key for key in keys if key in self.options.contrasts), None)
            try:
                variable, values, missing = evaluate(name, key is not None or name in self.levels)
            except Exception as error:
                raise self._explained(error, name, columns) from error
            n = len(values) if n is None else n
            if len(values) != n:
                raise DesignError(
                    f"{name} has {len(values):,} value(s), but there are {n:,} rows."
                    + self._not_a_column(expressions.word_for(source), columns)
                )
            rows.variables[name] = self._with_contrast(variable, key)
            (rows.codes if variable.is_factor else rows.numerics)[name] = values
            if missing is not None:
                rows.missing[name] = missing
        rows.n = n or 0
        return rows

    def _with_contrast(self, variable: Variable, key: str | None) -> Variable:
        given = None if key is None else self.options.contrasts[key]
        if given is None:
            given = self.options.default_contrasts
        elif variable.contrast is not None:
            written = as_coding(variable.contrast)
            if not (isinstance(written, Coding) and written == as_coding(given)):
                raise ContrastError(
                    f"The coding given for {key!r} conflicts with the one written in the formula, "
                    f"{variable.name}. Keep one of the two."
                )
        if variable.is_factor and variable.contrast is None:
            return replace(variable, contrast=given)
        return variable

    def _not_a_column(self, name: str, columns: Sequence[Hashable]) -> str:
        if name in columns or name not in self.names_used():
            return ""
        hint = suggestion(name, columns) or (f" It has {listing(columns, 12)}." if columns else "")
        return f" The data has no column {name!r}.{hint}"

    def _explained(self, error: Exception, name: str, columns: Sequence[Hashable]) -> Exception:
        cause = error.__cause__ or error
        if isinstance(cause, ContrastError):
            return ContrastError(f"In {name}: {cause}")
        known = ChainMap(self.scope, dict(self.builtins()), vars(builtins))
        used = sorted(expressions.operands(self.sources[name]))
        word = expressions.word_for(self.sources[name])
        hints = (self._not_a_column(n, columns) for n in used if n not in known or n == word)
        hint = next(filter(None, hints), "")
        for called in set(expressions.names_used(self.sources[name])).difference(used):
            is_hidden = called in columns or not callable(self.scope.get(called, print))
            if is_hidden and called in self.builtins() and "not callable" in str(cause):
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
            levels = self._found_levels(variable, present)
        if self.options.drop_unused and variable.name not in self.levels:
            keep = set(used)
            levels = [level for level in levels if level in keep]
        known = set(levels)
        strays = self._strays(variable, [value for value in used if value not in known])
        return replace(variable, stated=levels, levels=[*levels, *strays], parts={})

    def settled(self, rows: Rows) -> Rows:
        """Complete rows with every factor settled."""
        factors = {
            name: self.settle(rows.variables[name], rows.present(name)) for name in rows.codes
        }
        return rows.recoded(factors)

    def remember(self, variables: Mapping[str, Variable]) -> None:
        """Hold new data to the levels of these settled variables."""
        self.levels = {name: v.stated or [] for name, v in variables.items() if v.is_factor}

    def scopes(self, variables: Mapping[str, Variable]) -> list[Scope]:
        if self.options.promotion is None:
            return self._engine_scopes(variables, reduce=True)
        factors = {name for name, variable in variables.items() if variable.spans_intercept}
        return scopes_by_rule(self._engine_scopes(variables, reduce=False), factors)

    def design(
        self, variables: Mapping[str, Variable], scopes: list[Scope] | None = None
    ) -> Design:
        """Lay out the columns for settled variables."""
        blocks = [
            Block(s.term, tuple(self._part(variables[n], full) for n, full in s.full), s.scale)
            for s in (self.scopes(variables) if scopes is None else scopes)
        ]
        return Design(self.terms, blocks, variables)

    def _part(self, variable: Variable, full: bool) -> Part:
        if full not in variable.parts:
            try:
                matrix, names = self._code(variable, full)
            except Exception as error:
                raise ContrastError(f"In {variable.name}: {error}") from error
            if matrix.shape[0] != variable.size:
                raise ContrastError(
                    f"In {variable.name}: the coding has {matrix.shape[0]} rows for "
                    f"{variable.size} levels."
                )
            variable.parts[full] = Part(variable.name, names, full, compact(matrix))
        return variable.parts[full]

    def __copy__(self: _Self) -> _Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        modules = {n: v.__name__ for n, v in self.scope.items() if isinstance(v, ModuleType)}
        scope = {name: value for name, value in self.scope.items() if name not in modules}
        return {**vars(self), "scope": scope, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = state.pop("modules")
        vars(self).update(state)
        self.scope.update({name: importlib.import_module(path) for name, path in modules.items()})


def compact(matrix: Matrix) -> Matrix:
    """A coding as floats: sparse if it is large and mostly zeros, and otherwise dense."""
    rows, columns = matrix.shape
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if rows > 64 and filled < rows * columns / 16:
        return sparse.csr_matrix(matrix, dtype=float)
    values = dense(matrix).astype(float)
    # The engines' polynomials have 1e-17 for 0. At unit length, that could pass for a column.
    values[np.abs(values) < 1e-14 * np.abs(values).max(axis=0, initial=0)] = 0
    return values

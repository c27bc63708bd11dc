"""patsy as an engine. Every use of its internals is in this file."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.state
from patsy.categorical import CategoricalSniffer, guess_categorical
from patsy.contrasts import code_contrast_matrix
from patsy.util import no_pickling
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.codings.base import as_coding
from contrastkit.codings.cells import Cell
from contrastkit.codings.engines import EngineContrast
from contrastkit.codings.trends import PATSY_TRANSFORMS
from contrastkit.data.columns import Columns, as_numbers, factorize
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import (
    Engine,
    Formula,
    Namespace,
    Parsed,
    Part,
    Plan,
    Spec,
    Term,
    Variable,
    compact,
    variables_of,
)
from contrastkit.errors import ContrastError, DesignError
from contrastkit.stored import Stored

_BOX = type(patsy.builtins.C(None))
_NA = patsy.NAAction()
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BUILTINS |= PATSY_TRANSFORMS


class PatsyEngine(Engine):
    name = "patsy"
    accepts_strays = False

    def __init__(self) -> None:
        #: What the stateful transforms in each expression have learned.
        self._learned: dict[str, dict[str, object]] = {}

    @property
    def builtins(self) -> Namespace:
        return _BUILTINS

    def parse(self, formula: Formula, columns: Sequence[Hashable] = ()) -> Parsed:
        if isinstance(formula, str):
            syntax.check_size(formula, 1, expands_powers=False)
        try:
            parsed = patsy.ModelDesc.from_formula(formula) if isinstance(formula, str) else formula
        except Exception as error:
            raise DesignError(f"patsy cannot read the formula: {error}") from error
        left, right = ([*map(_term, side)] for side in (parsed.lhs_termlist, parsed.rhs_termlist))
        return Parsed(left, right, {name: name for name in variables_of(left + right)})

    def spell(self, name: str) -> str:
        return name

    def evaluate(
        self, name: str, rewrite: str | None, columns: Columns, namespace: Namespace, factor: bool
    ) -> tuple[Variable, Ints | Floats]:
        is_column = name in columns and expressions.is_plain_name(name)
        value = columns[name] if is_column else self._value(name, rewrite, columns, namespace)
        box = value if isinstance(value, _BOX) else _BOX(value, None, None)
        if callable(box.data):
            raise TypeError("it is a function, not a column")
        is_indexed = isinstance(box.data, pd.Series | pd.DataFrame) and columns.index is not None
        if is_indexed and not box.data.index.equals(columns.index):
            raise ValueError("its index differs from the data's")
        # patsy's own guess would first copy a Series into an array of objects.
        is_series = isinstance(value, pd.Series)
        if factor or (value.dtype.kind not in "iufcm" if is_series else guess_categorical(value)):
            return _evaluated_factor(name, box)
        numbers = as_numbers(value)
        return _numeric(name, numbers.shape[1]), numbers

    def _value(self, name: str, rewrite: str | None, data: Columns, namespace: Namespace) -> Any:
        factor = patsy.EvalFactor(rewrite or name)
        environment = patsy.EvalEnvironment([{k: original(v) for k, v in namespace.items()}])
        state: dict[str, Any] = {}
        passes = factor.memorize_passes_needed(state, environment)
        transforms = state["transforms"]
        if name in self._learned:
            transforms.update({key: original(t) for key, t in self._learned[name].items()})
        else:
            slow = [key for key, t in transforms.items() if type(t) is patsy.state.Standardize]
            transforms.update({key: Standardize() for key in slow})
            for which in range(passes):
                factor.memorize_chunk(state, which, data)
                factor.memorize_finish(state, which)
            self._learned[name] = portable(transforms)
        return factor.eval(state, data)

    def order(self, values: list[Hashable], present: Mask) -> list[Hashable]:
        # patsy finds levels before it drops incomplete rows, so `present` plays no part.
        if set(map(type, values)) in ({str}, {int}, {Cell}):  # Its own sort is slow.
            return sorted(values)  # type: ignore[type-var]
        sniffer = CategoricalSniffer(_NA)
        sniffer.sniff(values)
        return list(sniffer.levels_contrast()[0])

    def plan(
        self, terms: list[Term], variables: Mapping[str, Variable], reduce: bool
    ) -> tuple[list[Term], list[Plan]]:
        if not reduce:
            return terms, [Plan(t, tuple((name, True) for name in t.variables)) for t in terms]
        stand_ins = {n: _StandIn(n, variables[n].is_factor) for n in variables_of(terms)}
        ours = {patsy.Term([stand_ins[name] for name in t.variables]): t for t in terms}
        environment = patsy.EvalEnvironment([])
        (info,) = patsy.design_matrix_builders([list(ours)], lambda: iter([{}]), environment)
        return [ours[term] for term in info.terms], [
            Plan(ours[term], tuple((f.name(), f.is_full(subterm)) for f in subterm.factors))
            for term, subterms in info.term_codings.items()
            for subterm in subterms
        ]

    def code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        levels, contrast = tuple(variable.levels or ()), as_coding(original(variable.contrast))
        # patsy's protocol is dense, which thousands of levels cannot afford.
        if isinstance(contrast, EngineContrast):
            matrix, labels = contrast._columns(levels, full)
            return matrix, [f"{variable.name}[{label}]" for label in labels]
        if contrast is None and len(levels) > 1:
            suffixes = patsy.contrasts._name_levels("" if full else "T.", levels[not full :])
            matrix = sparse.identity(len(levels), format="csc")[:, int(not full) :]
            return matrix, [variable.name + suffix for suffix in suffixes]
        if hasattr(contrast, "get_coding_matrix") and not hasattr(contrast, "code_with_intercept"):
            raise ContrastError("that is a coding of formulaic's, and the engine here is patsy.")
        coded = code_contrast_matrix(full, levels, contrast, default=patsy.Treatment)
        return coded.matrix, [variable.name + suffix for suffix in coded.column_suffixes]

    def recall(self, info: Spec) -> tuple[Formula, Namespace, dict[str, Variable], list[Plan]]:
        """The terms, the caller's names, the variables and the blocks behind a `DesignInfo`."""
        infos = {factor.name(): about for factor, about in info.factor_infos.items()}
        states = {name: about.state for name, about in infos.items() if "eval_env" in about.state}
        namespace = {
            word: state["eval_env"].namespace[word]
            for name, state in states.items()
            for word in expressions.names_used(name)
            if word in state["eval_env"].namespace
        }
        self._learned = {name: portable(state["transforms"]) for name, state in states.items()}
        variables = {
            name: _numeric(name, about.num_columns)
            if about.categories is None
            else _factor(name, list(about.categories), list(about.categories))
            for name, about in infos.items()
        }
        plans = []
        for term, subterms in info.term_codings.items():
            for subterm in subterms:
                full = dict.fromkeys((factor.name() for factor in subterm.factors), True)
                for factor, coded in subterm.contrast_matrices.items():
                    name, (k, width) = factor.name(), coded.matrix.shape
                    full[name] = width >= k
                    names = [name + suffix for suffix in coded.column_suffixes]
                    part = Part(name, names, full[name], compact(coded.matrix))
                    variables[name].parts[part.full] = part
                plans.append(Plan(_term(term), tuple(full.items())))
        return patsy.ModelDesc([], info.terms), namespace, variables, plans


def _term(term: patsy.Term) -> Term:
    names = tuple(factor.name() for factor in term.factors)
    return Term(term.name(), names, ":".join(names) or "1")


def _numeric(name: str, width: int) -> Variable:
    names = [name] if width == 1 else [f"{name}[{i}]" for i in range(width)]
    part = Part(name, names, picks=range(width))
    return Variable(name, expressions.word_for(name), width=width, parts={True: part})


def _factor(name: str, levels: list[Hashable], stated: list[Hashable] | None) -> Variable:
    return Variable(name, expressions.word_for(name), levels, stated=stated, spans_intercept=True)


def _evaluated_factor(name: str, box: Any) -> tuple[Variable, Ints]:
    codes, values, declared = factorize(box.data)
    if not declared:  # To patsy the text "nan" is missing.
        kept = np.array([not _is_nan_text(value) for value in values], dtype=bool)
        if not kept.all():
            codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
            values = [value for value, keep in zip(values, kept) if keep]
    variable = _factor(name, values, None if box.levels is None else list(box.levels))
    variable.declared, variable.contrast = declared, portable(box.contrast)
    return variable, codes


def _is_nan_text(value: Hashable) -> bool:
    return isinstance(value, str) and "nan" in value.lower() and _NA.is_categorical_NA(value)


class _StandIn:
    """A two-level factor or a numeric, to learn how patsy lays terms out without coding them."""

    origin = None
    # patsy refuses a column that is named like a term, and no term has a line break.
    _CODED = tuple(patsy.ContrastMatrix(np.eye(2, k), ["\n1", "\n2"][:k]) for k in (1, 2))

    def __init__(self, name: str, is_factor: bool) -> None:
        self._name, self._is_factor = name, is_factor

    def name(self) -> str:
        return self._name

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return _BOX(None, self, (0, 1)) if self._is_factor else np.zeros(1)

    def code_with_intercept(self, levels: object) -> patsy.ContrastMatrix:
        return self._CODED[True]

    def code_without_intercept(self, levels: object) -> patsy.ContrastMatrix:
        return self._CODED[False]

    def is_full(self, subterm: patsy.SubtermInfo) -> bool:
        return subterm.contrast_matrices.get(self) is not self._CODED[False]


class Standardize(patsy.state.Standardize):  # type: ignore[misc]
    """patsy's `standardize` without its loop over rows. It learns from one chunk only."""

    def memorize_chunk(self, x: Floats, *args: object, **kwargs: object) -> None:
        columns = as_numbers(x)
        self.current_n = len(columns)
        self.current_mean = columns.mean(axis=0)
        self.current_M2 = ((columns - self.current_mean) ** 2).sum(axis=0)


class Portable(Stored):
    """Carries one of patsy's own codings or transforms, which refuse to be pickled."""

    def __init__(self, value: object) -> None:
        is_ours = isinstance(value, Standardize)  # It has learned, so patsy's class will do.
        self.kind, self.attributes = (
            patsy.state.Standardize if is_ours else type(value),
            vars(value),
        )


def portable(value: Any) -> Any:
    """The value, or the values of a dict, in a form that can be pickled."""
    if type(value) is dict:
        return {key: portable(each) for key, each in value.items()}
    refuses = getattr(type(value), "__getstate__", None) is no_pickling
    return Portable(value) if refuses else value


def original(value: Any) -> Any:
    if not isinstance(value, Portable):
        return value
    restored: object = object.__new__(value.kind)
    vars(restored).update(value.attributes)
    return restored

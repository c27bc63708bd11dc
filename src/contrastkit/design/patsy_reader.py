"""Read formulas with patsy. Every use of patsy's internals is in this file."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.categorical import CategoricalSniffer, guess_categorical
from patsy.contrasts import code_contrast_matrix
from patsy.state import Standardize
from patsy.util import no_pickling

from contrastkit.algebra.arrays import Mask, Matrix
from contrastkit.codings.levels import shown
from contrastkit.design import expressions
from contrastkit.design.frames import as_pandas
from contrastkit.design.reader import Evaluated, Options, Reader, compact
from contrastkit.design.rows import as_columns, factorize, nan_rows
from contrastkit.design.structure import Design, Part, Scope, Term, Variable, variables_of
from contrastkit.errors import ContrastError, DesignError

_BOX = type(patsy.builtins.C(None))
_NA = patsy.NAAction()
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


class PatsyReader(Reader):
    engine = "patsy"

    def __init__(
        self,
        formula: Any,
        scope: Mapping[str, Any],
        columns: Sequence[Hashable] = (),
        options: Options | None = None,
    ) -> None:
        super().__init__(formula, scope, columns, options)
        self.options = Options(
            {key: _portable(coding) for key, coding in self.options.contrasts.items()},
            _portable(self.options.default_contrasts),
            self.options.promotion,
            self.options.drop_unused,
        )
        #: What the stateful transforms in each expression have learned.
        self._learned: dict[str, dict[str, Any]] = {}

    @classmethod
    def from_spec(cls, info: Any) -> tuple[Reader, Design]:
        """The reader and design behind a `DesignInfo`."""
        infos = {factor.name(): about for factor, about in info.factor_infos.items()}
        states = {name: about.state for name, about in infos.items() if "eval_env" in about.state}
        scope = {
            word: state["eval_env"].namespace[word]
            for name, state in states.items()
            for word in expressions.names_used(name)
            if word in state["eval_env"].namespace
        }
        reader = cls(patsy.ModelDesc([], info.terms), scope)
        reader._learned = {name: _portables(state["transforms"]) for name, state in states.items()}
        variables = {
            name: _numeric(name, about.num_columns)
            if about.categories is None
            else _factor(name, list(about.categories), stated=list(about.categories))
            for name, about in infos.items()
        }
        scopes = []
        for term, subterms in zip(reader.terms, info.term_codings.values()):
            for subterm in subterms:
                full = dict.fromkeys((factor.name() for factor in subterm.factors), True)
                for factor, coded in subterm.contrast_matrices.items():
                    name, (k, width) = factor.name(), coded.matrix.shape
                    full[name] = width >= k
                    names = [name + suffix for suffix in coded.column_suffixes]
                    part = Part(name, names, full[name], compact(coded.matrix))
                    variables[name].parts[part.full] = part
                scopes.append(Scope(term, tuple(full.items())))
        reader.remember(variables)
        return reader, reader.design(variables, scopes)

    def builtins(self) -> Mapping[str, Any]:
        return _BUILTINS

    def _parse(self, formula: Any, columns: Sequence[Hashable]) -> tuple[list[Term], list[Term]]:
        try:
            parsed = patsy.ModelDesc.from_formula(formula) if isinstance(formula, str) else formula
        except Exception as error:
            raise DesignError(f"patsy cannot read the formula: {error}") from error
        left, right = (
            [_term(t) for t in side] for side in (parsed.lhs_termlist, parsed.rhs_termlist)
        )
        self.sources.update((name, name) for term in left + right for name in term.variables)
        return left, right

    def _evaluator(self, data: Any) -> tuple[Callable[[str, bool], Evaluated], int | None]:
        data = as_pandas(data, self.names_used())
        index = data.index if isinstance(data, pd.DataFrame) else None

        def evaluate(name: str, categorical: bool) -> Evaluated:
            value = self._value(name, data)
            box = value if isinstance(value, _BOX) else _BOX(value, None, None)
            if callable(box.data):
                raise TypeError("it is a function, not a column")
            pandas = isinstance(box.data, pd.Series | pd.DataFrame)
            if pandas and index is not None and not box.data.index.equals(index):
                raise ValueError("its index differs from the data's")
            # patsy's own guess would first copy text into an array of objects.
            text = isinstance(getattr(value, "dtype", None), pd.StringDtype)
            if categorical or text or guess_categorical(value):
                return _evaluated_factor(name, box)
            columns = as_columns(value)
            return _numeric(name, columns.shape[1]), columns, nan_rows(columns)

        return evaluate, None if index is None else len(index)

    def _value(self, name: str, data: Any) -> Any:
        if isinstance(data, pd.DataFrame) and name in data and expressions.is_plain_name(name):
            return data[name]
        factor = patsy.EvalFactor(self.rewrites.get(name, name))
        scope = {name: _original(value) for name, value in self.scope.items()}
        state: dict[str, Any] = {}
        passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
        transforms = state["transforms"]
        if name in self._learned:
            transforms.update({key: _original(t) for key, t in self._learned[name].items()})
        else:
            transforms.update(
                {k: _Standardize() for k in transforms if type(transforms[k]) is Standardize}
            )
            for which in range(passes):
                factor.memorize_chunk(state, which, data)
                factor.memorize_finish(state, which)
            self._learned[name] = _portables(transforms)
        return factor.eval(state, data)

    def _found_levels(self, variable: Variable, present: Mask) -> list[Hashable]:
        # patsy finds levels before it drops incomplete rows, so `present` plays no part.
        sniffer = CategoricalSniffer(_NA)
        sniffer.sniff(variable.levels)
        return list(sniffer.levels_contrast()[0])

    def _strays(self, variable: Variable, values: list[Hashable]) -> list[Hashable]:
        if values:
            raise ContrastError(f"In {variable.name}: {shown(values)} are not among its levels.")
        return []

    def _engine_scopes(self, variables: Mapping[str, Variable], reduce: bool) -> list[Scope]:
        if not reduce:
            return [Scope(t, tuple((name, True) for name in t.variables)) for t in self.terms]
        stand_ins = {
            name: _StandIn(name, variables[name].is_factor) for name in variables_of(self.terms)
        }
        terms = {patsy.Term([stand_ins[name] for name in t.variables]): t for t in self.terms}
        environment = patsy.EvalEnvironment([])
        (info,) = patsy.design_matrix_builders([list(terms)], lambda: iter([{}]), environment)
        self.terms = [terms[term] for term in info.terms]
        return [
            Scope(terms[term], tuple((f.name(), f.is_full(subterm)) for f in subterm.factors))
            for term, subterms in info.term_codings.items()
            for subterm in subterms
        ]

    def _code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        levels, contrast = tuple(variable.levels or ()), _original(variable.contrast)
        if hasattr(contrast, "get_coding_matrix") and not hasattr(contrast, "code_with_intercept"):
            raise ContrastError("that is a coding of formulaic's, and the engine here is patsy.")
        coded = code_contrast_matrix(full, levels, contrast, default=patsy.Treatment)
        return coded.matrix, [variable.name + suffix for suffix in coded.column_suffixes]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {**state, "scope": _portables(state["scope"])}


def _term(term: Any) -> Term:
    names = tuple(factor.name() for factor in term.factors)
    return Term(term.name(), names, ":".join(names) or "1")


def _numeric(name: str, width: int) -> Variable:
    names = [name] if width == 1 else [f"{name}[{i}]" for i in range(width)]
    part = Part(name, names, picks=range(width))
    return Variable(name, expressions.word_for(name), width=width, parts={True: part})


def _factor(name: str, levels: list[Hashable], **known: Any) -> Variable:
    return Variable(name, expressions.word_for(name), levels, spans_intercept=True, **known)


def _evaluated_factor(name: str, box: Any) -> Evaluated:
    codes, values, declared = factorize(box.data)
    if not declared:
        if getattr(getattr(box.data, "dtype", None), "kind", "") in ("M", "m") and -1 in codes:
            # To patsy NaT is a level like any other...
            codes, values = np.where(codes < 0, len(values), codes), [*values, pd.NaT]
        # ...while the text "nan" is missing.
        kept = np.array([not _is_nan_text(value) for value in values], dtype=bool)
        if not kept.all():
            codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
            values = [value for value, keep in zip(values, kept) if keep]
    stated = None if box.levels is None else list(box.levels)
    variable = _factor(
        name, values, declared=declared, stated=stated, contrast=_portable(box.contrast)
    )
    return variable, codes, codes < 0 if codes.min(initial=0) < 0 else None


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

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return _BOX(None, self, (0, 1)) if self._is_factor else np.zeros(1)

    def code_with_intercept(self, levels: Any) -> Any:
        return self._CODED[True]

    def code_without_intercept(self, levels: Any) -> Any:
        return self._CODED[False]

    def is_full(self, subterm: Any) -> bool:
        return subterm.contrast_matrices.get(self) is not self._CODED[False]


class _Standardize(Standardize):  # type: ignore[misc]
    """patsy's `standardize` without its loop over rows. It learns from one chunk only."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        columns = as_columns(x)
        self.current_n = len(columns)
        self.current_mean = columns.mean(axis=0)
        self.current_M2 = ((columns - self.current_mean) ** 2).sum(axis=0)


class _Portable:
    """Carries one of patsy's own codings or transforms, which refuse to be pickled."""

    def __init__(self, value: Any) -> None:
        self.kind, self.attributes = type(value), vars(value)


def _portable(value: Any) -> Any:
    refuses = getattr(type(value), "__getstate__", None) is no_pickling
    return _Portable(value) if refuses else value


def _portables(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _portable(value) for name, value in values.items()}


def _original(value: Any) -> Any:
    if not isinstance(value, _Portable):
        return value
    original = object.__new__(value.kind)
    vars(original).update(value.attributes)
    return original

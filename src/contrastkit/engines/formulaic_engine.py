"""formulaic as an engine. Every use of its internals is in this file."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic import ModelMatrices, ModelMatrix, ModelSpec, ModelSpecs
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.materializers.base import EncodedTermStructure
from formulaic.materializers.types import EvaluatedFactor, ScopedFactor, ScopedTerm
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, C
from formulaic.transforms.contrasts import (
    Contrasts,
    ContrastsState,
    CustomContrasts,
    TreatmentContrasts,
)
from formulaic.utils.structured import Structured
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.codings.engines import EngineContrast
from contrastkit.codings.reference import DummyCoding
from contrastkit.data.columns import Columns, as_numbers, factorize, is_text
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import (
    Contrast,
    Engine,
    Formula,
    Namespace,
    Parsed,
    Part,
    Plan,
    Spec,
    Term,
    Variable,
)
from contrastkit.errors import ContrastError, DesignError

_C_ENCODER = C(None).__formulaic_metadata__.encoder.__code__
_CATEGORICAL, _NUMERICAL = Factor.Kind.CATEGORICAL, Factor.Kind.NUMERICAL


class _Materializer(PandasMaterializer):  # type: ignore[misc]
    """The stock materializer on our columns, which it would otherwise copy into one frame."""

    REGISTER_NAME = None
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _init(self) -> None:
        pass

    @property
    def nrows(self) -> int:
        return 0 if self.data.index is None else len(self.data.index)


class FormulaicEngine(Engine):
    """It parses a formula's text, a `Formula`, or a `ModelSpec` with whatever that has learned."""

    name = "formulaic"
    accepts_strays = True

    def __init__(self) -> None:
        self._factors: dict[str, Factor] = {}
        #: The names that each expression looked up, which a `ModelSpec` reports.
        self._looked_up: dict[str, object] = {}
        self._spec: Spec = None
        self._state = ModelSpec([], output="numpy", na_action="ignore")

    @property
    def builtins(self) -> Namespace:
        return dict(TRANSFORMS)

    def parse(self, formula: Formula, columns: Sequence[Hashable] = ()) -> Parsed:
        if is_spec(formula):
            left, right = [], [term for spec in each_spec(formula) for term in spec.formula]
            for spec in each_spec(formula):
                self._state.transform_state.update(copy.deepcopy(spec.transform_state))
                for name, (kind, state) in spec.encoder_state.items():
                    self._state.encoder_state[name] = (kind, dict(state))
        else:
            parsed = parse(formula, columns)
            sides = parsed._structure if isinstance(parsed, Structured) else {"rhs": parsed}
            if set(sides) - {"lhs", "rhs"} or any(isinstance(s, tuple) for s in sides.values()):
                raise DesignError("This formula has several parts. Give one part at a time.")
            left, right = list(sides.get("lhs", ())), list(sides["rhs"])
        factors = {f.expr: f for t in left + right for f in t.factors if not _is_literal(f)}
        self._factors.update(factors)
        sources = {name: _source(factor) for name, factor in factors.items()}
        return Parsed([*map(_term, left)], [*map(_term, right)], sources)

    def spell(self, name: str) -> str:
        return _spelled(self._factors[name])

    def evaluate(
        self, name: str, rewrite: str | None, columns: Columns, namespace: Namespace, factor: bool
    ) -> tuple[Variable, Ints | Floats]:
        stock = _Materializer(columns, namespace)
        word = expressions.word_for(_source(self._factors[name]))
        native = Factor(rewrite, eval_method="python") if rewrite else self._factors[name]
        # With its levels in the spec, formulaic would refuse a number that we made a factor.
        blank = self._state.update(encoder_state={}) if self._state.encoder_state else self._state
        evaluated = stock._evaluate_factor(native, blank, set())
        self._looked_up[name] = evaluated.variables
        values, about = evaluated.values.__wrapped__, evaluated.metadata
        if callable(values):
            raise TypeError("it is a function, not a column")
        if getattr(about.encoder, "__code__", None) is _C_ENCODER:
            cells = (cell.cell_contents for cell in about.encoder.__closure__)
            written = dict(zip(about.encoder.__code__.co_freevars, cells))
            return _factor(name, word, values, written, about.spans_intercept)
        one_column = np.ndim(values) == 1 if isinstance(values, np.ndarray) else True
        wanted = factor or is_text(values) or about.kind is _CATEGORICAL
        if wanted and one_column and about.encoder is None and not about.encoded:
            return _factor(name, word, values, {}, True)
        return self._encoded(name, word, stock, evaluated)

    def _encoded(
        self, name: str, word: str, stock: _Materializer, evaluated: EvaluatedFactor
    ) -> tuple[Variable, Floats]:
        """Anything but a plain factor is encoded by formulaic, and kept as numbers."""
        full, reduced = (
            {
                name + label[len(evaluated.expr) :]: _unwrapped(column)
                for label, column in stock._encode_evaled_factor(
                    evaluated, self._state, [], reduced_rank=reduce
                ).items()
            }
            if not reduce or evaluated.metadata.spans_intercept
            else {}
            for reduce in (False, True)
        )
        columns = [as_numbers(column) for column in (reduced | full).values()]
        values = columns[0] if len(columns) == 1 else np.hstack(columns)
        if stock.data.index is not None and np.isscalar(evaluated.values.__wrapped__):
            values = np.broadcast_to(values, (stock.nrows, 1))
        return _numeric(name, word, list(full), list(reduced)), values

    def order(self, values: list[Hashable], present: Mask) -> list[Hashable]:
        used = [value for value, kept in zip(values, present) if kept and value is not None]
        if all(type(value) is str for value in used):
            return sorted(used, key=str)
        return list(pd.Categorical(pd.Series(used, dtype=object).infer_objects()).categories)

    def plan(
        self, terms: list[Term], variables: Mapping[str, Variable], reduce: bool
    ) -> tuple[list[Term], list[Plan]]:
        spec, stock = self._spec or self._state, _Materializer(Columns())
        ours: dict[formulaic.parser.types.Term, Term] = {term.native: term for term in terms}
        for factor in {factor for term in ours for factor in term.factors}:
            if _is_literal(factor):
                stock._evaluate_factor(factor, self._state, set())
                continue
            variable = variables[factor.expr]
            kind = _CATEGORICAL if variable.is_factor else _NUMERICAL
            stand_in = FactorValues(0, kind=kind, spans_intercept=variable.spans_intercept)
            stock.factor_cache[factor.expr] = EvaluatedFactor(factor, stand_in)
        clustered = stock._cluster_terms(list(ours), spec.cluster_by)
        plans = list(stock._get_scoped_terms(clustered, reduce and spec.ensure_full_rank))
        if reduce and spec.structure and {row.term for row in spec.structure} == ours.keys():
            plans = [(row.term, row.scoped_terms) for row in spec.structure]
        return [ours[term] for term, _ in plans], [
            Plan(ours[term], tuple((f.factor.expr, not f.reduced) for f in s.factors), s.scale)
            for term, scoped_terms in plans
            for s in scoped_terms
        ]

    def code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        contrast, levels = _as_contrasts(variable.contrast), list(variable.stated or ())
        state = {"categories": levels, "contrasts": ContrastsState(contrast, levels)}
        self._state.encoder_state[variable.name] = (_CATEGORICAL, state)
        if isinstance(contrast, EngineContrast) and len(levels) == variable.size:
            matrix, labels = contrast._columns(levels, full)  # `apply` would make it four times.
            return matrix, [f"{variable.name}[{label}]" for label in labels]
        # Any values beyond the stated levels get a row of zeros.
        if isinstance(contrast, DummyCoding | TreatmentContrasts):
            dummies = sparse.eye(variable.size, len(levels), format="csc")
            encoded = contrast.apply(dummies, levels, not full, "sparse")
        else:
            dummies = pd.DataFrame(np.eye(variable.size, len(levels)))
            encoded = contrast.apply(dummies, levels, not full, "numpy")
        about = encoded.__formulaic_metadata__
        # Columns are keyed by name, so formulaic loses repeated and underscored ones.
        picks = {
            about.get_format().format(name=variable.name, field=label): i
            for i, label in enumerate(about.column_names)
            if not (isinstance(label, str) and label.startswith("__"))
        }
        matrix, is_whole = encoded.__wrapped__, len(picks) == len(about.column_names)
        return matrix if is_whole else matrix[:, list(picks.values())], list(picks)

    def known_levels(self) -> dict[str, list[Hashable]]:
        """The levels of the factors in the specs that were parsed."""
        states = self._state.encoder_state.items()
        return {name: list(s["categories"]) for name, (_, s) in states if "categories" in s}

    def following(self, spec: Spec) -> tuple[FormulaicEngine, list[Term]]:
        """An engine with the settings of one part of the parsed spec, and that part's terms."""
        other = copy.copy(self)
        other._spec, rows = spec, spec.structure
        return other, [*map(_term, [row.term for row in rows] if rows else spec.formula)]

    def recall(self, spec: Spec) -> dict[str, Variable]:
        """The variables of a parsed spec that has been materialized."""
        variables, known = {}, self.known_levels()
        for name, factor in self._factors.items():
            word = expressions.word_for(_source(factor))
            if (levels := known.get(name)) is None:
                variables[name] = _numeric(name, word, *_numeric_names(spec, name))
                continue
            state = spec.encoder_state[name][1]
            contrast = state["contrasts"].contrasts if "contrasts" in state else None
            variables[name] = Variable(name, word, levels, True, levels, contrast, 1, True)
        for row in spec.structure:
            for scoped in (f for term in row.scoped_terms for f in term.factors):
                self._looked_up[scoped.factor.expr] = scoped.factor.variables
        return variables

    def record(self, spec: Spec, columns: Mapping[Term, list[str]], plans: list[Plan]) -> Spec:
        """The spec with what was learned, and with these columns and blocks as its structure."""

        def scoped(plan: Plan) -> ScopedTerm:
            factors = (
                ScopedFactor(EvaluatedFactor(self._factors[n], None, self._looked_up.get(n)), not f)
                for n, f in plan.full
            )
            return ScopedTerm(factors, plan.scale)

        learned, names = self._state.encoder_state, (n for t in columns for n in t.variables)
        return spec.update(
            structure=[
                EncodedTermStructure(t.native, [scoped(p) for p in plans if p.term == t], kept)
                for t, kept in columns.items()
            ],
            transform_state=dict(self._state.transform_state),
            encoder_state={name: learned.get(name, (_NUMERICAL, {})) for name in names},
        )


def is_spec(formula: Formula) -> bool:
    return isinstance(formula, ModelSpec | ModelSpecs)


def sides_of(specs: Spec) -> list[tuple[Spec, bool]]:
    """Each part of a `ModelSpecs`, or a `ModelSpec` alone, and whether it is a response."""
    if isinstance(specs, ModelSpec):
        return [(specs, False)]
    found: list[tuple[Spec, bool]] = []
    specs._map(lambda spec, path: found.append((spec, "lhs" in path)))
    return found


def each_spec(specs: Spec) -> list[Spec]:
    return [spec for spec, _ in sides_of(specs)]


def map_specs(specs: Spec, change: Callable[[Spec, bool], object], kind: type = ModelSpecs) -> Spec:
    """Replace each part, given its spec and whether it is a response."""
    # Given `change` itself, formulaic would call it again after any TypeError, and so hide that.
    changed = {id(spec): change(spec, is_response) for spec, is_response in sides_of(specs)}
    if isinstance(specs, ModelSpec):
        return changed[id(specs)]
    return specs._map(lambda spec: changed[id(spec)], as_type=kind)


def right_side(matrix: Matrix) -> tuple[Matrix, Spec]:
    """The values and spec of formulaic's design matrix. Anything else has no spec."""
    if isinstance(matrix, ModelMatrices):
        matrix = getattr(matrix, "rhs", None)
        if not isinstance(matrix, ModelMatrix):
            raise DesignError("These matrices have several parts. Give one part at a time.")
    if not isinstance(matrix, ModelMatrix):
        return matrix, None
    return matrix.__wrapped__, matrix.model_spec


def parse(formula: Formula, columns: Sequence[Hashable], ordering: str = "degree") -> Formula:
    """A `Formula`, in which `.` stands for the other columns."""
    if isinstance(formula, str):
        syntax.check_size(formula, len(columns), expands_powers=True)
    context = {"__formulaic_variables_available__": [c for c in columns if isinstance(c, str)]}
    try:
        return formulaic.Formula.from_spec(formula, context=context, ordering=ordering)
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        raise DesignError(f"formulaic cannot read the formula: {reason}") from error


def _is_literal(factor: Factor) -> bool:
    return bool(factor.eval_method.value == "literal")


def _source(factor: Factor) -> str:
    """The factor as Python, for reading and never for running."""
    quoted = factor.eval_method.value == "lookup" and not expressions.is_plain_name(factor.expr)
    return f"Q({factor.expr!r})" if quoted else str(factor.expr)


def _spelled(factor: Factor) -> str:
    """Python that is not one call must go in braces, or it would be read as formula."""
    text = str(factor.expr)
    if factor.eval_method.value == "lookup" and not expressions.is_plain_name(text):
        # `.` brings in any column, and nothing escapes these between backticks.
        return f"`{text}`" if text.isprintable() and not re.search(r"[`\\]|^[.01]?$", text) else ""
    is_python = factor.eval_method.value == "python"
    return f"{{{text}}}" if is_python and not expressions.is_call(text) else text


def _term(term: formulaic.parser.types.Term) -> Term:
    names = tuple(factor.expr for factor in term.factors if not _is_literal(factor))
    texts = [*map(_spelled, term.factors)]
    return Term(str(term), names, ":".join(texts) if all(texts) else "", term)


def _unwrapped(values: Any) -> Any:
    return values.__wrapped__ if isinstance(values, FactorValues) else values


def _as_contrasts(given: Contrast) -> Contrasts:
    """What `C()` makes of its second argument."""
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    if given is None or isinstance(given, Contrasts):
        return given or TreatmentContrasts()
    if hasattr(given, "code_with_intercept") or type(given).__name__ == "Portable":
        raise ContrastError("that is a coding of patsy's, and the engine here is formulaic.")
    return CustomContrasts(given)


def _factor(
    name: str, word: str, values: Iterable[Hashable], written: Namespace, spans: bool
) -> tuple[Variable, Ints]:
    """`written` holds the arguments of `C()`, and is empty for a bare factor."""
    codes, levels, declared = factorize(_unwrapped(values))
    stated = None if written.get("levels") is None else list(written["levels"])
    return Variable(name, word, levels, declared, stated, written.get("contrasts"), 1, spans), codes


def _numeric(name: str, word: str, full: list[str], reduced: list[str]) -> Variable:
    order = list(dict.fromkeys(reduced + full))
    parts = {
        is_full: Part(name, names, is_full, picks=[order.index(n) for n in names])
        for is_full, names in ((True, full), (False, reduced))
    }
    return Variable(name, word, width=len(order), spans_intercept=bool(reduced), parts=parts)


def _numeric_names(spec: Spec, name: str) -> tuple[list[str], list[str]]:
    """A numeric's full and reduced column names, which a spec keeps only inside longer ones."""
    pattern = re.compile(rf"(?:^|:)({re.escape(name)}(?:\[[^\]]*\])?)(?=:|$)")
    names: dict[bool, dict[str, None]] = {False: {}, True: {}}
    for row in spec.structure:
        scoped = (f for term in row.scoped_terms for f in term.factors if f.factor.expr == name)
        for reduced in {factor.reduced for factor in scoped}:
            found = filter(None, map(pattern.search, row.columns))
            names[reduced].update(dict.fromkeys(match[1] for match in found))
    return list(names[False] or names[True]) or [name], list(names[True])

"""Read formulas with formulaic. Every use of formulaic's internals is in this file."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from formulaic import Formula, ModelMatrices, ModelMatrix, ModelSpec, ModelSpecs
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import FactorValues, FormulaMaterializer, PandasMaterializer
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

from contrastkit.algebra.arrays import Mask, Matrix
from contrastkit.codings.levels import shown
from contrastkit.codings.reference import DummyCoding
from contrastkit.design import expressions
from contrastkit.design.frames import as_pandas, column_names, is_native
from contrastkit.design.reader import Evaluated, Options, Reader
from contrastkit.design.rows import as_columns, factorize, nan_rows, refuse_unseen
from contrastkit.design.structure import Design, Part, Scope, Term, Variable
from contrastkit.errors import ContrastError, DesignError, warn

_NO_DATA = pd.DataFrame()
_C_ENCODER: Any = C(None).__formulaic_metadata__.encoder.__code__
_CATEGORICAL, _NUMERICAL = Factor.Kind.CATEGORICAL, Factor.Kind.NUMERICAL


class FormulaicReader(Reader):
    """Reads a formula's text, a `Formula`, or a `ModelSpec` with whatever it has learned."""

    engine = "formulaic"

    def __init__(
        self,
        formula: Any,
        scope: Mapping[str, Any],
        columns: Sequence[Hashable] = (),
        options: Options | None = None,
        check_keys: bool = False,
    ) -> None:
        self._factors: dict[str, Any] = {}
        #: The names that each expression looked up, which a `ModelSpec` reports.
        self._looked_up: dict[str, Any] = {}
        self._spec = None
        self._state = ModelSpec([], output="numpy", na_action="ignore")
        # One part of a materialized formula keeps the codings of all the parts.
        is_spec = isinstance(formula, ModelSpec | ModelSpecs)
        replayed = is_spec and any(s.structure or s.encoder_state for s in each_spec(formula))
        super().__init__(formula, scope, columns, options, check_keys or not replayed)
        self.levels = {
            name: list(state["categories"])
            for name, (_, state) in self._state.encoder_state.items()
            if "categories" in state and name in self.sources
        }

    @classmethod
    def from_spec(cls, spec: Any, scope: Mapping[str, Any]) -> tuple[FormulaicReader, Design]:
        """The reader and design behind a `ModelSpec` that has been materialized."""
        reader = cls(spec, scope, options=Options(promotion=options_of(spec).promotion))
        variables = {}
        for name, source in reader.sources.items():
            word, levels = expressions.word_for(source), reader.levels.get(name)
            if levels is None:
                variables[name] = _numeric(name, word, *_numeric_names(spec, name))
                continue
            state = spec.encoder_state[name][1]
            contrast = state["contrasts"].contrasts if "contrasts" in state else None
            variables[name] = Variable(name, word, levels, True, levels, contrast, 1, True)
        for row in spec.structure:
            for scoped in (f for term in row.scoped_terms for f in term.factors):
                reader._looked_up[scoped.factor.expr] = scoped.factor.variables
        reader = reader.for_spec(spec)
        return reader, reader.design(variables)

    def builtins(self) -> Mapping[str, Any]:
        return dict(TRANSFORMS)

    def spelled(self, name: str) -> str:
        return _braced(self._factors[name], self.sources[name])

    def _parse(self, formula: Any, columns: Sequence[Hashable]) -> tuple[list[Term], list[Term]]:
        self._spec = None
        if isinstance(formula, ModelSpec | ModelSpecs):
            specs = each_spec(formula)
            for spec in specs:
                self._state.transform_state.update(copy.deepcopy(spec.transform_state))
                self._state.encoder_state.update(
                    {
                        name: (kind, dict(state))
                        for name, (kind, state) in spec.encoder_state.items()
                    }
                )
            return [], [term for spec in specs for term in self._terms(spec.formula)]
        parsed = parse(formula, columns)
        sides = parsed._structure if isinstance(parsed, Structured) else {"rhs": parsed}
        if set(sides) - {"lhs", "rhs"} or any(isinstance(s, tuple) for s in sides.values()):
            raise DesignError("This formula has several parts. Give one part at a time.")
        return self._terms(sides.get("lhs", ())), self._terms(sides["rhs"])

    def _terms(self, terms: Iterable[Any]) -> list[Term]:
        result = []
        for term in terms:
            sources = {factor.expr: _source(factor) for factor in term.factors}
            factors = {f.expr: f for f in term.factors if f.eval_method.value != "literal"}
            self._factors.update(factors)
            self.sources.update({name: sources[name] for name in factors})
            text = ":".join(_braced(factor, sources[factor.expr]) for factor in term.factors)
            result.append(Term(str(term), tuple(factors), text, term))
        return result

    def for_spec(self, spec: Any) -> FormulaicReader:
        """A reader of one part of the formula, which follows that spec's settings."""
        rows = spec.structure
        other = self.with_terms(self._terms([row.term for row in rows] if rows else spec.formula))
        other._spec = spec
        return other

    def _evaluator(self, data: Any) -> tuple[Callable[[str, bool], Evaluated], int | None]:
        stock = stock_materializer(data, self.scope)
        n = None if stock.data is _NO_DATA else stock.nrows

        def evaluate(name: str, categorical: bool) -> Evaluated:
            factor, word = self._factors[name], expressions.word_for(self.sources[name])
            if name in self.rewrites:
                factor = Factor(self.rewrites[name], eval_method="python")
            evaluated = stock._evaluate_factor(factor, self._blank(), set())
            self._looked_up[name] = evaluated.variables
            values, about = evaluated.values.__wrapped__, evaluated.metadata
            if callable(values):
                raise TypeError("it is a function, not a column")
            if getattr(about.encoder, "__code__", None) is _C_ENCODER:
                cells = (cell.cell_contents for cell in about.encoder.__closure__)
                written = dict(zip(about.encoder.__code__.co_freevars, cells))
                return _factor(name, word, values, written, about.spans_intercept)
            text = pd.api.types.is_string_dtype(getattr(values, "dtype", float))
            one_column = np.ndim(values) == 1 if isinstance(values, np.ndarray) else True
            wanted = categorical or text or about.kind is _CATEGORICAL
            if wanted and one_column and about.encoder is None and not about.encoded:
                return _factor(name, word, values, {}, True)
            return self._columns(name, word, stock, evaluated, n)

        return evaluate, n

    def _blank(self) -> Any:
        """The learned transforms alone: formulaic would refuse a key that we made a factor."""
        return self._state.update(encoder_state={}) if self._state.encoder_state else self._state

    def _columns(
        self, name: str, word: str, stock: Any, evaluated: Any, n: int | None
    ) -> Evaluated:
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
        columns = [as_columns(column) for column in (reduced | full).values()]
        order = list(reduced | full)
        values = columns[0] if len(columns) == 1 else np.hstack(columns)
        if n is not None and np.isscalar(evaluated.values.__wrapped__):
            values = np.broadcast_to(values, (n, 1))
        missing = nan_rows(values)
        if missing is not None and nw.dependencies.is_narwhals_series(evaluated.values.__wrapped__):
            missing = evaluated.values.is_null().to_numpy()  # There NaN is a value, not a gap.
        return _numeric(name, word, list(full), list(reduced), order), values, missing

    def _found_levels(self, variable: Variable, present: Mask) -> list[Hashable]:
        used = [value for value, kept in zip(variable.levels or (), present) if kept]
        used = [value for value in used if value is not None]
        if all(type(value) is str for value in used):
            return sorted(used, key=str)
        return list(pd.Categorical(pd.Series(used, dtype=object).infer_objects()).categories)

    def _strays(self, variable: Variable, values: list[Hashable]) -> list[Hashable]:
        if variable.name in self.levels:
            refuse_unseen(
                variable.word, (v for v in values if v is not None), self.levels[variable.name]
            )
        elif values:
            outside = f"{variable.name} has values outside its levels: {shown(values)}."
            warn(f"{outside} formulaic codes them as zeros.", DataMismatchWarning)
        return values

    def _engine_scopes(self, variables: Mapping[str, Variable], reduce: bool) -> list[Scope]:
        spec, terms = self._spec or self._state, {term.native: term for term in self.terms}
        stock = PandasMaterializer(_NO_DATA)
        for factor in {factor for term in terms for factor in term.factors}:
            if factor.expr not in self.sources:
                stock._evaluate_factor(factor, self._state, set())
                continue
            variable = variables[factor.expr]
            kind = _CATEGORICAL if variable.is_factor else _NUMERICAL
            stand_in = FactorValues(0, kind=kind, spans_intercept=variable.spans_intercept)
            stock.factor_cache[factor.expr] = EvaluatedFactor(factor, stand_in)
        clustered = stock._cluster_terms(list(terms), spec.cluster_by)
        plans = list(stock._get_scoped_terms(clustered, reduce and spec.ensure_full_rank))
        if spec.structure and reduce:
            plans = [(row.term, row.scoped_terms) for row in spec.structure]
        self.terms = [terms[term] for term, _ in plans]
        return [
            Scope(terms[term], tuple((f.factor.expr, not f.reduced) for f in s.factors), s.scale)
            for term, scoped_terms in plans
            for s in scoped_terms
        ]

    def _code(self, variable: Variable, full: bool) -> tuple[Matrix, list[str]]:
        contrast, levels = _as_contrasts(variable.contrast), list(variable.stated or ())
        # Any values beyond the stated levels get a row of zeros.
        if isinstance(contrast, DummyCoding | TreatmentContrasts):
            dummies = sparse.eye(variable.size, len(levels), format="csc")
            encoded = contrast.apply(dummies, levels, not full, "sparse")
        else:
            dummies = pd.DataFrame(np.eye(variable.size, len(levels)))
            encoded = contrast.apply(dummies, levels, not full, "numpy")
        state = {"categories": levels, "contrasts": ContrastsState(contrast, levels)}
        self._state.encoder_state[variable.name] = (_CATEGORICAL, state)
        about = encoded.__formulaic_metadata__
        # Columns are keyed by name, so formulaic loses repeated and underscored ones.
        picks = {
            about.get_format().format(name=variable.name, field=label): i
            for i, label in enumerate(about.column_names)
            if not (isinstance(label, str) and label.startswith("__"))
        }
        matrix, is_whole = encoded.__wrapped__, len(picks) == len(about.column_names)
        return matrix if is_whole else matrix[:, list(picks.values())], list(picks)

    def spec_for(self, spec: Any, design: Design, kept: Iterable[int]) -> Any:
        """The spec with what was learned, and with the design's `kept` columns as its structure."""
        keep, structure = set(kept), []
        for term, columns in design.columns_by_term().items():
            scoped = [
                ScopedTerm(map(self._scoped_factor, block.parts), block.scale)
                for block in design.blocks
                if block.term == term
            ]
            names = [design.columns[i] for i in columns if i in keep]
            structure.append(EncodedTermStructure(term.native, scoped, names))
        learned = self._state.encoder_state
        return spec.update(
            structure=structure,
            transform_state=dict(self._state.transform_state),
            encoder_state={name: learned.get(name, (_NUMERICAL, {})) for name in design.variables},
        )

    def _scoped_factor(self, part: Part) -> Any:
        name = part.variable
        evaluated = EvaluatedFactor(self._factors[name], None, self._looked_up.get(name))
        return ScopedFactor(evaluated, reduced=not part.full)


def stock_materializer(data: Any, scope: Mapping[str, Any]) -> Any:
    """The materializer that formulaic would choose."""
    if is_native(data):
        return PandasMaterializer(
            _NO_DATA if isinstance(data, Mapping) and not data else data, scope
        )
    column_names(data)  # Refuses what is no table.
    if "narwhals" not in FormulaMaterializer.REGISTERED_NAMES:  # Before formulaic 1.2.
        return PandasMaterializer(as_pandas(data), scope)
    return FormulaMaterializer.for_data(data)(data, scope)


def _leaves(specs: Any) -> list[tuple[tuple[Any, ...], Any]]:
    """Each part of a `ModelSpecs` after its path, or a `ModelSpec` alone."""
    if isinstance(specs, ModelSpec):
        return [((), specs)]
    found: list[tuple[tuple[Any, ...], Any]] = []
    specs._map(lambda spec, path: found.append((path, spec)))
    return found


def each_spec(specs: Any) -> list[Any]:
    return [spec for _, spec in _leaves(specs)]


def map_specs(specs: Any, change: Callable[[Any, bool], Any], kind: type = ModelSpecs) -> Any:
    """Replace each part, given its spec and whether it is a response."""
    # Given `change` itself, formulaic would call it again after any TypeError, and so hide that.
    changed = {id(spec): change(spec, "lhs" in path) for path, spec in _leaves(specs)}
    if isinstance(specs, ModelSpec):
        return changed[id(specs)]
    return specs._map(lambda spec: changed[id(spec)], as_type=kind)


def options_of(spec: Any) -> Options:
    """The choices that a spec keeps for our materializer."""
    given = each_spec(spec)[0].materializer_params or {}
    return Options(
        given.get("contrasts", {}), given.get("default_contrasts"), given.get("promotion")
    )


def right_side(matrix: Any) -> tuple[Any, Any]:
    """The values and spec of formulaic's design matrix. Anything else has no spec."""
    if isinstance(matrix, ModelMatrices):
        matrix = getattr(matrix, "rhs", None)
        if not isinstance(matrix, ModelMatrix):
            raise DesignError("These matrices have several parts. Give one part at a time.")
    if not isinstance(matrix, ModelMatrix):
        return matrix, None
    return matrix.__wrapped__, matrix.model_spec


def parse(formula: Any, columns: Sequence[Hashable], ordering: str = "degree") -> Any:
    """A `Formula`, in which `.` stands for the other columns."""
    context = {"__formulaic_variables_available__": [c for c in columns if isinstance(c, str)]}
    try:
        return Formula.from_spec(formula, context=context, ordering=ordering)
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        raise DesignError(f"formulaic cannot read the formula: {reason}") from error


def _source(factor: Any) -> str:
    quoted = factor.eval_method.value == "lookup" and not expressions.is_plain_name(factor.expr)
    return f"`{factor.expr}`" if quoted else str(factor.expr)


def _braced(factor: Any, source: str) -> str:
    """Python that is not one call must go in braces, or it would be read as formula."""
    python = factor.eval_method.value == "python"
    return f"{{{source}}}" if python and not expressions.is_call(source) else source


def _unwrapped(values: Any) -> Any:
    values = values.__wrapped__ if isinstance(values, FactorValues) else values
    return values.to_numpy() if nw.dependencies.is_narwhals_series(values) else values


def _as_contrasts(given: Any) -> Any:
    """What `C()` makes of its second argument."""
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    if given is None or isinstance(given, Contrasts):
        return given or TreatmentContrasts()
    if hasattr(given, "code_with_intercept"):
        raise ContrastError("that is a coding of patsy's, and the engine here is formulaic.")
    return CustomContrasts(given)


def _factor(name: str, word: str, values: Any, written: dict[str, Any], spans: bool) -> Evaluated:
    """`written` holds the arguments of `C()`, and is empty for a bare factor."""
    values = values.__wrapped__ if isinstance(values, FactorValues) else values
    foreign = nw.dependencies.is_narwhals_series(values)
    codes, levels, declared = factorize(values.to_pandas() if foreign else values)
    stated = written.get("levels")
    variable = Variable(
        name,
        word,
        levels,
        # C() reads a polars or pyarrow column as plain values, and so loses a declared order.
        declared and not (foreign and written),
        None if stated is None else list(stated),
        written.get("contrasts"),
        spans_intercept=spans,
    )
    return variable, codes, codes < 0 if codes.min(initial=0) < 0 else None


def _numeric(
    name: str, word: str, full: list[str], reduced: list[str], order: list[str] | None = None
) -> Variable:
    order = order or list(dict.fromkeys(reduced + full))
    parts = {
        is_full: Part(name, names, is_full, picks=[order.index(n) for n in names])
        for is_full, names in ((True, full), (False, reduced))
    }
    return Variable(name, word, width=len(order), spans_intercept=bool(reduced), parts=parts)


def _numeric_names(spec: Any, name: str) -> tuple[list[str], list[str]]:
    """A numeric's full and reduced column names, which a spec keeps only inside longer ones."""
    pattern = re.compile(rf"(?:^|:)({re.escape(name)}(?:\[[^\]]*\])?)(?=:|$)")
    names: dict[bool, dict[str, None]] = {False: {}, True: {}}
    for row in spec.structure:
        scoped = (f for term in row.scoped_terms for f in term.factors if f.factor.expr == name)
        for reduced in {factor.reduced for factor in scoped}:
            found = filter(None, map(pattern.search, row.columns))
            names[reduced].update(dict.fromkeys(match[1] for match in found))
    return list(names[False] or names[True]) or [name], list(names[True])

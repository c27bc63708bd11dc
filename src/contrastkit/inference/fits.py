"""Read a statsmodels fit: its design, its rows, and coefficients that answer for its model."""

from __future__ import annotations

import ast
import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, dense
from contrastkit.data.columns import Columns
from contrastkit.data.tables import load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design, Product
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.formulaic_engine import parse
from contrastkit.engines.protocol import Namespace, Part, Term, Variable
from contrastkit.errors import DesignError
from contrastkit.inference.coefficients import Coefficients
from contrastkit.inference.columns import ColumnSpace
from contrastkit.inference.refitting import is_sound, refitted
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.built import Built
from contrastkit.sources.settings import Foreign
from contrastkit.sources.statsmodels_models import setting_of

#: Each predicts a mean from one linear predictor. Their subclasses, such as GEE, may not.
SERVED = (
    *("OLS", "WLS", "GLS", "GLM", "Logit", "Probit", "Poisson"),
    *("NegativeBinomial", "NegativeBinomialP", "MixedLM"),
)


@dataclass(frozen=True)
class Fit:
    """What the answers are worked out from.

    Attributes:
        model: The user's statsmodels model.
        results: What statsmodels gave for it, on better columns if its own would not do.
        columns: Those of the design that the model has. Weights are on these. They include what
            was dropped as aliased, but not `drop_cols`, which the model holds at zero.
        rows: Those that were fitted, with a weight above zero.
        counted: Which of the model's rows these are.
        positions: Where they are in `data`, which had `size` rows.
    """

    model: Foreign
    results: Foreign
    reader: Reader
    design: Design
    columns: Ints
    rows: Rows
    counted: Mask
    data: Columns
    positions: Ints
    size: int
    space: ColumnSpace
    coefficients: Coefficients

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        given = np.asarray(getattr(self.model, "freq_weights", 1), dtype=float)
        return np.broadcast_to(given, self.counted.shape)[self.counted]

    def word(self, name: str) -> str:
        """What the user calls a variable. Unlike the design's word, it is `year` for `C(year)`."""
        return expressions.word_for(self.reader.sources[name])

    def factors_of(self, term: Term) -> frozenset[str]:
        """Their words, so that two spellings of a factor are one."""
        return frozenset(self.word(name) for name in term.variables if name in self.rows.codes)

    def product_of(self, term: Term) -> Product:
        return tuple(sorted(name for name in term.variables if name not in self.rows.codes))

    def contains(self, term: Term, other: Term) -> bool:
        """Whether the term has all the variables of the other, and more."""
        return self._members[term] > self._members[other]

    @cached_property
    def _members(self) -> dict[Term, set[tuple[str, str]]]:
        members = {}
        for term in self.design.terms:
            members[term] = {("factor", word) for word in self.factors_of(term)}
            members[term] |= {("numeric", name) for name in self.product_of(term)}
        return members


def read_fit(fit: Foreign, namespace: Namespace, caller: str) -> Fit:
    _check_kind(fit, caller)
    built = Built.of(fit)
    need = f"{caller} needs a fit that was made from a formula"
    reader, design = design_of(built, namespace, need)
    found = built.rows(reader, design)
    if found is None:
        raise DesignError(
            f"{caller} cannot recover the variables of this fit: its data have changed since, or "
            "its formula uses a name that is not defined here. Fit it again."
        )
    rows, counted = found.complete().recoded(design.variables), counted_rows(built)
    columns, matrix, null_space = _model_columns(built, design, rows, counted)
    if len(null_space.aliased) == len(columns):
        raise DesignError("This fit has no column that is not all zeros, so it estimates nothing.")
    space = ColumnSpace.of(_counted(matrix, counted), null_space)
    fitted = columns.searchsorted(built.places(design))
    results, places = fit, sparse.identity(len(columns), format="csc")[:, fitted]
    if not is_sound(fit, space):
        start = places @ np.asarray(fit.params, dtype=float)[: len(built.names)]
        results, places = refitted(fit, matrix, space, start)
    coefficients = Coefficients.of(results, np.arange(places.shape[1]), null_space, places)
    data = Columns() if built.frame is None else load(built.frame)
    design, rows = _with_booleans_as_factors(reader, design, rows, data)
    size = len(counted) + len(built.dropped)
    positions = np.delete(np.arange(size), list(built.dropped))
    return Fit(
        model=fit.model,
        results=results,
        reader=reader,
        design=design,
        columns=columns,
        rows=rows if counted.all() else rows.take(counted),
        counted=counted,
        data=data,
        positions=positions[counted],
        size=size,
        space=space,
        coefficients=coefficients,
    )


def design_of(built: Built, namespace: Namespace, need: str) -> tuple[Reader, Design]:
    """`need` is the sentence with which to refuse a model that has none."""
    reader, design = recall(built.spec, namespace) or (None, None)
    if reader is None or design is None or not set(built.names) <= set(design.columns):
        kind = "matrix" if built.model is None else type(built.model).__name__
        raise DesignError(
            f"{need}, and the columns of this {kind} are not those of one. Use "
            "statsmodels.formula.api, or contrastkit's ols or from_formula."
        )
    return reader, design


def counted_rows(built: Built) -> Mask:
    """Which of a model's rows have a weight above zero."""
    weights = None if built.model is None else setting_of(built.model).weights
    return np.ones(built.matrix.shape[0], dtype=bool) if weights is None else weights > 0


def dropped_as_aliased(built: Built) -> dict[str, dict[str, float]]:
    """The columns that one of our own models left out, each with those that it is made of."""
    report = getattr(getattr(built.spec, "recipe", None), "report", None)
    return {} if report is None else dict(report.dependencies)


def written_terms(reader: Reader, model: Foreign) -> list[frozenset[str]]:
    """The words of each term in the order of the formula, which the engines do not keep."""
    formula = reader.text or getattr(model, "formula", None)
    if formula is not None:
        with contextlib.suppress(DesignError, AttributeError):
            if reader.engine.name == "formulaic" and isinstance(formula, str):
                formula = parse(formula, reader.columns, "none")
            _, terms, sources = type(reader.engine)().parse(formula, reader.columns)
            return [term_words(term, sources) for term in terms]
    return [term_words(term, reader.sources) for term in reader.terms]


def term_words(term: Term, sources: dict[str, str]) -> frozenset[str]:
    return frozenset(expressions.word_for(sources[name]) for name in term.variables)


def _check_kind(fit: Foreign, caller: str) -> None:
    if hasattr(type(fit), "fit") and hasattr(type(fit), "exog_names"):
        raise DesignError(
            f"{caller} needs a fit, and this {type(fit).__name__} is a model: call .fit()."
        )
    model = getattr(fit, "model", None) if hasattr(fit, "params") else None
    kinds = [k.__name__ for k in type(model).__mro__ if k.__module__.startswith("statsmodels.")]
    if not kinds or kinds[0] not in SERVED:
        found = type(fit if model is None else model).__name__
        raise DesignError(
            f"{caller} takes a statsmodels fit of {listing(SERVED, 20, ' or ')}, not {found}."
        )
    results = type(getattr(fit, "_results", fit)).__name__
    is_penalized = results.startswith(("Regularized", "L1")) or hasattr(fit, "regularized")
    if is_penalized or hasattr(fit, "constraints"):
        method = "fit_regularized" if is_penalized else "fit_constrained"
        raise DesignError(
            f"This {kinds[0]} comes from {method}, whose result depends on the coding. {caller} "
            "needs one from .fit()."
        )


def _counted(matrix: Floats, counted: Mask) -> Floats:
    return matrix if counted.all() else matrix[counted]


def _model_columns(
    built: Built, design: Design, rows: Rows, counted: Mask
) -> tuple[Ints, Floats, NullSpace]:
    """Which columns of the design the model has, their matrix, and its null space."""
    fitted, aliased = built.places(design), dropped_as_aliased(built)
    spare = [i for i, name in enumerate(design.columns) if name in aliased]
    while True:
        columns = np.union1d(fitted, np.array(spare, dtype=int))
        matrix = dense_matrix(design, rows, columns) if spare else dense(built.matrix)
        null_space = find_null_space(DesignOperator.of_matrix(_counted(matrix, counted)))
        # A column is spare no longer if `drop_cols` has taken one that it was made of.
        still = [i for i in spare if columns.searchsorted(i) in null_space.aliased]
        if still == spare:
            return columns, matrix, null_space
        spare = still


def _with_booleans_as_factors(
    reader: Reader, design: Design, rows: Rows, data: Columns
) -> tuple[Design, Rows]:
    """formulaic takes a boolean for a number, and patsy for a factor with the same column."""
    variables, coded = dict(design.variables), {}
    rows = replace(rows, codes=dict(rows.codes))
    for name, variable in design.variables.items():
        if not variable.is_factor and _is_boolean(reader.sources[name], data):
            values = rows.numerics[name]
            if variable.width == 1 and np.isin(values, (0, 1)).all():
                variables[name] = Variable(name, variable.word, [False, True])
                rows.codes[name] = values[:, 0].astype(int)
                coded[name] = Part(name, [name], False, np.array([[0.0], [1.0]]))
    blocks = [
        Block(block.term, tuple(coded.get(p.variable, p) for p in block.parts), block.scale)
        for block in design.blocks
    ]
    return Design(design.terms, blocks, variables), rows


def _is_boolean(source: str, data: Columns) -> bool:
    word = expressions.word_for(source)
    if word in data:
        return bool(getattr(getattr(data[word], "dtype", None), "kind", "") == "b")
    with contextlib.suppress(SyntaxError, ValueError):
        node = expressions.parse(source)
        if isinstance(node, ast.Call) and expressions.name_in(node.func) == "I" and node.args:
            node = node.args[0]
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            node = node.left
        return isinstance(node, ast.Compare)
    return False

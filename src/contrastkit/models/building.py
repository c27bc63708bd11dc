"""Build a model's matrices, and leave the rest to statsmodels."""

from __future__ import annotations

import importlib
from collections import ChainMap
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.base import absorbs_constant, adapt
from contrastkit.algebra.arrays import Floats
from contrastkit.aliasing import AuditReport
from contrastkit.aliasing.checker import announced, check_policy, report_on, warn_of_traps
from contrastkit.data.columns import Columns
from contrastkit.data.frames import as_read
from contrastkit.data.tables import as_frame, load
from contrastkit.design.checks import check_any_rows, check_width
from contrastkit.design.corrections.errors import suggesting
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Options, Reader, caller_namespace
from contrastkit.design.rows import Rows
from contrastkit.design.specs import check_names
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines.formulaic_engine import parse
from contrastkit.engines.protocol import Term
from contrastkit.errors import DesignError, require
from contrastkit.models.alignment import select
from contrastkit.models.formula_text import formula_text
from contrastkit.models.overflow import refuse_overflow
from contrastkit.models.recipe import Recipe
from contrastkit.sources.bars import Bars, absorbed_effects
from contrastkit.sources.formulas import bars_of, reader_for
from contrastkit.sources.matrices import matrix_source, read_matrix
from contrastkit.sources.source import Source


def ols(
    formula: str,
    data: Any,
    contrasts: Mapping[str, Any] | None = None,
    on_aliased: str = "warn",
    **kwargs: Any,
) -> Any:
    """`statsmodels.formula.api.ols`, with the arguments of `from_formula`.

    >>> rows = {"y": [1.0, 2.0, 4.0, 8.0], "x": ["a", "a", "b", "c"]}
    >>> ols("y ~ x", rows, {"x": Staircase}).fit().params.round(9).to_dict()
    {'Intercept': 1.5, 'x[b-a]': 2.5, 'x[c-b]': 4.0}
    """
    linear = require("statsmodels.regression.linear_model", "statsmodels", "Fitting a model")
    depth = kwargs.pop("eval_env", None)
    depth = 0 if depth is None else depth
    kwargs["eval_env"] = depth + 1 if isinstance(depth, int) and depth >= 0 else depth
    return from_formula(linear.OLS, formula, data, contrasts, on_aliased, **kwargs)


def from_formula(
    model_class: Any,
    formula: str,
    data: Any,
    contrasts: Mapping[str, Any] | None = None,
    on_aliased: str = "warn",
    *,
    default_contrasts: Any = None,
    promotion: str | None = None,
    eval_env: Mapping[str, Any] | int | None = 0,
    **kwargs: Any,
) -> Any:
    """An ordinary statsmodels model, with codings chosen beside the formula.

    Levels without rows are left out. The audit is kept as the model's `audit_report`.

    Args:
        model_class: Such as `sm.GLM`, `sm.Logit` or `sm.MixedLM`.
        formula: Read by the engine that statsmodels is set to use.
        data: A pandas, polars or pyarrow table, or a mapping of columns.
        contrasts: A coding for each named variable, which that makes categorical.
        on_aliased: "warn", "raise", "ignore", or "drop" to fit without the aliased columns.
        default_contrasts: The coding of every other factor that has none written.
        promotion: "statsmodels.jl" codes terms by that package's redundancy rule.
        eval_env: The names that the formula may use, or how many frames up to find them.
        kwargs: Passed to the class's own `from_formula`, such as `family` or `groups`.
    """
    check_policy(on_aliased)
    require("statsmodels", "statsmodels", "Fitting a model")
    hook = importlib.import_module("contrastkit.models.hook")
    options = Options({} if contrasts is None else contrasts, default_contrasts, promotion, True)
    eval_env = 0 if eval_env is None else eval_env
    if isinstance(eval_env, int):
        namespace = caller_namespace(eval_env) if eval_env >= 0 else {}
    else:  # patsy's own environment is a stack of mappings.
        namespace = ChainMap(*getattr(eval_env, "_namespaces", [eval_env]))
    if kwargs.keys() & {"re_formula", "vc_formula"}:  # MixedLM evaluates these, two frames down.
        is_depth = isinstance(eval_env, int) and eval_env >= 0
        kwargs["eval_env"] = eval_env + 3 if is_depth else eval_env  # type: ignore[operator]
    table = load(data)
    given = data if isinstance(data, pd.DataFrame) else as_frame(table)
    frame = select(given, kwargs.pop("subset", None), kwargs)  # MixedLM, for one, would ignore it.
    build = _Builder(hook, model_class, options, on_aliased, namespace, given, table)
    with suggesting(formula, table, hook.engine_and_ordering()[0], namespace, build.attempt):
        model = hook.through_from_formula(model_class, build, formula, frame, kwargs)
    return hook.finish(model, len(given))


@dataclass(frozen=True)
class _Builder:
    """Does the work of statsmodels' `Model.from_formula`, and takes the same arguments.

    `table` is the user's. It may hold matrices, which `frame` cannot.
    """

    hook: Any
    model_class: Any
    options: Options
    on_aliased: str
    namespace: Mapping[str, Any]
    frame: pd.DataFrame
    table: Columns

    def __call__(
        self,
        formula: str,
        data: pd.DataFrame,
        subset: Any = None,
        drop_cols: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        kwargs.pop("eval_env", None)
        table = self.table if data is self.frame else load(data)
        reader, rows = self.read(formula, table)
        warn_of_traps(reader, rows, table)
        absorbs = absorbs_constant(self.model_class)
        if absorbs and _wants_intercept(reader, rows):
            reader.terms, formula = reader.engine.parse("1").terms + reader.terms, f"{formula} + 1"
        missing = kwargs.pop("missing", "drop")
        complete = _complete(reader, rows, missing, kwargs)
        design, gone = reader.design(complete.variables), rows.incomplete()
        check_names(design)
        index = (pd.RangeIndex(rows.n) if table.index is None else table.index)[~gone]
        endog = _frame(self.response(reader, complete), complete, index)
        frame = as_read(data, table, reader.names_used())
        # A class that absorbs a constant has no intercept, though its formula's text has one.
        intercept = {"Intercept"}.intersection(design.columns if absorbs else ())
        cut = set(() if drop_cols is None else drop_cols).intersection(design.columns) - intercept
        unwanted = cut | intercept

        def construct(report: AuditReport | None, anchor: Floats | None = None) -> Any:
            aliased = self.to_drop(report)
            dropped = cut | aliased
            text = formula_text(reader, design, rows.variables, dropped, self.terms_of)
            kept = _positions(design, without=unwanted | aliased)
            model = self.hook.construct(
                self.model_class,
                endog,
                _frame(design, complete, index, kept),
                Recipe(reader.replaying(design), design, kept, report if aliased else None, anchor),
                *args,
                formula=text or formula,
                missing="drop" if missing == "drop" else "raise",
                missing_idx=gone if gone.any() else None,
                **kwargs,
            )
            model.data.frame, model.audit_report = frame, report
            return model

        if self.on_aliased == "ignore":
            return construct(None)
        source = Source(reader, rows, design.without_intercept() if absorbs else design)
        if cut:  # What is left is no formula's design.
            left = _frame(design, complete, index, _positions(design, without=unwanted))
            source = matrix_source(*read_matrix(left), has_intercept=not absorbs)
        return self.audited(replace(source, absorbed=() if absorbs else None), construct)

    def audited(self, source: Source, construct: Callable[..., Any]) -> Any:
        """Only a model that has been made knows its weights, its family and what it absorbs."""
        report = report_on(source)
        if self.on_aliased == "raise":
            report.raise_if_deficient()
        try:
            model = construct(report)
        except ValueError:  # Some classes refuse a hidden constant, and do not say where it is.
            if source.absorbed is not None and not self.to_drop(report):
                report.raise_if_deficient()
            raise
        if (whole := adapt(model).attach(source)) is not source:
            source, report = whole, report_on(whole)
            if self.to_drop(report):
                model = construct(report, _anchor(source, report))
        model.audit_report = announced(report, self.on_aliased)
        return model

    def to_drop(self, report: AuditReport | None) -> set[str]:
        return set(report.aliased if report and self.on_aliased == "drop" else ())

    def response(self, reader: Reader, complete: Rows) -> Design:
        response = reader.with_terms(reader.response).design(complete.variables)
        if response.width > (self.model_class._formula_max_endog or response.width):
            raise DesignError(
                f"The response gives {response.width} columns, {listing(response.columns, 4)}, as "
                "text and booleans do. Convert it to numbers."
            )
        return response

    def read(self, formula: str, table: Columns) -> tuple[Reader, Rows]:
        engine, ordering = self.hook.engine_and_ordering()
        _refuse_bars(bars_of(formula, engine, table, self.namespace))
        reader = self.reader(formula, list(table), self.options)
        if not reader.response:
            right = str(formula).lstrip("~ ")
            raise DesignError(f"A model needs a response, as in 'y ~ {right}'.")
        rows = reader.evaluate(table)
        refuse_overflow(reader.sources.values(), table)
        if (engine, ordering) == ("formulaic", "legacy"):
            reader.terms = _in_patsy_order(reader.terms, rows)
        return reader, rows

    def attempt(self, formula: str, table: Columns) -> None:
        """Raise whatever a model of this formula would, without making one."""
        reader, rows = self.read(formula, table)
        reader.check_codings(rows)
        self.response(reader, reader.settled(rows.complete()))

    def reader(self, formula: str, columns: list[Hashable], options: Options) -> Reader:
        engine, ordering = self.hook.engine_and_ordering()
        parsed = formula
        if engine == "formulaic":
            parsed = parse(formula, columns, "none" if ordering == "legacy" else ordering)
        reader = reader_for(engine, parsed, self.namespace, columns, options)
        reader.text = formula if isinstance(formula, str) else None
        return reader

    def terms_of(self, formula: str) -> list[Term]:
        return self.reader(formula, [], Options()).terms


def _in_patsy_order(terms: list[Term], rows: Rows) -> list[Term]:
    """Grouped by their numerics, those with none first; and within a group, by degree."""
    numerics = {term: frozenset(term.variables).intersection(rows.numerics) for term in terms}
    groups = list(dict.fromkeys([frozenset(), *numerics.values()]))
    return sorted(terms, key=lambda term: (groups.index(numerics[term]), len(term.variables)))


def _wants_intercept(reader: Reader, rows: Rows) -> bool:
    """Whether a factor would get a column for every level, for want of an intercept."""
    of_factors = [term for term in reader.terms if rows.codes.keys() >= {*term.variables}]
    return bool(of_factors) and all(term.variables for term in of_factors)


def _refuse_bars(bars: Bars) -> None:
    if bars.random:
        raise DesignError(
            f"{bars.random[0]} is a random effect. Give from_formula the class MixedLM and "
            f"{bars.fixed!r}, with the factor as groups= and any slopes as re_formula=."
        )
    if bars.endogenous:
        raise DesignError(
            f"{bars.endogenous} has instruments, which this model would ignore. Fit the formula "
            "with pyfixest, or with IV2SLS of linearmodels."
        )
    if bars.absorbed:
        factors = (
            ":".join(filter(None, [*(f"C({word})" for word in effect.words), effect.slope]))
            for effect in absorbed_effects(bars, None, ())
        )
        raise DesignError(
            "statsmodels cannot absorb the effects after a bar. Write them as terms, as in "
            f"{' + '.join([bars.fixed, *factors])!r}, or fit with pyfixest."
        )


def _complete(reader: Reader, rows: Rows, missing: str, kwargs: Mapping[str, Any]) -> Rows:
    """The rows to fit, with their levels settled. Notes in `rows` those that lack a weight, say."""
    for name, value in kwargs.items():
        if np.shape(value) == (rows.n,) and pd.isna(value).any():
            rows.missing[name] = np.asarray(pd.isna(value)) | rows.missing.get(name, False)
    if rows.missing and missing != "drop":
        raise DesignError(f"Values are missing in {listing(rows.missing)}. Use missing='drop'.")
    complete = rows.complete()
    check_any_rows(complete.n, rows.gaps())
    check_width(reader, complete.variables, {n: complete.present(n).sum() for n in rows.codes})
    return reader.settled(complete)


def _anchor(source: Source, report: AuditReport) -> Floats | None:
    """The audited columns in the first row that counts, if the model absorbs anything."""
    if source.absorbed is None:
        return None
    assert source.design is not None and isinstance(source.rows, Rows)
    row = source.rows.complete().take(slice(1)).recoded(source.design.variables)
    values = dict(zip(source.design.columns, dense_matrix(source.design, row)[0]))
    return np.array([values[name] for name in report.columns])


def _positions(design: Design, without: set[str]) -> list[int]:
    return [i for i, name in enumerate(design.columns) if name not in without]


def _frame(
    design: Design, rows: Rows, index: pd.Index, kept: list[int] | None = None
) -> pd.DataFrame:
    names = design.columns if kept is None else [design.columns[i] for i in kept]
    return pd.DataFrame(dense_matrix(design, rows, kept), index, names, copy=False)

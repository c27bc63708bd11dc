"""Build a model's matrices, and leave the rest to statsmodels."""

from __future__ import annotations

import importlib
from collections import ChainMap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.aliasing.checker import apply_policy, check_policy
from contrastkit.data.columns import Columns
from contrastkit.data.frames import as_read
from contrastkit.data.tables import as_frame, load
from contrastkit.design.checks import check_any_rows, check_width
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Options, Reader, caller_namespace
from contrastkit.design.rows import Rows
from contrastkit.design.specs import check_names
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines.answers import Term
from contrastkit.engines.formulaic_engine import parse
from contrastkit.errors import DesignError, require
from contrastkit.models.alignment import select
from contrastkit.models.formula_text import formula_text
from contrastkit.models.recipe import Recipe
from contrastkit.sources.formulas import reader_for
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
    given = frame = data if isinstance(data, pd.DataFrame) else as_frame(table)
    if (subset := kwargs.pop("subset", None)) is not None:  # MixedLM, for one, would ignore it.
        frame = select(given, subset, kwargs)
    build = _Builder(hook, model_class, options, on_aliased, namespace, given, table)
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
        for name, value in kwargs.items():  # statsmodels drops rows that lack a weight, say.
            if np.shape(value) == (rows.n,) and pd.isna(value).any():
                rows.missing[name] = np.asarray(pd.isna(value)) | rows.missing.get(name, False)
        missing = kwargs.pop("missing", "drop")
        if rows.missing and missing != "drop":
            raise DesignError(f"Values are missing in {listing(rows.missing)}. Use missing='drop'.")
        gone, complete = rows.incomplete(), rows.complete()
        check_any_rows(complete.n, rows.gaps())
        check_width(reader, complete.variables, {n: complete.present(n).sum() for n in rows.codes})
        complete = reader.settled(complete)
        design = reader.design(complete.variables)
        check_names(design)
        report = apply_policy(Source(reader, rows, design), self.on_aliased)
        aliased = report.aliased if report and self.on_aliased == "drop" else []
        unwanted = {*aliased, *(() if drop_cols is None else drop_cols)}
        kept = [i for i, name in enumerate(design.columns) if name not in unwanted]
        response = reader.with_terms(reader.response).design(complete.variables)
        if response.width > (self.model_class._formula_max_endog or response.width):
            raise DesignError(
                f"The response gives {response.width} columns, {listing(response.columns, 4)}, as "
                "text and booleans do. Convert it to numbers."
            )
        index = (pd.RangeIndex(rows.n) if table.index is None else table.index)[~gone]
        # A class that drops the intercept will do so again when it is given the text.
        dropped = unwanted.intersection(design.columns) - ({"Intercept"} - set(aliased))
        text = formula_text(reader, design, rows.variables, dropped, self.terms_of)
        model = self.hook.construct(
            self.model_class,
            _frame(response, complete, list(range(response.width)), index),
            _frame(design, complete, kept, index),
            Recipe(reader.replaying(design), design, kept, report if aliased else None),
            *args,
            formula=text or formula,
            missing="drop" if missing == "drop" else "raise",
            missing_idx=gone if gone.any() else None,
            **kwargs,
        )
        model.data.frame, model.audit_report = as_read(data, table, reader.names_used()), report
        return model

    def read(self, formula: str, table: Columns) -> tuple[Reader, Rows]:
        reader = self.reader(formula, list(table), self.options)
        if not reader.response:
            right = str(formula).lstrip("~ ")
            raise DesignError(f"A model needs a response, as in 'y ~ {right}'.")
        rows = reader.evaluate(table)
        if self.hook.engine_and_ordering() == ("formulaic", "legacy"):
            reader.terms = _in_patsy_order(reader.terms, rows)
        return reader, rows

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


def _frame(design: Design, rows: Rows, kept: list[int], index: pd.Index) -> pd.DataFrame:
    names = [design.columns[i] for i in kept]
    return pd.DataFrame(dense_matrix(design, rows, kept), index, names, copy=False)

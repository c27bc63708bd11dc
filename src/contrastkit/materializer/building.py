"""What the materializer does, and `model_matrix`, the short way to call it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import formulaic
import numpy as np
import pandas as pd
from formulaic import ModelMatrices, ModelMatrix

from contrastkit.algebra.arrays import Matrix
from contrastkit.aliasing.checker import apply_policy, check_policy
from contrastkit.data.columns import Columns
from contrastkit.data.tables import Table, is_foreign, load, open_table, table_like
from contrastkit.design.corrections.errors import suggesting
from contrastkit.design.matrices import dense_matrix, sparse_matrix
from contrastkit.design.reader import Reader, caller_namespace
from contrastkit.design.rows import Rows
from contrastkit.design.specs import check_names, options_of, part_reader, record, spec_reader
from contrastkit.design.structure import Design
from contrastkit.display.text import listing, suggestion
from contrastkit.engines import syntax
from contrastkit.engines.formulaic_engine import each_spec, is_spec, map_specs, parse, sides_of
from contrastkit.engines.protocol import Contrast, Formula, Namespace, Spec, Term
from contrastkit.errors import DesignError
from contrastkit.sources.source import Source

OPTIONS = ("contrasts", "default_contrasts", "on_aliased", "promotion")


def build(
    specs: Spec, data: Table, namespace: Namespace, drop_rows: set[int] | None
) -> ModelMatrix | ModelMatrices:
    """The matrix for a spec, or the matrices for the parts of one."""
    first = each_spec(specs)[0]
    params = first.materializer_params
    for name in params.keys() - set(OPTIONS):
        raise DesignError(
            f"The options are {listing(OPTIONS)}, not {name!r}.{suggestion(name, OPTIONS)}"
        )
    on_aliased = params.get("on_aliased", "ignore")
    check_policy(on_aliased)
    table = load(data)
    reader = spec_reader(specs, namespace, table, options_of(specs))
    # One part of a materialized formula keeps the codings of all the parts.
    if not any(spec.structure or spec.encoder_state for spec in each_spec(specs)):
        reader.check_keys()
    reader.response, reader.terms = _sides(reader, specs)
    given = reader.evaluate(table)
    if first.na_action.value == "raise" and given.missing:
        raise DesignError(f"There are null values in {listing(given.missing)}.")
    if first.na_action.value == "ignore":
        given = replace(given, missing={}).with_gaps_as_levels()
    if drop_rows:
        given.missing["drop_rows"] = np.isin(np.arange(given.n), list(drop_rows))
    kept = ~given.incomplete() if given.missing else None
    if drop_rows is not None and kept is not None:  # formulaic reports its drops this way.
        drop_rows.update(np.flatnonzero(~kept).tolist())
    rows = reader.settled(given.complete())
    index = table.index if table.index is None or kept is None else table.index[kept]
    index = index if isinstance(data, pd.DataFrame) else None

    def part(spec: Spec, is_response: bool) -> ModelMatrix:
        own = part_reader(reader, spec)
        design = own.design(rows.variables)
        check_names(design)
        if spec.structure:
            columns = _positions(design, spec.column_names)
        else:
            policy = "ignore" if is_response else on_aliased
            report = apply_policy(Source(own, given, design), policy)
            gone = set(report.aliased if report and policy == "drop" else ())
            columns = [i for i, name in enumerate(design.columns) if name not in gone]
            spec = record(own, spec, design, columns)
        return ModelMatrix(_output(spec, data, index, _values(spec, design, rows, columns)), spec)

    return map_specs(specs, part, ModelMatrices)


def _sides(reader: Reader, specs: Spec) -> tuple[list[Term], list[Term]]:
    """The terms of the responses, and of the other parts."""
    sides: dict[bool, list[Term]] = {True: [], False: []}
    for spec, is_response in sides_of(specs):
        sides[is_response] += part_reader(reader, spec).terms
    return sides[True], sides[False]


def _values(spec: Spec, design: Design, rows: Rows, columns: list[int]) -> Matrix:
    ordered = sorted(columns)
    values = (sparse_matrix if spec.output == "sparse" else dense_matrix)(design, rows, ordered)
    return values if columns == ordered else values[:, np.searchsorted(ordered, columns)]


def _output(spec: Spec, data: Table, index: pd.Index | None, values: Matrix) -> Table:
    if spec.output in ("sparse", "numpy"):
        return values
    if spec.output == "narwhals" and is_foreign(data):
        return table_like(data, list(spec.column_names), values)
    return pd.DataFrame(values, index, list(spec.column_names), copy=False)


def _positions(design: Design, names: list[str]) -> list[int]:
    position = {name: i for i, name in enumerate(design.columns)}
    if absent := [name for name in names if name not in position]:
        raise DesignError(f"These data do not give the spec's columns {listing(absent)}.")
    return [position[name] for name in names]


def model_matrix(
    formula: Formula,
    data: Table,
    contrasts: Mapping[str, Contrast] | None = None,
    *,
    output: str | None = None,
    default_contrasts: Contrast = None,
    on_aliased: str | None = None,
    promotion: str | None = None,
    context: Namespace | int = 0,
    **spec_overrides: object,
) -> ModelMatrix | ModelMatrices:
    """formulaic's `model_matrix`, with codings chosen beside the formula.

    Args:
        formula: A formula, or the `ModelSpec` of an earlier matrix.
        data: A pandas, polars or pyarrow table.
        contrasts: A coding by variable, as in `{"x": SeqDiff}`. Each such variable is a factor.
        output: "pandas", "numpy" or "sparse". The default, "narwhals", is the data's own type.
        default_contrasts: The coding of each factor that has none in the formula or `contrasts`.
        on_aliased: What to do if a column is a combination of others: "ignore" (the default),
            "warn", "raise", or "drop" that column.
        promotion: "statsmodels.jl" uses the rule of Julia's StatsModels to decide which factors
            get a column for every level. By default formulaic decides.
        context: The names that the formula may use beside the columns. A number takes them from
            that many calls up the stack, so 0 means the caller's own.
        spec_overrides: Other settings of the `ModelSpec`, such as `na_action`.

    >>> model_matrix("x", {"x": ["a", "b", "c"]}, {"x": Staircase})
       Intercept  x[b-a]  x[c-b]
    0        1.0     0.0     0.0
    1        1.0     1.0     0.0
    2        1.0     1.0     1.0
    """
    given = dict(zip(OPTIONS, (contrasts, default_contrasts, on_aliased, promotion)))
    params = {name: value for name, value in given.items() if value is not None}
    formula = getattr(formula, "model_spec", formula)
    if isinstance(formula, str):
        syntax.check_size(formula, len([*open_table(data)]), expands_powers=True)
    if params and is_spec(formula) and any(spec.structure for spec in each_spec(formula)):
        raise DesignError(
            f"This spec has its columns already, so {listing(params)} cannot apply. Use "
            "set_contrasts, or start from the formula."
        )
    if isinstance(contrasts, Mapping):
        params["contrasts"] = dict(contrasts)
    settings = {"materializer_params": params or None, "output": output} | spec_overrides
    namespace = caller_namespace(context) if isinstance(context, int) else context
    settings = {name: value for name, value in settings.items() if value is not None}

    def attempt(text: str, columns: Columns) -> None:
        specs = formulaic.ModelSpec.from_spec(parse(text, list(columns)), **settings)
        reader = spec_reader(specs, namespace, columns, options_of(specs)).check_keys()
        reader.check_codings(reader.evaluate(columns))

    with suggesting(formula, data, "formulaic", namespace, attempt):
        return formulaic.model_matrix(
            formula, data, context=namespace, materializer="contrastkit", **settings
        )

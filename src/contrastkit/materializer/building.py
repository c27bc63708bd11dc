"""What the materializer does, and `model_matrix`, the short way to call it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import formulaic
import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from formulaic import ModelMatrices, ModelMatrix

from contrastkit.algebra.arrays import Mask
from contrastkit.aliasing.checker import apply_policy, check_policy
from contrastkit.design.formulaic_reader import FormulaicReader, each_spec, map_specs, options_of
from contrastkit.design.frames import column_names, is_native
from contrastkit.design.matrices import dense_matrix, sparse_matrix
from contrastkit.design.reader import caller_scope
from contrastkit.design.rows import Rows
from contrastkit.design.sources import Source
from contrastkit.design.structure import Design
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import DesignError

OPTIONS = ("contrasts", "default_contrasts", "on_aliased", "promotion")


def build(specs: Any, data: Any, scope: Mapping[str, Any], drop_rows: set[int] | None) -> Any:
    """The matrix for a spec, or the matrices for the parts of one."""
    first = each_spec(specs)[0]
    params = first.materializer_params
    for name in params.keys() - set(OPTIONS):
        raise DesignError(
            f"The options are {listing(OPTIONS)}, not {name!r}.{suggestion(name, OPTIONS)}"
        )
    on_aliased = params.get("on_aliased", "ignore")
    check_policy(on_aliased)
    reader = FormulaicReader(specs, scope, column_names(data), options_of(specs))
    given = reader.evaluate(data)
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

    def part(spec: Any, is_response: bool) -> Any:
        own = reader.for_spec(spec)
        design = own.design(rows.variables)
        if spec.structure:
            columns = _positions(design, spec.column_names)
        else:
            policy = "ignore" if is_response else on_aliased
            report = apply_policy(Source(own, given, design), policy)
            gone = set(report.aliased if report and policy == "drop" else ())
            columns = [i for i, name in enumerate(design.columns) if name not in gone]
            spec = own.spec_for(spec, design, columns)
        return ModelMatrix(_output(spec, data, design, rows, columns, kept), spec)

    return map_specs(specs, part, ModelMatrices)


def _output(
    spec: Any, data: Any, design: Design, rows: Rows, columns: list[int], kept: Mask | None
) -> Any:
    ordered = sorted(columns)
    values = (sparse_matrix if spec.output == "sparse" else dense_matrix)(design, rows, ordered)
    if columns != ordered:
        values = values[:, np.searchsorted(ordered, columns)]
    if spec.output in ("sparse", "numpy"):
        return values
    names = list(spec.column_names)
    if spec.output == "narwhals" and not is_native(data):
        backend = nw.get_native_namespace(nw.from_native(data, eager_only=True))
        frame = nw.from_dict(dict(zip(names, np.ascontiguousarray(values.T))), backend=backend)
        return frame if nw.dependencies.is_narwhals_dataframe(data) else frame.to_native()
    index = data.index if isinstance(data, pd.DataFrame) else None
    index = index if index is None or kept is None else index[kept]
    return pd.DataFrame(values, index, names, copy=False)


def _positions(design: Design, names: list[str]) -> list[int]:
    position = {name: i for i, name in enumerate(design.columns)}
    if absent := [name for name in names if name not in position]:
        raise DesignError(f"These data do not give the spec's columns {listing(absent)}.")
    return [position[name] for name in names]


def model_matrix(
    formula: Any,
    data: Any,
    contrasts: Mapping[str, Any] | None = None,
    *,
    output: str | None = None,
    default_contrasts: Any = None,
    on_aliased: str | None = None,
    promotion: str | None = None,
    context: Mapping[str, Any] | int = 0,
    **spec_overrides: Any,
) -> Any:
    """formulaic's `model_matrix`, with codings chosen beside the formula.

    Args:
        formula: A formula, or the `ModelSpec` of an earlier matrix.
        data: A pandas, polars or pyarrow table.
        contrasts: A coding for each named variable, which that makes categorical.
        output: "pandas", "numpy", "sparse", or by default "narwhals": the data's own type.
        default_contrasts: The coding of every other factor that has none written.
        on_aliased: "ignore" (the default), "warn", "raise" or "drop".
        promotion: "statsmodels.jl" codes terms by that package's redundancy rule.
        context: The names that the formula may use, or how many frames up to find them.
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
    is_spec = isinstance(formula, formulaic.ModelSpec | formulaic.ModelSpecs)
    if params and is_spec and any(spec.structure for spec in each_spec(formula)):
        raise DesignError(
            f"This spec has its columns already, so {listing(params)} cannot apply. Use "
            "set_contrasts, or start from the formula."
        )
    if isinstance(contrasts, Mapping):
        params["contrasts"] = dict(contrasts)
    settings = {"materializer_params": params or None, "output": output} | spec_overrides
    return formulaic.model_matrix(
        formula,
        data,
        context=caller_scope(context) if isinstance(context, int) else context,
        materializer="contrastkit",
        **{name: value for name, value in settings.items() if value is not None},
    )

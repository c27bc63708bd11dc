"""Read a formula on a table, on the caller's arrays, or on no data at all."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import formulaic
import numpy as np
import pandas as pd
import patsy

from contrastkit.data.columns import Columns
from contrastkit.data.tables import Table, load, open_table
from contrastkit.design.reader import Options, Reader
from contrastkit.design.redundancy import verdicts
from contrastkit.engines import expressions
from contrastkit.engines.answers import Contrast, Engine, Formula, Namespace
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.patsy_engine import PatsyEngine
from contrastkit.errors import DesignError
from contrastkit.sources import rowwise
from contrastkit.sources.source import Source
from contrastkit.sources.synthetic import Categorical, as_names, factor_levels, synthetic_data

_ENGINES: dict[str, type[Engine]] = {"patsy": PatsyEngine, "formulaic": FormulaicEngine}


def is_formula(source: object) -> bool:
    return isinstance(source, str | patsy.ModelDesc | formulaic.Formula)


def reader_for(
    engine: str,
    formula: Formula,
    namespace: Namespace,
    columns: Iterable[Hashable] = (),
    options: Options | None = None,
) -> Reader:
    if engine not in _ENGINES:
        raise DesignError(f"engine must be 'patsy' or 'formulaic', not {engine!r}.")
    if not isinstance(formula, str):  # A parsed formula belongs to its engine.
        engine = "patsy" if isinstance(formula, patsy.ModelDesc) else "formulaic"
    return Reader(_ENGINES[engine](), formula, namespace, columns, options).check_keys()


def read_formula(
    formula: Formula,
    data: Table | None,
    engine: str,
    namespace: Namespace,
    contrasts: Mapping[str, Contrast] | None = None,
    categorical: Categorical = None,
) -> Source:
    options = Options({} if contrasts is None else contrasts)
    if data is None:
        return _without_table(reader_for(engine, formula, namespace, (), options), categorical)
    if isinstance(categorical, Mapping):
        raise DesignError("With data, categorical is a list of names: the data give the levels.")
    table = open_table(data)
    reader = reader_for(engine, formula, namespace, table, options)
    # One list may serve several formulas.
    unused = set(reader.columns).difference(reader.names_used())
    if factors := [name for name in as_names(categorical) if name not in unused]:
        reader.options = Options(dict.fromkeys(factors) | dict(options.contrasts))
        reader.check_keys()
    if isinstance(table, Columns):
        return Source(reader, reader.evaluate(table))
    rowwise.prepare(reader, table)
    return Source(reader, table)


def _without_table(reader: Reader, categorical: Categorical) -> Source:
    words = [expressions.word_for(source) for source in reader.sources.values()]
    named = [n for n in reader.names_used() if n in words or n not in reader.engine.builtins]
    has_arrays = any(np.ndim(reader.namespace.get(name, 0)) > 0 for name in named)
    if categorical is None and has_arrays and all(name in reader.namespace for name in named):
        return Source(reader, reader.evaluate(Columns()))
    return Source(reader, reader.evaluate(load(synthetic_data(reader, categorical))), None, True)


def redundancy(formula: str, categorical: Categorical = ()) -> pd.DataFrame:
    """Which factors keep their contrasts in each term, by the rule of StatsModels.jl.

    `categorical` names the factors; one written inside `C()` is a factor anyway.

    >>> redundancy("1 + a + a:b", ["a", "b"])
      term variable aliases  promoted                   reason
    0    a        a       1     False      1 is in the formula
    1  a:b        a       b      True  b is not in the formula
    2  a:b        b       a     False      a is in the formula
    """
    reader = reader_for("formulaic", formula, {})
    names = as_names(categorical)
    words = factor_levels(reader, [name for name in names if name not in reader.sources])
    factors = {
        name
        for name, source in reader.sources.items()
        if name in names or source.startswith("C(") or expressions.word_for(source) in words
    }
    rows = [(v.term.name, *v[1:]) for v in verdicts(reader.terms, factors)]
    table = pd.DataFrame(rows, columns=["term", "variable", "aliases", "promoted", "reason"])
    return table.astype({"promoted": bool})

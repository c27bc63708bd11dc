"""A formula together with the rows it is evaluated on, wherever those rows are."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from formulaic import Formula
from patsy import ModelDesc

from contrastkit.design import expressions, rowwise
from contrastkit.design.chunks import Chunks, as_chunks
from contrastkit.design.formulaic_reader import FormulaicReader
from contrastkit.design.frames import column_names
from contrastkit.design.patsy_reader import PatsyReader
from contrastkit.design.reader import Options, Reader
from contrastkit.design.redundancy import verdicts
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.design.synthetic import as_names, factor_levels, synthetic_data
from contrastkit.errors import DesignError

T = TypeVar("T")
_READERS: dict[str, type[Reader]] = {"patsy": PatsyReader, "formulaic": FormulaicReader}


@dataclass(frozen=True)
class Source:
    """`design` is given when the engine has laid the columns out already."""

    reader: Reader
    data: Rows | Chunks
    design: Design | None = None
    synthetic: bool = False

    def fold(self, summarise: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        """Summarise the rows, incomplete ones included, a chunk at a time."""
        if isinstance(self.data, Rows):
            return summarise(self.data)
        names = [name for name in self.reader.names_used() if name in self.data.columns]
        task = functools.partial(_summarise_frame, self.reader, self.data.columns, summarise)
        return self.data.fold(names or self.data.columns[:1], task, merge)

    def under(self, reader: Reader) -> Source:
        """The same data for a formula that has no new variable, and may have fewer."""
        data = self.data
        if isinstance(data, Rows):
            gone = self.reader.sources.keys() - reader.sources.keys()
            data = data.without(gone)
        return replace(self, reader=reader, data=data, design=None)


def _summarise_frame(
    reader: Reader, columns: list[str], summarise: Callable[[Rows], T], frame: pd.DataFrame
) -> T:
    return summarise(reader.evaluate(frame, columns))


def is_formula(source: Any) -> bool:
    return isinstance(source, str | ModelDesc | Formula)


def reader_for(
    engine: str,
    formula: Any,
    scope: Mapping[str, Any],
    columns: Sequence[Hashable] = (),
    options: Options | None = None,
) -> Reader:
    if engine not in _READERS:
        raise DesignError(f"engine must be 'patsy' or 'formulaic', not {engine!r}.")
    if not isinstance(formula, str):  # A parsed formula belongs to its engine.
        engine = "patsy" if isinstance(formula, ModelDesc) else "formulaic"
    return _READERS[engine](formula, scope, columns, options)


def read(
    formula: Any,
    data: Any,
    engine: str,
    scope: Mapping[str, Any],
    contrasts: Mapping[str, Any] | None = None,
    categorical: Any = None,
) -> Source:
    """A formula on a table, on arrays in `scope`, or, failing both, on made-up data."""
    options = Options({} if contrasts is None else contrasts)
    if data is None:
        reader = reader_for(engine, formula, scope, (), options)
        words = [expressions.word_for(source) for source in reader.sources.values()]
        named = [n for n in reader.names_used() if n in words or n not in reader.builtins()]
        arrays = [name for name in named if np.ndim(reader.scope.get(name, 0)) > 0]
        if categorical is not None or not arrays or any(n not in reader.scope for n in named):
            return Source(reader, reader.evaluate(synthetic_data(reader, categorical)), None, True)
        return Source(reader, reader.evaluate({}))
    if isinstance(categorical, Mapping):
        raise DesignError("With data, categorical is a list of names: the data give the levels.")
    chunks = as_chunks(data)
    columns = column_names(data) if chunks is None else chunks.columns
    if names := as_names(categorical):
        used = reader_for(engine, formula, scope, columns).names_used()
        factors = [name for name in names if name in used or name not in columns]
        options = Options(dict.fromkeys(factors) | dict(options.contrasts))
    reader = reader_for(engine, formula, scope, columns, options)
    if chunks is None:
        return Source(reader, reader.evaluate(data))
    rowwise.prepare(reader, chunks)
    return Source(reader, chunks)


def redundancy(formula: str, categorical: Any = ()) -> pd.DataFrame:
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

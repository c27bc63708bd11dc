"""Read a formula on a table, on the caller's arrays, or on no data at all."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import formulaic
import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from contrastkit.codings.levels import plain
from contrastkit.data.columns import Columns
from contrastkit.data.lazy import Chunks
from contrastkit.data.matching import is_array
from contrastkit.data.tables import Table, load, open_table
from contrastkit.design.reader import Options, Reader
from contrastkit.design.redundancy import verdicts
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing
from contrastkit.engines import ENGINES, expressions
from contrastkit.engines.patsy_engine import PatsyEngine
from contrastkit.engines.protocol import Contrast, Formula, Namespace, Term, variables_of
from contrastkit.errors import ContrastError, DesignError
from contrastkit.sources import rowwise
from contrastkit.sources.bars import Bars, absorbed_effects, find_bars
from contrastkit.sources.instruments import Instruments
from contrastkit.sources.outcomes import FAMILIES
from contrastkit.sources.side_columns import SideColumns
from contrastkit.sources.source import Source
from contrastkit.sources.synthetic import (
    Categorical,
    as_names,
    factor_levels,
    needs_data,
    synthetic_data,
)


def is_formula(source: object) -> bool:
    return isinstance(source, str | patsy.ModelDesc | formulaic.Formula)


def reader_for(
    engine: str,
    formula: Formula,
    namespace: Namespace,
    columns: Iterable[Hashable] = (),
    options: Options | None = None,
) -> Reader:
    if engine not in ENGINES:
        raise DesignError(f"engine must be 'patsy' or 'formulaic', not {engine!r}.")
    if not isinstance(formula, str):  # A parsed formula belongs to its engine.
        engine = "patsy" if isinstance(formula, patsy.ModelDesc) else "formulaic"
    return Reader(ENGINES[engine](), formula, namespace, columns, options).check_keys()


def read_formula(
    formula: Formula,
    data: Table | None,
    engine: str,
    namespace: Namespace,
    contrasts: Mapping[str, Contrast] | None = None,
    categorical: Categorical = None,
    absorb: str | Iterable[str] | None = None,
    weights: str | ArrayLike | None = None,
    family: str | None = None,
) -> Source:
    table = Columns() if data is None else open_table(data)
    bars = bars_of(formula, engine, table, namespace)
    side = _side(
        SideColumns(absorbed_effects(bars, absorb, list(table)), weights), engine, namespace, table
    )
    options = Options({} if contrasts is None else contrasts)
    reader = reader_for(engine, bars.whole, namespace, table, options)
    own, instruments = _instruments(reader, bars) if bars.endogenous else (reader.terms, None)
    response = _response(reader, family)
    side = replace(side, trials=response if family == "binomial" else ())
    if side.factors and all(term.variables for term in own):
        own = reader.engine.parse("1").terms + own
    has_constant = bool(side.effects) and not all(term.variables for term in own)
    reader.terms = reader.terms if instruments else own
    if data is None:
        source = _without_table(reader, side, namespace, categorical)
    else:
        source = _on_table(_with_factors(reader, categorical), side, table)
    if family and source.synthetic:
        raise DesignError("Separation depends on the data, and there is none. Give the data.")
    if instruments:  # The reader still evaluates them.
        reader.terms, reader.text = own, bars.fixed
    return replace(
        source,
        absorbed=side.factors if has_constant else None,
        slopes=side.slopes,
        instruments=instruments,
        family=family,
        response=response,
        suffix=bars.suffix,
        random=bars.random,
    )


def _side(
    side: SideColumns, engine: str, namespace: Namespace, table: Columns | Chunks
) -> SideColumns:
    """The same, with a reader for each word that is an expression, such as `np.floor(t/2)`."""
    columns, readers = list(table), []
    for word in side.words:
        if word not in columns and expressions.names_used(word) not in ((), (word,)):
            text = f"0 + I({ast.unparse(expressions.parse(word))})"
            readers.append((word, reader_for(engine, text, namespace, columns)))
    return replace(side, readers=tuple(readers))


def _instruments(reader: Reader, bars: Bars) -> tuple[list[Term], Instruments]:
    """The model's own terms, and its instruments. The reader has them all."""

    def terms(text: str) -> list[Term]:
        return [term for term in reader.engine.parse(text, reader.columns).terms if term.variables]

    own, endogenous = reader.engine.parse(bars.fixed, reader.columns).terms, terms(bars.endogenous)
    if twice := [term.name for term in endogenous if term in terms(bars.controls)]:
        raise DesignError(
            f"{listing(twice)} is both a control and endogenous. Write it only before the second ~."
        )
    found = Instruments(
        (*endogenous,), (*terms(bars.instruments),), bars.instruments, bars.is_bracketed
    )
    return own, found


def _response(reader: Reader, family: str | None) -> tuple[str, ...]:
    if family is None:
        return ()
    if not isinstance(family, str) or family not in FAMILIES:
        raise DesignError(
            f"family must be 'binomial' or 'poisson', not {family!r}. Give 'poisson' for any "
            "model of counts, and nothing for a model that cannot have separation."
        )
    if not (names := tuple(variables_of(reader.response))):
        raise DesignError("family goes with a response. Write one before a ~, as in 'y ~ x'.")
    return names


def bars_of(formula: Formula, engine: str, table: Columns | Chunks, namespace: Namespace) -> Bars:
    """The formula's fixed part, and what its bars add."""

    def is_boolean(text: str) -> bool:
        names = [name for name in expressions.names_used(text) if name in list(table)]
        columns = table if isinstance(table, Columns) or not names else table.first(names)
        try:
            reader = Reader(PatsyEngine(), f"0 + {text}", namespace, table)
            found = reader.evaluate(columns if isinstance(columns, Columns) else Columns())
        except (DesignError, ContrastError):
            return False
        kinds = {type(plain(v)) for f in found.variables.values() for v in f.levels or [None]}
        return kinds == {bool} and not text.strip().startswith("C(")

    if not isinstance(formula, str):
        return Bars(formula)
    return find_bars(formula, lambda text: engine == "patsy" and is_boolean(text))


def _with_factors(reader: Reader, categorical: Categorical) -> Reader:
    if isinstance(categorical, Mapping):
        raise DesignError("With data, categorical is a list of names: the data give the levels.")
    unused = set(reader.columns).difference(reader.names_used())  # It may serve several formulas.
    factors = dict.fromkeys(name for name in as_names(categorical) if name not in unused)
    reader.options = Options(factors | dict(reader.options.contrasts))
    return reader.check_keys()


def _on_table(reader: Reader, side: SideColumns, table: Columns | Chunks) -> Source:
    side.check(reader.columns)
    if isinstance(table, Columns):
        return Source(reader, side.added(reader.evaluate(table), table), table=table)
    if not isinstance(side.weights, str | None):
        raise DesignError("For a table that is read in chunks, weights must name a column.")
    for each in (reader, *dict(side.readers).values()):
        rowwise.prepare(each, table)
    return Source(reader, table, side=side)


def _without_table(
    reader: Reader, side: SideColumns, namespace: Namespace, categorical: Categorical
) -> Source:
    words = [expressions.word_for(source) for source in reader.sources.values()]
    named = [n for n in reader.names_used() if n in words or n not in reader.engine.builtins]
    has_arrays = any(is_array(reader.namespace.get(name)) for name in named)
    if categorical is None and has_arrays and all(name in reader.namespace for name in named):
        given = load({name: namespace[name] for name in side.names if name in namespace})
        side.check(given)
        return Source(reader, side.added(reader.evaluate(Columns()), given))
    if side.weights is not None:
        raise DesignError("weights go with data, and there is none. Give the data.")
    rows = partial(_made_up_rows, reader, side, categorical)
    return Source(reader, rows(wide=False), wide_rows=partial(rows, wide=True))


def _made_up_rows(reader: Reader, side: SideColumns, categorical: Categorical, wide: bool) -> Rows:
    factors = {word for effect in side.effects for word in effect.words}
    if open_words := [*dict(side.readers), *(e.slope for e in side.effects if e.slope in factors)]:
        raise needs_data(open_words)
    table = load(synthetic_data(reader, categorical, side.effects, wide))
    with np.errstate(all="ignore"):
        rows = reader.evaluate(table)
    if rows.incomplete().all():
        raise needs_data(rows.missing)
    return side.added(rows, table)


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

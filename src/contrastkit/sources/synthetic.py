"""Made-up data that hold every cell a formula asks for, to judge the formula on its own."""

from __future__ import annotations

import ast
import builtins
import contextlib
import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.codings.levels import ordered
from contrastkit.design.checks import check_width
from contrastkit.design.reader import Reader
from contrastkit.display.text import listing, suggestion
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError
from contrastkit.sources.bars import Effect

#: A factor's levels, or how many it has.
Levels: TypeAlias = int | Iterable[Hashable]
#: The names of factors, each perhaps with its levels.
Categorical: TypeAlias = str | Iterable[str] | Mapping[str, Levels] | None
_LEVELS = 3
#: Enough rows in each cell for a spline of its own.
_ROWS_FOR_NUMERICS = 60
#: Wide values go at least this far from zero, where an exponential is still finite.
_WIDE = 100.0


def needs_data(names: Iterable[str]) -> DesignError:
    return DesignError(
        f"The rank of {listing(names)} depends on the values in the data. Give the data."
    )


def as_names(categorical: Categorical) -> list[str]:
    return [categorical] if isinstance(categorical, str) else list(categorical or ())


def _column_names(reader: Reader) -> list[str]:
    words = {expressions.word_for(source) for source in reader.sources.values()}
    settings = {
        name for name, value in reader.namespace.items() if not isinstance(value, pd.Series)
    }
    known = settings | reader.engine.builtins.keys() | vars(builtins).keys()
    return [name for name in reader.names_used() if name in words or name not in known]


def factor_levels(reader: Reader, categorical: Categorical) -> dict[str, Levels]:
    """The number of levels, or the levels, of each column said or written to be a factor."""
    names = _column_names(reader)
    counts = categorical if isinstance(categorical, Mapping) else {}
    # One list may serve several formulas, but not a misspelt one.
    for name in as_names(categorical):
        if name not in names and (hint := suggestion(name, {*names} - {*as_names(categorical)})):
            raise DesignError(f"{name!r} is called categorical, but is not in the formula.{hint}")
    written = [expressions.word_for(s) for s in reader.sources.values() if s.startswith("C(")]
    factors = {*as_names(categorical), *written, *reader.options.contrasts}
    return {
        name: counts[name] if name in counts else _written_levels(reader, name)
        for name in names
        if name in factors
    }


def _written_levels(reader: Reader, name: str) -> Any:
    """The levels that a `C()` gives the column, or three that include its base."""
    sources = (s for s in reader.sources.values() if expressions.word_for(s) == name)
    calls = (n for s in sources for n in ast.walk(expressions.parse(s)) if isinstance(n, ast.Call))
    found: dict[str | None, Any] = {}
    for call in (call for call in calls if not expressions.name_in(call)):
        arguments = [("base", a) for a in call.args[:1]] + [(k.arg, k.value) for k in call.keywords]
        for key, node in arguments:
            with contextlib.suppress(ValueError, KeyError):
                is_name = isinstance(node, ast.Name) and key == "levels"
                found[key] = (
                    reader.namespace[ast.unparse(node)] if is_name else ast.literal_eval(node)
                )
    base = found.get("base", found.get("reference"))
    usual = _levels(name, _LEVELS)
    return found.get(
        "levels", [base, *usual[1:]] if np.isscalar(base) and base not in usual else _LEVELS
    )


def _levels(name: str, given: Levels) -> list[Hashable]:
    if isinstance(given, int | np.integer) and given >= 1:
        return [f"{name}{i + 1}" for i in range(given)]
    if isinstance(given, Iterable) and (levels := ordered(given, f"The levels of {name}")):
        return list(levels)
    raise DesignError(f"Give {name} a number of levels or a list of them, not {given!r}.")


def _range(reader: Reader, name: str, wide: bool) -> tuple[float, float]:
    """It passes the numeric's thresholds and knots; a wide one, every number written beside it."""
    sources = (s for s in reader.sources.values() if name in expressions.names_used(s))
    nodes = (node for source in sources for node in ast.walk(expressions.parse(source)))
    bounds = (node for node in nodes if isinstance(node, ast.Compare | ast.List))
    inner = nodes if wide else (n for node in bounds for n in ast.walk(node))
    values = (node.value for node in inner if isinstance(node, ast.Constant))
    reach = max([1.0, *(1.5 * value for value in values if isinstance(value, int | float))])
    return (-_WIDE - reach, _WIDE + reach) if wide else (0.05 * reach, 0.95 * reach)


def synthetic_data(
    reader: Reader, categorical: Categorical, absorbed: Iterable[Effect], wide: bool
) -> pd.DataFrame:
    """`absorbed` names further columns.

    Numerics are small and positive, which suits most functions, or `wide` and of both signs.
    """
    reader = copy.copy(reader)
    for effect in absorbed:
        parts = [f"C(Q({word!r}))" for word in effect.words]
        parts += [f"Q({effect.slope!r})"] if effect.slope else []
        _, terms, sources = reader.engine.parse("0 + " + ":".join(parts))
        reader.terms, reader.sources = reader.terms + terms, reader.sources | sources
    given, names = factor_levels(reader, categorical), _column_names(reader)
    size = {
        n: int(k) if isinstance(k, int | np.integer) else len(_levels(n, k))
        for n, k in given.items()
    }
    words = {name: expressions.word_for(source) for name, source in reader.sources.items()}
    stand_ins = {
        name: Variable(name, word, [] if word in size else None, spans_intercept=word in size)
        for name, word in words.items()
    }
    check_width(reader, stand_ins, {name: size[w] for name, w in words.items() if w in size})
    levels = {name: _levels(name, k) for name, k in given.items()}
    ranges = {name: _range(reader, name, wide) for name in names}
    random = np.random.default_rng(0)
    columns: dict[str, list[Floats | Ints]] = {name: [] for name in names}
    for term in reader.terms or reader.response:
        used = {n for v in term.variables for n in expressions.names_used(reader.sources[v])}
        crossed = [name for name in levels if name in used]
        cells = math.prod(size[name] for name in crossed)
        each = _ROWS_FOR_NUMERICS if used & set(names) - set(crossed) else 3
        each = max(each, 200 // cells)
        cell = np.repeat(np.arange(cells), each)
        for name in names:
            if name in crossed:
                cell, values = np.divmod(cell, size[name])
            elif name in levels:
                values = random.integers(size[name], size=cells * each)
            else:
                values = random.uniform(*ranges[name], cells * each)
            columns[name].append(values)
    return pd.DataFrame(
        {
            name: pd.Categorical.from_codes(np.concatenate(parts), levels[name])
            if name in levels
            else np.concatenate(parts)
            for name, parts in columns.items()
        },
        index=None if names else range(3),
    )

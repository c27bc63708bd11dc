"""The variables that a changed formula may use: the user's, and factors made from theirs.

A new factor is a function of old ones, so its levels and codes follow without reading the rows.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Ints
from contrastkit.codings import Coding, ObservedCells
from contrastkit.codings.cells import Cell
from contrastkit.design.reader import Options, Reader
from contrastkit.design.rows import Rows
from contrastkit.design.writing import coded, coding_text, operand, own_coding, standalone
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Part, Variable
from contrastkit.errors import DesignError
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.weights import ZERO_WEIGHT

Names: TypeAlias = tuple[str, ...]


class Vocabulary:
    """Making a factor that cannot be written safely raises `DesignError`.

    Attributes:
        stock: A reader with no options, as stock statsmodels would have.
        texts: How each variable is written for a trial.
        inlined: How it is written for the user instead, if it was coded beside the formula.
        inputs: The user's variables that each is made from.
        numbers: How the engine sees the factors that were turned into numerics.
    """

    def __init__(self, moments: DesignMoments, reader: Reader) -> None:
        self.moments, self.reader, own = moments, reader, moments.own.variables
        self.stock = reader.with_terms([])
        self.stock.engine, self.stock.options = type(reader.engine)(), Options()
        self.variables = dict(moments.design.variables)
        self.texts = {name: reader.engine.spell(name) for name in own}
        texts = {name: standalone(reader, v) for name, v in own.items() if v.is_factor}
        self.inlined = {name: text for name, text in texts.items() if text != self.texts[name]}
        self.inputs: dict[str, Names] = {name: (name,) for name in self.variables}
        self.numbers: dict[str, Variable] = {}
        #: For a factor of cells, the codes of its inputs in each cell with rows, and that cell's.
        self._cells: dict[str, tuple[dict[str, Ints], Ints]] = {}
        self._observed = functools.cache(self._find_observed)
        for name, variable in own.items():  # patsy's spec does not keep codings.
            if variable.contrast is None and variable.size > 1:
                contrast = moments.tally.variables[name].contrast
                self.variables[name] = replace(variable, contrast=contrast)

    def inputs_of(self, names: Iterable[str]) -> Names:
        return tuple(dict.fromkeys(each for name in names for each in self.inputs[name]))

    def words(self, names: Iterable[str]) -> Names:
        return tuple(dict.fromkeys(self.variables[name].word for name in self.inputs_of(names)))

    def coding(self, name: str) -> Coding:
        """One of ours that has the factor's columns."""
        factor = self.variables[name]
        if factor.contrast is None and expressions.has_coding(self.texts[name]):
            raise DesignError(f"The coding of {name} is not known.")
        return own_coding(self.stock, factor)

    def recoded(self, name: str, coding: Coding | None) -> str:
        """Make the same factor with another coding, and give its name."""
        if name in self._cells:
            return self.cells(self.inputs[name], coding)
        (source,) = self.inputs[name]
        text = coded(self.reader, source, _text_of(coding))
        return self._added(text, replace(self.variables[source], contrast=coding), (source,))

    def number(self, name: str) -> str:
        """Make the numeric of a factor whose levels are 0 and 1, and give its name.

        It is kept as a factor with one column, which the engine is told to take for a numeric.
        """
        source = self.inputs[name][0]
        factor, has_gaps = self.variables[source], source in self.moments.tally.dropped
        is_bare = factor.contrast is None and not (has_gaps or self.is_cells(name))
        if not (is_bare and factor.levels == [0, 1] and (text := operand(self.reader, source))):
            raise DesignError("It is no plain indicator.")
        text = text if expressions.is_plain_name(text) or expressions.is_call(text) else f"({text})"
        new = self._added(f"{text}.astype(int)", replace(factor, spans_intercept=False), (source,))
        self.variables[new].parts[True] = Part(new, [new], True, np.array([[0.0], [1.0]]))
        self.numbers[new] = Variable(new, factor.word)
        return new

    def cells(self, inputs: Names, coding: Coding | None = None) -> str:
        """Make the factor of the combinations that occur, and give its name."""
        operands = [operand(self.reader, name) for name in inputs]
        text = f"ObservedCells({', '.join(operands)})"
        text = text if coding is None else f"C({text}, {_text_of(coding)})"
        if not all(operands):
            raise DesignError("These cells cannot be written.")
        levels, codes, own = self._observed(inputs)
        factor = Variable("", ":".join(self.words(inputs)), levels, False, levels, coding, 1, True)
        name = self._added(text, factor, inputs)
        self._cells.setdefault(name, (codes, own))  # Another spelling may have made it already.
        return name

    def _find_observed(self, inputs: Names) -> tuple[list[Hashable], dict[str, Ints], Ints]:
        """The levels that the engine would give the cells, and what `_cells` holds for them."""
        codes = self.moments.margin(inputs).grouping[1]
        used = list(zip(*([(self.variables[n].levels or [])[c] for c in codes[n]] for n in inputs)))
        seen = dict.fromkeys(used, True)
        if self.moments.tally.dropped:
            others = self.moments.source.fold(functools.partial(_left_out, inputs), operator.or_)
            seen = dict(sorted(others, key=operator.itemgetter(1))) | seen
        values = dict(zip(seen, ObservedCells(*map(self._column, inputs, zip(*seen)))))
        if not all(isinstance(cell, Cell) for cell in values.values()):
            raise DesignError("These cells cannot be written.")
        levels = self.stock.engine.order(list(values.values()), np.array(list(seen.values())))
        position = {level: i for i, level in enumerate(levels)}
        return levels, codes, np.array([position[values[cell]] for cell in used])

    def is_cells(self, name: str) -> bool:
        return name in self._cells

    def codes(self, name: str, cells: CellMoments) -> Ints:
        """A factor's code in each stand-in."""
        inputs = self.inputs[name]
        if name not in self._cells:
            return cells.codes[inputs[0]]
        (known, codes), sizes = self._cells[name], [cells.sizes[n] for n in inputs]
        keys = np.ravel_multi_index([known[n] for n in inputs], sizes)
        wanted = np.ravel_multi_index([cells.codes[n] for n in inputs], sizes)
        order = np.argsort(keys)
        return codes[order[keys.searchsorted(wanted, sorter=order)]]

    def _column(self, name: str, values: Sequence[Hashable]) -> pd.Series:
        found = self.moments.tally.variables[name]
        kind = pd.CategoricalDtype(found.levels) if found.declared else object
        return pd.Series(list(values), dtype=kind)

    def _added(self, text: str, factor: Variable, inputs: Names) -> str:
        known = {
            word for name in inputs for word in expressions.names_used(self.reader.sources[name])
        }
        if not text or {*expressions.names_used(text)} & {*self.reader.columns} - known:
            raise DesignError("A name is unsafe to write, or a column hides a function.")
        (name,) = self.stock.engine.parse(f"0 + {text}").sources
        if name not in self.variables:
            self.variables[name] = replace(factor, name=name, parts={})
            self.texts[name], self.inputs[name] = text, inputs
        return name


def _text_of(coding: Coding | None) -> str | None:
    text = None if coding is None else coding_text(coding)
    if coding is not None and text is None:
        raise DesignError("A level is unsafe to write.")
    return text


def _left_out(names: Names, rows: Rows) -> set[tuple[tuple[Hashable, ...], bool]]:
    """The cells of the rows that do not count, each with whether the engine keeps such a row."""
    rows = rows.take(rows.incomplete())
    kept = rows.missing.get(ZERO_WEIGHT, np.zeros(rows.n, dtype=bool))
    distinct = np.unique(np.column_stack([*(rows.codes[name] for name in names), kept]), axis=0)
    levels = [rows.variables[name].levels or [] for name in names]
    return {
        (tuple(each[code] for each, code in zip(levels, codes)), bool(is_kept))
        for *codes, is_kept in distinct.tolist()
        if min(codes) >= 0
    }

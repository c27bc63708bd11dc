"""Recover the variables behind a model's columns. Whatever is recovered must give them exactly."""

from __future__ import annotations

import contextlib
import copy
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from contrastkit.adapters.built import Built
from contrastkit.adapters.linearmodels.formulas import STAND_IN, Written
from contrastkit.adapters.plain_columns import design_of_columns, indicators
from contrastkit.algebra.arrays import Mask, dense
from contrastkit.data.tables import Table, load
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError


class Recovered(NamedTuple):
    """`rows` are the model's, and `frame` has all of the user's."""

    reader: Reader
    rows: Rows
    design: Design
    frame: Table

    def for_points(self) -> Reader:
        """A reader in which `np.log(x)` is a variable of its own, if x is lost and used only so."""
        reader, known = copy.copy(self.reader), {*load(self.frame)}
        inputs = {name: expressions.inputs(text) for name, text in reader.sources.items()}
        uses = Counter(column for own in inputs.values() for column in own)
        lone = [n for n, own in inputs.items() if all(uses[c] == 1 and c not in known for c in own)]
        words = {
            name: self.design.variables[name].word for name in lone if name in self.rows.numerics
        }
        reader.sources = reader.sources | {name: f"Q({word!r})" for name, word in words.items()}
        return reader

    def remarks(self) -> tuple[str, ...]:
        variables = self.design.variables.values()
        words = [
            v.word for v in variables if any(map(STAND_IN.fullmatch, map(str, v.levels or ())))
        ]
        lost = f"linearmodels keeps no name for some level of {listing(words)}. Give data= for it."
        return (lost,) if words else ()


@dataclass(frozen=True)
class ModelTable:
    """All the `columns` that a model was given, on the user's rows that it kept.

    One whose name is lost is called `exog[3]`, say. A model that `absorbs` has no intercept here.
    """

    columns: pd.DataFrame
    is_kept: Mask
    absorbs: bool

    def recovered(
        self, written: Written | None, given: list[Any], data: Table, namespace: Namespace
    ) -> Recovered | None:
        """`given` is what the user gave for the columns, in which a factor is still one column."""
        if data is not None and written is None:
            raise DesignError(
                "This model was given its columns and no formula, so it needs no data."
            )
        if data is not None and written is not None:
            try:
                return self._evaluated(*written.layout((), load(data), namespace), data)
            except ValueError as error:
                raise DesignError(
                    f"These data do not give this model's columns: {str(error).rstrip('.')}. Give "
                    "the table that from_formula was given."
                ) from error
        with contextlib.suppress(ValueError, KeyError, TypeError, SyntaxError):
            if written:
                return self._decoded(*written.layout([*self.columns], None, namespace))
            if len(given) == 1 and (found := recall(Built.of(given[0]).spec, namespace)):
                return self._decoded(*found)
        for tables in () if written else (given, [self._spread(self.columns)]):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                parts = [pd.DataFrame(table).reset_index(drop=True) for table in tables]
                frame = pd.concat(parts, axis=1).rename(columns=str)
                return self._evaluated(*design_of_columns(frame), frame)
        return None

    def _spread(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.set_axis(np.flatnonzero(self.is_kept)).reindex(range(len(self.is_kept)))

    def _named(self, design: Design) -> tuple[Design, Built]:
        design = design.without_intercept() if self.absorbs else design
        differ = (
            a != b and not b.startswith("exog[") for a, b in zip(design.columns, self.columns)
        )
        if design.width != self.columns.shape[1] or any(differ):
            raise ValueError(f"they give {listing(design.columns)}")
        return design, Built(self.columns.to_numpy(dtype=float), design.columns)

    def _evaluated(self, reader: Reader, design: Design, frame: Table) -> Recovered:
        rows = reader.evaluate(load(frame))
        if rows.n != len(self.is_kept):
            raise ValueError(f"they have {rows.n:,} rows, and not {len(self.is_kept):,}")
        rows, (design, built) = rows.take(self.is_kept), self._named(design)
        if gaps := [rows.variables[name].word for name in rows.codes if name in rows.missing]:
            raise ValueError(
                f"{listing(gaps)} has missing values, and linearmodels takes those for the base "
                "level. Drop these rows, and fit again"
            )
        if not built.is_built_from(design, rows := rows.recoded(design.variables)):
            raise ValueError("the values or the order of the rows differ")
        return Recovered(reader, rows, design, frame)

    def _decoded(self, reader: Reader, design: Design) -> Recovered:
        """The variables are read out of the columns, and the plain ones make up the table."""
        design, built = self._named(design)
        source, plain = built.source(reader, design), dict[str, Any]()
        if source is None or not isinstance(rows := source.rows, Rows):
            raise ValueError("its variables cannot be read out of its columns")
        for name, text in reader.sources.items():
            word, levels = expressions.word_for(text), design.variables[name].levels
            if word in expressions.names_used(text) and levels:
                categories = pd.Index(levels, dtype=object)
                plain.setdefault(word, pd.Categorical.from_codes(rows.codes[name], categories))
            elif word in expressions.names_used(text):
                plain[word] = rows.numerics[name][:, 0]
        reader.columns = [*plain]
        return Recovered(reader, rows, design, self._spread(pd.DataFrame(plain, range(rows.n))))


def without_base(found: Recovered, column: int) -> Recovered | None:
    """As if the formula had an intercept, if that column is the first level of a factor."""
    design, reader = found.design, copy.copy(found.reader)
    place = int(design.block_of_column[column])
    block, (part, *others) = design.blocks[place], design.blocks[place].parts
    factor = design.variables[part.variable]
    if (
        others
        or not factor.is_factor
        or not np.array_equal(dense(part.matrix), np.eye(factor.size))
    ):
        return None
    reduced = Block(block.term, (indicators(factor, range(1, factor.size), part.names[1:]),))
    blocks = [*design.blocks[:place], reduced, *design.blocks[place + 1 :]]
    reader.terms = [*reader.engine.parse("1").terms, *reader.terms]
    return found._replace(reader=reader, design=Design(design.terms, blocks, design.variables))

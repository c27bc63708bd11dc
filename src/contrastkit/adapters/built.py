"""Recover the variables behind a model or a matrix that an engine has built already.

Whatever is recovered is built again and compared with the matrix. If the two differ, because
the data have changed since, say, the matrix is taken as bare numbers.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import REBUILT
from contrastkit.data.tables import Table, load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Design
from contrastkit.engines import expressions, syntax
from contrastkit.engines.formulaic_engine import parse, right_side
from contrastkit.engines.protocol import Namespace, Parsed, Spec, Term
from contrastkit.errors import DesignError
from contrastkit.sources.matrices import read_matrix
from contrastkit.sources.source import Source


@dataclass(frozen=True)
class Built:
    """A finished matrix, with what it was built from as far as that is known.

    Attributes:
        spec: patsy's `DesignInfo` or formulaic's `ModelSpec`. The matrix may lack some columns.
        formula: The text.
        frame: The data, of which the rows at the positions `dropped` were left out.
    """

    matrix: Matrix
    names: list[str]
    spec: Spec = None
    formula: str | None = None
    frame: Table = None
    dropped: Sequence[int] = ()

    @classmethod
    def of(cls, given: Any) -> Built:
        """An engine's matrix, its pair of matrices, or any array or table of numbers."""
        if isinstance(given, tuple) and len(given) == 2 and hasattr(given[1], "design_info"):
            given = given[1]
        given, spec = right_side(given)
        spec = spec or getattr(given, "design_info", None)
        return cls(*read_matrix(given, getattr(spec, "column_names", None)), spec)

    def recalled(self, namespace: Namespace, absorbs: bool) -> tuple[Reader, Design] | None:
        """The formula and its whole design, if the matrix has no column beside the design's.

        A model that `absorbs` a constant has no intercept, though its formula may.
        """
        with contextlib.suppress(ValueError, KeyError):
            if found := recall(self.spec, namespace):
                reader, design = found
                if absorbs and "Intercept" not in self.names:
                    design = design.without_intercept()
                if set(self.names) <= set(design.columns):
                    return self._with_text(reader, absorbs), self._in_order(design)
        return None

    def source(self, reader: Reader, design: Design) -> Source | None:
        """The variables, if they can be had and give exactly this matrix."""
        is_whole = design.columns == self.names
        for find in (self._evaluated, self._decoded) if is_whole else (self._evaluated,):
            with contextlib.suppress(ValueError, KeyError, AttributeError):
                rows = find(reader, design)
                if self.is_built_from(design, rows.complete().recoded(design.variables)):
                    table = load(self.frame) if find == self._evaluated else None
                    return Source(reader, rows, design, table=table)
        return None

    def written(self, reader: Reader) -> Parsed | None:
        """The formula as it was typed. It is parsed once, since a long one takes patsy a while."""
        if "_written" not in vars(self):
            vars(self)["_written"] = as_written(reader, reader.text or self.formula)
        return vars(self)["_written"]  # type: ignore[no-any-return]

    def places(self, design: Design) -> Ints:
        """The position of each column among the design's."""
        place = {name: i for i, name in enumerate(design.columns)}
        return np.array([place[name] for name in self.names], dtype=int)

    def _in_order(self, design: Design) -> Design:
        """When statsmodels takes the intercept out of formulaic's spec, the terms are reordered."""
        if design.columns == self.names or design.width != len(self.names):
            return design
        place = {name: i for i, name in enumerate(self.names)}
        blocks = sorted(design.blocks, key=lambda b: place[b.names[0]] if b.width else len(place))
        return Design.of_blocks(blocks, design.variables)

    def _with_text(self, reader: Reader, absorbs: bool) -> Reader:
        """The formula is the reader's text, unless `drop_cols` has taken terms out of it."""
        if self.formula is None:
            return reader
        *left, _ = syntax.split(self.formula, "~")
        reader.written_response = "".join(left).strip()
        if written := self.written(reader):
            differences = _keys(written.terms) ^ _keys(reader.terms)
            if differences <= ({frozenset()} if absorbs else set()):
                reader.text = reader.text or self.formula
        return reader

    def _evaluated(self, reader: Reader, design: Design) -> Rows:
        columns = load(self.frame)
        reader.columns, rows = list(columns), reader.evaluate(columns)
        gone = np.zeros(rows.n, dtype=bool)
        gone[list(self.dropped)] = True
        # The formula's terms do not account for a missing response, weight or group.
        unseen = gone & ~rows.incomplete()
        for name in expressions.names_used(reader.written_response or "") if gone.any() else ():
            if name in columns and np.ndim(columns[name]) == 1:
                unseen |= gone & np.asarray(pd.isna(columns[name]))
        if unseen.any():
            rows.missing[reader.written_response or "the response"] = unseen
        return rows

    def is_built_from(self, design: Design, rows: Rows) -> bool:
        if rows.n != self.matrix.shape[0] or any((c < 0).any() for c in rows.codes.values()):
            return False
        places = self.places(design)
        for span in strides(*self.matrix.shape):
            given = dense(self.matrix[span])
            gap = np.abs(dense_matrix(design, rows.take(span), places) - given)
            if not (gap <= REBUILT * np.abs(given).max(axis=0)).all():
                return False
        return True

    def _decoded(self, reader: Reader, design: Design) -> Rows:
        """Read the levels and numerics back out of the columns."""
        rows = Rows(self.matrix.shape[0], design.variables)
        for term in sorted(design.terms, key=lambda term: len(term.variables)):
            factors = all(design.variables[name].is_factor for name in term.variables)
            if factors and set(term.variables) - rows.codes.keys():
                rows.codes = self._levels(design, term) | rows.codes
        for name, variable in design.variables.items():
            if not variable.is_factor:
                rows.numerics[name] = self._numeric(design, rows, name)
        return rows

    def _levels(self, design: Design, term: Term) -> dict[str, Ints]:
        sizes = [design.variables[name].size for name in term.variables]
        grid = dict(zip(term.variables, np.unravel_index(np.arange(math.prod(sizes)), sizes)))
        inside = [all(p.variable in grid for p in block.parts) for block in design.blocks]
        columns = np.flatnonzero(np.asarray(inside)[design.block_of_column])
        # One random combination of the columns tells the cells apart.
        mix = np.zeros(design.width)
        mix[columns] = np.random.default_rng(0).standard_normal(len(columns))
        cells = Rows(math.prod(sizes), design.variables, grid)
        known = dense_matrix(design, cells, columns.tolist()) @ mix[columns]
        order = np.argsort(known)
        cell = order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, self.matrix @ mix)]
        return {name: codes[cell] for name, codes in grid.items()}

    def _numeric(self, design: Design, rows: Rows, name: str) -> Floats:
        alone = np.array([block.product == (name,) for block in design.blocks])
        columns = np.flatnonzero(alone[design.block_of_column]).tolist()
        given, width = dense(self.matrix[:, columns]), design.variables[name].width
        values = np.zeros((rows.n, width))
        for i, unit in enumerate(np.eye(width)):
            numerics = {name: np.broadcast_to(unit, values.shape)}
            coded = dense_matrix(design, replace(rows, numerics=numerics), columns)
            if coded.size:
                best = np.arange(rows.n), np.abs(coded).argmax(axis=1)
                np.divide(given[best], coded[best], out=values[:, i], where=coded[best] != 0)
        return values


def as_written(reader: Reader, formula: str | None) -> Parsed | None:
    """Its terms are in the order of the text, which the engines do not keep."""
    with contextlib.suppress(DesignError, AttributeError):
        if formula is not None:
            is_patsy = reader.engine.name == "patsy"
            given = formula if is_patsy else parse(formula, reader.columns, "none")
            return type(reader.engine)().parse(given, reader.columns)
    return None


def _keys(terms: list[Term]) -> set[frozenset[str]]:
    return {frozenset(term.variables) for term in terms}

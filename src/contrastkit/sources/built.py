"""Recover the variables behind a model or a matrix that an engine has built already.

Whatever is recovered is built again and compared with the matrix. If the two differ, because
the data have changed since, say, the matrix is taken as bare numbers.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import REBUILT
from contrastkit.codings.levels import unique_labels
from contrastkit.data.tables import Table, as_frame, is_table, load
from contrastkit.design.checks import check_range
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import listing
from contrastkit.engines import syntax
from contrastkit.engines.formulaic_engine import right_side
from contrastkit.engines.protocol import Namespace, Part, Spec, Term, Variable
from contrastkit.errors import DesignError
from contrastkit.limits import COLUMNS
from contrastkit.sources.settings import Foreign as Foreign
from contrastkit.sources.source import Source
from contrastkit.sources.statsmodels_models import absorbs_constant


@dataclass(frozen=True)
class Built:
    """A finished matrix, with its spec and statsmodels model if it has them.

    Attributes:
        formula: The text that it was built from, if that is known.
        frame: Likewise the data, of which the rows at the positions `dropped` were left out.
    """

    matrix: Matrix
    names: list[str]
    spec: Spec = None
    model: Foreign = None
    formula: str | None = None
    frame: Table = None
    dropped: Sequence[int] = ()

    @classmethod
    def of(cls, source: Foreign) -> Built:
        model: Foreign = (
            source if isinstance(source, pd.DataFrame) else getattr(source, "model", source)
        )
        if not isinstance(model, pd.DataFrame) and hasattr(model, "exog_names"):
            if model.exog is None:
                raise DesignError("This model has no design matrix.")
            spec = getattr(model.data, "model_spec", None) or getattr(
                model.data, "design_info", None
            )
            formula = getattr(model, "formula", None)
            return cls(
                *_numbers(model.exog, _column_names(model, spec)),
                spec,
                model,
                formula if isinstance(formula, str) else None,
                getattr(model.data, "frame", None),
                getattr(model.data, "missing_row_idx", ()),
            )
        if isinstance(source, tuple) and len(source) == 2 and hasattr(source[1], "design_info"):
            source = source[1]
        source, spec = right_side(source)
        spec = spec or getattr(source, "design_info", None)
        names = getattr(spec, "column_names", None)
        return cls(*_numbers(source, names), spec)

    def source(self, namespace: Namespace) -> Source | None:
        """The variables, if they can be had and give exactly this matrix."""
        with contextlib.suppress(ValueError, KeyError):
            reader, design = recall(self.spec, namespace) or (None, None)
            if reader is None or design is None:
                return None
            if absorbs_constant(type(self.model)) and "Intercept" not in self.names:
                design = design.without_intercept()
            if (design := self._in_order(design)).columns != self.names:
                return None
            if rows := self.rows(reader, design):
                return Source(self._with_text(reader), rows, design)
        return None

    def rows(self, reader: Reader, design: Design) -> Rows | None:
        """Those that give exactly this matrix, which may lack some of the design's columns."""
        is_whole = design.columns == self.names
        for find in (self._evaluated, self._decoded) if is_whole else (self._evaluated,):
            with contextlib.suppress(ValueError, KeyError, AttributeError):
                rows = find(reader, design)
                if self._is_built_from(design, rows.complete().recoded(design.variables)):
                    return rows
        return None

    def places(self, design: Design) -> Ints:
        """The position of each column among the design's."""
        place = {name: i for i, name in enumerate(design.columns)}
        return np.array([place[name] for name in self.names], dtype=int)

    def bare_source(self, has_intercept: bool = True) -> Source:
        """The rows of `bare_design`."""
        design, matrix = self.bare_design(has_intercept), dense(self.matrix)
        COLUMNS.check(
            design.width, f"The matrix has {design.width:,} columns", "Absorb its largest factors."
        )
        check_range(self.names, matrix)
        numerics = {
            n: matrix[:, i, None] for i, n in enumerate(self.names) if n in design.variables
        }
        return Source(None, Rows(len(matrix), dict(design.variables), {}, numerics), design)

    def bare_design(self, has_intercept: bool = True) -> Design:
        """Each column as a numeric of its own. The first column of ones may be the intercept."""
        blocks, variables, ones = [], {}, (self.matrix == 1).sum(axis=0) == self.matrix.shape[0]
        intercept = next(iter(np.flatnonzero(ones)), None) if has_intercept else None
        for i, name in enumerate(self.names):
            parts = () if i == intercept else (Part(name, [name], picks=[0]),)
            blocks.append(Block(Term(name, (name,) * len(parts), name), parts))
            variables[name] = Variable(name, name)
        design = Design.of_blocks(blocks, variables)
        design.columns = self.names
        return design

    def _in_order(self, design: Design) -> Design:
        """When statsmodels takes the intercept out of formulaic's spec, the terms are reordered."""
        if design.columns == self.names:
            return design
        place = {name: i for i, name in enumerate(self.names)}
        blocks = sorted(design.blocks, key=lambda b: place[b.names[0]] if b.width else len(place))
        return Design.of_blocks(blocks, design.variables)

    def _with_text(self, reader: Reader) -> Reader:
        """The formula is the reader's text, unless `drop_cols` has taken terms out of it."""
        if self.formula is None:
            return reader
        *left, _ = syntax.split(self.formula, "~")
        reader.written_response = "".join(left).strip()
        with contextlib.suppress(DesignError):
            written = type(reader.engine)().parse(self.formula, reader.columns).terms
            differences = _keys(written) ^ _keys(reader.terms)
            if differences <= ({frozenset()} if absorbs_constant(type(self.model)) else set()):
                reader.text = reader.text or self.formula
        return reader

    def _evaluated(self, reader: Reader, design: Design) -> Rows:
        columns = load(self.frame)
        reader.columns, rows = list(columns), reader.evaluate(columns)
        gone = np.zeros(rows.n, dtype=bool)
        gone[list(self.dropped)] = True
        if (gone & ~rows.incomplete()).any():
            rows.missing[reader.written_response or "the response"] = gone & ~rows.incomplete()
        return rows

    def _is_built_from(self, design: Design, rows: Rows) -> bool:
        if rows.n != self.matrix.shape[0] or any((c < 0).any() for c in rows.codes.values()):
            return False
        for span in strides(*self.matrix.shape):
            given = dense(self.matrix[span])
            gap = np.abs(dense_matrix(design, rows.take(span), self.places(design)) - given)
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


def _keys(terms: list[Term]) -> set[frozenset[str]]:
    return {frozenset(term.variables) for term in terms}


def _column_names(model: Foreign, spec: Spec) -> list[str] | None:
    names, width = model.data.xnames, np.shape(model.exog)[-1]
    if len(names) == width:
        return list(names)
    # It has other parameters among them. Zero-inflated models put theirs first, the rest last.
    own = [name for name in names if not str(name).startswith("inflate_")][:width]
    is_given = np.shape(model.data.orig_exog)[-1:] == (width,) and len(names) > width
    return own if is_given else getattr(spec, "column_names", None)


def _numbers(source: Foreign, names: list[str] | None) -> tuple[Matrix, list[str]]:
    if is_table(source):
        source = as_frame(source)
        names = list(source.columns)
        text = [n for n, kind in source.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
        if text:
            raise DesignError(
                f"A table given alone is taken as the design matrix, but {listing(text)} is not "
                "numeric. Give a formula before the data."
            )
        source = source.to_numpy(dtype=float, na_value=np.nan)
    try:
        if np.iscomplexobj(source):
            raise ValueError("complex numbers")
        matrix = sparse.csr_matrix(source, dtype=float) if sparse.issparse(source) else None
        matrix = np.asarray(source, dtype=float) if matrix is None else matrix
    except (TypeError, ValueError) as error:
        raise DesignError(
            f"Expected a formula, a statsmodels model or fit, or a matrix of real numbers, not "
            f"this {type(source).__name__} ({error})."
        ) from error
    if matrix.ndim != 2:
        raise DesignError(f"A design matrix has two dimensions, but this has shape {matrix.shape}.")
    if names is None or len(names) != matrix.shape[1]:
        names = [f"x{i}" for i in range(matrix.shape[1])]
    return matrix, unique_labels(map(str, names))

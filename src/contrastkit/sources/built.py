"""Recover the variables behind a model or a matrix that an engine has built already.

Whatever is recovered is built again and compared with the matrix. If the two differ, because
the data have changed since, say, the matrix is taken as bare numbers.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import REBUILT
from contrastkit.codings.levels import unique_labels
from contrastkit.data.tables import as_frame, is_table, load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import listing
from contrastkit.engines.answers import Namespace, Part, Spec, Term, Variable
from contrastkit.engines.formulaic_engine import right_side
from contrastkit.errors import DesignError
from contrastkit.sources.source import Source

#: Another library's model, fit or matrix.
Foreign: TypeAlias = Any


@dataclass(frozen=True)
class Built:
    """A finished matrix, with its spec and statsmodels model if it has them."""

    matrix: Matrix
    names: list[str]
    spec: Spec = None
    model: Foreign = None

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
            names = model.data.xnames
            if np.shape(model.exog)[1:] != (len(names),):  # It has other parameters among them.
                names = getattr(spec, "column_names", None)
            return cls(*_numbers(model.exog, names), spec, model)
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
            if reader is None or design is None or design.columns != self.names:
                return None
            formula = getattr(self.model, "formula", None)
            if isinstance(formula, str) and "~" in formula:
                reader.written_response = formula.partition("~")[0].strip()
            for find in (self._evaluated, self._decoded):
                with contextlib.suppress(ValueError, KeyError, AttributeError):
                    rows = find(reader, design)
                    if self._is_built_from(design, rows.complete().recoded(design.variables)):
                        return Source(reader, rows, design)
        return None

    def bare_design(self) -> Design:
        """Each column as a numeric of its own, but for a first column of ones."""
        blocks, variables, ones = [], {}, (self.matrix == 1).sum(axis=0) == self.matrix.shape[0]
        intercept = next(iter(np.flatnonzero(ones)), None)
        for i, name in enumerate(self.names):
            parts = () if i == intercept else (Part(name, [name], picks=[0]),)
            blocks.append(Block(Term(name, (name,) * len(parts), name), parts))
            variables[name] = Variable(name, name)
        design = Design.of_blocks(blocks, variables)
        design.columns = self.names
        return design

    def _evaluated(self, reader: Reader, design: Design) -> Rows:
        columns = load(self.model.data.frame)
        reader.columns, rows = list(columns), reader.evaluate(columns)
        gone = np.zeros(rows.n, dtype=bool)
        gone[list(getattr(self.model.data, "missing_row_idx", ()))] = True
        if (gone & ~rows.incomplete()).any():
            rows.missing[reader.written_response or "the response"] = gone & ~rows.incomplete()
        return rows

    def _is_built_from(self, design: Design, rows: Rows) -> bool:
        if rows.n != self.matrix.shape[0] or any((c < 0).any() for c in rows.codes.values()):
            return False
        for span in strides(*self.matrix.shape):
            given = dense(self.matrix[span])
            gap = np.abs(dense_matrix(design, rows.take(span)) - given)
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

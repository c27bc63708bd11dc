"""The two protocols through which patsy and formulaic ask a contrast for its columns."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from formulaic.transforms.contrasts import Contrasts
from interface_meta import InterfaceMeta
from scipy import sparse as scipy_sparse

from contrastkit.algebra.arrays import Ints, Matrix
from contrastkit.algebra.hypotheses import is_full, left_inverse, with_intercept
from contrastkit.codings.levels import Levels, dense_coding, shown
from contrastkit.errors import ContrastError


class PlainSubclassing(InterfaceMeta):
    """Waive formulaic's override checks, so that a user's coding needs no decorator."""

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        ABCMeta.__init__(cls, *args, **kwargs)


@dataclass(frozen=True)
class _Verbatim:
    """A label that is no `str`: formulaic discards columns whose `str` label starts with `__`."""

    text: str

    def __str__(self) -> str:
        return self.text


class EngineContrast(Contrasts, metaclass=PlainSubclassing):  # type: ignore[misc]
    """Answers both engines from one table of columns.

    patsy calls any contrast that is callable, and takes whatever NumPy can turn into numbers for
    a raw matrix. So no subclass may define `__call__`, `__array__`, `__len__` or `__getitem__`.
    """

    @abstractmethod
    def _columns(self, levels: Levels, full: bool) -> tuple[Matrix, list[str]]:
        """The matrix, with rows in the order of `levels`, and its labels."""

    def code_with_intercept(self, levels: Levels) -> patsy.ContrastMatrix:
        """For patsy: one indicator for each level, unless the coding declines promotion."""
        return self._for_patsy(levels, full=True)

    def code_without_intercept(self, levels: Levels) -> patsy.ContrastMatrix:
        """For patsy: the contrasts."""
        return self._for_patsy(levels, full=False)

    def _for_patsy(self, levels: Levels, full: bool) -> patsy.ContrastMatrix:
        matrix, labels = self._columns(levels, full)
        # patsy looks rows up one column at a time.
        return patsy.ContrastMatrix(
            np.asfortranarray(dense_coding(matrix)), [f"[{text}]" for text in labels]
        )

    def apply(
        self, dummies: Any, levels: Levels, reduced_rank: bool = True, output: str | None = None
    ) -> Any:
        if len(levels) < 2:  # formulaic would skip the contrast, and with it our error.
            self._columns(levels, not reduced_rank)
        # formulaic labels and converts the result for every output but this one.
        output = "pandas" if output == "narwhals" else output
        return super().apply(dummies, levels, reduced_rank, output)

    def _apply(
        self, dummies: Any, levels: Levels, reduced_rank: bool = True, sparse: bool = False
    ) -> Matrix:
        codes = _level_codes(dummies)
        if (codes < 0).any():
            raise ContrastError(
                f"{self!r} cannot code a value that is missing or not among the levels "
                f"{shown(levels)}; the first is at position {int(np.argmin(codes))}. A level "
                "unseen in the fit has no coefficient: drop those rows, or refit with them."
            )
        matrix, _ = self._columns(levels, not reduced_rank)
        if sparse:
            return scipy_sparse.csr_matrix(matrix)[codes].tocsc()
        coded = np.ascontiguousarray(dense_coding(matrix).T).take(codes, axis=1).T
        if not isinstance(dummies, pd.DataFrame):
            return coded
        # Given a bare array, pandas would copy it.
        labels = self.get_coding_column_names(levels, reduced_rank)
        return pd.DataFrame(coded, index=dummies.index, columns=labels, copy=False)

    def _get_coding_matrix(
        self, levels: Levels, reduced_rank: bool = True, sparse: bool = False
    ) -> Matrix:
        matrix, _ = self._columns(levels, not reduced_rank)
        return scipy_sparse.csc_matrix(matrix) if sparse else dense_coding(matrix)

    def _get_coefficient_matrix(
        self, levels: Levels, reduced_rank: bool = True, sparse: bool = False
    ) -> Matrix:
        matrix = dense_coding(self._columns(levels, not reduced_rank)[0])
        inverse = left_inverse(matrix if is_full(matrix) else with_intercept(matrix))
        return scipy_sparse.csc_matrix(inverse) if sparse else inverse

    def get_coding_column_names(
        self, levels: Levels, reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        _, labels = self._columns(levels, not reduced_rank)
        return [_Verbatim(text) if text.startswith("__") else text for text in labels]

    def get_spans_intercept(self, levels: Levels, reduced_rank: bool = True) -> bool:
        return not reduced_rank and is_full(self._columns(levels, full=True)[0])

    def get_drop_field(self, levels: Levels, reduced_rank: bool = True) -> Hashable:
        if not self.get_spans_intercept(levels, reduced_rank):
            return None
        return self.get_coding_column_names(levels, reduced_rank)[0]

    def get_coefficient_row_names(
        self, levels: Levels, reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        matrix, labels = self._columns(levels, not reduced_rank)
        return labels if is_full(matrix) else ["Intercept", *labels]


def _level_codes(dummies: Any) -> Ints:
    """The column of each row's 1, or -1 for a row of zeros."""
    codes = np.full(dummies.shape[0], -1)
    if scipy_sparse.issparse(dummies):
        rows, columns = dummies.nonzero()
    else:
        indicators = np.asarray(dummies, dtype=bool)
        if indicators.flags.f_contiguous:
            columns, rows = np.divmod(np.flatnonzero(indicators.T), len(codes))
        else:
            rows, columns = np.divmod(np.flatnonzero(indicators), indicators.shape[1])
    codes[rows] = columns
    return codes

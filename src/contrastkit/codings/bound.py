"""A coding bound to levels, and the hypotheses that it tests."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.fractions import as_fractions, snap
from contrastkit.algebra.hypotheses import (
    centered_columns,
    cosines,
    independent,
    is_full,
    left_inverse,
    parallel,
    restrictions,
    with_intercept,
)
from contrastkit.algebra.tolerances import CODING_ROUND_OFF, ENTRY_ROUND_OFF
from contrastkit.codings import equations
from contrastkit.codings.base import Coding, as_coding, as_matrix
from contrastkit.codings.levels import (
    check_dense,
    check_same_levels,
    checked_levels,
    dense_coding,
    level_text,
    lookalikes,
    ordered,
    shown,
    unique_labels,
)
from contrastkit.display import markup, plots, text
from contrastkit.display.tables import safe_to_print
from contrastkit.errors import ContrastError
from contrastkit.limits import WEIGHTS
from contrastkit.stored import Stored

_MOST_SHOWN = 40


class ContrastsMatrix(Stored):
    """A coding applied to given levels: its matrix, its labels and its hypotheses.

    `coding` may also be another `ContrastsMatrix`. Its levels and matrix are then kept, and a level
    that it does not have is refused.

    Two are equal if they have the same levels, labels and `promote`, and the same entries up to
    rounding error.

    Attributes:
        coding: The coding.
        levels: The levels, in the coding's order.
        matrix: A row for each level and a column for each coefficient.
        column_names: The labels of the columns.
    """

    coding: Coding
    levels: list[Hashable]
    matrix: Floats
    column_names: list[str]

    def __init__(self, coding: object, levels: Iterable[Hashable]) -> None:
        if isinstance(coding, ContrastsMatrix):
            known = set(coding.levels)
            if new := [level for level in ordered(levels, "levels") if level not in known]:
                raise ContrastError(
                    f"The levels {shown(new)} are new: this matrix codes only "
                    f"{shown(coding.levels)}.{lookalikes(new, coding.levels)}"
                )
            levels, coding = coding.levels, coding.coding
        self.coding = as_coding(coding)
        if not isinstance(self.coding, Coding):
            raise ContrastError(f"Expected a coding such as SeqDiffCoding(), not {coding!r}.")
        _check_size(self.coding, levels)
        order, matrix, self.column_names = self.coding._bind(levels)
        self.levels, self.matrix = list(order), dense_coding(matrix)
        self.matrix.setflags(write=False)

    def to_frame(self) -> pd.DataFrame:
        """The matrix, indexed by level."""
        table = pd.DataFrame(self.matrix.copy(), _index(self.levels), self.column_names)
        return safe_to_print(table)

    @property
    def is_centered(self) -> bool:
        """Whether every column sums to zero, so that the intercept is the mean of level means."""
        return bool(centered_columns(self.matrix).all())

    @property
    def is_orthogonal(self) -> bool:
        """Whether the comparisons are orthogonal, and so uncorrelated in a balanced design."""
        angles = cosines(self._comparisons(), self._comparisons())
        return bool(np.allclose(angles, np.eye(len(angles)), rtol=0, atol=CODING_ROUND_OFF))

    @property
    def averaging_weights(self) -> pd.Series:
        """The weight of each level's mean in the intercept."""
        if is_full(self.matrix):
            raise ContrastError(f"{self.coding!r} has a column for every level, and no intercept.")
        return pd.Series(self._hypotheses()[0], _index(self.levels), name="Intercept")

    @property
    def equations(self) -> dict[str, str]:
        """Each coefficient's hypothesis, by label. `HypothesisCoding` reads them back.

        The intercept's is given unless it is the mean of level means. A coding with fewer than
        k − 1 columns also gives what it assumes.

        >>> ContrastsMatrix(DummyCoding(base=["a", "b"]), list("abc")).equations
        {'Intercept': '(a + b)/2 ~ 0', 'T.c': 'c ~ (a + b)/2', 'assumed1': 'assume b ~ a'}
        """
        n, width = self.matrix.shape
        check_dense(n, n)
        _check_weights(n * n)
        assumed = restrictions(self.matrix)
        # The columns keep their labels, whatever the other equations would be called.
        extra = ["Intercept", *(f"assumed{i + 1}" for i in range(len(assumed)))]
        intercept, *others = unique_labels([*self.column_names, *extra])[width:]
        labels = self.column_names
        if not is_full(self.matrix) and not self.is_centered:
            labels = [intercept, *labels]
        rows = self._hypotheses()[-len(labels) :]
        result = dict(zip(labels, equations.written(rows, self.levels)))
        for label, equation in zip(others, equations.written(assumed, self.levels)):
            result[label] = f"assume {equation}"
        return result

    def is_equivalent(self, other: object) -> bool:
        """Whether another matrix or coding makes the same comparisons, up to scale and order."""
        if not isinstance(other, ContrastsMatrix):
            other = ContrastsMatrix(other, self.levels)
        if set(self.levels) != set(other.levels) or self.matrix.shape != other.matrix.shape:
            return False
        theirs = other._comparisons()[:, [other.levels.index(level) for level in self.levels]]
        alike = parallel(self._comparisons(), theirs)
        return bool(alike.any(axis=0).all() and alike.any(axis=1).all())

    def plot(self) -> Any:
        """A matplotlib figure of the coding matrix beside its hypotheses."""
        levels, columns = [level_text(level) for level in self.levels], self.column_names
        rows = list(self.coding.get_coefficient_row_names(self.levels))
        return plots.draw(
            [
                plots.Grid("Coding", self.matrix, levels, columns, "level", "column"),
                plots.Grid(
                    "Hypotheses",
                    self._hypotheses(),
                    [str(row) for row in rows],
                    levels,
                    "coefficient",
                    "weight of each level's mean",
                ),
            ]
        )

    def _hypotheses(self) -> Floats:
        matrix = self.matrix
        return snap(left_inverse(matrix if is_full(matrix) else with_intercept(matrix)))

    def _hypothesis_table(self) -> str:
        rows = [str(row) for row in self.coding.get_coefficient_row_names(self.levels)]
        levels = [level_text(level) for level in self.levels[:_MOST_SHOWN]]
        cells = text.fraction_cells(self._hypotheses()[:_MOST_SHOWN, :_MOST_SHOWN])
        return text.table(rows, levels, cells)

    def _comparisons(self) -> Floats:
        return self._hypotheses()[-self.matrix.shape[1] :]

    def _shown(self) -> tuple[list[str], list[str], list[list[str]], str]:
        n, (rows, columns) = _MOST_SHOWN, self.matrix.shape
        note = f"(the first {n} of {rows} levels; to_frame() has them all)" if rows > n else ""
        levels = [level_text(level) for level in self.levels[:n]]
        cells = text.fraction_cells(self.matrix[:n, : min(n, columns)])
        return levels, self.column_names[:n], cells, note

    def _identity(self) -> tuple[Hashable, ...]:
        return tuple(self.levels), tuple(self.column_names), self.coding.promote

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ContrastsMatrix):
            return NotImplemented
        if self._identity() != other._identity():
            return False
        largest = np.maximum(np.abs(self.matrix), np.abs(other.matrix)).max(axis=0)
        return bool((np.abs(self.matrix - other.matrix) <= ENTRY_ROUND_OFF * largest).all())

    def __hash__(self) -> int:
        return hash(self._identity())

    def __str__(self) -> str:
        levels, columns, cells, note = self._shown()
        return f"{text.table(levels, columns, cells)}\n{note}".rstrip()

    def __repr__(self) -> str:
        return f"ContrastsMatrix({self.coding!r}, {shown(self.levels)})\n{self}"

    def _repr_html_(self) -> str:
        levels, columns, cells, note = self._shown()
        caption = markup.element("p", f"{self.coding!r} {note}".rstrip())
        return markup.group("div", [caption, markup.table(levels, columns, cells)])


def hypothesis_matrix(
    source: Any,
    n: int | Iterable[Hashable] | None = None,
    *,
    intercept: bool | None = None,
    tolerance: float = 1e-5,
) -> pd.DataFrame:
    """What each coefficient estimates: a row for each coefficient, a column for each level.

    Args:
        source: A coding matrix, a coding, or a `ContrastsMatrix`.
        n: The levels, or how many there are.
        intercept: Whether the model has one. By default it is included when it makes a
            difference, which is when the columns are not centred.
        tolerance: A weight is shown as a fraction if it lies this close to one. 0 gives floats.

    >>> hypothesis_matrix(SeqDiffCoding, list("abcd"))
          a   b   c  d
    b-a  -1   1   0  0
    c-b   0  -1   1  0
    d-c   0   0  -1  1
    """
    if not tolerance >= 0:
        raise ContrastError(f"tolerance must be 0 or more; got {tolerance!r}.")
    frame = _coding_frame(as_coding(source), n, fractions=bool(tolerance))
    matrix, names = as_matrix(frame, "The coding matrix"), list(frame.columns)
    if tolerance:
        _check_weights(matrix.size)
    if intercept is None:
        intercept = not is_full(matrix) and not centered_columns(matrix).all()
    if intercept:
        matrix, names = with_intercept(matrix), ["Intercept", *names]
    if not independent(matrix):
        raise ContrastError(
            f"The coding matrix is singular{' together with the intercept' if intercept else ''}, "
            "so its coefficients estimate nothing definite."
        )
    weights = left_inverse(matrix)
    entries = as_fractions(weights, tolerance) if tolerance else weights
    return safe_to_print(pd.DataFrame(entries, names, frame.index))


def _check_size(coding: Coding, levels: Iterable[Hashable], fractions: bool = False) -> None:
    """Refuse too many levels by their number alone, before a range of them is unpacked."""
    if isinstance(levels, Sized) and len(levels) > 1:
        n, width = len(levels), coding._width(len(levels))
        check_dense(n, width)
        if fractions:
            _check_weights(n * width)


def _check_weights(size: int) -> None:
    way_out = "For floats in place of fractions, use hypothesis_matrix with tolerance=0."
    WEIGHTS.check(size, f"The hypotheses have {size:,} weights", way_out, ContrastError)


def _index(levels: Iterable[Hashable]) -> pd.Index:
    return pd.Index(list(levels), tupleize_cols=False)


def _coding_frame(source: Any, n: int | Iterable[Hashable] | None, fractions: bool) -> pd.DataFrame:
    counted = isinstance(n, int | np.integer)
    levels: Any = range(n) if isinstance(n, int | np.integer) else n
    if isinstance(source, Coding):
        if source.levels is not None and (n is None or (counted and n == len(source.levels))):
            levels = source.levels
        if levels is None:
            raise ContrastError("Give n: the levels, or how many there are.")
        _check_size(source, levels, fractions)
        return ContrastsMatrix(source, levels).to_frame()
    if isinstance(source, ContrastsMatrix):
        source = source.to_frame()
    named = isinstance(source, pd.DataFrame)
    frame = source if named else pd.DataFrame(as_matrix(source, "The coding matrix"))
    if n is None:
        return frame
    levels = checked_levels(levels)
    if len(levels) != len(frame):
        raise ContrastError(f"n gives {len(levels)} levels, but the matrix has {len(frame)} rows.")
    if counted:
        return frame
    if isinstance(frame.index, pd.RangeIndex):
        return frame.set_axis(_index(levels), axis=0)
    check_same_levels(levels, list(frame.index), "n")
    return frame.reindex(_index(levels))

"""Codings that the user spells out: by their hypotheses, or by the matrix itself."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.fractions import snap
from contrastkit.algebra.hypotheses import (
    centered_columns,
    coding_for,
    independent,
    left_inverse,
    parallel,
    with_intercept,
)
from contrastkit.algebra.tolerances import CODING_ROUND_OFF
from contrastkit.codings import equations
from contrastkit.codings.base import Coding, as_matrix, check_regular
from contrastkit.codings.levels import (
    Levels,
    check_dense,
    check_same_levels,
    checked_levels,
    dense_coding,
    level_text,
    lookalikes,
    per_level,
    shown,
    thawed,
    unique_labels,
)
from contrastkit.display.text import combination, listing
from contrastkit.errors import ContrastError, ContrastWarning, warn


class HypothesisCoding(Coding):
    """Make each coefficient estimate a weighted sum of level means that you state.

    `hypotheses` is a list of them, a mapping of label to hypothesis, a DataFrame with a column for
    each level, or a single equation. A hypothesis is a row of weights, a mapping of level to
    weight, or an equation, in which `~` or `=` compares two sides and backticks quote a level.
    Fewer than k − 1 hypotheses are completed with orthogonal fillers.

    A mean set against zero, such as `a ~ 0`, says what the intercept estimates. An equation that
    starts with `assume` is imposed on the model, and gets no column.

    >>> coding = HypothesisCoding(["b - a", "c ~ (a + b)/2"], labels=["b-a", "c-ab"])
    >>> print(ContrastsMatrix(coding, list("abcd")))
        b-a  c-ab  filler1
    a  -1/2  -1/3   0.2887
    b   1/2  -1/3   0.2887
    c     .   2/3   0.2887
    d     .     .   -0.866
    """

    def __init__(
        self,
        hypotheses: Any,
        levels: Iterable[Hashable] | None = None,
        labels: Iterable[str] | None = None,
        *,
        promote: bool = True,
    ) -> None:
        names = None
        if isinstance(hypotheses, pd.DataFrame):
            hypotheses, levels, names = _unpack(hypotheses.T, levels)
            hypotheses = hypotheses.T
        elif isinstance(hypotheses, Mapping):
            names, hypotheses = list(hypotheses), list(hypotheses.values())
        if isinstance(hypotheses, str) or not isinstance(hypotheses, Iterable):
            hypotheses = [hypotheses]
        rows = list(hypotheses)
        if not rows:
            raise ContrastError("There are no hypotheses: give at least one.")
        if isinstance(hypotheses, pd.Series) or all(map(pd.api.types.is_number, rows)):
            rows = [hypotheses]
        self.hypotheses = tuple(
            row.strip() if isinstance(row, str) else per_level(row, "The weights of a hypothesis")
            for row in rows
        )
        super().__init__(levels=levels, labels=names if labels is None else labels, promote=promote)
        self._check_now()

    def _check_now(self) -> None:
        """Fail or warn where the coding is written, as far as can be told without the data."""
        rows = [equations.parse(h) if isinstance(h, str) else thawed(h) for h in self.hypotheses]
        lengths = [len(row) for row in rows if isinstance(row, list)]
        if self.levels is not None or len(lengths) == len(rows):
            self._bind(self.levels or [f"level{i + 1}" for i in range(lengths[0])])
        elif not lengths:
            named = list(dict.fromkeys(level_text(name) for row in rows for name in row))
            labels = self._stated_labels()
            names = labels if len(labels) == len(rows) else [str(h) for h in self.hypotheses]
            _check_independent(self._weights(named, by_text=True), names)

    def _stated_labels(self) -> list[str]:
        default = [h if isinstance(h, str) else f"H{i + 1}" for i, h in enumerate(self.hypotheses)]
        return list(self.labels or default)

    def _weights(self, levels: Levels, by_text: bool = False) -> Floats:
        rows: list[Sequence[float]] = []
        for hypothesis in self.hypotheses:
            if isinstance(hypothesis, str):
                rows.append(equations.weights_on(hypothesis, levels))
                continue
            row = thawed(hypothesis)
            if isinstance(row, dict):
                row = {level_text(k): w for k, w in row.items()} if by_text else row
                if unknown := [level for level in row if level not in levels]:
                    raise ContrastError(
                        f"A hypothesis names {shown(unknown)}, but the levels are "
                        f"{shown(levels)}.{lookalikes(unknown, levels)}"
                    )
                row = [row.get(level, 0.0) for level in levels]
            if len(row) != len(levels):
                raise ContrastError(
                    f"The hypotheses have the wrong shape: one has {len(row)} weights, but there "
                    f"are {len(levels)} levels, {shown(levels)}."
                )
            rows.append(row)
        return np.array(rows)

    def _which(self, test: Callable[[str], bool]) -> Mask:
        return np.array([isinstance(h, str) and test(h) for h in self.hypotheses])

    def _intercept(self, weights: Floats) -> Mask:
        """Marks the intercept's hypothesis: the only one that is no contrast, if it is a mean."""
        uncentered = ~centered_columns(weights.T)
        declared = self._which(equations.is_against_zero)
        if len(self.labels or ()) == len(weights):
            declared |= [label == "Intercept" for label in self._stated_labels()]
        error = CODING_ROUND_OFF * np.abs(weights).sum(axis=1)
        is_mean = np.abs(weights.sum(axis=1) - 1) <= error
        return np.asarray(uncentered & declared & is_mean & (uncentered.sum() == 1))

    def _for_levels(self, levels: Levels) -> Coding:
        n = len(levels)
        check_dense(n, n - 1)
        weights = self._weights(levels)
        intercept, assumed = self._intercept(weights), self._which(equations.is_assumed)
        if not centered_columns(weights[assumed].T).all():
            raise ContrastError(
                "Only a comparison can be assumed, as in 'assume b ~ a': its weights must sum to 0."
            )
        names, filler_labels = self._split_labels(~intercept & ~assumed, n - 1 - sum(~intercept))
        _check_independent(weights, names)
        against_zero = self._which(equations.is_against_zero)
        if len(weights) == n and (against_zero & ~intercept & ~assumed).all():
            return _Solved(coding_for(weights), names)  # A column for each level, as FullDummy has.
        contrasts = weights[~intercept]
        if len(contrasts) >= n:
            raise ContrastError(
                f"The hypotheses have the wrong shape: {n} levels allow at most {n - 1} of them, "
                f"not {len(contrasts)}. Leave out the intercept's, or write it as a mean set "
                "against zero, such as '(a + b)/2 ~ 0'."
            )
        check_regular(contrasts.T, "The matrix of hypotheses")
        matrix = coding_for(contrasts)
        if not centered_columns(contrasts.T).all():
            _warn_uncentered(contrasts, matrix, names, levels)
        matrix = np.delete(matrix, np.flatnonzero(assumed[~intercept]), axis=1)
        if not matrix.size:
            raise ContrastError("Every comparison is assumed, which leaves none to estimate.")
        if intercept.any():
            matrix = snap((matrix - weights[intercept] @ matrix).T).T
        return _Solved(matrix, [*compress(names, ~intercept & ~assumed), *filler_labels])

    def _split_labels(self, has_column: Mask, n_fillers: int) -> tuple[list[str], list[str]]:
        """A name for each hypothesis, and one for each filler.

        The user has labelled each hypothesis, each that has a column, or each column.
        """
        given = self._stated_labels()
        fillers = [f"filler{i + 1}" for i in range(n_fillers)]
        if len(given) == len(has_column):
            return given, fillers
        if len(given) not in (has_column.sum(), has_column.sum() + len(fillers)):
            raise ContrastError(f"There are {len(given)} labels for {has_column.sum()} hypotheses.")
        names = [given.pop(0) if it else str(h) for h, it in zip(self.hypotheses, has_column)]
        return names, given or fillers

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return dense_coding(self._bind(self.levels or range(n))[1])

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return self._bind(levels)[2]

    def _arguments(self) -> dict[str, Any]:
        rows = [h if isinstance(h, str) else thawed(h) for h in self.hypotheses]
        return super()._arguments() | {"hypotheses": rows}


class _Solved(Coding):
    """A `HypothesisCoding` that has met its levels."""

    def __init__(self, matrix: Floats, labels: list[str]) -> None:
        super().__init__(labels=unique_labels(labels))
        self.matrix = matrix

    def _width(self, n: int) -> int:
        return int(self.matrix.shape[1])

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return self.matrix


class ContrastsCoding(Coding):
    """Use a k × (k − 1) coding matrix as it is given: an array, or a DataFrame indexed by level.

    >>> matrix = [[-1, -1, 0], [-1, 1, 0], [1, 0, -1], [1, 0, 1]]
    >>> print(ContrastsMatrix(ContrastsCoding(matrix), list("abcd")))
       C1  C2  C3
    a  -1  -1   .
    b  -1   1   .
    c   1   .  -1
    d   1   .   1
    """

    def __init__(
        self,
        matrix: ArrayLike | pd.DataFrame,
        levels: Iterable[Hashable] | None = None,
        labels: Iterable[str] | None = None,
        *,
        promote: bool = True,
    ) -> None:
        if isinstance(matrix, pd.DataFrame):
            matrix, levels, names = _unpack(matrix, levels)
            labels = names if labels is None else labels
        matrix = as_matrix(matrix, "The coding matrix")
        if matrix.shape[1] != len(matrix) - 1:
            raise ContrastError(
                f"The coding matrix has shape {matrix.shape}, but k levels need k rows and k - 1 "
                "columns. To state fewer comparisons, use HypothesisCoding."
            )
        check_regular(matrix, "The coding matrix")
        self.matrix = tuple(map(tuple, matrix.tolist()))
        super().__init__(levels=levels, labels=labels, promote=promote)
        self._bind(self.levels or range(len(matrix)))

    def contrasts_matrix(self, base_index: int, n: int) -> Floats:
        return np.array(self.matrix)

    def coefnames(self, levels: Levels, base_index: int) -> list[str]:
        return [f"C{i}" for i in range(1, len(levels))]


def _unpack(
    frame: pd.DataFrame, levels: Iterable[Hashable] | None
) -> tuple[Floats, Iterable[Hashable] | None, list[str] | None]:
    """Values, levels and labels of a frame with a row for each level. Default axes name nothing."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.start or frame.index.step != 1:
        named = checked_levels(frame.index)
        levels = named if levels is None else checked_levels(levels)
        check_same_levels(named, levels, "the DataFrame")
        frame = frame.iloc[[named.index(level) for level in levels]]
    labels = None if isinstance(frame.columns, pd.RangeIndex) else list(frame.columns)
    return as_matrix(frame, "The DataFrame"), levels, labels


def _check_independent(weights: Floats, labels: list[str]) -> None:
    if independent(weights.T):
        return
    i = next(i for i in range(len(weights)) if not independent(weights[: i + 1].T))
    if not weights[i].any():
        raise ContrastError(f"The hypothesis {labels[i]!r} gives no weight to any level.")
    alike = np.flatnonzero(parallel(weights[i : i + 1], weights[:i])[0])
    if len(alike):
        problem = f"repeats {labels[alike[0]]!r}"
    else:
        used = np.flatnonzero(snap(left_inverse(weights[:i].T) @ weights[i]))
        problem = f"depends linearly on {listing(repr(labels[j]) for j in used)}"
    raise ContrastError(
        f"The hypothesis {labels[i]!r} {problem}, which makes the coding singular. Leave it out, "
        "and test it after the fit with t_test."
    )


def _warn_uncentered(weights: Floats, matrix: Floats, labels: list[str], levels: Levels) -> None:
    actual = snap(left_inverse(with_intercept(matrix)))[1:]
    names = [level_text(level) for level in levels]
    guilty = [repr(labels[i]) for i in np.flatnonzero(~centered_columns(weights.T))]
    estimates = (f"{labels[i]} = {combination(names, actual[i])}" for i in range(len(weights)))
    warn(
        f"The weights of {listing(guilty)} do not sum to zero. Beside an intercept, the "
        f"coefficients will really estimate: {listing(estimates, last='; ', gap='; ')}.",
        ContrastWarning,
    )

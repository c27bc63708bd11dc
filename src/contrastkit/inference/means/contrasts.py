"""Turn "pairwise", a coding or equations into weights on the means of a factor's levels."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.fractions import snap
from contrastkit.algebra.hypotheses import independent, left_inverse, with_intercept
from contrastkit.codings import equations
from contrastkit.codings.base import Coding, as_coding
from contrastkit.codings.bound import ContrastsMatrix
from contrastkit.codings.levels import in_level_order, operand, per_level, shown
from contrastkit.display.text import count
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.patsy_engine import PatsyEngine
from contrastkit.engines.protocol import Contrast, Engine, Variable
from contrastkit.errors import ContrastError
from contrastkit.limits import COMPARISONS

#: What emmeans calls some comparisons, and what does the same here.
_IN_R = {
    "consec": "SeqDiff",
    "poly": "Polynomial",
    "trt.vs.ctrl": 'Dummy, adjust="dunnett"',
    "trt.vs.ctrl1": 'Dummy, adjust="dunnett"',
    "trt.vs.ctrlk": 'Dummy(base=<the last level>), adjust="dunnett"',
    "dunnett": 'Dummy, adjust="dunnett"',
    "eff": "Effects",
    "helmert": "HelmertCoding",
    "revpairwise": '"pairwise"',
    "tukey": '"pairwise"',
}


class Contrasts(NamedTuple):
    """A label for each comparison, and sparse weights with a column for each level."""

    labels: list[str]
    weights: Matrix

    @property
    def are_pairs(self) -> bool:
        """Whether each is a multiple of the difference between two levels."""
        if (np.diff(self.weights.indptr) != 2).any():
            return False
        first, second = self.weights.data.reshape(-1, 2).T
        return bool(np.allclose(first / second, -1))

    def on(self, members: Ints, size: int) -> Matrix:
        """The weights on that many means, of which the levels are these."""
        own = self.weights
        return sparse.csr_matrix((own.data, members[own.indices], own.indptr), (own.shape[0], size))


def is_pairwise(comparisons: Contrast) -> bool:
    return isinstance(comparisons, str) and comparisons == "pairwise"


def number_of(comparisons: Contrast, levels: int) -> int:
    """How many comparisons there will be, found before any is made."""
    if is_pairwise(comparisons):
        return math.comb(levels, 2)
    if isinstance(comparisons, str | Mapping | list | tuple):
        return 1 if isinstance(comparisons, str) else len(comparisons)
    return levels - 1


def check_number(total: int) -> None:
    way_out = "Compare each level with one other, as Dummy does, or choose some levels with at=."
    COMPARISONS.check(total, f"That makes {count(total, 'comparison')}", way_out)


def crossed(each: Sequence[Contrasts]) -> Contrasts:
    """Differences of differences, on the cells of the factors with the last varying fastest."""
    labels = itertools.product(*([f"({label})" for label in one.labels] for one in each))
    weights = functools.reduce(sparse.kron, (one.weights for one in each))
    weights = sparse.csr_matrix(weights)
    weights.eliminate_zeros()
    return Contrasts([" × ".join(parts) for parts in labels], weights)


def contrasts_for(comparisons: Contrast, levels: Sequence[Hashable], as_ratios: bool) -> Contrasts:
    if is_pairwise(comparisons):
        later, earlier = np.tril_indices(len(levels), -1)
        names, sign = [operand(level) for level in levels], "/" if as_ratios else "-"
        each = sparse.identity(len(levels), format="csr")
        labels = [f"{names[i]} {sign} {names[j]}" for i, j in zip(later, earlier)]
        return Contrasts(labels, each[later] - each[earlier])
    if isinstance(comparisons, str) and comparisons in _IN_R.keys() - set(levels):
        raise ContrastError(
            f"{comparisons!r} is R's name. Write compare(fit, factor, {_IN_R[comparisons]})."
        )
    if isinstance(comparisons, str | Mapping | list | tuple):
        labels, rows = _of_equations(comparisons, levels)
    else:
        labels, rows = _of_coding(comparisons, levels)
    labels = [f"exp({label})" if as_ratios else label for label in labels]
    return Contrasts(labels, sparse.csr_matrix(rows))


def _of_equations(
    given: str | Mapping[str, object] | Sequence[object], levels: Sequence[Hashable]
) -> tuple[list[str], Floats]:
    """Unlike a coding's hypotheses, these may be any number, and depend on each other."""
    given = [given] if isinstance(given, str) else given
    stated = list(given.values() if isinstance(given, Mapping) else given)
    if not stated or not (isinstance(given, Mapping) or all(isinstance(h, str) for h in stated)):
        raise _unreadable(given)
    labels, rows = [str(label) for label in given], np.empty((len(stated), len(levels)))
    for i, hypothesis in enumerate(stated):
        if isinstance(hypothesis, str):
            rows[i] = equations.weights_on(hypothesis, levels)
        else:
            rows[i] = in_level_order(per_level(hypothesis, "weights"), levels, "weights")
    return labels, rows


def _of_coding(coding: Contrast, levels: Sequence[Hashable]) -> tuple[list[str], Floats]:
    coding = as_coding(coding.coding if isinstance(coding, ContrastsMatrix) else coding)
    if isinstance(coding, Coding):
        bound = ContrastsMatrix(coding, levels)
        place = {level: i for i, level in enumerate(bound.levels)}
        return bound.column_names, bound._comparisons()[:, [place[level] for level in levels]]
    engine: Engine
    if hasattr(coding, "code_without_intercept"):
        engine = PatsyEngine()
    elif hasattr(coding, "get_coding_matrix"):
        engine = FormulaicEngine()
    else:
        raise _unreadable(coding)
    try:
        factor = Variable("", "", list(levels), stated=list(levels), contrast=coding)
        matrix, names = engine.code(factor, False)
    except Exception as error:
        raise ContrastError(f"{coding!r} cannot code {shown(levels)}: {error}") from error
    columns = with_intercept(dense(matrix).astype(float))
    if not independent(columns):
        raise ContrastError(f"{coding!r} is singular together with the intercept.")
    return [name[1:-1] for name in names], snap(left_inverse(columns))[1:]


def _unreadable(given: object) -> ContrastError:
    return ContrastError(
        "comparisons must be 'pairwise', a coding such as SeqDiff, equations such as 'b - a', or "
        f"a mapping from labels to equations or weights; got {given!r:.80}."
    )

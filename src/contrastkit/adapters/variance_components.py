"""A linear mixed model at given variances, with Satterthwaite's degrees of freedom.

The covariance of the response is σ²V, with V = I + ZΓZ'. Γ is made from a small matrix LL', which
has the covariances of the random slopes and the variance of each component. The parameters are the
free entries of L, and log σ². As in lmerTest, a variance at zero then needs no special care.

The variance v of a sum of coefficients is itself an estimate. It has 2v² / var(v) degrees of
freedom, where var(v) comes from the slopes of v in the parameters and the curvature of the
deviance. All of this needs only each group's cross-products, and nothing as large as the rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from contrastkit.adapters.estimates import inverted
from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.tolerances import CANCELLED


@dataclass(frozen=True)
class Batch:
    """Groups that have the same number of each kind of random effect.

    Attributes:
        squares: Z'Z for each.
        products: Z'[X, y] for each.
        kinds: The row of the small matrix that each random effect belongs to.
        is_linked: Which pairs of random effects may be correlated.
    """

    squares: Floats
    products: Floats
    kinds: Ints
    is_linked: Mask

    def expanded(self, small: Floats) -> Floats:
        return np.where(self.is_linked, small[np.ix_(self.kinds, self.kinds)], 0)


def batches_of(groups: Iterable[tuple[Floats, Sequence[Floats], Floats]]) -> list[Batch]:
    """From each group's random slopes, the columns of each of its components, and its [X, y]."""
    found: dict[tuple[int, ...], list[tuple[Floats, Floats]]] = {}
    for slopes, components, data in groups:
        random = np.hstack([slopes, *components])
        widths = (slopes.shape[1], *(columns.shape[1] for columns in components))
        found.setdefault(widths, []).append((random.T @ random, random.T @ data))
    batches = []
    for (k, *others), sums in found.items():
        kinds = np.repeat(np.arange(k + len(others)), [1] * k + others)
        is_linked = np.outer(kinds < k, kinds < k) | np.eye(len(kinds), dtype=bool)
        squares, products = map(np.array, zip(*sums))
        batches.append(Batch(squares, products, kinds, is_linked))
    return batches


class Variances:
    """The model at one Γ. `totals` is [X, y]'[X, y], and `is_free` marks the entries of L.

    Attributes:
        values: The coefficients, by generalised least squares.
        bread: Their covariance, divided by σ².
        dispersion: σ².
        deviance: Up to a constant.
    """

    def __init__(
        self, batches: list[Batch], totals: Floats, n: int, small: Floats, is_free: Mask, reml: bool
    ) -> None:
        self.batches, self.small, self.is_free, self.reml = batches, small, is_free, reml
        self._solved, volume = [], 0.0  # Z'V⁻¹Z and Z'V⁻¹[X, y], and log |V|.
        for batch in batches:
            covariance, q = batch.expanded(small), len(batch.kinds)
            core = np.eye(q) + batch.squares @ covariance
            solved = np.linalg.solve(core, np.concatenate([batch.squares, batch.products], axis=2))
            self._solved.append((solved[..., :q], solved[..., q:]))
            totals = totals - _summed(batch.products, covariance @ solved[..., q:])
            volume += np.linalg.slogdet(core)[1].sum()
        self.bread = inverted(totals[:-1, :-1])
        self.values = self.bread @ totals[:-1, -1]
        self.df = n - len(self.values) * reml
        self.dispersion = float(totals[-1, -1] - totals[-1, :-1] @ self.values) / self.df
        volume += np.linalg.slogdet(totals[:-1, :-1])[1] * reml
        self.deviance = float(self.df * np.log(self.dispersion) + volume)

    def satterthwaite(self, weights: Floats) -> Floats:
        """The degrees of freedom for each row of weights on the coefficients."""
        slopes, _, curvature = self._in_parameters
        variances = np.einsum("ij,ij->i", weights @ self.bread, weights)
        shares = np.array([np.einsum("ij,ij->i", weights @ each, weights) for each in slopes])
        with np.errstate(all="ignore"):
            shares = shares / variances
            return np.asarray(
                1 / np.einsum("ai,ab,bi->i", shares, _positive_inverse(curvature), shares)
            )

    @property
    def distance(self) -> float:
        """How many standard errors the variances are from the best ones.

        At a variance of zero the slope in L vanishes, even if the variance should be larger. So a
        rise in each variance is tried too.
        """
        _, slope, curvature = self._in_parameters
        rises = [np.diag(unit) for unit in np.eye(len(self.small))[self.is_free.diagonal()]]
        _, falls, _, expected = self._derivatives(rises)
        with np.errstate(all="ignore"):
            squares = np.nan_to_num(np.minimum(falls, 0) ** 2 / expected.diagonal(), posinf=0)
        return math.sqrt(max(slope @ _positive_inverse(curvature) @ slope, *squares, 0) / 2)

    @cached_property
    def _in_parameters(self) -> tuple[list[Floats], Floats, Floats]:
        """The slopes of the covariance over σ²; and the slope and curvature of the deviance."""
        root, units = _lower_root(self.small), []
        for place in zip(*np.nonzero(self.is_free)):
            units.append(np.zeros_like(root))
            units[-1][place] = 1
        steps = [unit @ root.T + root @ unit.T for unit in units]
        slopes, slope, curvature, _ = self._derivatives(steps)
        for a, one in enumerate(units):
            for b, other in enumerate(units):
                curvature[a, b] += self._slope(one @ other.T + other @ one.T)
        return [*slopes, self.bread], np.append(slope, 0), curvature

    @cached_property
    def _parts(self) -> list[tuple[Floats, Floats]]:
        """Z'V⁻¹Z, and Z'V⁻¹[X, r] for the residuals r in units of σ."""
        mix = np.eye(len(self.values) + 1)
        mix[:, -1] = np.append(-self.values, 1) / math.sqrt(self.dispersion)
        return [(squares, products @ mix) for squares, products in self._solved]

    @cached_property
    def _gradients(self) -> list[Floats]:
        """The slope of the deviance in each entry of Γ, for each batch."""
        weights = linalg.block_diag(self.bread * self.reml, 1)
        return [
            squares.sum(axis=0)
            - _summed((products @ weights).swapaxes(1, 2), products.swapaxes(1, 2))
            for squares, products in self._parts
        ]

    def _slope(self, step: Floats) -> float:
        return float(
            sum((b.expanded(step) * g).sum() for b, g in zip(self.batches, self._gradients))
        )

    def _derivatives(self, steps: list[Floats]) -> tuple[list[Floats], Floats, Floats, Floats]:
        """Along straight steps of Γ: the slopes of `bread`, and the slope and curvature of the
        deviance, the last with log σ² as one more step; and the expected curvature.
        """
        m, k, bread = len(steps), len(self.values), self.bread
        first, second, traces = (
            np.zeros((m, k + 1, k + 1)),
            np.zeros((m, m, k + 1, k + 1)),
            np.zeros((m, m)),
        )
        for batch, (squares, products) in zip(self.batches, self._parts):
            each = [batch.expanded(step) for step in steps]
            moved, turned = [step @ products for step in each], [step @ squares for step in each]
            for a in range(m):
                first[a] += _summed(products, moved[a])
                spread = squares @ moved[a]
                for b in range(m):
                    second[a, b] += _summed(spread, moved[b])
                    traces[a, b] += np.einsum("gij,gji->", turned[a], turned[b])
        shifts, pulls = bread @ first[:, :k, :k], first[:, :k, k]
        if self.reml:
            traces += np.einsum("aij,bji->ab", shifts, shifts)
            traces -= 2 * np.einsum("ij,abji->ab", bread, second[..., :k, :k])
        curvature = np.full((m + 1, m + 1), float(self.df))
        curvature[:m, :m] = 2 * (second[..., k, k] - pulls @ bread @ pulls.T) - traces
        curvature[:m, m] = curvature[m, :m] = first[:, k, k]
        return list(shifts @ bread), np.array([self._slope(s) for s in steps]), curvature, traces


def _summed(left: Floats, right: Floats) -> Floats:
    """The sum of left' right over the groups."""
    return np.asarray(np.tensordot(left, right, ((0, 1), (0, 1))))


def _lower_root(small: Floats) -> Floats:
    """L, even if the matrix is singular."""
    sizes = np.sqrt(np.maximum(small.diagonal(), 0))
    units = np.where(sizes > 0, sizes, 1)
    values, vectors = linalg.eigh(small / np.outer(units, units) + np.diag(sizes == 0))
    return np.asarray(
        sizes[:, None] * np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T)[1].T
    )


def _positive_inverse(curvature: Floats) -> Floats:
    """A direction in which the deviance does not curve upward says nothing of the variances."""
    if not np.isfinite(curvature).all():
        return curvature * math.nan
    sizes = np.sqrt(np.abs(curvature.diagonal()))
    sizes = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    values, vectors = linalg.eigh(curvature / sizes)
    kept = values > CANCELLED
    return np.asarray(vectors[:, kept] / values[kept] @ vectors[:, kept].T / sizes)

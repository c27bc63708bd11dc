"""A fit's coefficients and their uncertainty, in a form that any library's fit can take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLOSE, FAR, NEGLIGIBLE, RANK, VANISHED


@dataclass(frozen=True)
class Estimates:
    """Only the first three are needed.

    Attributes:
        values: The coefficients. If the model has an equation for each outcome, one after another.
        covariance: The one that the user asked the library for, which may be robust.
        names: The columns that they belong to. None if they belong to the basis that was given.
        df: Of the t distribution; infinite if the fit uses z.
        robust: The kind of covariance, such as "HC3" or "clustered"; "" if it is model-based.
        bread: The model-based covariance divided by `dispersion`, if it is known.
        dispersion: The scale that the fit uses. NaN if there is no residual to estimate it from.
        is_estimated: Whether a model that has a deviance estimated its dispersion.
        pearson: Pearson's estimate of the dispersion, if the model has a deviance.
        deviance: For least squares, the residual sum of squares.
        df_resid: The rows that count, less the parameters and the absorbed effects.
        log_likelihood: Needed from `restricted` only. A constant may be left out. If the model has
            a deviance, this is at a dispersion of 1.
        converged: Whether the solver came to an end at the best fit.
        is_far: Whether it stopped so far from the best fit that the coefficients mean nothing.
        is_continued: Whether bad columns stopped it short, and it was continued on better ones.
        distance: How many standard errors from the best fit it stopped, if that is known.
        unknown: Directions, one in each column. A sum of coefficients whose weights are not at
            right angles to them has no variance that can be estimated.
        satterthwaite: Gives the degrees of freedom for each row of weights, in place of `df`.
        large_sample: With that, the covariance of the library's own z tests, if it is another.
        remarks: Sentences for the footer.
    """

    values: Floats
    covariance: Floats
    names: Sequence[str] | None
    df: float = math.inf
    robust: str = ""
    bread: Floats | None = None
    dispersion: float = 1.0
    is_estimated: bool = False
    pearson: float = math.nan
    deviance: float = math.nan
    df_resid: float = math.nan
    log_likelihood: float = math.nan
    converged: bool = True
    is_far: bool = False
    is_continued: bool = False
    distance: float = 0.0
    unknown: Floats | None = None
    satterthwaite: Callable[[Floats], Floats] | None = None
    large_sample: Floats | None = None
    remarks: tuple[str, ...] = ()

    def judged(self, distance: float) -> Estimates:
        """Given how many standard errors the coefficients are from the best fit."""
        is_short = not distance <= CLOSE
        is_far = not distance <= FAR or (is_short and not self.converged)
        return replace(
            self, converged=self.converged and not is_short, is_far=is_far, distance=distance
        )

    def unless_exact(self, response: Floats, residuals: Floats) -> Estimates:
        """Residuals that are only round-off give no variance, however small theirs looks."""
        if not is_exact(response, residuals):
            return self
        return replace(
            self, covariance=self.covariance * math.nan, dispersion=math.nan, pearson=math.nan
        )


def is_exact(response: Floats, residuals: Floats) -> bool:
    size, spread = np.linalg.norm(response), np.linalg.norm(response - response.mean())
    return bool(np.linalg.norm(residuals) <= max(NEGLIGIBLE * size, RANK * spread))


def inverted(information: Floats) -> Floats:
    """The inverse in any units. It leaves out directions that hold no information."""
    if not np.isfinite(information).all():
        return information * math.nan
    sizes = np.sqrt(np.abs(information.diagonal()))
    sizes = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    values, vectors = linalg.eigh((information + information.T) / 2 / sizes)
    kept = np.abs(values) > NEGLIGIBLE * np.abs(values).max(initial=0)
    return np.asarray(vectors[:, kept] / values[kept] @ vectors[:, kept].T / sizes)


def distance_of(score: Floats, information: Floats) -> float:
    """The length of Newton's step, in standard errors."""
    return math.sqrt(abs(score @ inverted(information) @ score))


def fitted_exactly(columns: Floats, bread: Floats, clusters: Floats | None = None) -> Floats:
    """The `unknown` directions of a covariance that leaves out one row, or one cluster, at a time.

    HC2, HC3 and the jackknife are 0/0 for whatever only that row or cluster can estimate.
    `columns` are weighted, and `bread` is the inverse of their cross-products.
    """
    influence = columns @ bread
    leverages = np.einsum("ij,ij->i", influence, columns)
    if clusters is None:
        return np.asarray(influence[leverages > 1 - 100 * VANISHED].T)
    found, numbers = [influence[:0].T], np.unique(clusters, return_inverse=True)[1].ravel()
    root = linalg.cholesky(bread, lower=True)
    for cluster in np.flatnonzero(np.bincount(numbers, leverages) > 1 - 100 * VANISHED):
        _, sizes, directions = np.linalg.svd(columns[numbers == cluster] @ root, False)
        found.append(root @ directions[sizes > 1 - 100 * VANISHED].T)
    return np.hstack(found)

"""Let statsmodels fit a badly scaled matrix X = ZR through Z, whose columns are orthogonal.

Its solvers lose any direction that is 1e15 times shorter than the longest, so Unix times and their
squares cost it a dose near 1e-7. `rank.basis` finds Z. Here the model is lent it for one fit, and
the result is turned into that of X.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.tolerances import RANK, WELL_CONDITIONED
from contrastkit.rank.basis import Basis
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator

#: What a fit has worked out that is the same in either basis, and more accurate in Z.
_INVARIANT = ("fittedvalues", "resid", "wresid", "scale", "mu")
#: What an optimizer reports in terms of the coefficients of Z.
_OF_THE_SEARCH = ("Hessian", "Hinv", "allvecs", "direc", "gopt", "score")


@dataclass(frozen=True)
class Exchange:
    """`columns` is Z and `triangle` is R. If X is deficient, R only scales its columns."""

    columns: Floats
    triangle: Floats
    rank: int

    @property
    def is_beyond_statsmodels(self) -> bool:
        """Whether its solvers would keep fewer than four digits of X's coefficients."""
        values = linalg.svdvals(self.triangle)
        return bool(values[0] > WELL_CONDITIONED**2 * values[-1])

    def forward(self, params: Floats) -> Floats:
        """The coefficients of Z for those of X. Any further parameters stay as they are."""
        result, k = np.array(params, dtype=float), len(self.triangle)
        result[:k] = self.triangle @ result[:k]
        return result

    def back(self, params: Floats) -> Floats:
        result, k = np.array(params, dtype=float), len(self.triangle)
        result[:k] = linalg.solve_triangular(self.triangle, result[:k], check_finite=False)
        return result

    def covariance(self, matrix: Floats) -> Floats:
        result = self.back(self.back(matrix).T)
        return (result + result.T) / 2


def may_be_badly_scaled(matrix: Floats, numerics: Ints) -> bool:
    """Of the columns of codings, which may be thousands, it looks only at the lengths."""
    squares = np.einsum("ij,ij->j", matrix, matrix)
    if squares.max(initial=0) > WELL_CONDITIONED**2 * squares.min(
        initial=np.inf, where=squares > 0
    ):
        return True
    with_ones = np.column_stack([np.ones(len(matrix)), matrix[:, numerics]])
    return _is_badly_scaled(with_ones)


def _is_badly_scaled(columns: Floats) -> bool:
    """A quick test, which dependent columns fail too."""
    squares = np.linalg.eigvalsh(columns.T @ columns)
    return bool(squares.size and squares[0] * WELL_CONDITIONED**2 < squares[-1])


def basis_of(matrix: Floats) -> Exchange | None:
    """None if the matrix will do as it is."""
    if not _is_badly_scaled(matrix):
        return None
    null = find_null_space(DesignOperator.of_matrix(matrix))
    if not len(null.aliased):
        basis = Basis.of(matrix, null)
        return Exchange(basis.columns, basis.coordinates, basis.rank)
    lengths = np.where(matrix.any(axis=0), null.lengths, null.lengths.max()) / np.sqrt(len(matrix))
    if lengths.max() < WELL_CONDITIONED * lengths.min():
        return None  # Of the many solutions, statsmodels' own is as good as any.
    return Exchange(matrix / lengths, np.diag(lengths), len(lengths) - len(null.aliased))


def recount(model: Any) -> Exchange | None:
    """Correct what a new model has derived from the rank of its unscaled matrix."""
    if (basis := basis_of(model.exog)) is None:
        return None
    if model.data.const_idx is None and "hasconst" not in model._init_keys:
        with_ones = np.column_stack([basis.columns, np.ones(len(model.exog))])
        rank = (linalg.svdvals(with_ones) > RANK * np.sqrt(len(with_ones))).sum()
        model.k_constant = model.data.k_constant = int(rank == basis.rank)
    if hasattr(model, "wexog"):  # A linear model derives the rest from this.
        model.rank = basis.rank
    else:
        lost = basis.rank - 1 - model.df_model
        model.df_model, model.df_resid = model.df_model + lost, model.df_resid - lost
    return basis


@contextlib.contextmanager
def in_basis(model: Any, basis: Exchange) -> Iterator[None]:
    """Give the model Z for the time being."""
    state = vars(model)
    own = {name: state[name] for name in ("exog", "wexog") if name in state}
    model.exog = basis.columns
    if "wexog" in own:
        model.wexog, model.pinv_wexog = model.whiten(basis.columns), None
        state.pop("normalized_cov_params", None)  # statsmodels 0.14 would use it again.
    elif "pinv_wexog" in state:  # RLM finds these when it is made.
        model.pinv_wexog = np.linalg.pinv(basis.columns)
        model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    try:
        yield
    finally:
        state.update(own)
        if state.get("pinv_wexog") is not None:
            model.pinv_wexog = basis.back(model.pinv_wexog)
        if state.get("normalized_cov_params") is not None:
            model.normalized_cov_params = basis.covariance(model.normalized_cov_params)
        if "wexog_singular_values" in state:
            model.wexog_singular_values = linalg.svdvals(model.wexog)


def invariants(results: Any) -> dict[str, Any]:
    """What to keep of a fit, found while its model still has Z."""
    names = list(_INVARIANT)
    # R is triangular, so the test of all but a first, constant column is the same in both.
    is_robust = results.model.data.const_idx == 0 and hasattr(results, "cov_params_default")
    if is_robust and hasattr(type(results), "fvalue"):
        names += ["fvalue", "f_pvalue"]
    for name in names:
        getattr(results, name, None)
    return {name: results._cache[name] for name in names if name in results._cache}


def translate(results: Any, basis: Exchange, kept: dict[str, Any]) -> None:
    """Turn a fit of Z into the fit of X."""
    state = vars(results)
    results.params, results._cache = basis.back(results.params), kept
    for name in ("normalized_cov_params", "cov_params_default"):
        if state.get(name) is not None:
            state[name] = basis.covariance(state[name])
    if "_wexog_singular_values" in state:
        state["_wexog_singular_values"] = getattr(results.model, "wexog_singular_values", None)
    for history in filter(None, map(state.get, ("fit_history", "history"))):
        if "params" in history and (state.get("fit_history") or "mse" in history):
            history["params"] = [basis.back(p) if np.ndim(p) else p for p in history["params"]]
    if (start := state.get("mle_settings", {}).get("start_params")) is not None:
        results.mle_settings["start_params"] = basis.back(start)
    for name in _OF_THE_SEARCH:
        (state.get("mle_retvals") or {}).pop(name, None)

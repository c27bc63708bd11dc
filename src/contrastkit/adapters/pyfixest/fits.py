"""Describe the fits of `feols`, `fepois` and `feglm`, and fit their smaller models."""

from __future__ import annotations

import contextlib
import copy
import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.estimates import Estimates, distance_of, fitted_exactly, inverted
from contrastkit.adapters.foreign import Foreign, private, quietly
from contrastkit.adapters.pyfixest.base import Pyfixest
from contrastkit.adapters.regression import Regressing, Regression
from contrastkit.adapters.scales import LOG, LOGIT, PROBIT
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLEAR, CLOSE, SETTLED, VANISHED
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis

#: Starts the names of the columns of a smaller model. The user's are unlikely to.
_OURS = "contrastkit_"


class LeastSquares(Pyfixest, Regressing):
    classes: ClassVar[tuple[str, ...]] = ("Feols", "Fegaussian")
    is_least_squares = has_likelihood = True

    @property
    def refusal(self) -> str:
        method = self.own("_method")
        if not self.is_served:
            return super().refusal
        if method == "did2s":
            return "the covariance of a did2s fit comes from two stages. It needs a plain feols"
        if not self.built.names:
            return "this fit has only fixed effects, and no coefficient"
        if self.kind == "iid" and method == "feglm-gaussian":
            return "pyfixest takes the variance of a Gaussian feglm for 1. Use feols"
        if self.kind == "CRV3" and (method not in ("feols", "fepois") or self.scale.offsets):
            return (
                "pyfixest works out this fit's CRV3 from Poisson models without an offset, which "
                "is another model. Call fit.vcov() with CRV1"
            )
        if not self._is_rebuilt():
            return (
                "an expression in this formula depends on rows that pyfixest left out, as "
                "x - x.mean() does. Compute it as a column first"
            )
        return ""

    def _is_rebuilt(self) -> bool:
        """Whether pyfixest's columns are ours, less something that is at right angles to them."""
        theirs, ours, weights = self.own("_X"), self.built.matrix, np.ravel(self.own("_weights"))
        if self.fixed:
            ours = ours - weights @ ours / weights.sum()
        ours = ours * np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(ours, axis=0)
        slack = CLEAR * lengths + 100 * self.own("_fixef_tol") * math.sqrt(weights.sum())
        return bool((np.abs(np.einsum("ij,ij->j", theirs, ours - theirs)) <= slack * lengths).all())

    @property
    def outcome(self) -> Floats:
        return np.asarray(self.response * np.sqrt(self.weights))

    def regression(self) -> Regression:
        """For a GLM, this is the last step of its iterations."""
        instruments = self.own("_Z") if self.own("_is_iv") else None
        return Regression(np.ravel(self.own("_Y")), self.own("_X"), instruments)

    def df_resid(self, rank: int) -> float:
        """As pyfixest counts them: each fixed effect after the first has one level to spare."""
        levels = self.own("_k_fe").sum() - len(self.effects) + 1 if self.fixed else 0
        return float(self.own("_N") - rank - levels)

    def will_do(self, basis: Basis) -> bool:
        return super().will_do(basis) and self.kind not in ("HC2", "HC3")

    def reworked(self, regression: Regression, basis: Basis) -> tuple[Floats, float]:
        """On a shallow copy of the fit, so that the user's is untouched."""
        twin = copy.copy(self.model)
        twin._beta_hat, twin._u_hat = regression.solution
        twin._X, twin._Y, twin._k = regression.projected, regression.response, basis.rank
        twin._hessian = twin._tZX = regression.information
        if self.kind in ("HC2", "HC3"):  # A row of leverage 1 would add 0/0.
            each = self._of_one(twin._X)
            leverages = np.einsum("ij,ij->i", each @ inverted(twin._hessian), each)
            twin._X = twin._X * (leverages <= 1 - 100 * VANISHED)[:, None]
        twin._scores, twin._is_iv = twin._X * twin._u_hat[:, None], False
        if self.kind == "CRV3":  # It may fit the formula again without each cluster.
            twin._fml, table = self.smaller(basis)
            twin._data, twin._weights_name = self.frame.join(table), f"{_OURS}weights"
        if names := self.own("_clustervar"):
            twin.vcov({self.kind: "+".join(names)}, data=self.own("_cluster_df")[names].copy())
        else:
            options = {name: self.own(f"_{name}") for name in ("lag", "time_id", "panel_id")}
            twin.vcov(self.kind, {k: v for k, v in options.items() if v is not None} or None)
        return twin._vcov, math.inf if hasattr(twin, "convergence") else float(twin._df_t)

    def _of_one(self, columns: Floats) -> Floats:
        """The row of one observation, where a row stands for several."""
        counts = self.scale.counts
        return columns if counts is None else columns / np.sqrt(counts)[:, None]

    def with_covariance(self, regression: Regression, basis: Basis) -> Estimates:
        found, columns = super().with_covariance(regression, basis), regression.columns
        bread = inverted(regression.information)
        if self.kind in ("HC2", "HC3"):
            return replace(found, unknown=fitted_exactly(self._of_one(columns), bread))
        if self.kind == "CRV3":
            each = (pd.factorize(column)[0] for _, column in self.own("_cluster_df").items())
            return replace(
                found, unknown=np.hstack([fitted_exactly(columns, bread, c) for c in each])
            )
        return found

    def smaller(self, basis: Basis) -> tuple[str, pd.DataFrame]:
        """The formula and the data of the same model on the columns of a basis."""
        columns = {f"{_OURS}z{i}": column for i, column in enumerate(basis.columns.T)}
        effects = {f"{_OURS}f{i}": codes for i, codes in enumerate(self.effects.values())}
        formula = f"{_OURS}y ~ {' + '.join(['1' if effects else '0', *columns])}"
        rest = {"y": self.response, "weights": self.weights, **self.scale.offsets}
        table = pd.DataFrame(columns | effects | {_OURS + name: v for name, v in rest.items()})
        return f"{formula} | {' + '.join(effects)}" if effects else formula, table


class Instrumented(LeastSquares):
    classes = ("Feiv",)
    is_least_squares = has_likelihood = False


class Poisson(LeastSquares):
    classes = ("Fepois",)
    is_least_squares = False
    link, family = LOG, "poisson"

    def described(self, basis: Basis) -> Estimates | None:
        self.check_columns(basis)
        fit, regression = self.model, self.regression().on(basis)
        distance = self._distance(fit, regression)
        is_short = fit.convergence and not basis.is_sound and not distance <= CLOSE
        # A spare column that is only round-off has been fitted as if it were data.
        if is_continued := basis.is_deficient or is_short:
            if (fit := self._fitted(basis)) is None:
                raise DesignError(
                    f"The columns of this {self.name} are dependent or badly scaled, and it does "
                    "not converge on better ones. audit(fit) says which they are."
                )
            regression = replace(regression, response=np.ravel(fit._Y), columns=fit._X)
            distance = self._distance(fit, regression)
        found = self._with_deviance(self.with_covariance(regression, basis), fit)
        if not found.robust:  # pyfixest corrects even this one for a small sample.
            found = replace(found, bread=found.covariance)
        return replace(found, converged=fit.convergence, is_continued=is_continued).judged(distance)

    def restricted(self, basis: Basis) -> Estimates | None:
        fit, unknown = self._fitted(basis), np.full((basis.rank,) * 2, math.nan)
        return fit and self._with_deviance(Estimates(fit._beta_hat, unknown, None), fit)

    def _residuals(self, fit: Foreign) -> tuple[Floats, Floats]:
        """Those of the response, and the same over their variances, with the user's weights."""
        means = private(fit, "_Y_hat_response")
        variances = means * (1 - means) if self.family == "binomial" else means
        return self.response - means, np.nan_to_num(
            self.weights * (self.response - means) / variances
        )

    def _distance(self, fit: Foreign, regression: Regression) -> float:
        """Its columns have the weights of the fit's last step."""
        assert self.link.slope is not None
        with quietly():
            scores = self._residuals(fit)[1] * self.link.slope(private(fit, "_Y_hat_link"))
            scores = np.nan_to_num(scores / np.sqrt(np.ravel(private(fit, "_weights"))))
        return distance_of(scores @ regression.columns, regression.information)

    def _with_deviance(self, found: Estimates, fit: Foreign) -> Estimates:
        df, deviance = self.df_resid(len(found.values)), float(fit.deviance)
        with quietly():
            pearson = float(np.dot(*self._residuals(fit)) / df)
        found = replace(found, dispersion=1.0, pearson=pearson, df_resid=df)
        return replace(found, deviance=deviance, log_likelihood=-deviance / 2)

    def _fitted(self, basis: Basis) -> Foreign:
        """None unless it converged. pyfixest takes no values to start from."""
        import pyfixest

        options: dict[str, Any] = {name: _OURS + name for name in self.scale.offsets}
        options |= (
            {"family": self.link.name}
            if self.family == "binomial"
            else {"weights": f"{_OURS}weights"}
        )
        with contextlib.suppress(ValueError, RuntimeError, ArithmeticError), quietly():
            fit = (pyfixest.feglm if self.family == "binomial" else pyfixest.fepois)(
                *self.smaller(basis),
                vcov="iid",
                fixef_rm="none",  # The rows are settled already, and the columns are independent.
                separation_check=[],
                collin_tol=VANISHED,
                iwls_tol=min(self.model.tol, 1e-9),
                iwls_maxiter=max(self.model.maxiter, 200),
                demeaner=self.own("_demeaner"),
                **options,
            )
            is_whole = fit.convergence and fit._k == basis.rank
            if is_whole and self._distance(fit, Regression(fit._Y, fit._X)) < 10 * SETTLED:
                return fit
        return None


class Logit(Poisson):
    classes = ("Felogit",)
    link, family = LOGIT, "binomial"


class Probit(Logit):
    classes = ("Feprobit",)
    link = PROBIT

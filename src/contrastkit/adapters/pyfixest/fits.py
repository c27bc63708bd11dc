"""Describe the fits of `feols`, `fepois` and `feglm`, and fit their smaller models."""

from __future__ import annotations

import contextlib
import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.estimates import Estimates, distance_of, fitted_exactly, inverted
from contrastkit.adapters.foreign import Foreign, private, quietly
from contrastkit.adapters.pyfixest.base import Pyfixest
from contrastkit.adapters.regression import Regression, check_columns
from contrastkit.adapters.scales import LOG, LOGIT, PROBIT
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLEAR, CLOSE, SETTLED, VANISHED
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis

#: The names of the columns of a smaller model. The user's are unlikely to start like this.
_PREFIX = "contrastkit_"


class LeastSquares(Pyfixest):
    """A *twin* is a shallow copy of the fit with other columns, so the user's is untouched."""

    classes = ("Feols",)
    is_least_squares = has_likelihood = True

    @property
    def refusal(self) -> str:
        if reason := super().refusal:
            return reason
        if self.own("_method") == "did2s":
            return "the covariance of a did2s fit comes from two stages. It needs a plain feols"
        if not self.built.names:
            return "this fit has only fixed effects, and no coefficient"
        if not self._is_rebuilt():
            return (
                "an expression in this formula depends on rows that pyfixest left out, as "
                "x - x.mean() does. Compute it as a column first"
            )
        return ""

    @property
    def working_weights(self) -> Floats:
        return self.weights

    def _is_rebuilt(self) -> bool:
        """Whether pyfixest's columns are ours, less something that is at right angles to them."""
        theirs, ours, weights = self.own("_X"), self.built.matrix, self.working_weights
        if self.absorbs_constant:
            ours = ours - weights @ ours / weights.sum()
        ours = ours * np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(ours, axis=0)
        slack = CLEAR * lengths + 100 * self.own("_fixef_tol") * math.sqrt(weights.sum())
        return bool((np.abs(np.einsum("ij,ij->j", theirs, ours - theirs)) <= slack * lengths).all())

    def regression(self, fit: Foreign) -> Regression:
        """For a GLM, this is the last step of its iterations."""
        instruments = private(fit, "_Z") if private(fit, "_is_iv") else None
        return Regression(np.ravel(private(fit, "_Y")), private(fit, "_X"), instruments)

    def df_resid(self, rank: int) -> float:
        """As pyfixest counts them: each fixed effect after the first has one level to spare."""
        levels = self.own("_k_fe").sum() - len(self.effects) + 1 if self.effects else 0
        return float(self.own("_N") - rank - levels)

    def described(self, basis: Basis) -> Estimates | None:
        check_columns(basis, self.spare, "pyfixest", self.own("_is_iv"))
        with quietly():
            if self.will_do(basis):
                return self.completed(self.model, self.regression(self.model), self.built.names)
            return self.on_basis(self.regression(self.model).on(basis), basis)

    def will_do(self, basis: Basis) -> bool:
        """Whether the fit's own covariance is right."""
        kind = self.own("_vcov_type_detail")
        return basis.is_sound and basis.infinite is None and kind not in ("HC2", "HC3")

    def on_basis(self, regression: Regression, basis: Basis) -> Estimates:
        """pyfixest works out the fit's kind of covariance for this regression."""
        held = 0.0 if basis.infinite is None else basis.infinite @ basis.infinite.T
        twin, kind = copy.copy(self.model), self.own("_vcov_type_detail")
        twin._beta_hat, twin._u_hat = regression.solved(held)
        twin._X, twin._Y, twin._k = regression.projected, regression.response, basis.rank
        twin._hessian = twin._tZX = regression.information + held
        if kind in ("HC2", "HC3"):  # A row of leverage 1 would add 0/0.
            each = self._each_observation(twin._X)
            leverages = np.einsum("ij,ij->i", each @ inverted(twin._hessian), each)
            twin._X = twin._X * (leverages <= 1 - 100 * VANISHED)[:, None]
        twin._scores, twin._is_iv = twin._X * twin._u_hat[:, None], False
        if kind == "CRV3":  # It may fit the formula again without each cluster.
            twin._fml, table = self.smaller(basis)
            twin._data, twin._weights_name = self.frame.join(table), f"{_PREFIX}weights"
        if self.own("_is_clustered"):
            names = self.own("_clustervar")
            twin.vcov({kind: "+".join(names)}, data=self.own("_cluster_df")[names].copy())
        else:
            options = {name: self.own(f"_{name}") for name in ("lag", "time_id", "panel_id")}
            twin.vcov(
                kind, {name: value for name, value in options.items() if value is not None} or None
            )
        return self.completed(twin, regression, None)

    def _each_observation(self, columns: Floats) -> Floats:
        counts = self.scale.counts
        return columns if counts is None else columns / np.sqrt(counts)[:, None]

    def completed(self, fit: Foreign, regression: Regression, names: list[str] | None) -> Estimates:
        """The estimates of the fit or of a twin, with all else that is known of them."""
        found, bread = self.read(fit, names), np.asarray(private(fit, "_bread"))
        kind, unknown = self.own("_vcov_type_detail"), None
        if kind in ("HC2", "HC3"):
            unknown = fitted_exactly(self._each_observation(regression.columns), bread)
        elif kind == "CRV3":
            each = (pd.factorize(column)[0] for _, column in self.own("_cluster_df").items())
            unknown = np.hstack([fitted_exactly(regression.columns, bread, c) for c in each])
        found = replace(found, bread=bread, unknown=unknown, df_resid=self.df_resid(len(bread)))
        return self.with_dispersion(found, fit)

    def with_dispersion(self, found: Estimates, fit: Foreign) -> Estimates:
        residuals = np.ravel(private(fit, "_u_hat"))
        squares, n = float(residuals @ residuals), float(self.own("_N"))
        variance = squares / found.df_resid if found.df_resid > 0 else math.nan
        found = replace(
            found,
            dispersion=variance
            if found.robust
            else squares / (n - 1) * float(private(fit, "_ssc")[0]),
            pearson=variance,
            deviance=squares,
            log_likelihood=float(-n / 2 * np.log(squares)),
        )
        return found.unless_exact(self.response * np.sqrt(self.weights), residuals)

    def restricted(self, basis: Basis) -> Estimates | None:
        regression = self.regression(self.model).on(basis)
        return regression.summed(self.df_resid(basis.rank), float(self.own("_N")))

    def smaller(self, basis: Basis) -> tuple[str, pd.DataFrame]:
        """The formula and the data of the same model on the columns of a basis."""
        columns = {f"{_PREFIX}z{i}": column for i, column in enumerate(basis.columns.T)}
        effects = {f"{_PREFIX}f{i}": codes for i, codes in enumerate(self.effects.values())}
        formula = f"{_PREFIX}y ~ {' + '.join(['1' if effects else '0', *columns])}"
        rest = {"y": self.response, "weights": self.weights, **self.scale.offsets}
        table = pd.DataFrame(columns | effects | {_PREFIX + name: v for name, v in rest.items()})
        return f"{formula} | {' + '.join(effects)}" if effects else formula, table


class Instrumented(LeastSquares):
    classes = ("Feiv",)
    is_least_squares = has_likelihood = False

    def restricted(self, basis: Basis) -> Estimates | None:
        return None


class Gaussian(LeastSquares):
    classes = ("Fegaussian",)

    @property
    def refusal(self) -> str:
        if self.own("_vcov_type_detail") in ("iid", "CRV3"):
            return (
                "pyfixest gives a Gaussian feglm a covariance that does not suit it: under iid it "
                "takes the variance for 1, and under CRV3 it fits Poisson models. Use feols"
            )
        return super().refusal


class Poisson(LeastSquares):
    classes = ("Fepois",)
    is_least_squares = False
    link, family = LOG, "poisson"
    #: pyfixest's function that fits it, and the options that say which model it is.
    function: ClassVar[tuple[str, dict[str, str]]] = ("fepois", {"weights": f"{_PREFIX}weights"})

    @property
    def refusal(self) -> str:
        is_another = self.family == "binomial" or self.scale.offsets
        if is_another and self.own("_vcov_type_detail") == "CRV3":
            return (
                "pyfixest works out CRV3 from Poisson models without an offset, which this fit is "
                "not. Call fit.vcov() with CRV1"
            )
        return super().refusal

    @property
    def working_weights(self) -> Floats:
        return np.ravel(self.own("_irls_weights"))

    def variance(self, means: Floats) -> Floats:
        return means

    def _distance(self, fit: Foreign, columns: Floats, held: Floats | float = 0.0) -> float:
        """`columns` have the weights of the fit's last step, which it took from the one before."""
        means, predictor = private(fit, "_Y_hat_response"), private(fit, "_Y_hat_link")
        assert self.link.slope is not None
        scores = (self.response - means) * self.link.slope(predictor) / self.variance(means)
        scores = np.nan_to_num(self.weights * scores / np.sqrt(np.ravel(fit._irls_weights)))
        return distance_of(scores @ columns, columns.T @ columns + held)

    def described(self, basis: Basis) -> Estimates | None:
        check_columns(basis, self.spare, "pyfixest", False)
        fit, held = self.model, 0.0 if basis.infinite is None else basis.infinite @ basis.infinite.T
        with quietly():
            regression = self.regression(fit).on(basis)
            distance = self._distance(fit, regression.columns, held)
            if self.will_do(basis):
                found = self.completed(fit, self.regression(fit), self.built.names)
            elif basis.is_deficient or (fit.convergence and not distance <= CLOSE):
                # A spare column that is only round-off has been fitted as if it were data.
                if (fit := self._fitted(basis)) is None:
                    raise DesignError(
                        f"The columns of this {self.name} are dependent or badly scaled, and it "
                        "does not converge on better ones. audit(fit) says which they are."
                    )
                found, distance = self.on_basis(self.regression(fit), basis), 0
                found = replace(found, converged=True, remarks=(_REFITTED,))
            else:
                found = self.on_basis(regression, basis)
            return self._with_deviance(found, fit).judged(distance)

    def with_dispersion(self, found: Estimates, fit: Foreign) -> Estimates:
        """pyfixest corrects even the model-based covariance for a small sample."""
        return found if found.robust else replace(found, bread=found.covariance)

    def _with_deviance(self, found: Estimates, fit: Foreign) -> Estimates:
        means, deviance = private(fit, "_Y_hat_response"), float(fit.deviance)
        pearson = np.nansum(self.weights * (self.response - means) ** 2 / self.variance(means))
        df = self.df_resid(len(found.values))
        return replace(
            found,
            pearson=pearson / df if df > 0 else math.nan,
            deviance=deviance,
            df_resid=df,
            log_likelihood=-deviance / 2,
        )

    def restricted(self, basis: Basis) -> Estimates | None:
        with quietly():
            if (fit := self._fitted(basis)) is None:
                return None
            unknown = np.full((basis.rank,) * 2, math.nan)
            return self._with_deviance(Estimates(np.ravel(fit._beta_hat), unknown, None), fit)

    @cached_property
    def _options(self) -> dict[str, Any]:
        """The rows are settled already, and the columns are independent."""
        options: dict[str, Any] = {
            "fixef_rm": "none",
            "separation_check": [],
            "collin_tol": VANISHED,
        }
        options |= {
            "iwls_tol": min(self.model.tol, 1e-9),
            "iwls_maxiter": max(self.model.maxiter, 200),
        }
        options |= {"demeaner": self.own("_demeaner"), "vcov": "iid"}
        return options | self.function[1] | {name: _PREFIX + name for name in self.scale.offsets}

    def _fitted(self, basis: Basis) -> Foreign:
        """None unless it converged. pyfixest takes no values to start from."""
        import pyfixest

        with contextlib.suppress(ValueError, RuntimeError, ArithmeticError):
            fit = getattr(pyfixest, self.function[0])(*self.smaller(basis), **self._options)
            if (
                fit.convergence
                and fit._k == basis.rank
                and self._distance(fit, fit._X) < 10 * SETTLED
            ):
                return fit
        return None


class Logit(Poisson):
    classes = ("Felogit",)
    link, family = LOGIT, "binomial"
    function = ("feglm", {"family": "logit"})

    def variance(self, means: Floats) -> Floats:
        return means * (1 - means)


class Probit(Logit):
    classes = ("Feprobit",)
    link = PROBIT
    function = ("feglm", {"family": "probit"})


_REFITTED = (
    "pyfixest kept columns that are dependent or badly scaled. The model was fitted again on better "
    "columns, so the numbers may differ from those of summary()."
)

"""GLM, and the beta regression that is like one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign
from contrastkit.adapters.scales import Scale
from contrastkit.adapters.statsmodels.base import kinds_of
from contrastkit.adapters.statsmodels.likelihood import Likelihood
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.rank.basis import Basis


def family_of(family: Foreign) -> str | None:
    """Ours for one of statsmodels' families, if coefficients can be infinite under its link."""
    kinds, link = {*kinds_of(family)}, kinds_of(family.link)
    # Under a log link the mean can fall to 0, but is never stopped short of infinity.
    if "Log" in link and {"Poisson", "NegativeBinomial", "Tweedie", "Binomial"} & kinds:
        return "poisson" if 1 <= getattr(family, "var_power", 1) < 2 else None
    return "binomial" if "Binomial" in kinds and "Logit" in link else None


class Glm(Likelihood):
    """Each `fit` overwrites the model's kind of scale, so nothing here reads that."""

    classes = ("GLM",)
    solvers = ({"method": "IRLS", "maxiter": 200, "tol": 1e-10}, *Likelihood.solvers)

    @cached_property
    def counted(self) -> Mask | None:
        return self.positive("freq_weights", "var_weights", "n_trials")

    @cached_property
    def scale(self) -> Scale:
        return replace(super().scale, counts=self.on_every_row(self.model.freq_weights * 1.0))

    @property
    def family(self) -> str | None:
        return family_of(self.model.family)

    @cached_property
    def dispersion(self) -> str | float:
        """How the fit came by it, as `GLM.fit` would be told: "X2", "dev" or the number."""
        scale, df = float(self.results.scale), self.results.df_resid
        with np.errstate(all="ignore"):
            sums = self._sums(self.model, self.parameters)
            is_fixed = scale == 1 and {"Binomial", "Poisson", "NegativeBinomial"} & {
                *kinds_of(self.model.family)
            }
            # On bad columns the fitted values, found again, have lost digits.
            gaps = {kind: abs(total / df / scale - 1) for kind, total in sums.items()}
        if is_fixed:
            return scale
        if not gaps["X2"] > CANCELLED or not math.isfinite(gaps["X2"]):
            return "X2"
        kind = min(gaps, key=lambda kind: gaps[kind])
        return kind if gaps[kind] < 1e-3 and scale != float(f"{scale:.6g}") else scale

    def _sums(self, model: Foreign, parameters: Floats) -> dict[str, float]:
        """Pearson's statistic and the deviance."""
        means, weights = model.predict(parameters), model.iweights * model.n_trials
        pearson = weights @ ((model.endog - means) ** 2 / model.family.variance(means))
        deviance = weights @ model.family._resid_dev(model.endog, means)
        return {"X2": float(pearson), "dev": float(deviance)}

    def _dispersion_of(self, model: Foreign, parameters: Floats) -> float:
        if model is self.model or not isinstance(self.dispersion, str):
            return float(self.results.scale)
        total = self._sums(model, parameters)[self.dispersion]
        return total / model.df_resid if model.df_resid else math.nan

    def will_do(self, basis: Basis) -> bool:
        return super().will_do(basis) and self.counted is None

    def twin(self, columns: Floats) -> Foreign:
        twin = super().twin(columns)
        twin.scaletype = 1.0  # A sandwich does not depend on it.
        return twin

    @cached_property
    def _unit(self) -> float:
        """The dispersion by which steps are measured. One that is zero or unknown will not do."""
        scale = float(self.results.scale)
        is_exact = math.isnan(
            self._exact(
                Estimates(np.zeros(0), np.zeros(0), None), self.model, self.parameters
            ).dispersion
        )
        return scale if 0 < scale < math.inf and not is_exact else 1.0

    def log_likelihood(self, model: Foreign, parameters: Floats) -> float:
        return -self._sums(model, parameters)["dev"] / self._unit / 2

    def score(self, model: Foreign, parameters: Floats) -> Floats:
        return np.asarray(model.score(parameters, scale=self._unit))

    def information(self, model: Foreign, parameters: Floats) -> Floats:
        return -np.asarray(model.hessian(parameters, scale=self._unit, observed=False))

    def fit_information(self, twin: Foreign, parameters: Floats, basis: Basis) -> Floats:
        """IRLS uses the expected information, and the other solvers the observed one by default."""
        expected = self.information(twin, parameters)
        if self.results.method != "IRLS":
            observed = -twin.hessian(parameters, scale=self._unit, observed=True)
            expected = self.nearest([observed, expected], basis)
        return expected * self._unit

    def completed(self, found: Estimates, model: Foreign, parameters: Floats) -> Estimates:
        sums, df = self._sums(model, parameters), float(model.df_resid)
        dispersion = self._dispersion_of(model, parameters)
        is_unscaled = model is not self.model and not found.robust
        found = replace(
            found,
            covariance=found.covariance * dispersion if is_unscaled else found.covariance,
            dispersion=dispersion,
            pearson=sums["X2"] / df if df else math.nan,
            deviance=sums["dev"],
            df_resid=df,
            log_likelihood=-sums["dev"] / 2,
            is_estimated=isinstance(self.dispersion, str),
        )
        return self._exact(found, model, parameters)

    def _exact(self, found: Estimates, model: Foreign, parameters: Floats) -> Estimates:
        if not isinstance(self.dispersion, str):
            return found
        return found.unless_exact(model.endog, model.endog - model.predict(parameters))


class Beta(Likelihood):
    classes = ("BetaModel",)

    def information(self, model: Foreign, parameters: Floats) -> Floats:
        return -np.asarray(model.hessian(parameters, observed=False))

    def fit_information(self, twin: Foreign, parameters: Floats, basis: Basis) -> Floats:
        observed = -twin.hessian(parameters, observed=True)
        return self.nearest([observed, self.information(twin, parameters)], basis)

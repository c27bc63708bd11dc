"""GLM, and the beta regression that is like one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from contrastkit.adapters.estimates import Estimates, is_exact
from contrastkit.adapters.foreign import Foreign
from contrastkit.adapters.scales import Scale
from contrastkit.adapters.statsmodels.base import kinds_of
from contrastkit.adapters.statsmodels.likelihood import Likelihood
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import WELL_CONDITIONED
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
    def estimator(self) -> str | None:
        """How the fit estimated its dispersion, "X2" or "dev". None if it was given."""
        scale, df = float(self.results.scale), self.results.df_resid
        is_usually_fixed = {"Binomial", "Poisson", "NegativeBinomial"} & {
            *kinds_of(self.model.family)
        }
        if is_usually_fixed and scale == 1:
            return None
        # IRLS estimates it at its last step, and then solves again. On bad columns the two differ.
        for parameters in [self.parameters, *self.results.fit_history.get("params", [])[-1:]]:
            for kind, total in self._sums(self.model, np.asarray(parameters)).items():
                if not df or math.isclose(total / df, scale, rel_tol=1e-6):
                    return kind
        # Columns in very different units blur those sums. A given dispersion is usually short.
        lengths = np.linalg.norm(self.model.exog, axis=0)
        is_blurred = lengths.max() > WELL_CONDITIONED * lengths[lengths > 0].min()
        is_blurred |= self._is_exact and not is_usually_fixed
        return "X2" if is_blurred and scale != float(f"{scale:.8g}") else None

    @cached_property
    def _unit(self) -> float:
        """The dispersion by which steps are measured. One that is round-off will not do."""
        scale = float(self.results.scale)
        return scale if 0 < scale < math.inf and not self._is_exact else 1.0

    @cached_property
    def _is_exact(self) -> bool:
        return is_exact(self.model.endog, self.model.endog - self.model.predict(self.parameters))

    def _sums(self, model: Foreign, parameters: Floats) -> dict[str, float]:
        """Pearson's statistic and the deviance."""
        means, weights = model.predict(parameters), model.iweights * model.n_trials
        pearson = weights @ ((model.endog - means) ** 2 / model.family.variance(means))
        deviance = model.family.deviance(model.endog, means, model.var_weights, model.freq_weights)
        return {"X2": float(pearson), "dev": float(deviance)}

    @property
    def most_steps(self) -> float:
        said = getattr(self.results, "mle_retvals", None) or {}
        if said.get("warnflag", 1) > 1:  # It lost precision before it came to the limit.
            return math.inf
        return float(self.results.fit_history["iteration"] or said.get("gcalls", math.inf))

    def will_do(self, basis: Basis) -> bool:
        return super().will_do(basis) and self.counted is None

    def twin(self, columns: Floats) -> Foreign:
        twin = super().twin(columns)
        twin.scaletype = 1.0  # A sandwich does not depend on it.
        return twin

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
        means = {kind: total / df if df else math.nan for kind, total in sums.items()}
        is_twin, dispersion = model is not self.model, float(self.results.scale)
        if is_twin and self.estimator:
            dispersion = means[self.estimator]
        found = replace(
            found,
            covariance=found.covariance * (dispersion if is_twin and not found.robust else 1),
            dispersion=dispersion,
            is_estimated=self.estimator is not None,
            pearson=means["X2"],
            deviance=sums["dev"],
            df_resid=df,
            log_likelihood=-sums["dev"] / 2,
        )
        if self.estimator or found.robust:
            return found.unless_exact(model.endog, model.endog - model.predict(parameters))
        return found


class Beta(Likelihood):
    classes = ("BetaModel",)

    def information(self, model: Foreign, parameters: Floats) -> Floats:
        return -np.asarray(model.hessian(parameters, observed=False))

    def fit_information(self, twin: Foreign, parameters: Floats, basis: Basis) -> Floats:
        observed = -twin.hessian(parameters, observed=True)
        return self.nearest([observed, self.information(twin, parameters)], basis)

"""GEE, RLM and QuantReg, which solve estimating equations and have no likelihood."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from contrastkit.adapters.estimates import Estimates, distance_of, inverted
from contrastkit.adapters.foreign import Foreign, private, quietly
from contrastkit.adapters.scales import Link
from contrastkit.adapters.statsmodels.base import Statsmodels, plain_class
from contrastkit.adapters.statsmodels.glm import family_of
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import CLOSE
from contrastkit.rank.basis import Basis


class Gee(Statsmodels):
    classes = ("GEE",)

    @cached_property
    def counted(self) -> Mask | None:
        return self.positive("weights")

    @property
    def family(self) -> str | None:
        return family_of(self.model.family)

    @property
    def refusal(self) -> str:
        if getattr(self.model, "constraint", None) is not None:
            return self.depends_on_coding("a constraint")
        if self.fit is not None and not hasattr(self.results, "ctol"):
            return self.depends_on_coding("fit_regularized")
        return super().refusal

    def described(self, basis: Basis) -> Estimates | None:
        """Its scale and correlation count spare columns, and so the twin must solve again."""
        own = self._judged(self.results, self.built.names)
        if basis.is_sound or (own.is_far and not self.is_held_back(basis, math.inf)):
            return own
        results, model = self.results, self.model
        structure = copy.copy(model.cov_struct)
        twin = plain_class(model)(
            self.endog,
            basis.columns,
            model.groups,
            model.time,
            model.family,
            structure,
            offset=sum(self.scale.offsets.values()) if self.scale.offsets else None,
            dep_data=model.dep_data,
            update_dep=model.update_dep,
            weights=model.weights,
        )
        # The model has those of its last fit, which may be another.
        structure.dep_params = copy.deepcopy(
            (results.fit_history["dep_params"] or [structure.dep_params])[-1]
        )
        options = {name: getattr(results, name) for name in ("ctol", "params_niter", "cov_type")}
        with quietly():
            for start in (basis.forward(self.parameters), None):
                again = twin.fit(start_params=start, scale=self._scale(), **options)
                if again is not None and (again.converged or basis.infinite is not None):
                    found = self._judged(again, basis.rank)
                    return replace(found, converged=own.converged, is_continued=own.is_far)
        raise self.cannot_continue()

    @property
    def most_steps(self) -> float:
        return float(self.results.maxiter)

    def _scale(self) -> str | float:
        """A scale that was given is a short number, and one that was estimated is not."""
        scale = float(self.results.scale)
        return scale if scale == float(f"{scale:.8g}") else "X2"

    def _judged(self, results: Foreign, names: list[str] | int) -> Estimates:
        found = replace(
            self.read(results, np.asarray(results.params), names),
            bread=results.cov_naive,
            robust={"naive": "", "robust": "clustered"}.get(
                results.cov_type, "clustered, bias-reduced"
            ),
        )
        if results.converged or not results.fit_history["score"]:
            return found.judged(0 if results.converged else math.inf)
        score = results.fit_history["score"][-1] / float(results.scale)
        return found.judged(math.sqrt(abs(score @ results.cov_naive @ score)))


class Robust(Statsmodels):
    classes = ("RLM",)
    link = Link(quantity="Robust mean")

    def described(self, basis: Basis) -> Estimates | None:
        from statsmodels.robust.robust_linear_model import RLMResults

        values, scale = basis.forward(self.parameters), self.results.scale
        distance = self._distance(basis.columns, values, scale)
        if basis.is_sound:
            return self._read(self.results, self.built.names).judged(distance)
        twin = plain_class(self.model)(self.endog, basis.columns, self.model.M)
        options = {name: self.results.fit_options[name] for name in ("cov", "scale_est", "conv")}
        if self.is_held_back(basis, distance, is_exact=True):
            with quietly():
                results = twin.fit(maxiter=500, start_params=values, **options)
            if not self._distance(basis.columns, results.params, results.scale) <= CLOSE:
                raise self.cannot_continue()
            return replace(self._read(results, basis.rank), is_continued=distance > CLOSE)
        twin.cov, arguments = options["cov"], (twin, values, twin.normalized_cov_params, scale)
        takes_kind = "cov" in RLMResults.__init__.__code__.co_varnames  # 0.14 asks the model.
        results = RLMResults(*arguments, *[options["cov"]] * takes_kind)
        return self._read(results, basis.rank).judged(distance)

    def _read(self, results: Foreign, names: list[str] | int) -> Estimates:
        found = self.read(results, np.asarray(results.params), names)
        return replace(found, robust="", dispersion=float(results.scale) ** 2)

    def _distance(self, columns: Floats, values: Floats, scale: float) -> float:
        if not scale > 0:  # Over half of the rows are fitted exactly, and there is no variance.
            return 0.0
        pulls = self.model.M.psi((self.endog - columns @ values) / scale)
        return distance_of(columns.T @ pulls, columns.T @ columns * np.mean(pulls**2))


class Quantile(Statsmodels):
    classes = ("QuantReg",)

    @property
    def link(self) -> Link:
        quantity = "Quantile" if self.fit is None else f"Quantile {self.results.q:g}"
        return Link(quantity=quantity, plural="quantiles")

    def has_converged(self, results: Foreign) -> bool:
        """It stops when no coefficient moves, and keeps only the steps that it took."""
        steps = private(results, "history")["params"]
        moved = self.built.matrix @ (steps[-1] - steps[-2]) if len(steps) > 1 else math.inf
        return bool(np.linalg.norm(moved) <= CLOSE * self._spread(results))

    def _spread(self, results: Foreign) -> float:
        """What stands in the place of the residual standard deviation."""
        return float(results.sparsity * math.sqrt(results.q * (1 - results.q)))

    def described(self, basis: Basis) -> Estimates | None:
        results, columns = self.results, basis.columns
        own = replace(self.read(results, self.parameters, self.built.names), robust="")
        if basis.is_sound:
            return own.judged(0 if own.converged else math.inf)
        q, values = results.q, basis.forward(self.parameters)
        # Its solver squares the condition number. Only a fit of the twin shows if that did harm.
        with quietly():
            best = plain_class(self.model)(self.endog, columns).fit(q).params
        own_loss, least = (
            np.maximum(q * r, (q - 1) * r).sum()
            for r in self.endog - [columns @ values, columns @ best]
        )
        distance = math.sqrt(max(own_loss - least, 0) * 2 * results.sparsity) / self._spread(
            results
        )
        bread = inverted(columns.T @ columns)
        pulls = np.where(np.asarray(results.resid) > 0, q, 1 - q) * results.sparsity
        kinds = [
            bread @ (columns.T * pulls**2) @ columns @ bread,
            bread * self._spread(results) ** 2,
        ]
        given = basis.forward(basis.forward(own.covariance).T)
        robust, iid = (np.abs(kind - given).sum() for kind in kinds)
        df = float(len(columns) - basis.rank)
        found = Estimates(values, kinds[int(iid < robust / 10)], None, df, converged=own.converged)
        return replace(found, converged=found.converged and distance <= CLOSE).judged(distance)

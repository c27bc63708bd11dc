"""Describe a fit of maximum likelihood at its own estimates, and fit its smaller models.

On dependent columns statsmodels may invert round-off, and on badly scaled ones it loses digits or
whole columns. The twin on a basis has neither fault. The fit's coefficients are carried over to it,
and the covariance is worked out there. A solver runs only if they are then not at the maximum.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from contrastkit.adapters.estimates import Estimates, distance_of, inverted
from contrastkit.adapters.foreign import Foreign, quietly
from contrastkit.adapters.statsmodels.base import Statsmodels
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLOSE, SETTLED
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis


class Likelihood(Statsmodels):
    """A model whose twin has `loglike`, `score`, `hessian` and `fit`."""

    has_likelihood = True
    #: The options of the twin's `fit`, tried in turn.
    solvers: ClassVar[tuple[dict[str, Any], ...]] = (
        {"method": "newton", "maxiter": 100},
        {"method": "bfgs", "maxiter": 2000, "gtol": 1e-7},
    )

    def log_likelihood(self, model: Foreign, parameters: Floats) -> float:
        return float(model.loglike(parameters))

    def score(self, model: Foreign, parameters: Floats) -> Floats:
        return np.ravel(model.score(parameters))

    def information(self, model: Foreign, parameters: Floats) -> Floats:
        return -np.atleast_2d(model.hessian(parameters))

    def flat(self, results: Foreign) -> Floats:
        """The parameters of a twin's fit."""
        return np.ravel(np.asarray(results.params, dtype=float), "F")

    @property
    def is_exact(self) -> bool:
        settings = getattr(self.results, "mle_settings", {})
        return str(settings.get("optimizer", getattr(self.results, "method", ""))).lower() in (
            "newton",
            "irls",
        )

    def carried(self, basis: Basis, width: int) -> Floats:
        """The fit's parameters for a twin of that many columns. Those of the basis come first."""
        own, new = self.positions(len(self.built.names)), self.positions(width)
        parameters = np.zeros(len(self.parameters) - own.size + new.size)
        parameters[np.delete(np.arange(len(parameters)), new)] = np.delete(self.parameters, own)
        parameters[new[:, : basis.rank]] = basis.forward(self.parameters[own])
        return parameters

    def described(self, basis: Basis) -> Estimates | None:
        own = self.own_estimates
        assert own is not None
        with quietly():
            if self.will_do(basis) and np.isfinite(own.covariance).all():
                distance = self._distance(self.fitted_model, self.parameters, len(self.built.names))
                return self.completed(own, self.fitted_model, self.parameters).judged(distance)
            twin, parameters = self.twin(basis.columns), self.carried(basis, basis.rank)
            self._check_alike(twin, parameters)
            distance = self._distance(twin, parameters, basis.rank, basis.infinite)
            if self.is_held_back(basis, distance, self.is_exact):
                if (better := self._maximum(twin, parameters, basis.rank)) is None:
                    raise self.cannot_continue()
                own = replace(own, is_continued=not distance <= CLOSE)
                parameters, distance = better, 0
            found = self.completed(self._at(twin, parameters, basis), twin, parameters)
        return replace(found, is_continued=own.is_continued).judged(distance)

    def restricted(self, basis: Basis) -> Estimates | None:
        width = max(basis.rank, 1)  # A model needs a column, and one of zeros changes nothing.
        with quietly():
            twin = self.twin(basis.columns if basis.rank else np.zeros((len(basis.columns), 1)))
            if basis.rank == len(basis.independent):
                self._check_alike(twin, self.carried(basis, width))
            parameters = self._maximum(twin, self.carried(basis, width), width)
            if parameters is None:
                return None
            values = parameters[self.positions(basis.rank).ravel()]
            found = Estimates(values, np.full((len(values),) * 2, math.nan), None)
            found = replace(found, log_likelihood=self.log_likelihood(twin, parameters))
            return self.completed(found, twin, parameters)

    @property
    def fitted_model(self) -> Foreign:
        """The one whose parameters the fit has."""
        return self.model

    def will_do(self, basis: Basis) -> bool:
        """Whether the fit's own covariance is right."""
        return basis.is_sound and basis.infinite is None

    def completed(self, found: Estimates, model: Foreign, parameters: Floats) -> Estimates:
        """With whatever else the class can say of these parameters of the model, or of a twin."""
        return found

    def _at(self, twin: Foreign, parameters: Floats, basis: Basis) -> Estimates:
        """statsmodels works out the fit's kind of covariance at these parameters."""
        from statsmodels.base.model import LikelihoodModelResults

        held = self._held(len(parameters), basis.rank, basis.infinite)
        bread = inverted(self.fit_information(twin, parameters, basis) + held)
        results = LikelihoodModelResults(twin, parameters, bread)
        options = self.covariance_options
        if options["cov_type"] != "nonrobust":
            hessian = twin.hessian
            twin.hessian = lambda values: hessian(values) - held
            try:
                results = LikelihoodModelResults(twin, parameters, bread, **options)
            except np.linalg.LinAlgError:
                results.normalized_cov_params, results.cov_type = None, options["cov_type"]
            finally:
                del twin.hessian
        results.use_t = options["use_t"]
        results.df_resid = self.df_resid(twin, basis)
        return self.read(results, parameters, basis.rank)

    def df_resid(self, twin: Foreign, basis: Basis) -> float:
        return float(getattr(twin, "df_resid", math.inf))

    def fit_information(self, twin: Foreign, parameters: Floats, basis: Basis) -> Floats:
        """The kind of information that the fit's covariance comes from."""
        return self.information(twin, parameters)

    def nearest(self, candidates: list[Floats], basis: Basis) -> Floats:
        """Of several kinds of information, the one that the fit used. It keeps no word of that."""
        own, which = self.own_estimates, np.ix_(*[self.positions(basis.rank).ravel()] * 2)
        assert own is not None and own.bread is not None
        bread = basis.forward(basis.forward(own.bread).T) * float(self.results.scale)
        gaps = [np.abs(inverted(each)[which] - bread).sum() for each in candidates]
        is_clear = gaps[-1] < gaps[0] / 2
        return candidates[-1 if is_clear else 0]

    def _held(self, size: int, width: int, infinite: Floats | None) -> Floats:
        """Information that holds the coefficients where they are in the infinite directions.

        Without it their variances are so large that round-off in them swamps the finite ones.
        """
        held = np.zeros((size, size))
        if infinite is not None:
            held[np.ix_(*[self.positions(width).ravel()] * 2)] = infinite @ infinite.T
        return held

    def _distance(
        self, model: Foreign, parameters: Floats, width: int, infinite: Floats | None = None
    ) -> float:
        """How many standard errors the parameters are from the maximum.

        A dispersion may rightly stop at zero, with the likelihood still rising beyond it. So the
        parameters other than the coefficients count only by what a step really gains. A solver that
        has run off ends on a plateau, where the score is zero too, and smaller parameters gain.
        """
        which, score = self.positions(width).ravel(), self.score(model, parameters)
        information = self.information(model, parameters)
        information = information + self._held(len(parameters), width, infinite)
        distance = distance_of(score[which], information[np.ix_(which, which)])
        step = inverted(information) @ score
        steps = [-parameters, -parameters / 2]
        if len(which) < len(parameters) and abs(score @ step) > max(distance, SETTLED) ** 2:
            steps += list(np.outer(0.5 ** np.arange(6), step * np.sign(score @ step)))
        gains = np.array([self.log_likelihood(model, parameters + each) for each in steps])
        gains = gains[np.isfinite(gains)] - self.log_likelihood(model, parameters)
        return max(distance, math.sqrt(2 * gains.max(initial=0)))

    def _maximum(self, twin: Foreign, start: Floats, width: int) -> Floats | None:
        """Parameters that have converged, with a likelihood no worse than that of the start."""
        floor = self.log_likelihood(twin, start)
        if math.isfinite(floor) and self._distance(twin, start, width) < SETTLED**2:
            return start
        for given in (start, None):  # A start far out, as under separation, may lead nowhere.
            for solver in self.solvers:
                with contextlib.suppress(ValueError, ArithmeticError, np.linalg.LinAlgError):
                    first = None if given is None else given.copy()
                    results = twin.fit(start_params=first, disp=False, **solver)
                    found = self.flat(results)
                    reached = self.log_likelihood(twin, found)
                    is_no_worse = math.isfinite(reached) and not reached < floor - SETTLED**2
                    if is_no_worse and self._distance(twin, found, width) < 3 * SETTLED:
                        return found
        return None

    def _check_alike(self, twin: Foreign, parameters: Floats) -> None:
        """A twin that lacks one of the model's options would give wrong numbers silently."""
        own = self.log_likelihood(self.fitted_model, self.parameters)
        if abs(self.log_likelihood(twin, parameters) / own - 1) > 0.01 and 1 < abs(own) < math.inf:
            raise DesignError(
                f"This {self.name} cannot be made again on other columns, which its answers need: "
                "it has options that contrastkit does not know. audit(fit) says how to mend its "
                "columns, so that they will do as they are."
            )

"""What all of statsmodels' models have in common. Any of them can be audited and explained."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, class_names, private
from contrastkit.adapters.scales import Link, Scale
from contrastkit.adapters.statsmodels.responses import link_of, response_of, scale_of
from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.tolerances import CLOSE, SETTLED
from contrastkit.display.text import count
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.matrices import read_matrix
from contrastkit.sources.source import Source

#: A model remembers these among its arguments, but they are of its own columns, or derived.
_NOT_FOR_A_TWIN = ("formula", "design_info", "model_spec", "missing_idx", "hasconst", "n_trials")
_COVARIANCE_OPTIONS = (
    *("groups", "time", "maxlags", "use_correction", "scaling_factor", "scale", "weights_func"),
)
#: No solver has so low a limit on its steps, unless the user sets it.
_FEW_STEPS = 20


class Statsmodels(Adapter):
    """A *twin* is the same model on other columns. It is made anew, so the user's is untouched."""

    library = "statsmodels"
    classes: ClassVar[Sequence[str]] = ("",)

    @cached_property
    def built(self) -> Built:
        data = private(self.model, "data")
        if self.matrix is None:
            raise DesignError(f"This {self.name} has no design matrix, or its data were removed.")
        spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
        formula = getattr(self.model, "formula", None)
        return Built(
            *read_matrix(self.matrix, _column_names(data, np.shape(self.matrix)[-1], spec)),
            spec,
            formula if isinstance(formula, str) else None,
            getattr(data, "frame", None),
            getattr(data, "missing_row_idx", ()),
        )

    @property
    def matrix(self) -> Floats | None:
        return getattr(self.model, "exog", None)

    @property
    def link(self) -> Link:
        return link_of(getattr(getattr(self.model, "family", self.model), "link", None))

    @property
    def is_binary(self) -> bool:
        """Whether it models the chance of an event."""
        return "Binomial" in kinds_of(getattr(self.model, "family", None))

    @cached_property
    def scale(self) -> Scale:
        offsets = {}
        for name in ("offset", "exposure"):
            if (values := getattr(self.model, name, None)) is not None:
                offsets[name] = self.on_every_row(np.ravel(values).astype(float))
        return replace(scale_of(self.model, self.link, self.is_binary), offsets=offsets)

    def on_every_row(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.built.matrix.shape[0])

    @property
    def spare(self) -> Collection[str]:
        report = getattr(getattr(self.built.spec, "recipe", None), "report", None)
        return () if report is None else report.aliased

    @property
    def refusal(self) -> str:
        results = type(getattr(self.fit, "_results", self.fit)).__name__
        if results.startswith(("Regularized", "L1")) or hasattr(self.fit, "regularized"):
            return self.depends_on_coding("fit_regularized")
        if hasattr(self.fit, "constraints"):
            return self.depends_on_coding("fit_constrained")
        return super().refusal

    def depends_on_coding(self, origin: str) -> str:
        return (
            f"this {self.name} comes from {origin}, whose result depends on the coding. It needs "
            "one from a plain .fit()"
        )

    @cached_property
    def counted(self) -> Mask | None:
        """Which rows have a weight above zero. None if all have."""
        return None

    def positive(self, *names: str) -> Mask | None:
        """The rows in which these weights of the model's are all above zero, unless that is all."""
        given = (getattr(self.model, name, ()) for name in names)
        each = [np.ravel(w) for w in given if np.size(w) == self.built.matrix.shape[0] > 1]
        if negative := sum(int((weights < 0).sum()) for weights in each):
            raise DesignError(
                f"The weights are negative in {count(negative, 'row')}. Each must be zero or more."
            )
        return None if np.all(each) else np.asarray(np.all(each, axis=0))

    @property
    def family(self) -> str | None:
        """The family whose test of separation holds for this model."""
        return None

    @property
    def response(self) -> tuple[str, Any]:
        """Its word and values, as that test needs them."""
        return response_of(self.model, self.family == "binomial")

    @property
    def absorbed(self) -> dict[str, Any] | None:
        """The factor for whose levels the model absorbs a constant, by name. It may be empty."""
        return {} if self.absorbs_constant else None

    @property
    def hints(self) -> tuple[str, ...]:
        return ()

    def attach(self, source: Source) -> Source:
        family = None if "PenalizedMixin" in kinds_of(self.model) else self.family
        absorbed, hints = self.absorbed, self.hints
        if absorbed is None and self.counted is None and not family and not hints:
            return source
        return attached(
            replace(source, hints=source.hints + hints),
            absorbed=absorbed,
            weights=self.counted,
            family=family,
            response=self.response if family else None,
        )

    @property
    def results(self) -> Foreign:
        """The fit, with arrays in place of labelled values."""
        return getattr(self.fit, "_results", self.fit)

    @property
    def parameters(self) -> Floats:
        """All of the fit's, in the order of its covariance."""
        return np.ravel(np.asarray(self.results.params, dtype=float), "F")

    def positions(self, width: int) -> Ints:
        """Where the coefficients of that many columns are among them, with a row per equation."""
        return np.arange(width)[None]

    def estimates(self) -> Estimates | None:
        if self.fit is None or not hasattr(self.fit, "params"):
            return None
        if np.ndim(self.fit.params) > 1 and not self.scale.outcomes:
            return None
        return self.read(self.results, self.parameters, self.built.names)

    def read(self, results: Foreign, parameters: Floats, names: list[str] | int) -> Estimates:
        """Those of a fit of these columns, or of that many columns of a basis."""
        which = self.positions(names if isinstance(names, int) else len(names)).ravel()

        def part(matrix: Floats | None) -> Floats:
            is_whole = np.shape(matrix) == (len(parameters),) * 2  # type: ignore[arg-type]
            whole = matrix if is_whole else np.full((len(parameters),) * 2, math.nan)
            return np.asarray(np.asarray(whole)[np.ix_(which, which)], dtype=float)

        try:
            with np.errstate(all="ignore"):
                covariance = results.cov_params()
        except (AttributeError, ValueError):  # As with a penalty, or a singular Hessian.
            covariance = None
        df = math.inf
        if getattr(results, "use_t", False):
            df = float(getattr(results, "df_resid_inference", None) or results.df_resid)
        kind = str(getattr(results, "cov_type", "nonrobust"))
        return Estimates(
            parameters[which],
            part(covariance),
            None if isinstance(names, int) else names,
            df,
            {"nonrobust": "", "cluster": "clustered"}.get(kind, kind),
            part(getattr(results, "normalized_cov_params", None)),
            converged=self.has_converged(self.results),
        )

    def has_converged(self, results: Foreign) -> bool:
        """What the solver says. Some keep no word of it."""
        said = (getattr(results, "mle_retvals", None) or {}).get("converged")
        return bool(np.all(getattr(results, "converged", True) if said is None else said))

    def is_held_back(self, basis: Basis, distance: float, is_exact: bool = False) -> bool:
        """Whether the columns, and not the user's options, kept the solver from the best fit.

        A solver `is_exact` if it takes Newton's steps, and so ends much closer than others do.
        """
        if basis.is_sound or distance <= (SETTLED / 10 if is_exact else CLOSE):
            return False
        return self.has_converged(self.results) or self.most_steps >= _FEW_STEPS

    @property
    def most_steps(self) -> float:
        """How many the solver was allowed, if it did not converge and that is known."""
        return float(getattr(self.results, "mle_settings", {}).get("maxiter", math.inf))

    def cannot_continue(self) -> DesignError:
        return DesignError(
            f"The columns of this {self.name} are dependent or badly scaled, so its solver stopped "
            "short of the best fit, and it does not converge on better columns either. audit(fit) "
            "says which columns they are, and how to mend them."
        )

    def counted_rows(self, values: Any) -> Any:
        """Of an array that has a value for each row. Anything else stays as it is."""
        if self.counted is None or np.shape(values)[:1] != self.counted.shape:
            return values
        return np.asarray(values)[self.counted]

    def twin(self, columns: Floats) -> Foreign:
        """On the rows that count."""
        given = private(self.model, "_get_init_kwds")()
        options = {
            name: self.counted_rows(value)
            for name, value in given.items()
            if value is not None and name not in _NOT_FOR_A_TWIN
        }
        endog = self.counted_rows(self.endog)
        return plain_class(self.model)(endog, self.counted_rows(columns), **options)

    @property
    def endog(self) -> Floats:
        """The response, as the model's class takes it."""
        return np.asarray(self.model.data.endog)

    @property
    def covariance_options(self) -> dict[str, Any]:
        """The arguments that give a twin the fit's kind of covariance.

        They come from the fit, which keeps them under other names than statsmodels takes them by.
        """
        kept = getattr(self.results, "cov_kwds", {})
        options = {
            name: self.counted_rows(kept[name])
            for name in _COVARIANCE_OPTIONS
            if kept.get(name) is not None
        }
        if "groups" in options or "time" in options:
            options["df_correction"] = kept["adjust_df"]
        kind, use_t = getattr(self.results, "cov_type", "nonrobust"), self.results.use_t
        return {"cov_type": kind, "cov_kwds": options, "use_t": use_t}


def kinds_of(given: Foreign) -> list[str]:
    return class_names(type(given), "statsmodels")


def plain_class(model: Foreign) -> Any:
    """The model's class, without what `from_formula` may have put before it."""
    return getattr(model, "_plain", type(model))


def _column_names(data: Foreign, width: int, spec: Foreign) -> list[str] | None:
    """A model's names may have other parameters among them, and a hurdle's change when fitted."""
    if len(data.xnames) == width:
        return list(data.xnames)
    if np.shape(data.orig_exog)[-1:] != (width,):
        return getattr(spec, "column_names", None)
    # The parameters of the chance of a zero come first, and any others last.
    own = [name for name in data.xnames if not str(name).startswith(("inflate_", "zm_"))]
    return list(getattr(data.orig_exog, "columns", own[:width]))

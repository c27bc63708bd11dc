"""lifelines' `CoxPHFitter`, which keeps no data."""

from __future__ import annotations

import contextlib
import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.columns import design_of_columns
from contrastkit.adapters.estimates import Estimates, distance_of, inverted
from contrastkit.adapters.foreign import Foreign, class_names, private, quietly
from contrastkit.adapters.risk_sets import risk_chains
from contrastkit.adapters.scales import LOG_HAZARD, Scale
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLOSE, NEAR, SETTLED
from contrastkit.data.tables import Table, as_frame
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.source import Source

_BY_FORMULA = 'To check its columns, give audit a formula and the data: audit("x + g", df).'


class Cox(Adapter):
    """lifelines works on rows sorted by stratum and time. `order` takes the user's to those."""

    library = "lifelines"
    classes = ("CoxPHFitter", "")
    takes_data = absorbs_constant = has_likelihood = True

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, model, data, namespace)
        if "CoxPHFitter" not in class_names(type(model), "lifelines"):
            raise DesignError(
                f"Of lifelines, contrastkit reads CoxPHFitter, not {self.name}. {_BY_FORMULA}"
            )
        if model.baseline_estimation_method != "breslow":
            raise DesignError(
                f"contrastkit reads a CoxPHFitter only with Breslow's baseline. {_BY_FORMULA}"
            )
        if "_model" not in vars(model):
            raise DesignError(f"This CoxPHFitter has not been fitted. {_BY_FORMULA}")
        if data is None:
            raise DesignError(
                "A CoxPHFitter keeps no data, so give the table that was fitted too: data=df."
            )
        self.inner, self.frame = model._model, as_frame(data).reset_index(drop=True)

    @property
    def is_penalized(self) -> bool:
        return bool(np.any(self.inner.penalizer))

    @property
    def is_robust(self) -> bool:
        return bool(self.inner.robust or self.inner.cluster_col)

    @property
    def refusal(self) -> str:
        if self.is_penalized:
            return "this CoxPHFitter has a penalizer, so its result depends on the coding. It needs one without"
        return ""

    @cached_property
    def _sorted(self) -> tuple[Any, ...]:
        """The columns, times, events, weights, entries, order and clusters, as lifelines has them."""
        if len(self.frame) != (n := len(self.inner.durations)):
            raise _other_data(f"they have {len(self.frame):,} rows, and not {n:,}")
        try:
            with quietly():
                frame = self.frame
                if self.inner.formula is None:  # It would take a column that was added since.
                    frame = frame[[*self.inner.params_.index, *self._roles]]
                return tuple(private(copy.copy(self.inner), "_preprocess_dataframe")(frame))
        except DesignError:
            raise
        except Exception as error:
            raise _other_data(f"{type(error).__name__}: {error}") from error

    @property
    def _strata(self) -> list[str]:
        strata = self.inner.strata
        return [] if strata is None else strata if isinstance(strata, list) else [strata]

    @property
    def _roles(self) -> list[str]:
        roles = ("duration_col", "event_col", "weights_col", "entry_col", "cluster_col")
        return [name for role in roles if (name := getattr(self.inner, role))] + self._strata

    def _as_given(self, values: Any) -> Floats:
        return np.asarray(values, dtype=float)[np.argsort(self._sorted[5])]

    @cached_property
    def built(self) -> Built:
        matrix, times, events, weights, *_ = self._sorted
        kept = (self.inner.durations, self.inner.event_observed)
        if not all(map(np.array_equal, (times, events), kept)):
            raise _other_data("their times or events differ")
        if list(matrix.columns) != list(self.inner.params_.index):
            raise _other_data("they give other columns")
        spec = private(self.inner, "regressors.mappings")["beta_"]
        spec, names = None if isinstance(spec, list) else spec, [*map(str, matrix.columns)]
        built = Built(self._as_given(matrix), names, spec, self.inner.formula, self.frame)
        mean, spread = (
            private(self.inner, name).to_numpy() for name in ("_norm_mean", "_norm_std")
        )
        gaps = np.abs([matrix.mean() - mean, matrix.std() - spread]) / spread
        if not (gaps < NEAR).all() or not np.allclose(
            np.sort(weights), np.sort(self.inner.weights)
        ):
            raise _other_data("their covariates or weights differ")
        if not self.is_penalized and not math.isclose(
            self._own[2], self.inner.log_likelihood_, rel_tol=1e-7, abs_tol=1e-6
        ):
            raise _other_data("they give another likelihood")
        return built

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        if self.built.spec is not None:
            return self.built.recalled(self.namespace, True)
        with contextlib.suppress(ValueError, KeyError):
            return design_of_columns(self.frame[self.built.names])
        return None

    @cached_property
    def scale(self) -> Scale:
        """With a robust covariance, weights are taken for those of a sample and not for counts."""
        is_counted = self.inner.weights_col and not self.is_robust
        counts = self._as_given(self._sorted[3]) if is_counted else None
        return Scale(
            LOG_HAZARD, str(self.inner.event_col or self.inner.duration_col), counts=counts
        )

    def attach(self, source: Source) -> Source:
        times, events, _, entries = (
            v if v is None else self._as_given(v) for v in self._sorted[1:5]
        )
        strata = (
            self.frame[self._strata].astype(str).agg(":".join, axis=1)
            if len(self._strata) > 1
            else None
        )
        if len(self._strata) == 1:
            strata = self.frame[self._strata[0]]
        chains = risk_chains(entries, times, events == 1, strata, at_entry=False)
        at_risk, absorbed = chains >= 0, {} if strata is None else {":".join(self._strata): strata}
        if len(np.unique(chains[at_risk])) > (1 if strata is None else strata[at_risk].nunique()):
            absorbed = {"risk set": chains}
        idle = "This model gives weight zero to a row that is at risk at no event of its stratum."
        return attached(
            replace(source, hints=source.hints + (() if at_risk.all() else (idle,))),
            absorbed=absorbed,
            weights=None if at_risk.all() else at_risk,
            family=None if self.is_penalized else "cox",
            response=(self.scale.response, events),
        )

    def _table(self, columns: Floats) -> pd.DataFrame:
        """Sorted columns, under the index by which lifelines finds the strata."""
        return pd.DataFrame(columns, self._sorted[0].index)

    def _derivatives(self, columns: Floats, values: Floats) -> tuple[Floats, Floats, float]:
        """The information, the score and the log-likelihood, from lifelines' own routines."""
        table, (times, events, weights, entries) = self._table(columns), self._sorted[1:5]
        find = private(self.inner, "_choose_gradient_calculator")(times, table, entries)
        given = (table, times, events, weights, entries)
        with quietly():
            if self._strata:
                each = list(
                    private(self.inner, "_partition_by_strata_and_apply")(*given, find, values)
                )
            else:
                each = [find(*given, values)]
        hessian, score, log_likelihood = map(sum, zip(*each))
        return -np.asarray(hessian), np.asarray(score), float(log_likelihood)

    @cached_property
    def _standardized(self) -> tuple[Floats, Floats]:
        """The columns and the coefficients as lifelines fitted them."""
        spread = self.inner._norm_std.to_numpy()
        columns = (self._sorted[0].to_numpy() - self.inner._norm_mean.to_numpy()) / spread
        return columns, self.inner.params_.to_numpy() * spread

    @cached_property
    def _own(self) -> tuple[Floats, Floats, float]:
        return self._derivatives(*self._standardized)

    def _with_covariance(self, columns: Floats, values: Floats, bread: Floats) -> Estimates:
        """lifelines keeps only the diagonal of a robust covariance, so it is asked for it again."""
        if not self.is_robust:
            return Estimates(values, bread, None, bread=bread)
        twin = copy.copy(self.inner)
        twin.params_, twin._norm_std = pd.Series(values), pd.Series(np.ones(len(values)))
        twin.variance_matrix_, twin._clusters = pd.DataFrame(bread), self._sorted[6]
        with quietly():
            covariance = private(twin, "_compute_sandwich_estimator")(
                self._table(columns), *self._sorted[1:4]
            )
        late = "lifelines takes no heed of entry times in a robust covariance, so R's would differ."
        kind = "clustered" if self.inner.cluster_col else "robust"
        remarks = (late,) if self.inner.entry_col else ()
        return Estimates(values, covariance, None, robust=kind, bread=bread, remarks=remarks)

    def estimates(self) -> Estimates:
        names, spread = self.built.names, self.inner._norm_std.to_numpy()
        bread, units = self.inner.variance_matrix_.to_numpy(), np.outer(spread, spread)
        found = self._with_covariance(*self._standardized, bread * units)
        values = self.inner.params_.to_numpy()
        return replace(
            found, values=values, covariance=found.covariance / units, names=names, bread=bread
        )

    def described(self, basis: Basis) -> Estimates | None:
        if basis.is_sound and basis.infinite is None:
            (information, score, reached), found = self._own, self.own_estimates
            assert found is not None
            self._check_errors(found)
            return replace(found, log_likelihood=reached).judged(distance_of(score, information))
        columns, remarks = basis.columns[self._sorted[5]], ()
        values = basis.forward(self.inner.params_.to_numpy())
        held = 0.0 if basis.infinite is None else basis.infinite @ basis.infinite.T
        information, score, reached = self._derivatives(columns, values)
        is_short = not distance_of(score, information + held) <= CLOSE
        if is_short and basis.is_deficient and (better := self.restricted(basis)):
            values, remarks = better.values, (_CONTINUED,)
            information, score, reached = self._derivatives(columns, values)
        found = self._with_covariance(columns, values, inverted(information + held))
        found = replace(found, log_likelihood=reached, remarks=found.remarks + remarks)
        return found.judged(distance_of(score, information + held))

    def _check_errors(self, found: Estimates) -> None:
        """Nothing else shows whether the clusters are those that were fitted."""
        errors = np.sqrt(found.covariance.diagonal())
        floor = SETTLED * np.sqrt(self.inner.variance_matrix_.to_numpy().diagonal())
        if (np.abs(errors - self.inner.standard_errors_.to_numpy()) > floor).any():
            raise _other_data(
                "they give other standard errors, so the clusters or the order of the rows differ"
            )

    def restricted(self, basis: Basis) -> Estimates | None:
        unknown, columns = np.full((basis.rank,) * 2, math.nan), basis.columns[self._sorted[5]]
        if not basis.rank:
            reached = self._derivatives(np.zeros((len(columns), 1)), np.zeros(1))[2]
            return Estimates(np.zeros(0), unknown, None, log_likelihood=reached)
        solve = private(copy.copy(self.inner), "_newton_raphson_for_efron_model")
        # A start far out, as under separation, may lead nowhere.
        for start in (basis.forward(self.inner.params_.to_numpy()), None):
            with contextlib.suppress(ValueError), quietly():
                values = solve(
                    self._table(columns), *self._sorted[1:5], start, False, 1.0, r_precision=0
                )[0]
                information, score, reached = self._derivatives(columns, values)
                if distance_of(score, information) < SETTLED:
                    return Estimates(values, unknown, None, log_likelihood=reached)
        return None


_CONTINUED = (
    "On these columns, which are dependent, lifelines stopped short of the best fit. It was "
    "continued on better columns, so the numbers differ from those of its summary."
)


def _other_data(reason: str) -> DesignError:
    return DesignError(
        f"These are not the data that this CoxPHFitter was fitted to: {reason}. Give the table that "
        "was given to its fit()."
    )

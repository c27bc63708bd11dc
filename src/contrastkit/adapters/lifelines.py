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
from contrastkit.adapters.estimates import Estimates, distance_of, inverted
from contrastkit.adapters.foreign import Foreign, class_names, private, quietly
from contrastkit.adapters.plain_columns import design_of_columns
from contrastkit.adapters.risk_sets import IDLE, has_more_chains, risk_chains
from contrastkit.adapters.scales import LOG_HAZARD, Scale
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import NEAR, SETTLED
from contrastkit.data.tables import Table, as_frame
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.source import Source

_ROLES = ("duration_col", "event_col", "weights_col", "entry_col", "cluster_col")
_WAY_OUT = 'To check its columns, give audit a formula and the data: audit("x + g", df).'
_LATE = "lifelines takes no heed of entry times in a robust covariance, so R's would differ."


class Cox(Adapter):
    """lifelines works on rows that are sorted by stratum and time.

    Attributes:
        order: The position of each sorted row in the user's table.
        rows: The times, events, weights and entries of the sorted rows.
    """

    library = "lifelines"
    classes = ("CoxPHFitter", "")
    takes_data = absorbs_constant = has_likelihood = True

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, model, data, namespace)
        if "CoxPHFitter" not in class_names(type(model), "lifelines"):
            raise DesignError(
                f"Of lifelines, contrastkit reads CoxPHFitter, not {self.name}. {_WAY_OUT}"
            )
        if model.baseline_estimation_method != "breslow":
            raise DesignError(
                f"contrastkit reads no CoxPHFitter with a parametric baseline. {_WAY_OUT}"
            )
        if "_model" not in vars(model):
            raise DesignError(f"This CoxPHFitter has not been fitted. {_WAY_OUT}")
        if data is None:
            raise DesignError("A CoxPHFitter keeps no data, so give the table too: data=df.")
        self.inner = inner = model._model
        self.frame = frame = as_frame(data).reset_index(drop=True)
        self.strata = [] if inner.strata is None else np.ravel(inner.strata).tolist()
        self.is_penalized = bool(np.any(inner.penalizer))
        self.robust = "clustered" if inner.cluster_col else "sandwich" if inner.robust else ""
        prepare = private(copy.copy(inner), "_preprocess_dataframe")
        if len(frame) != len(inner.durations):
            raise _other_data(f"they have {len(frame):,} rows, and not {len(inner.durations):,}")
        try:
            if inner.formula is None:  # It would take a column that was added since.
                roles = filter(None, (getattr(inner, role) for role in _ROLES))
                frame = frame[[*inner.params_.index, *roles, *self.strata]]
            with quietly():
                self.columns, *self.rows, self.order, self.clusters = prepare(frame)
        except Exception as error:
            raise _other_data(f"{type(error).__name__}: {error}") from error
        self._check_data()

    def _check_data(self) -> None:
        inner, columns = self.inner, self.columns
        if not all(map(np.array_equal, self.rows, (inner.durations, inner.event_observed))):
            raise _other_data("their times or events differ")
        mean, spread = private(inner, "_norm_mean"), private(inner, "_norm_std")
        if [*columns] != [*mean.index] or not ((columns.mean() - mean).abs() < NEAR * spread).all():
            raise _other_data("their covariates differ")
        if not self.is_penalized:
            reached = self._derivatives((columns - mean).to_numpy(), inner.params_.to_numpy())[2]
            if not math.isclose(reached, inner.log_likelihood_, rel_tol=1e-7, abs_tol=1e-6):
                raise _other_data("they give another likelihood")

    @property
    def refusal(self) -> str:
        return (
            "this CoxPHFitter has a penalizer, so its result depends on the coding"
            * self.is_penalized
        )

    def _as_given(self, values: Any) -> Any:
        return None if values is None else np.asarray(values, dtype=float)[np.argsort(self.order)]

    @cached_property
    def built(self) -> Built:
        spec = private(self.inner, "regressors.mappings")["beta_"] if self.inner.formula else None
        names = [*map(str, self.columns)]
        return Built(self._as_given(self.columns), names, spec, self.inner.formula, self.frame)

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        with contextlib.suppress(ValueError, KeyError):
            return (
                super().recalled
                if self.built.spec
                else design_of_columns(self.frame[self.built.names])
            )
        return None

    @cached_property
    def scale(self) -> Scale:
        """With a robust covariance, weights are taken for those of a sample, and not for counts."""
        response = str(self.inner.event_col or self.inner.duration_col)
        return Scale(
            LOG_HAZARD, response, counts=None if self.robust else self._as_given(self.rows[2])
        )

    def attach(self, source: Source) -> Source:
        times, events, _, entries = map(self._as_given, self.rows)
        strata = self.frame.set_index(self.strata).index.to_flat_index() if self.strata else None
        chains = risk_chains(entries, times, events == 1, strata, at_entry=False)
        absorbed = {} if strata is None else {":".join(self.strata): strata}
        return attached(
            source if (chains >= 0).all() else replace(source, hints=(*source.hints, IDLE)),
            absorbed={"risk set": chains} if has_more_chains(chains, strata) else absorbed,
            weights=chains >= 0,
            family=None if self.is_penalized else "cox",
            response=(self.scale.response, events),
        )

    def _table(self, columns: Floats) -> pd.DataFrame:
        """Sorted columns, under the index by which lifelines finds the strata."""
        return pd.DataFrame(columns, self.columns.index)

    def _derivatives(self, columns: Floats, values: Floats) -> tuple[Floats, Floats, float]:
        """The information, the score and the log-likelihood, from lifelines' own routines."""
        table, (times, *_, entries) = self._table(columns), self.rows
        find = private(self.inner, "_choose_gradient_calculator")(times, table, entries)
        by_stratum = private(self.inner, "_partition_by_strata_and_apply")
        with quietly():
            given = table, *self.rows
            each = by_stratum(*given, find, values) if self.strata else [find(*given, values)]
            hessian, score, log_likelihood = map(sum, zip(*each))
        return -np.asarray(hessian), np.asarray(score), float(log_likelihood)

    def estimates(self) -> Estimates:
        """lifelines keeps only the diagonal of a robust covariance."""
        inner = self.inner
        covariance = np.diag(inner.standard_errors_**2) if self.robust else inner.variance_matrix_
        return Estimates(
            inner.params_.to_numpy(), np.asarray(covariance), self.built.names, robust=self.robust
        )

    def described(self, basis: Basis) -> Estimates | None:
        columns, values = basis.columns[self.order], basis.forward(self.inner.params_.to_numpy())
        information, score, reached = self._derivatives(columns, values)
        if basis.infinite is not None:  # Else round-off in their variances swamps the others.
            information += basis.infinite @ basis.infinite.T
        bread = inverted(information)
        found = Estimates(
            values, bread, None, robust=self.robust, bread=bread, log_likelihood=reached
        )
        if self.robust:
            remarks = (_LATE,) if self.inner.entry_col else ()
            found = replace(found, covariance=self._sandwich(basis, values, bread), remarks=remarks)
        return found.judged(distance_of(score, information))

    def _sandwich(self, basis: Basis, values: Floats, bread: Floats) -> Floats:
        """From a shallow copy of the fit. Nothing else shows whether the clusters are its own."""
        twin, places = copy.copy(self.inner), basis.places[basis.fitted]
        twin.params_, twin._norm_std = pd.Series(values), pd.Series(np.ones(len(values)))
        twin.variance_matrix_, twin._clusters = pd.DataFrame(bread), self.clusters
        with quietly():
            table = self._table(basis.columns[self.order])
            covariance: Floats = private(twin, "_compute_sandwich_estimator")(table, *self.rows[:3])
            errors, floor = (
                np.sqrt((places @ each * places).sum(axis=1)) for each in (covariance, bread)
            )
        is_other = np.abs(errors - self.inner.standard_errors_.to_numpy()) > SETTLED * floor
        if is_other.any() and not basis.is_deficient and basis.infinite is None:
            raise _other_data(
                "their clusters, or the order of their tied rows, give other standard errors"
            )
        return covariance

    def restricted(self, basis: Basis) -> Estimates | None:
        columns = basis.columns[self.order] if basis.rank else np.zeros((len(self.order), 1))
        solve = private(copy.copy(self.inner), "_newton_raphson_for_efron_model")
        # A start far out, as under separation, may lead nowhere.
        for start in (basis.forward(self.inner.params_.to_numpy()), None):
            with contextlib.suppress(ValueError), quietly():
                given = self._table(columns), *self.rows, start, False
                values = solve(*given, step_size=1, r_precision=0)[0] if basis.rank else np.zeros(1)
                information, score, reached = self._derivatives(columns, values)
                if distance_of(score, information) < SETTLED:
                    return Estimates(values, inverted(information), None, log_likelihood=reached)
        return None


def _other_data(reason: str) -> DesignError:
    return DesignError(
        f"These are not the data that this CoxPHFitter was fitted to: {reason}. Give the table "
        "that was given to its fit()."
    )

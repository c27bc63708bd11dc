"""linearmodels' estimators for panels."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, private
from contrastkit.adapters.linearmodels.base import Linearmodels
from contrastkit.adapters.regression import Regression
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.display.text import listing
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached, transformed
from contrastkit.sources.source import Source


class Pooled(Linearmodels):
    classes = ("PooledOLS",)
    is_panel = is_least_squares = has_likelihood = True
    #: A key of `attachments.TRANSFORMATIONS`, if the estimator can lose a column.
    transformation: ClassVar[str] = ""

    @property
    def is_kept(self) -> Mask:
        kept, singletons = np.array(self.model.not_null), private(self.model, "_singleton_index")
        if singletons is not None:
            kept[kept] = ~singletons
        return kept

    @cached_property
    def columns(self) -> pd.DataFrame:
        return self.model.exog.dataframe

    @property
    def given(self) -> list[Any]:
        return [private(self.model.exog, "_original")]

    def level(self, which: int) -> tuple[str, Any]:
        """The word and the values of the entities (0) or of the periods (1)."""
        index = self.model.dependent.index
        return str(index.names[which]), index.get_level_values(which)

    def attach(self, source: Source) -> Source:
        if self.transformation:
            word, times = self.level(1)
            periods = pd.Categorical(times, self.model.dependent.panel.major_axis)
            source = transformed(source, self.transformation, self.level(0), (word, periods))
        return super().attach(source)

    @property
    def estimator(self) -> Foreign:
        """That of the fit's covariance. It keeps the transformed columns."""
        return private(self.fit, "_deferred_cov.__self__")

    def regression(self) -> Regression:
        return Regression(np.ravel(private(self.estimator, "_y")), private(self.estimator, "_x"))

    def covariance(self, regression: Regression, values: Floats) -> Floats:
        twin = copy.copy(self.estimator)
        vars(twin).pop("cov", None)
        spared = private(twin, "_nvar") - len(values) if private(twin, "_debiased") else 0
        twin._x, twin._params, twin._nvar = regression.columns, values[:, None], len(values)
        twin._scale = len(regression.response) / (private(twin, "_nobs_eff") + spared)
        return np.asarray(twin.cov)


class Within(Pooled):
    classes = ("PanelOLS",)

    @cached_property
    def absorbed(self) -> dict[str, Any]:
        model = self.model
        found = dict(
            self.level(i) for i, has in enumerate((model.entity_effects, model.time_effects)) if has
        )
        if model.other_effects:
            others = private(model, "_other_effect_cats.dataframe")
            found |= {str(name): column.to_numpy() for name, column in others.items()}
        return found

    @property
    def absorbs_constant(self) -> bool:  # type: ignore[override]
        return bool(self.absorbed)

    @property
    def restores_constant(self) -> bool:
        return self.absorbs_constant and bool(self.model.has_constant)

    @property
    def kept_names(self) -> list[str]:
        return [*map(str, self.model.exog.vars)]

    @cached_property
    def columns(self) -> pd.DataFrame:
        """A fit with `drop_absorbed` leaves the model only the values of what it dropped."""
        matrix, kept = private(self.model, "_x"), list(self.model.exog.dataframe.items())
        if matrix.shape[1] == len(kept):
            return self.model.exog.dataframe
        names, unnamed = [], []
        for i, values in enumerate(matrix[self.is_kept].T):
            if kept and np.array_equal(kept[0][1], values):
                names.append(kept.pop(0)[0])
            else:
                names.append(f"exog[{i}]")
                unnamed.append(names[-1])
        columns = pd.DataFrame(matrix[self.is_kept], columns=names)
        columns.attrs["unnamed"] = unnamed
        return columns

    @property
    def hints(self) -> tuple[str, ...]:
        if not self.spare:
            return ()
        lost = ", and kept no name for what it left out. For the names, audit a new model before it is fitted"
        is_unnamed = not {*self.spare}.isdisjoint(self.columns.attrs["unnamed"])
        return (
            f"linearmodels left out {listing(self.spare)} as absorbed{lost if is_unnamed else ''}.",
        )

    def attach(self, source: Source) -> Source:
        return super().attach(attached(source, absorbed=self.absorbed or None))


class RandomEffects(Pooled):
    """A smaller model would have other variances, so its sum of squares is no test."""

    classes = ("RandomEffects",)
    is_least_squares = has_likelihood = False


class Between(Pooled):
    classes = ("BetweenOLS",)
    transformation = "between"


class FirstDifference(Pooled):
    classes = ("FirstDifferenceOLS",)
    absorbs_constant = True
    transformation = "first_difference"


class FamaMacBeth(Pooled):
    classes = ("FamaMacBeth",)
    is_least_squares = has_likelihood = False
    transformation = "by_period"

    def on_basis(self, own: Estimates, basis: Basis) -> Estimates:
        """Its covariance is that of each period's coefficients, and not of one regression."""
        twin, values = copy.copy(self.estimator), basis.forward(own.values)
        vars(twin).pop("cov", None)
        twin._all_params, twin._params = (
            basis.forward(self.fit.all_params.to_numpy()),
            values[:, None],
        )
        bread = self._summed(self._on(basis), basis.rank).bread
        return replace(own, values=values, covariance=np.asarray(twin.cov), names=None, bread=bread)

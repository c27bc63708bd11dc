"""linearmodels' estimators. A covariance is reworked by a shallow copy of the fit's own object."""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.foreign import Foreign, class_names, private
from contrastkit.adapters.linearmodels.base import Linearmodels
from contrastkit.adapters.regression import Regression
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.data.tables import Table
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Namespace
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached, transformed
from contrastkit.sources.source import Source

_TRANSFORMATIONS = {
    "BetweenOLS": "between",
    "FirstDifferenceOLS": "first_difference",
    "FamaMacBeth": "by_period",
}


class Panel(Linearmodels):
    classes = ("PanelOLS", "RandomEffects", "PooledOLS", *_TRANSFORMATIONS)

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, fit, data, namespace)
        self.kind = next(
            name for name in class_names(type(model), self.library) if name in self.classes
        )
        index = model.dependent.index
        self.levels = [(str(index.names[i]), index.get_level_values(i)) for i in (0, 1)]
        has_effects = (getattr(model, f"{word}_effects", False) for word in ("entity", "time"))
        self.absorbed = dict(itertools.compress(self.levels, has_effects))
        if getattr(model, "other_effects", False):
            self.absorbed |= dict(
                private(model, "_other_effect_cats.dataframe").rename(columns=str).items()
            )
        self.absorbs_constant = bool(self.absorbed) or self.kind == "FirstDifferenceOLS"
        self.restores_constant = bool(self.absorbed and model.has_constant)
        # A smaller random effects model would have other variances, so its squares are no test.
        self.is_least_squares = self.has_likelihood = self.kind not in (
            "RandomEffects",
            "FamaMacBeth",
        )
        is_kept, singletons = np.array(model.not_null), private(model, "_singleton_index")
        if singletons is not None:
            is_kept[is_kept] = ~singletons
        self.read(self._all_columns(is_kept), is_kept, [private(model.exog, "_original")], True)

    def _all_columns(self, is_kept: Mask) -> pd.DataFrame:
        """A fit with `drop_absorbed` leaves the model only the values of what it dropped."""
        matrix, kept, names = private(self.model, "_x"), [*self.model.exog.dataframe.items()], []
        if matrix.shape[1] == len(kept):
            return self.model.exog.dataframe
        for i, values in enumerate(matrix[is_kept].T):
            is_named = kept and np.array_equal(kept[0][1], values)
            names.append(kept.pop(0)[0] if is_named else f"exog[{i}]")
        return pd.DataFrame(matrix[is_kept], columns=names)

    def attach(self, source: Source) -> Source:
        if kind := _TRANSFORMATIONS.get(self.kind):
            units, (word, times) = self.levels
            periods = pd.Categorical(times, self.model.dependent.panel.major_axis)
            return super().attach(transformed(source, kind, units, (word, periods)))
        return super().attach(attached(source, absorbed=self.absorbed or None))

    def regression(self) -> Regression:
        return self.within(*(private(self.fit, f"_deferred_cov.__self__._{name}") for name in "yx"))

    def will_do(self, basis: Basis) -> bool:
        """Fama and MacBeth's estimates are not those of one regression."""
        return super().will_do(basis) or self.kind == "FamaMacBeth"

    def reworked(self, regression: Regression, basis: Basis) -> tuple[Floats, float]:
        twin, df = copy.copy(private(self.fit, "_deferred_cov.__self__")), self.df_resid(basis.rank)
        vars(twin).pop("cov", None)
        twin._y, twin._x = regression.response[:, None], regression.columns
        twin._params, is_debiased = regression.solution[0][:, None], private(twin, "_debiased")
        twin._scale = len(twin._y) / (
            private(twin, "_nobs_eff") + (df - self.fit.df_resid) * is_debiased
        )
        return twin.cov, df if is_debiased else math.inf


class TwoStage(Linearmodels):
    classes: ClassVar[tuple[str, ...]] = ("IV2SLS", "IVLIML", "IVGMM")

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, fit, data, namespace)
        sides = [model.exog, model.endog] if hasattr(model, "endog") else [model.exog]
        self.endogenous = [str(name) for side in sides[1:] for name in side.cols]
        self.is_moments = "IVGMM" in class_names(type(model), self.library)
        self.is_least_squares = self.has_likelihood = not self.endogenous and not self.is_moments
        names = [name for side in sides for name in side.cols]
        columns = pd.DataFrame(np.hstack([side.ndarray for side in sides]), columns=names)
        given = [side.original for side in sides if side.cols]
        self.read(columns, ~np.asarray(private(model, "_drop_locs")), given, False)

    def attach(self, source: Source) -> Source:
        instruments = dict(
            zip(map(str, self.model.instruments.cols), self.model.instruments.ndarray.T)
        )
        source = attached(source, endogenous=self.endogenous, instruments=instruments)
        if source.instruments and self.written:
            written = replace(source.instruments, text=self.written.instruments, is_bracketed=True)
            source = replace(source, instruments=written)
        return super().attach(source)

    def regression(self) -> Regression:
        own = private(self.fit, "_cov_estimator")
        instruments = own.z if self.endogenous else None
        return replace(
            self.within(own.y, own.x), instruments=instruments, kappa=private(own, "_kappa")
        )

    def will_do(self, basis: Basis) -> bool:
        """GMM weights its moments by the residuals of an earlier step."""
        return super().will_do(basis) or self.is_moments

    def reworked(self, regression: Regression, basis: Basis) -> tuple[Floats, float]:
        twin = copy.copy(private(self.fit, "_cov_estimator"))
        twin.x, twin.z, twin._pinvz = regression.columns, regression.span, regression.span.T
        twin.params, twin.eps = (each[:, None] for each in regression.solution)
        return twin.cov, self.df_resid(basis.rank) if self.fit.debiased else math.inf


class Absorbing(TwoStage):
    classes = ("AbsorbingLS",)

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        plain = private(model, "_absorb_inter")
        self.factors = dict(plain.cat.rename(columns=str).items())
        self.slopes, numerics = dict[tuple[str, str], Any](), [plain.cont]
        for each in private(model, "_interaction_list"):
            if not each.cat.shape[1]:
                numerics.append(each.cont)
                continue
            word = ":".join(map(str, each.cat))
            cells = each.cat.set_index([*each.cat]).index.to_flat_index()
            self.slopes |= {(word, str(name)): (cells, own) for name, own in each.cont.items()}
            if not each.cont.shape[1]:
                self.factors[word] = cells
        self.numerics = pd.concat([each.reset_index(drop=True) for each in numerics], axis=1)
        self.absorbs_constant = bool(self.factors)
        super().__init__(model, fit, data, namespace)
        self.restores_constant = self.intercept is not None and private(model, "_constant_absorbed")

    @property
    def refusal(self) -> str:
        if not self.factors and (self.slopes or self.numerics.shape[1]):
            return (
                "this AbsorbingLS absorbs numbers and no factor, so its intercept is not that of "
                "the model. Put those numbers among its columns, or absorb a factor too"
            )
        return super().refusal

    def formula_source(self) -> Source | None:
        """A number that is absorbed without a factor has one slope, for all the rows."""
        source, same = super().formula_source(), np.zeros(len(self.numerics), dtype=int)
        slopes = {("all rows", str(name)): (same, own) for name, own in self.numerics.items()}
        return source and attached(source, slopes=slopes)

    def source(self) -> Source:
        if not self.numerics.shape[1]:
            return super().source()
        hint = (
            f"What is absorbed as a number, and not as a factor, is audited as a column: "
            f"{listing(self.numerics)}. To make it a factor, give it a categorical dtype."
        )
        source = self.bare(pd.concat([self.numerics, self.columns], axis=1))
        return self.attach(replace(source, hints=(hint,)))

    def attach(self, source: Source) -> Source:
        return super().attach(attached(source, absorbed=self.factors or None, slopes=self.slopes))

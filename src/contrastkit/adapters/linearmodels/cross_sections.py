"""linearmodels' instrumental variables, and `AbsorbingLS`, which is built like them."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, private
from contrastkit.adapters.linearmodels.base import Linearmodels
from contrastkit.adapters.regression import Regression
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.numbering import number_cells
from contrastkit.display.text import listing
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.matrices import matrix_source
from contrastkit.sources.source import Source


class TwoStage(Linearmodels):
    classes = ("IV2SLS", "IVLIML")

    @property
    def sides(self) -> list[Foreign]:
        """The exogenous and the endogenous columns, as far as it has any."""
        sides = (self.model.exog, getattr(self.model, "endog", None))
        return [side for side in sides if side is not None and side.shape[1]]

    @property
    def endogenous(self) -> list[str]:
        return [*map(str, self.model.endog.cols)] if hasattr(self.model, "endog") else []

    @property
    def is_least_squares(self) -> bool:  # type: ignore[override]
        return not self.endogenous

    has_likelihood = is_least_squares  # type: ignore[assignment]

    @property
    def is_kept(self) -> Mask:
        return ~np.asarray(private(self.model, "_drop_locs"))

    @cached_property
    def columns(self) -> pd.DataFrame:
        matrix = np.hstack(
            [self.model.dependent.ndarray[:, :0], *(side.ndarray for side in self.sides)]
        )
        return pd.DataFrame(matrix, columns=[name for side in self.sides for name in side.cols])

    @property
    def given(self) -> list[Any]:
        return [side.original for side in self.sides]

    def attach(self, source: Source) -> Source:
        given = self.model.instruments
        instruments = dict(zip(map(str, given.cols), given.ndarray.T))
        source = attached(source, endogenous=self.endogenous, instruments=instruments)
        if source.instruments and self.written:
            written = replace(source.instruments, text=self.written.instruments, is_bracketed=True)
            source = replace(source, instruments=written)
        return super().attach(source)

    @property
    def estimator(self) -> Foreign:
        return private(self.fit, "_cov_estimator")

    def regression(self) -> Regression:
        own = self.estimator
        return Regression(
            np.ravel(own.y), own.x, own.z if self.endogenous else None, private(own, "_kappa")
        )

    def covariance(self, regression: Regression, values: Floats) -> Floats:
        twin = copy.copy(self.estimator)
        twin.x, twin.params = regression.columns, values[:, None]
        twin.eps = twin.y - twin.x @ twin.params
        twin.z = regression.span if self.endogenous else np.linalg.qr(twin.x)[0]
        twin._pinvz = twin.z.T
        return np.asarray(twin.cov)


class Moments(TwoStage):
    classes = ("IVGMM",)
    is_least_squares = has_likelihood = False

    def on_basis(self, own: Estimates, basis: Basis) -> Estimates:
        """Its weights of the moments are kept, and with them its estimates."""
        twin, regression = copy.copy(self.estimator), self._on(basis)
        values = basis.forward(own.values)
        root = np.linalg.qr(twin.z, mode="r")
        twin.x, twin.params = regression.columns, values[:, None]
        twin.z, twin.w = np.linalg.solve(root.T, twin.z.T).T, root @ twin.w @ root.T
        bread = self._summed(regression, basis.rank).bread
        return replace(own, values=values, covariance=np.asarray(twin.cov), names=None, bread=bread)


class Absorbing(TwoStage):
    classes = ("AbsorbingLS",)

    @cached_property
    def _effects(self) -> tuple[dict[str, Any], dict[tuple[str, str], Any], pd.DataFrame]:
        """The factors, the slopes, and the numerics that it absorbs without a factor."""
        plain = private(self.model, "_absorb_inter")
        factors = {str(name): column.array for name, column in plain.cat.items()}
        slopes, numerics = {}, [plain.cont]
        for interaction in private(self.model, "_interaction_list"):
            word, codes = (
                ":".join(map(str, interaction.cat)),
                [c.cat.codes.to_numpy() for _, c in interaction.cat.items()],
            )
            if not codes:
                numerics.append(interaction.cont)
                continue
            cells = (
                number_cells(codes, len(codes[0])).numbers
                if codes[1:]
                else interaction.cat.iloc[:, 0].array
            )
            slopes |= {
                (word, str(name)): (cells, column.to_numpy())
                for name, column in interaction.cont.items()
            }
            if not interaction.cont.shape[1]:
                factors[word] = cells
        return (
            factors,
            slopes,
            pd.concat([each.reset_index(drop=True) for each in numerics], axis=1),
        )

    @property
    def absorbs_constant(self) -> bool:  # type: ignore[override]
        return bool(self._effects[0])

    @property
    def restores_constant(self) -> bool:
        return self.intercept is not None and bool(private(self.model, "_constant_absorbed"))

    @property
    def refusal(self) -> str:
        factors, slopes, numerics = self._effects
        if not factors and (slopes or numerics.shape[1]):
            return (
                "this AbsorbingLS absorbs numbers and no factor, so its intercept is not that of the "
                "model. Put those numbers among the columns, or absorb a factor too"
            )
        return super().refusal

    def source(self) -> Source:
        numerics = self._effects[2]
        if not numerics.shape[1]:
            return super().source()
        columns = pd.concat([numerics, self._numbers], axis=1)
        source = matrix_source(
            columns.to_numpy(dtype=float), [*map(str, columns)], not self.absorbs_constant
        )
        hint = (
            f"What is absorbed as a number, and not as a factor, is audited as a column: "
            f"{listing(numerics)}. To make it a factor, give it a categorical dtype."
        )
        return self.attach(replace(source, hints=(hint,)))

    def formula_source(self) -> Source | None:
        """A number that is absorbed without a factor has one slope, for all the rows."""
        numerics, source = self._effects[2], super().formula_source()
        everyone = np.zeros(len(self.columns), dtype=int)
        slopes = {("all rows", str(name)): (everyone, column) for name, column in numerics.items()}
        return source and attached(source, slopes=slopes)

    def attach(self, source: Source) -> Source:
        factors, slopes, _ = self._effects
        return super().attach(attached(source, absorbed=factors or None, slopes=slopes))

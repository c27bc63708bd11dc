"""Models of events, counts and choices."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.foreign import Foreign, private
from contrastkit.adapters.scales import LOG, LOGIT, Link, Scale
from contrastkit.adapters.statsmodels.base import plain_class
from contrastkit.adapters.statsmodels.likelihood import Likelihood
from contrastkit.algebra.arrays import Floats, Ints, Mask

_COUNT_PART = replace(
    LOG, quantity="Log mean of the count part", ratio="a ratio of that part's means"
)


class Binary(Likelihood):
    classes = ("Logit", "Probit")
    is_binary = True
    family = "binomial"


class Count(Likelihood):
    classes: ClassVar[Sequence[str]] = (
        "Poisson",
        "NegativeBinomial",
        "NegativeBinomialP",
        "GeneralizedPoisson",
    )
    link = LOG
    family = "poisson"

    def twin(self, columns: Floats) -> Foreign:
        twin = super().twin(columns)
        twin._transparams = False  # Until it is fitted, NegativeBinomial takes the log of alpha.
        return twin


class ZeroInflated(Count):
    """The answers are about the count part. The chance of an extra zero has columns of its own."""

    classes = (
        *("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP", "ZeroInflatedGeneralizedPoisson"),
    )
    link = _COUNT_PART

    def positions(self, width: int) -> Ints:
        return np.asarray(super().positions(width) + self.model.k_inflate)

    def twin(self, columns: Floats) -> Foreign:
        given = private(self.model, "_get_init_kwds")()
        options = {name: given[name] for name in ("offset", "exposure") if name in given}
        if hasattr(self.model.model_main, "parameterization"):
            is_generalized = "Generalized" in self.name  # It keeps p − 1.
            options["p"] = self.model.model_main.parameterization + is_generalized
        options |= {"exog_infl": self.model.exog_infl, "inflation": self.model.inflation}
        return plain_class(self.model)(self.endog, columns, **options)


class Truncated(Likelihood):
    """Its model keeps only the rows above the truncation. The others get weight zero here."""

    classes: ClassVar[Sequence[str]] = ("TruncatedLFPoisson", "TruncatedLFNegativeBinomialP")
    link = replace(LOG, quantity="Log mean before truncation", ratio="a ratio of such means")
    family = "truncated"

    @property
    def matrix(self) -> Floats | None:
        return self.model.data.exog  # type: ignore[no-any-return]

    @cached_property
    def counted(self) -> Mask | None:
        is_above = self.endog > self.fitted_model.truncation
        return None if is_above.all() else is_above

    @property
    def hints(self) -> tuple[str, ...]:
        if self.counted is None:
            return ()
        least = self.fitted_model.truncation + 1
        return (f"The count part of this model gives weight zero to counts below {least}.",)

    @property
    def response(self) -> tuple[str, Any]:
        return str(self.model.data.ynames), self.endog - self.fitted_model.truncation

    def on_every_row(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.endog))
        spread[slice(None) if self.counted is None else self.counted] = values
        return spread

    def twin(self, columns: Floats) -> Foreign:
        model = self.fitted_model
        given = private(model, "_get_init_kwds")()
        options = {
            name: given[name] for name in ("offset", "exposure", "truncation") if name in given
        }
        if hasattr(model.model_main, "parameterization"):
            options["p"] = model.model_main.parameterization
        return plain_class(model)(model.endog, self.counted_rows(columns), **options)


class Hurdle(Truncated):
    """The answers are about the count part, which is a truncated model with a fit of its own."""

    classes = ("HurdleCountModel",)
    link = _COUNT_PART

    @property
    def fitted_model(self) -> Foreign:
        return private(self.model, "model2")

    @property
    def results(self) -> Foreign:
        part = getattr(self.fit, "results_count", self.fit)
        return getattr(part, "_results", part)


class Multinomial(Likelihood):
    classes = ("MNLogit",)
    link: Link = replace(LOGIT, quantity="Log odds against the first outcome")
    family: str | None = "multinomial"

    @cached_property
    def scale(self) -> Scale:
        """The model has its outcomes as text, even if the user's were numbers."""
        outcomes: list[Hashable] = [*private(self.model, "_ynames_map").values()]
        with contextlib.suppress(TypeError, ValueError):
            numbers = [float(str(outcome)) for outcome in outcomes]
            outcomes = [int(v) if v.is_integer() else v for v in numbers]
        return Scale(self.link, str(self.model.data.ynames), outcomes=outcomes)

    @property
    def response(self) -> tuple[str, Any]:
        levels = pd.Index(self.scale.outcomes)
        return self.scale.response, pd.Categorical.from_codes(self.model.endog, levels)

    @property
    def endog(self) -> Floats:
        return np.asarray(self.model.endog)

    def positions(self, width: int) -> Ints:
        return np.arange((self.model.J - 1) * width).reshape(self.model.J - 1, width)

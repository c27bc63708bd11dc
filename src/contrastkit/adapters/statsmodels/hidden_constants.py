"""Models that have a constant, or one for each group, without a column for it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.estimates import Estimates, inverted
from contrastkit.adapters.foreign import Foreign
from contrastkit.adapters.risk_sets import IDLE, has_more_chains, risk_chains
from contrastkit.adapters.scales import LOG, LOG_HAZARD, LOGIT, Link, Scale
from contrastkit.adapters.statsmodels.base import plain_class
from contrastkit.adapters.statsmodels.discrete import Multinomial
from contrastkit.adapters.statsmodels.likelihood import Likelihood
from contrastkit.adapters.statsmodels.responses import factor_of
from contrastkit.algebra.arrays import Floats, Ints, Mask, dense
from contrastkit.algebra.numbering import number_cells
from contrastkit.display.text import listing
from contrastkit.rank.basis import Basis


class Ordered(Likelihood):
    classes = ("OrderedModel",)
    absorbs_constant = True
    family = "ordered"

    @cached_property
    def scale(self) -> Scale:
        is_logit = getattr(self.model.distr, "name", "") == "logistic"
        link = Link(
            "latent", "Latent mean", "an odds ratio of a higher outcome" if is_logit else ""
        )
        is_coded = np.ndim(self.model.data.ynames) > 0
        word = factor_of(self.model)[0] if is_coded else self.model.data.ynames
        return Scale(link, str(word), offsets=super().scale.offsets)

    @property
    def response(self) -> tuple[str, Any]:
        labels = pd.Index(self.model.labels)
        return self.scale.response, pd.Categorical.from_codes(self.model.endog, labels)

    def twin(self, columns: Floats) -> Foreign:
        return plain_class(self.model)(
            self.model.endog, columns, self.model.offset, self.model.distr
        )

    def carried(self, basis: Basis, width: int) -> Floats:
        """The columns of the basis are centred, which moves the thresholds."""
        parameters = super().carried(basis, width)
        assert basis.centre is not None
        parameters[width] -= basis.centre[basis.fitted] @ self.parameters[: len(basis.fitted)]
        return parameters


class Cox(Likelihood):
    classes = ("PHReg",)
    absorbs_constant = is_exact = True
    link = LOG_HAZARD
    family = "cox"

    def _chains(self, at_entry: bool) -> Ints:
        model = self.model
        return risk_chains(model.entry, model.endog, model.status == 1, model.strata, at_entry)

    @cached_property
    def chains(self) -> Ints:
        return self._chains(at_entry=True)

    @cached_property
    def counted(self) -> Mask | None:
        return None if (self.chains >= 0).all() else self.chains >= 0

    @property
    def absorbed(self) -> dict[str, Any]:
        if has_more_chains(self.chains, strata := self.model.strata):
            return {"risk set": self.chains}
        return {} if strata is None else _named(self.model, "strata")

    @property
    def response(self) -> tuple[str, Any]:
        return "status", self.model.status == 1

    @property
    def hints(self) -> tuple[str, ...]:
        return (*[IDLE] * (self.counted is not None), *self._on_entry())

    def _on_entry(self) -> list[str]:
        """If a row starts at the time of an event, the fit is not the one that R gives."""
        model = self.model
        if model.entry is None:
            return []
        strata = np.zeros(len(model.endog)) if model.strata is None else model.strata
        events = pd.MultiIndex.from_arrays([strata, model.endog])[model.status == 1]
        if not pd.MultiIndex.from_arrays([strata, model.entry]).isin(events).any():
            return []
        chains = self._chains(at_entry=False)
        matrix = dense(self.built.matrix)[chains >= 0]
        numbers, examples = number_cells([chains[chains >= 0]], len(matrix))
        is_shared = (matrix == matrix[examples][numbers]).all(axis=0)
        shared = listing(name for name, found in zip(self.built.names, is_shared) if found)
        effect = f" R gives no estimate for {shared}: all who are at risk together share one value."
        return [
            "PHReg counts a row as at risk at its entry time, and some rows enter at the time of "
            f"an event. R's (start, stop] does not count them.{effect if shared else ''} If rows "
            "are periods of the same subjects, add a small number to entry."
        ]

    def twin(self, columns: Floats) -> Foreign:
        options = ("status", "entry", "strata", "offset", "ties")
        given = {name: getattr(self.model, name) for name in options}
        return plain_class(self.model)(self.model.endog, columns, **given)

    def completed(self, found: Estimates, model: Foreign, parameters: Floats) -> Estimates:
        """With `groups` the fit has a sandwich, and calls it nothing."""
        groups = getattr(self.results, "groups", None)
        if groups is None or found.bread is None:
            return found
        if model is self.model:
            return replace(
                found, robust="clustered", bread=inverted(self.information(model, parameters))
            )
        scores = pd.DataFrame(model.score_residuals(parameters)).groupby(groups).sum().to_numpy()
        covariance = found.bread @ scores.T @ scores @ found.bread
        return replace(found, robust="clustered", covariance=covariance)

    def df_resid(self, twin: Foreign, basis: Basis) -> float:
        return math.inf


class Conditional(Likelihood):
    classes = ("ConditionalLogit",)
    absorbs_constant = True
    is_binary = True
    link: Link = LOGIT
    family: str | None = "binomial"

    @cached_property
    def counted(self) -> Mask | None:
        by_group = pd.Series(np.ravel(self.model.endog)).groupby(np.asarray(self.model.groups))
        is_varied = np.asarray(by_group.transform("min") < by_group.transform("max"))
        return None if is_varied.all() else is_varied

    @property
    def absorbed(self) -> dict[str, Any]:
        return _named(self.model, "groups")

    @property
    def hints(self) -> tuple[str, ...]:
        idle = "This model gives weight zero to a group in which the response never varies."
        return () if self.counted is None else (idle,)

    def twin(self, columns: Floats) -> Foreign:
        options = {"groups": np.asarray(self.model.groups)}
        if getattr(self.model, "offset", None) is not None:
            options["offset"] = self.model.offset
        return plain_class(self.model)(np.asarray(self.model.endog), columns, **options)


class ConditionalPoisson(Conditional):
    classes = ("ConditionalPoisson",)
    is_binary = False
    link = LOG
    family = "poisson"


class ConditionalMultinomial(Conditional, Multinomial):
    """Its parameters go column by column, where those of `MNLogit` go outcome by outcome."""

    classes = ("ConditionalMNLogit",)
    link = Multinomial.link
    family = None

    @property
    def parameters(self) -> Floats:
        return self.flat(self.results)

    def flat(self, results: Foreign) -> Floats:
        return np.ravel(np.asarray(results.params, dtype=float))

    def positions(self, width: int) -> Ints:
        return np.arange((self.model.J - 1) * width).reshape(width, self.model.J - 1).T


def _named(model: Foreign, argument: str) -> dict[str, Any]:
    """The model keeps the values alone, so their name is that of a column that has them."""
    values, frame = np.asarray(getattr(model, argument)), getattr(model.data, "frame", None)
    if isinstance(frame, pd.DataFrame):
        kept = np.delete(np.arange(len(frame)), getattr(model.data, "missing_row_idx", []))
        for name, column in frame.items():
            with contextlib.suppress(TypeError, ValueError):  # pd.NA refuses to be compared.
                if all(np.array_equal(column.iloc[kept[:n]], values[:n]) for n in (20, None)):
                    return {str(name): values}
    return {argument: values}

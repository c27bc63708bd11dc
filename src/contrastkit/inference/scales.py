"""What a statsmodels model's linear predictor stands for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.sources.settings import Foreign, class_names

_LOG_ODDS = ("Log odds", "logit", "an odds ratio")
_LOG_MEAN = ("Log mean", "log", "a ratio of means")
#: By the name of a link's or a model's class: the quantity, its scale, and exp() of a difference.
_SCALES = {
    "Logit": _LOG_ODDS,
    "ConditionalLogit": _LOG_ODDS,
    "MNLogit": ("Log odds against the first outcome", "logit", "an odds ratio"),
    "Probit": ("Probit of the probability", "probit", ""),
    "Log": _LOG_MEAN,
    "log": _LOG_MEAN,
    "logit": _LOG_ODDS,
    "CountModel": _LOG_MEAN,
    "ConditionalPoisson": _LOG_MEAN,
    "PHReg": ("Log hazard", "log hazard", "a hazard ratio"),
    "OrderedModel": ("Latent mean", "latent", ""),
    "QuantReg": ("Quantile", "", ""),
}


def scale_of(model: Any) -> tuple[str, str]:
    """The quantity that is predicted, and a note on its scale unless that is the response's own."""
    link = getattr(getattr(model, "family", model), "link", None)
    if link is None or not hasattr(model, "family"):
        kinds = (kind.__name__ for kind in type(model).__mro__)
        name = next((kind for kind in kinds if kind in _SCALES), type(link).__name__)
    else:
        name = type(link).__name__  # Not its bases: statsmodels derives Probit from Logit.
    if name.lower() in ("identity", "nonetype"):
        return "Mean", ""
    quantity, scale, ratio = _SCALES.get(name, (f"{name} of the mean", name.lower(), ""))
    note = f"Means, differences and slopes are on the {scale} scale." if scale else ""
    return quantity, note + f" exp() of a difference is {ratio}." * bool(ratio)


@dataclass(frozen=True)
class Link:
    """What takes the linear predictor to the mean, with its derivative."""

    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    gives_ratios: bool = False

    def undone(
        self, values: Floats, errors: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimates, standard errors and the ends of intervals, on the scale of the mean."""
        with np.errstate(all="ignore"):
            means, slopes = self.inverse(values), self.slope(values)
            ends = np.array([self.inverse(lower), self.inverse(upper)])
            low, high = np.where(slopes < 0, ends[::-1], ends)
            # A power link turns or breaks at zero, and an interval across that has no such end.
            low, high = np.where(low > means, np.nan, low), np.where(high < means, np.nan, high)
            return means, np.abs(slopes) * errors, low, high


EXPONENTIAL = Link(np.exp, np.exp, gives_ratios=True)


def link_of(model: Foreign) -> Link | None:
    """None for the identity."""
    if "CountModel" in class_names(type(model), "statsmodels"):
        return EXPONENTIAL
    link = getattr(getattr(model, "family", model), "link", None)
    name = type(link).__name__.lower()  # Not its bases: statsmodels derives Probit from Logit.
    if link is None or name == "identity":
        return None
    return Link(link.inverse, link.inverse_deriv, name in ("log", "logit"))


def offsets_of(model: Foreign) -> dict[str, Floats]:
    """The model's offset and the log of its exposure, in each row, as far as it has them."""
    found = {}
    for name in ("offset", "exposure"):
        if (values := getattr(model, name, None)) is not None:
            found[name] = np.broadcast_to(np.ravel(values).astype(float), len(model.exog))
    return found

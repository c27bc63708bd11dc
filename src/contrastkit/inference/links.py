"""What stands between a model's coefficients and its mean: an offset, and a link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.sources.settings import Foreign, class_names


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

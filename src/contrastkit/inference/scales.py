"""What a statsmodels model's linear predictor stands for."""

from __future__ import annotations

from typing import Any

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

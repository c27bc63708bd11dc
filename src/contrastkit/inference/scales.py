"""What a statsmodels model's linear predictor stands for, in words."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.inference.links import offsets_of
from contrastkit.sources.settings import Foreign, class_names

_LOG_ODDS = ("Log odds", "logit", "an odds ratio")
_LOG_MEAN = ("Log mean", "log", "a ratio of means")
_LOG_COUNT = ("Log mean of the count part", "log", "a ratio of that part's means")
_LOG_RATE = ("Log rate", "log", "a ratio of rates")
#: By the name of a link's or a model's class: the quantity, its scale, and exp() of a difference.
_SCALES = {
    "Logit": _LOG_ODDS,
    "ConditionalLogit": _LOG_ODDS,
    "MNLogit": ("Log odds against the first outcome", "logit", "an odds ratio"),
    "ConditionalMNLogit": ("Log odds against the first outcome", "logit", "an odds ratio"),
    "Probit": ("Probit of the probability", "probit", ""),
    "Log": _LOG_MEAN,
    "log": _LOG_MEAN,
    "logit": _LOG_ODDS,
    "GenericZeroInflated": _LOG_COUNT,
    "TruncatedLFGeneric": ("Log mean before truncation", "log", "a ratio of such means"),
    "HurdleCountModel": _LOG_COUNT,
    "CountModel": _LOG_MEAN,
    "ConditionalPoisson": _LOG_MEAN,
    "PHReg": ("Log hazard", "log hazard", "a hazard ratio"),
    "OrderedModel": ("Latent mean", "latent", ""),
    "QuantReg": ("Quantile", "", ""),
    "RLM": ("Robust mean", "", ""),
}


@dataclass(frozen=True)
class Scale:
    """`quantity` starts a sentence. `note` is empty if the scale is the response's own."""

    quantity: str = "Mean"
    outcome: str = ""
    note: str = ""
    is_first_level: bool = False


def scale_of(model: Foreign) -> Scale:
    if model is None:
        return Scale()
    words, offsets = _words_for(model), offsets_of(model)
    if offsets and words == _LOG_MEAN:
        words = _LOG_RATE
    quantity, scale, ratio = words
    response, caution = _response(model)
    outcome = (
        f"Outcome: {quantity[0].lower() + quantity[1:] if quantity[1].islower() else quantity}"
    )
    outcome += f" {response}" if response.startswith("that ") else f" of {response}"
    if words == _LOG_RATE:
        units = ("exp(offset)" if name == "offset" else name for name in offsets)
        outcome += f", per unit of {' × '.join(units)}"
    elif offsets:
        quantity, outcome = f"{quantity} less the offset", f"{outcome}, less the offset"
    note = f"Means, differences and slopes are on the {scale} scale." if scale else ""
    note += f" exp() of a difference is {ratio}." * bool(ratio)
    return Scale(quantity, f"{outcome}. {caution}".rstrip(), note, bool(caution))


def _words_for(model: Foreign) -> tuple[str, str, str]:
    link = getattr(getattr(model, "family", model), "link", None)
    if link is None or not hasattr(model, "family"):
        kinds = (kind.__name__ for kind in type(model).__mro__)
        name = next((kind for kind in kinds if kind in _SCALES), type(link).__name__)
    else:
        name = type(link).__name__  # Not its bases: statsmodels derives Probit from Logit.
    if name.lower() in ("identity", "nonetype"):
        return "Mean", "", ""
    return _SCALES.get(name, (f"{name} of the mean", name.lower(), ""))


def _response(model: Foreign) -> tuple[str, str]:
    """What is modelled, and a caution if that is a level which the reader would not expect."""
    given, kinds = model.data.ynames, class_names(type(model), "statsmodels")
    names = [str(name) for name in (given if isinstance(given, list) else [given])]
    is_binary = "BinaryModel" in kinds and "MultinomialModel" not in kinds
    is_binary |= "ConditionalLogit" in kinds
    is_binary |= type(getattr(model, "family", None)).__name__ == "Binomial"
    has_odds = is_binary and _words_for(model)[1] in ("logit", "probit")
    values = np.asarray(model.data.endog)
    if len(names) == 1:
        if has_odds and np.isin(values, (0, 1)).all():
            return f"that {names[0]} is {_event(model, names[0])}", ""
        return names[0], ""
    variable, levels = _levels(model, names)
    if not levels or not (values.sum(axis=1) == 1).all():
        return (
            f"the share of {names[0]} in {' + '.join(names)}" if is_binary else listing(names)
        ), ""
    if not is_binary:
        return variable if "MultinomialModel" in kinds else listing(names), ""
    first, others = levels[0], listing(levels[1:], 5, " or ")
    caution = (
        f"statsmodels models the first level of a boolean or text response, so every sign is the "
        f"reverse of that for {others}. To choose the event, make the response 0 and 1."
    )
    event = f"{variable} is {first}"
    return f"that {event}" if has_odds else f"the indicator that {event}", caution


def _event(model: Foreign, name: str) -> str:
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        if model.data.frame[name].dtype.kind == "b":
            return "True"
    return "1"


def _levels(model: Foreign, names: list[str]) -> tuple[str, list[str]]:
    """The factor and levels in names such as `hit[no]` and `hit[yes]`, if they are a factor's."""
    frame = getattr(model.data, "frame", None)
    columns = [] if frame is None else list(getattr(frame, "columns", frame))
    for cut in reversed(range(len(names[0]))):
        variable = names[0][:cut]
        is_shared = all(name.startswith(f"{variable}[") for name in names)
        if is_shared and (variable in columns or expressions.names_used(variable)):
            levels = [name[cut + 1 : -1] for name in names]
            is_factor = variable.startswith("C(") or expressions.word_for(variable) in columns
            # The columns of a matrix are numbered.
            if is_factor or levels != [str(i) for i in range(len(names))]:
                return variable if variable in columns else expressions.word_for(variable), levels
            break
    return "", []

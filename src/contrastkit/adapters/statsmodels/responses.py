"""What a statsmodels model takes for its outcome, and its link."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.foreign import Foreign
from contrastkit.adapters.scales import LOG, LOGIT, PROBIT, Link, Scale
from contrastkit.display.text import listing
from contrastkit.engines import expressions


def link_of(link: Foreign) -> Link:
    name = type(link).__name__  # Not its bases: statsmodels derives Probit from Logit.
    if link is None or name.lower() == "identity":
        return Link()
    other = Link(name.lower(), f"{name} of the mean", "", link.inverse, link.inverse_deriv)
    return {"log": LOG, "logit": LOGIT, "probit": PROBIT}.get(name.lower(), other)


def scale_of(model: Foreign, link: Link, is_binary: bool) -> Scale:
    """It cautions if what is modelled is a level that the reader would not expect."""
    names, values = _names(model), np.asarray(model.data.endog)
    has_odds = is_binary and link.name in ("logit", "probit")
    if len(names) == 1:
        is_event = has_odds and np.isin(values, (0, 1)).all()
        return Scale(link, names[0], f"{names[0]} is {_event(model, names[0])}" if is_event else "")
    variable, levels = factor_of(model)
    if not levels or not is_binary or not (values.sum(axis=1) == 1).all():
        share = f"the share of {names[0]} in {' + '.join(names)}"
        return Scale(link, share if is_binary else listing(names))
    caution = (
        "statsmodels models the first level of a boolean or text response, so every sign is the "
        f"reverse of that for {listing(levels[1:], 5, ' or ')}. To choose the event, make the "
        "response 0 and 1."
    )
    event = f"{variable} is {levels[0]}"
    return Scale(link, f"the indicator that {event}", event if has_odds else "", caution)


def response_of(model: Foreign, is_binomial: bool) -> tuple[str, Any]:
    """Of a factor's columns `y[no]` and `y[yes]`, a GLM models the first, so levels are named."""
    names = _names(model)
    word = names[0].partition("[")[0]
    is_pair = len(names) == 2 and all(name.startswith(f"{word}[") for name in names)
    if not is_binomial or not is_pair or (model.n_trials != 1).any():
        return " + ".join(names), model.endog
    levels: list[Hashable] = [name[len(word) + 1 : -1] for name in names]
    if levels == ["0", "1"]:  # The columns of a matrix are named like this too.
        word, levels = names[0], [1, 0]
    return word, pd.Categorical.from_codes((model.endog == 0).astype(np.int8), pd.Index(levels))


def factor_of(model: Foreign) -> tuple[str, list[str]]:
    """The factor and levels in names such as `hit[no]` and `hit[yes]`, if they are a factor's."""
    names, frame = _names(model), getattr(model.data, "frame", None)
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


def _names(model: Foreign) -> list[str]:
    return [str(name) for name in np.ravel(model.data.ynames)]


def _event(model: Foreign, name: str) -> str:
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        if model.data.frame[name].dtype.kind == "b":
            return "True"
    return "1"

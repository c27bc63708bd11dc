"""What a statsmodels model has beside its matrix: hidden constants, weights and a family."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.engines.protocol import Variable
from contrastkit.sources.settings import Foreign, Setting, class_names, numeric_response

_ABSORBING = {"PHReg", "OrderedModel", "_ConditionalModel"}


def absorbs_constant(model_class: type) -> bool:
    """Whether its likelihood has a constant, or several, that no column stands for."""
    return bool(_ABSORBING & class_names(model_class, "statsmodels"))


def absorbed_groups(model: Foreign) -> dict[str, Ints] | None:
    """The factor for whose levels a model absorbs a constant: its name, and its value in each row.

    It is empty if the model absorbs one constant for all rows, and None if it absorbs nothing.
    """
    if not absorbs_constant(type(model)):
        return None
    kinds = _kinds(model)
    if "_ConditionalModel" in kinds:
        return _named(model, "groups")
    if "PHReg" not in kinds:
        return {}
    chains, strata = _risk_chains(model), _strata(model)
    at_risk = chains >= 0
    if len(np.unique(chains[at_risk])) > len(np.unique(strata[at_risk])):
        return {"risk set": chains}
    return {} if model.strata is None else _named(model, "strata")


def setting_of(model: Foreign) -> Setting:
    kinds, weights, hints = _kinds(model), _weights(model), []
    if "PHReg" in kinds:
        weights, idle = _risk_chains(model) >= 0, "a row that is at risk at no event of its stratum"
    elif "_ConditionalModel" in kinds:
        weights, idle = _in_varied_group(model), "a group in which the response never varies"
    if {"PHReg", "_ConditionalModel"} & kinds and not np.all(weights):
        hints.append(f"This model gives weight zero to {idle}.")
    family = _family(model)
    response = _response(model, family) if family else None
    return Setting(absorbed_groups(model), weights, tuple(hints), "", family, response)


def _kinds(model: Foreign) -> set[str]:
    return class_names(type(model), "statsmodels")


def _weights(model: Foreign) -> Floats | Mask | None:
    """The `weights` of a GLM or an RLM are those of its last iteration, and not the user's."""
    kinds = _kinds(model)
    names = ["weights"] * bool({"WLS", "GEE"} & kinds)
    names += ["freq_weights", "var_weights", "n_trials"] * ("GLM" in kinds)
    given = (getattr(model, name, ()) for name in names)
    each = [np.ravel(values) for values in given if np.size(values) == len(model.exog) > 1]
    return np.min(each, axis=0) if each else None


def _family(model: Foreign) -> str | None:
    """The family whose test of separation holds for this model."""
    kinds = _kinds(model)
    if {"PenalizedMixin", "MultinomialModel"} & kinds:
        return None
    if "GLM" in kinds:
        family, link = _kinds(model.family), _kinds(model.family.link)
        # Under a log link the mean can fall to 0, but is never stopped short of infinity.
        if "Log" in link and {"Poisson", "NegativeBinomial", "Tweedie", "Binomial"} & family:
            return "poisson" if 1 <= getattr(model.family, "var_power", 1) < 2 else None
        return "binomial" if "Binomial" in family and "Logit" in link else None
    if {"BinaryModel", "ConditionalLogit"} & kinds:
        return "binomial"
    return "poisson" if {"CountModel", "ConditionalPoisson"} & kinds else None


def _response(model: Foreign, family: str) -> tuple[Variable, Ints]:
    """Of a factor's columns `y[no]` and `y[yes]`, a GLM models the first, so levels are named."""
    names = [str(name) for name in np.ravel(model.data.ynames)]
    variable, values = numeric_response(" + ".join(names), model.endog)
    word = names[0].partition("[")[0]
    is_pair = len(names) == 2 and all(name.startswith(f"{word}[") for name in names)
    if family != "binomial" or not is_pair or (model.n_trials != 1).any():
        return variable, values
    levels: list[Hashable] = [name[len(word) + 1 : -1] for name in names]
    if levels == ["0", "1"]:  # The columns of a matrix are named like this too.
        word, levels = names[0], [1, 0]
    return replace(variable, word=word, levels=levels), (values[:, 0] == 0).astype(np.int8)


def _named(model: Foreign, argument: str) -> dict[str, Ints]:
    """The model keeps the values alone, so their name is that of a column that has them."""
    values, frame = np.asarray(getattr(model, argument)), getattr(model.data, "frame", None)
    if isinstance(frame, pd.DataFrame):
        kept = np.delete(np.arange(len(frame)), getattr(model.data, "missing_row_idx", []))
        for name, column in frame.items():
            with contextlib.suppress(TypeError, ValueError):  # pd.NA refuses to be compared.
                if all(np.array_equal(column.iloc[kept[:n]], values[:n]) for n in (20, None)):
                    return {str(name): values}
    return {argument: values}


def _in_varied_group(model: Foreign) -> Mask:
    by_group = pd.Series(np.ravel(model.endog)).groupby(np.asarray(model.groups))
    return np.asarray(by_group.transform("min") < by_group.transform("max"))


def _strata(model: Foreign) -> Ints:
    given = np.zeros(len(model.endog)) if model.strata is None else model.strata
    return np.asarray(pd.factorize(given)[0], dtype=np.int64)


def _risk_chains(model: Foreign) -> Ints:
    """A number for each chain of risk sets that share rows, or -1 for a row that is in none.

    A Cox model compares rows only within a risk set, so it absorbs a constant for each chain.
    Without late entry, a stratum is one chain.
    """
    n = len(model.endog)
    times = np.append(np.zeros(n) if model.entry is None else model.entry, model.endog)
    # On this clock, each stratum starts after the one before it has ended.
    entry, end = np.unique(times, return_inverse=True)[1].reshape(2, n) + 2 * n * _strata(model)
    events = np.unique(end[model.status == 1])
    first, last = events.searchsorted(entry), events.searchsorted(end, "right") - 1
    at_risk = first <= last
    starts, stops = (np.bincount(i[at_risk], minlength=len(events)) for i in (first, last))
    is_last = np.cumsum(starts - stops) == 0  # No row stays on for the next event.
    return np.where(at_risk, np.append(0, np.cumsum(is_last))[first], -1)

"""The models and fits of pyfixest and linearmodels. Every use of their internals is here."""

from __future__ import annotations

import importlib
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.display.text import listing
from contrastkit.engines import syntax
from contrastkit.errors import DesignError
from contrastkit.sources.built import Built
from contrastkit.sources.settings import Foreign, Setting, class_names, numeric_response
from contrastkit.sources.source import Source

_FAMILIES = {"Fepois": "poisson", "Felogit": "binomial", "Feprobit": "binomial"}


def read_panel(given: Foreign) -> Source | None:
    """None for what belongs to neither library."""
    if class_names(type(given), "pyfixest"):
        return _of_pyfixest(given)
    if not class_names(type(given), "linearmodels"):
        return None
    model = getattr(given, "model", given)
    kinds = class_names(type(model), "linearmodels")
    if "PanelOLS" in kinds:
        return _of_panel_ols(model)
    if "AbsorbingLS" in kinds:
        return _of_absorbing_ls(model)
    raise DesignError(
        f"Of linearmodels, audit reads PanelOLS and AbsorbingLS, not {type(model).__name__}. Give "
        "its formula and data instead."
    )


def _of_pyfixest(fit: Foreign) -> Source:
    built, namespace = _built_again(fit)
    factors = [part.strip() for part in syntax.split(fit._fixef or "", "+") if part.strip()]
    # It adds a column `state_year` to its data for `state^year`.
    groups = {
        name.replace("^", ":"): fit._data[name.replace("^", "_")].to_numpy() for name in factors
    }
    source = built.source(namespace) or built.bare_source()
    assert source.design is not None
    if factors or fit._drop_intercept:
        source = replace(source, design=source.design.without_intercept())
    hints = []
    if dropped := getattr(fit, "_collin_vars", None):
        hints.append(
            f"pyfixest left out {listing(dropped)} as collinear, which it judges by a tolerance. "
            "This report is on all the columns."
        )
    if fit._is_iv:
        hints.append("The regressors are audited, and the instruments are not.")
    if fit._is_iv or (fit._drop_intercept and not factors):  # A new formula would lose that.
        source = replace(source, reader=None)
    suffix = f" | {fit._fixef.strip()}" if factors else ""
    setting = Setting(groups or None, None, tuple(hints), suffix)
    if kinds := _FAMILIES.keys() & class_names(type(fit), "pyfixest"):
        response = numeric_response(fit._depvar, fit._Y_untransformed.loc[fit._data.index])
        setting = replace(setting, family=_FAMILIES[kinds.pop()], response=response)
    return setting.applied(source)


def _built_again(fit: Foreign) -> tuple[Built, dict[str, object]]:
    """A fit keeps its matrix only with the effects taken out, so it is built from the spec."""
    if "Feols" not in class_names(type(fit), "pyfixest"):
        raise DesignError(
            f"audit reads one pyfixest fit at a time, not a {type(fit).__name__}. Take them from "
            "its to_list()."
        )
    way_out = "Give audit the formula and the data instead."
    if not hasattr(fit, "_data"):
        raise DesignError(f"This fit was made with lean=True or store_data=False. {way_out}")
    frame = fit._data.reset_index(drop=True)  # `i()` takes the index for granted.
    try:
        module = importlib.import_module("pyfixest.estimation.formula.model_matrix")
        namespace = {"log": module.log, "i": module.factor_interaction, **fit._context}
        spec = fit._model_spec.second_stage.rhs
        spec = spec.update(encoder_state={n: _replayable(s) for n, s in spec.encoder_state.items()})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The fit has given them already.
            matrix = spec.get_model_matrix(frame, context=namespace, na_action="raise")
    except Exception as error:
        raise DesignError(f"Cannot build this fit's matrix again ({error}). {way_out}") from error
    formula = fit.FixestFormula.second_stage.strip()
    return replace(Built.of(matrix), spec=spec, formula=formula, frame=frame), namespace


def _replayable(encoder: tuple[object, dict[str, Foreign]]) -> tuple[object, dict[str, Foreign]]:
    """`i()` remembers its levels without the reference, and would then not find that."""
    kind, state = encoder[0], dict(encoder[1])
    for key in filter(lambda key: key.startswith("__contrasts_"), state):
        state[key] = {name: value for name, value in state[key].items() if name != "levels"}
    return kind, state


def _of_panel_ols(model: Foreign) -> Source:
    columns, hints = model.exog.dataframe, []
    index, groups = columns.index, {}
    for level, word in enumerate(("entity", "time")):
        if getattr(model, f"{word}_effects"):
            groups[str(index.names[level] or word)] = index.get_level_values(level).to_numpy()
    if model.other_effects:
        groups |= _factors(model._other_effect_cats.dataframe)
    if model._x.shape[1] > columns.shape[1]:
        columns = _before_dropping(model)
        hints.append(
            f"linearmodels left out {listing(columns.columns.difference(model.exog.vars))} as "
            "absorbed, and kept no name for what it left out. For the names, audit a new model "
            "before it is fitted."
        )
    base = _part_of_constant(columns.to_numpy(dtype=float)) if groups else None
    if base is not None and np.ptp(columns.iloc[:, base].to_numpy()):
        hints.append(
            f"{columns.columns[base]} and other columns add up to a constant, which linearmodels "
            "takes for the intercept. It is left out here, as a base level would be."
        )
    return _bare(columns, base, Setting(groups or None, model.weights.values2d, tuple(hints)))


def _before_dropping(model: Foreign) -> pd.DataFrame:
    """All the columns of a `PanelOLS` that has been fitted with `drop_absorbed`."""
    matrix, names = model._x[model.not_null], []
    if model._singleton_index is not None:
        matrix = matrix[~model._singleton_index]
    kept = list(model.exog.dataframe.items())
    for i, values in enumerate(matrix.T):
        is_kept = kept and np.array_equal(kept[0][1], values)
        names.append(kept.pop(0)[0] if is_kept else f"exog[{i}]")
    return pd.DataFrame(matrix, columns=names)


def _of_absorbing_ls(model: Foreign) -> Source:
    columns, numerics = model.exog.pandas, model._absorb_inter.cont
    groups, hints = _factors(model._absorb_inter.cat), []
    for interaction in model._interaction_list:
        if interaction.cont.shape[1]:
            raise DesignError(
                "audit cannot judge absorbed slopes. Give it a formula that has them as terms, "
                "such as 'y ~ C(id):year + x | id', and the data."
            )
        cells = interaction.cat.groupby(list(interaction.cat), observed=True).ngroup()
        groups[":".join(map(str, interaction.cat))] = cells.to_numpy()
    if numerics.shape[1]:
        columns = pd.concat([numerics.set_axis(columns.index), columns], axis=1)
        hints.append(
            f"What is absorbed as a number, and not as a factor, is audited as a column: "
            f"{listing(numerics)}. To make it a factor, give it a categorical dtype."
        )
    base = _constant(columns.to_numpy(dtype=float)) if groups else None
    return _bare(columns, base, Setting(groups or None, model.weights.ndarray, tuple(hints)))


def _factors(frame: pd.DataFrame) -> dict[str, Ints]:
    return {str(name): column.to_numpy() for name, column in frame.items()}


def _constant(matrix: Floats) -> int | None:
    is_constant = (matrix == matrix[0]).all(axis=0) & (matrix[0] != 0)
    return int(is_constant.argmax()) if is_constant.any() else None


def _part_of_constant(matrix: Floats) -> int | None:
    """The constant column, or else the first of some that add up to a constant."""
    if (column := _constant(matrix)) is not None or not matrix.size:
        return column
    sizes = np.abs(matrix).max(axis=0)
    scaled = matrix / np.where(sizes > 0, sizes, 1)
    weights = np.linalg.lstsq(scaled, np.ones(len(matrix)), rcond=None)[0]
    if np.abs(scaled @ weights - 1).max() > CANCELLED:
        return None
    return int(np.argmax(np.abs(weights) > CANCELLED))


def _bare(columns: pd.DataFrame, intercept: int | None, setting: Setting) -> Source:
    """linearmodels keeps no data, and it fits an intercept as the mean of the absorbed effects."""
    built = Built.of(columns.iloc[:, [i for i in range(columns.shape[1]) if i != intercept]])
    return setting.applied(built.bare_source(has_intercept=setting.groups is None))

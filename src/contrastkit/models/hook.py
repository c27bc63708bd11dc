"""Where statsmodels calls us. Importing this imports statsmodels."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.formula
from statsmodels.base.data import PandasData
from statsmodels.base.model import Model

from contrastkit.adapters.base import absorbs_constant
from contrastkit.errors import DesignError
from contrastkit.models.basis import may_be_badly_scaled
from contrastkit.models.fitting import ANY_UNITS, mend
from contrastkit.models.formulaic_spec import model_spec
from contrastkit.models.patsy_spec import design_info
from contrastkit.models.recipe import Recipe
from contrastkit.stored import Stored

_OPTIONS = getattr(statsmodels.formula, "options", None)
#: statsmodels 0.14 runs on patsy alone, and uses patsy's name for the spec.
_SPEC = "model_spec" if _OPTIONS else "design_info"


def engine_and_ordering() -> tuple[str, str]:
    return (_OPTIONS.formula_engine, _OPTIONS.ordering) if _OPTIONS else ("patsy", "legacy")


def _spec(recipe: Recipe) -> Any:
    return design_info(recipe) if recipe.reader.engine.name == "patsy" else model_spec(recipe)


class RecipeData(Stored, PandasData):  # type: ignore[misc]
    """When unpickled, the usual class reads the formula again, which would lose the codings."""

    def _stored(self) -> dict[str, Any]:
        state = dict(vars(self))
        return {"recipe": state.pop(_SPEC).recipe, **state}

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__ = {_SPEC: _spec(state.pop("recipe")), **state}


def construct(
    model_class: Any, endog: Any, exog: Any, recipe: Recipe, *args: Any, **kwargs: Any
) -> Any:
    spec = {_SPEC: _spec(recipe)}
    model = model_class(endog, exog, *args, **kwargs, **spec)
    vars(model.data).update(spec)  # RecursiveLS would forget it.
    model.formula, model.data.__class__ = kwargs["formula"], RecipeData
    return model


def finish(model: Any, n_given: int) -> Any:
    """Mend the model's `fit` if its matrix is badly scaled, or has fewer rows than were given."""
    recipe = getattr(model.data, _SPEC).recipe
    is_numeric = np.array([bool(block.product) for block in recipe.design.blocks], dtype=bool)
    numerics = np.flatnonzero(is_numeric[recipe.design.block_of_column[recipe.kept]])
    is_bad = isinstance(model, ANY_UNITS) and may_be_badly_scaled(model.exog, numerics)
    mend(model, is_bad, len(model.endog) < n_given)
    return model


def through_from_formula(
    model_class: Any, build: Callable[..., Any], formula: str, data: Any, kwargs: dict[str, Any]
) -> Any:
    """Call the class's own `from_formula`, with `build` in place of the base class's.

    So MixedLM, GEE, PHReg and the rest still read their own arguments, and the model that comes
    out is of the plain class.
    """
    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise DesignError(f"Expected a statsmodels model class, such as GLM, not {model_class!r}.")
    base = type("Base", (Model,), {"from_formula": staticmethod(build)})
    hooked: Any = type(model_class.__name__, (model_class, base), {})
    with contextlib.ExitStack() as stack:
        if absorbs_constant(model_class):  # Its advice on intercepts does not apply to `build`.
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "(Conditional models|PHReg formulas) should not incl")
        model = hooked.from_formula(formula, data=data, **kwargs)
    if not isinstance(getattr(model, "data", None), RecipeData):
        raise DesignError(
            f"{model_class.__name__} reads formulas in its own way, so codings cannot be given "
            "beside them. Write them in the formula, as C(x, SeqDiff), and use its from_formula."
        )
    return model

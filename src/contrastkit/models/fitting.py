"""A `fit` for the models that statsmodels' own would get wrong. Importing this imports it.

Those are models with a badly scaled matrix, and models with fewer rows than their data. Each
gets a `fit` attribute, which hides the method. Its class stays statsmodels' own, unless that class
would lose columns.
"""

from __future__ import annotations

import functools
import inspect
from typing import Any, SupportsIndex

from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLS, GLSAR, OLS, WLS
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from contrastkit.models import basis
from contrastkit.models.alignment import on_fitted_rows
from contrastkit.stored import VERSION, Stored, blank

#: These are fitted right in any units. They have no penalty, and keep no copy of their matrix.
ANY_UNITS = (
    *(OLS, WLS, GLS, GLSAR, QuantReg, RLM, GLM),
    *(discrete.Logit, discrete.Probit, discrete.Poisson),
    *(discrete.NegativeBinomial, discrete.NegativeBinomialP, discrete.GeneralizedPoisson),
)


class MendedFit(Stored):
    """Takes the arguments of the model's own `fit`, and calls it."""

    def __init__(self, model: Any) -> None:
        self.model = model

    @property
    def __wrapped__(self) -> Any:
        """The model's own method, which is also where `inspect` looks for the signature."""
        return type(self.model).fit.__get__(self.model)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        model, fit = self.model, self.__wrapped__
        kwargs = dict(**inspect.signature(fit).bind_partial(*args).arguments, **kwargs)
        if options := kwargs.get("cov_kwds"):
            by_row = options.keys() & {"groups", "time"}
            kwargs["cov_kwds"] = options | {
                name: on_fitted_rows(name, options[name], model.data) for name in by_row
            }
        takes_basis = isinstance(model, Mended) or type(model) in ANY_UNITS
        better = basis.basis_of(model.exog) if takes_basis else None
        if better is None:
            return fit(**kwargs)
        if kwargs.get("start_params") is not None:
            kwargs["start_params"] = better.forward(kwargs["start_params"])
        with basis.in_basis(model, better):
            results = fit(**kwargs)
            kept = basis.invariants(results._results)
        basis.translate(results._results, better, kept)
        return results


class Mended(Stored):
    """Stands before a model's own class, `_plain`, from which leave-one-out statistics refit."""

    _plain: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._plain.__init__(self, *args, **kwargs)
        self.fit = MendedFit(self)
        basis.recount(self)

    def _stored(self) -> dict[str, Any]:
        return {**vars(self), "_plain": self._plain}

    def _restore(self, state: dict[str, Any]) -> None:
        self.__class__ = _subclass(state.pop("_plain"))
        vars(self).update(state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return blank, ("Mended", VERSION), (VERSION, self._stored())


@functools.cache
def _subclass(plain: Any) -> Any:
    members = {"_plain": plain, "__doc__": plain.__doc__, "__module__": plain.__module__}
    return type(plain.__name__, (Mended, plain), members)


def mend(model: Any, is_badly_scaled: bool, has_lost_rows: bool) -> None:
    needs_basis = is_badly_scaled and type(model) in ANY_UNITS
    if needs_basis or (has_lost_rows and _takes_clusters(type(model))):
        model.fit = MendedFit(model)
    if needs_basis and (found := basis.recount(model)) and found.is_beyond_statsmodels:
        model.__class__ = _subclass(model.__class__)


def _takes_clusters(plain: Any) -> bool:
    names = inspect.signature(plain.fit).parameters
    return "cov_kwds" in names or issubclass(plain, discrete.DiscreteModel)

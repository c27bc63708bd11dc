"""A `fit` for the models that statsmodels' own would get wrong. Importing this imports it.

Those are models with a badly scaled matrix, and models with fewer rows than their data. Each
becomes an instance of a subclass with the same name. Every other model keeps the plain class.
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


class Mended(Stored):
    """Stands before a model's own class, `_plain`."""

    _plain: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._plain.__init__(self, *args, **kwargs)
        if self._plain in ANY_UNITS:
            basis.recount(self)

    def _stored(self) -> dict[str, Any]:
        return {**vars(self), "_plain": self._plain}

    def _restore(self, state: dict[str, Any]) -> None:
        self.__class__ = _subclass(state.pop("_plain"))
        vars(self).update(state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return blank, ("Mended", VERSION), (VERSION, self._stored())


def mend(model: Any, is_badly_scaled: bool, has_lost_rows: bool) -> None:
    plain: Any = type(model)
    needs_basis = is_badly_scaled and plain in ANY_UNITS
    if isinstance(model, Mended):  # It was made from the class of another of our models.
        return
    if needs_basis or (has_lost_rows and _takes_clusters(plain)):
        model.__class__ = _subclass(plain)
    if needs_basis:
        basis.recount(model)


def _takes_clusters(plain: Any) -> bool:
    names = inspect.signature(plain.fit).parameters
    return "cov_kwds" in names or issubclass(plain, discrete.DiscreteModel)


@functools.cache
def _subclass(plain: Any) -> Any:
    @functools.wraps(plain.fit)
    def fit(self: Any, *args: Any, **kwargs: Any) -> Any:
        kwargs.update(_by_name(plain.fit, args))
        if options := kwargs.get("cov_kwds"):
            by_row = options.keys() & {"groups", "time"}
            kwargs["cov_kwds"] = options | {
                name: on_fitted_rows(name, options[name], self.data) for name in by_row
            }
        better = basis.basis_of(self.exog) if plain in ANY_UNITS else None
        if better is None:
            return plain.fit(self, **kwargs)
        if kwargs.get("start_params") is not None:
            kwargs["start_params"] = better.forward(kwargs["start_params"])
        with basis.in_basis(self, better):
            results = plain.fit(self, **kwargs)
            kept = basis.invariants(results._results)
        basis.translate(results._results, better, kept)
        return results

    members = {"fit": fit, "_plain": plain, "__doc__": plain.__doc__}
    return type(plain.__name__, (Mended, plain), members | {"__module__": plain.__module__})


def _by_name(method: Any, args: tuple[Any, ...]) -> dict[str, Any]:
    given = dict(inspect.signature(method).bind_partial(None, *args).arguments)
    return dict(list(given.items())[1:])

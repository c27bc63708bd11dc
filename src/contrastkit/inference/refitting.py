"""Have statsmodels fit a model again, where its first fit cannot answer for the model.

On dependent columns its solvers may invert round-off, which leaves coefficients near 1e13 and no
digit of the covariance. They also count the spare columns in REML and in the correction for
clusters. On columns that are badly scaled or nearly collinear, they lose digits or whole columns.
The same model on independent columns, orthonormal if need be, has none of these faults.
"""

from __future__ import annotations

import numpy as np

from contrastkit.algebra.arrays import Floats, Matrix
from contrastkit.algebra.tolerances import WELL_APART
from contrastkit.errors import DesignError
from contrastkit.inference.columns import ColumnSpace
from contrastkit.sources.settings import Foreign, class_names

#: What a model may have been given beside its matrices, as far as it bears on the fit.
_MODEL_OPTIONS = (
    *("weights", "sigma", "family", "offset", "exposure", "freq_weights", "var_weights"),
    *("loglike_method", "p"),
)
_COVARIANCE_OPTIONS = ("groups", "time", "maxlags", "use_correction", "scaling_factor", "scale")


def is_least_squares(model: Foreign) -> bool:
    return "RegressionModel" in class_names(type(model), "statsmodels")


def is_sound(fit: Foreign, space: ColumnSpace) -> bool:
    """Whether the fit's own coefficients and covariance will do."""
    model = fit.model
    if not (space.is_well_apart and space.is_well_scaled):
        return False
    if model.exog.shape[1] == space.rank:
        return True
    if not is_least_squares(model) or fit.cov_type != "nonrobust":
        return False
    squares = np.einsum("ij,ij->j", model.wexog, model.wexog)
    inflation = np.asarray(fit.normalized_cov_params).diagonal() * squares
    return bool(model.rank == space.rank and inflation.max() * WELL_APART**2 < 1)


def refitted(
    fit: Foreign, matrix: Floats, space: ColumnSpace, start: Floats
) -> tuple[Foreign, Matrix]:
    """The new fit, and what takes weights on the columns of `matrix` to weights on its own.

    `start` has the coefficients of those columns in the first fit.
    """
    places = np.eye(matrix.shape[1])[:, space.independent]
    start = space.coordinates @ start
    if space.is_well_apart and space.is_well_scaled:
        columns, start = matrix[:, space.independent], space.inverse @ start
    else:
        size = np.sqrt(len(matrix))  # Optimizers expect entries near 1.
        places = places @ space.inverse * size
        columns, start = matrix @ places, start / size
    try:
        return _fitted_again(fit, columns, start), places
    except (ValueError, np.linalg.LinAlgError) as error:
        raise DesignError(
            "The columns of this fit are dependent or badly scaled, and statsmodels cannot fit the "
            f"model on better ones ({error}). audit(fit) says which they are, and how to mend them."
        ) from error


def _fitted_again(fit: Foreign, columns: Floats, start: Floats) -> Foreign:
    model, kinds = fit.model, class_names(type(fit.model), "statsmodels")
    if "MixedLM" in kinds:
        random = {"exog_re": model.exog_re, "exog_vc": model.exog_vc}
        mixed = type(model)(model.endog, columns, model.groups, **random)
        return mixed.fit(reml=fit.reml, free=fit.freepat and _freed(fit, columns.shape[1]))
    given = model._get_init_kwds()
    arguments = {name: given[name] for name in _MODEL_OPTIONS if given.get(name) is not None}
    options = {"cov_type": fit.cov_type, "use_t": fit.use_t, "cov_kwds": _covariance_options(fit)}
    if "GLM" in kinds:
        options["scale"] = model.scaletype
        # The first fit may be far off, so it is the start only if a mean can leave its range.
        if type(model.family.link) not in model.family.safe_links and np.isfinite(start).all():
            options["start_params"] = start
    elif not is_least_squares(model):
        options["disp"] = False
        if len(fit.params) > model.exog.shape[1]:  # The search for a dispersion is slow.
            options["maxiter"] = 200
    return type(model)(model.data.endog, columns, **arguments).fit(**options)


def _freed(fit: Foreign, width: int) -> Foreign:
    """Which variances a mixed model may estimate, beside that many coefficients."""
    free = fit.freepat
    return type(free).from_components(np.ones(width), cov_re=free.cov_re, vcomp=free.vcomp)


def _covariance_options(fit: Foreign) -> dict[str, object]:
    """statsmodels keeps these under other names than it takes them by."""
    kept = getattr(fit, "cov_kwds", {})
    options = {name: kept[name] for name in _COVARIANCE_OPTIONS if kept.get(name) is not None}
    if "weights_func" in kept:
        options["weights_func"] = kept["weights_func"]
    if "groups" in options or "time" in options:
        options["df_correction"] = kept["adjust_df"]
    return options

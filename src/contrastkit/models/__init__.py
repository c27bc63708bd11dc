"""statsmodels models with codings chosen beside the formula, and aliasing dealt with."""

from contrastkit.models.building import from_formula, ols

__all__ = ["from_formula", "ols"]

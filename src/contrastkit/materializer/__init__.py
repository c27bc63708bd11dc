"""A formulaic materializer that takes codings beside the formula."""

from contrastkit.materializer.hook import model_matrix
from contrastkit.materializer.specs import set_contrasts

__all__ = ["model_matrix", "set_contrasts"]

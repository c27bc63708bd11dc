"""What each coefficient of a model estimates."""

from contrastkit.inference.explanation import Explanation, explain

__all__ = ["Explanation", "explain"]

"""What each coefficient of a model estimates."""

from contrastkit.interpretation.explanation import Explanation, explain

__all__ = ["Explanation", "explain"]

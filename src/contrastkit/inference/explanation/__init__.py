"""What each coefficient estimates."""

from contrastkit.inference.explanation.explaining import explain, explanation_of
from contrastkit.inference.explanation.explanation import Explanation
from contrastkit.inference.explanation.readings import Reading, Readings

__all__ = ["Explanation", "Reading", "Readings", "explain", "explanation_of"]

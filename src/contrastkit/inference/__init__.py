"""What each coefficient estimates, and the answers that do not depend on the coding.

Each function builds weights on a fit's coefficients. `Coefficients` then asks which of them are
estimable, and applies the covariance.
"""

from contrastkit.inference.comparisons import compare
from contrastkit.inference.explanation import Explanation, explain
from contrastkit.inference.means import marginal_means, plot_means
from contrastkit.inference.term_tests import anova

__all__ = ["Explanation", "anova", "compare", "explain", "marginal_means", "plot_means"]

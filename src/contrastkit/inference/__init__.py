"""What each coefficient estimates, and the answers that do not depend on the coding.

Each function builds weights on a fit's coefficients. `Coefficients` then asks which of them are
estimable, and applies the covariance.
"""

from contrastkit.inference.explanation import Explanation, explain
from contrastkit.inference.means.comparisons import compare
from contrastkit.inference.means.marginal import marginal_means
from contrastkit.inference.means.pictures import plot_means
from contrastkit.inference.terms.inflation import vif
from contrastkit.inference.terms.term_tests import anova

__all__ = ["Explanation", "anova", "compare", "explain", "marginal_means", "plot_means", "vif"]

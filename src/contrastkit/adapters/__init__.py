"""All that contrastkit knows of other libraries' models: an adapter for each family of classes.

To serve another class, write a subclass of `Adapter`. No other step is needed.
"""

from contrastkit.adapters import lifelines, linearmodels, pyfixest, statsmodels  # noqa: F401
from contrastkit.adapters.base import Adapter, adapt
from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.scales import Link, Scale

__all__ = ["Adapter", "Built", "Estimates", "Link", "Scale", "adapt"]

"""The adapters of linearmodels. They do not import it."""

from contrastkit.adapters.linearmodels import models  # noqa: F401

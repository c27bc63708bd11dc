"""The adapters of linearmodels. They do not import it."""

from contrastkit.adapters.linearmodels import cross_sections, panels  # noqa: F401

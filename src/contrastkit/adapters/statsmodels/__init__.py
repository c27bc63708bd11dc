"""The adapters of statsmodels. They import it only when they are given one of its models."""

from contrastkit.adapters.statsmodels import (  # noqa: F401
    discrete,
    equations,
    glm,
    hidden_constants,
    instruments,
    least_squares,
    mixed,
)

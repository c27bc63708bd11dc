"""The adapters of pyfixest. They import it only to fit a smaller model."""

from contrastkit.adapters.pyfixest import fits  # noqa: F401

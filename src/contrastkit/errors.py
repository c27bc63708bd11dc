"""The errors and warnings that contrastkit raises."""

from __future__ import annotations

import importlib
import sys
import unicodedata
import warnings
from types import FrameType
from typing import Any


def printable(text: str, keep: str = "") -> str:
    """Escape the characters that a terminal would obey rather than show, but for those in `keep`.

    It stands here, before `display`, because messages quote the user's names and levels too.
    """
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in unsafe and c not in keep else c for c in text
    )


class ContrastError(ValueError):
    """A coding is malformed, or does not suit the levels it met."""

    def __str__(self) -> str:
        return printable(super().__str__(), keep="\n")


class DesignError(ValueError):
    """A formula, its data or an option does not describe a usable design.

    Attributes:
        suggestion: A corrected formula that works in the same call, or None if none was found.
            For `y ~ factor(x)` it is `y ~ C(x)`. The message shows it too.
    """

    suggestion: str | None = None

    def __str__(self) -> str:
        return printable(super().__str__(), keep="\n")


class MiswrittenCodingError(ContrastError, DesignError):
    """A formula uses a coding in the wrong way, as in `SeqDiff(g)`, and has a correction."""


class RankDeficiencyError(ValueError):
    """Some coefficients cannot be estimated. `report` is the `AuditReport` that says why."""

    def __init__(self, report: Any) -> None:
        super().__init__(report)
        self.report = report


class ContrastWarning(UserWarning):
    """A coding will not estimate or test what it seems to."""


class AliasingWarning(UserWarning):
    """Some coefficients of a model, or some predictions, cannot be estimated from the data."""


_LIBRARIES = ("contrastkit", "formulaic", "patsy", "statsmodels")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep inside the engines we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "patsy").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message, keep="\n"), category, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f"Install it, or install contrastkit with its [{extra}] extra."
        ) from error

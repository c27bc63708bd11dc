"""What a report says about one cause."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from contrastkit.aliasing.causes import Cause
from contrastkit.stored import Stored


@dataclass(frozen=True)
class Fix(Stored):
    """A way out.

    Attributes:
        description: What to do, and what that costs.
        formula: The new formula, if that is the fix. It has been audited, and lacks the finding.
        keeps_fit: Whether the fitted values stay as they are.
    """

    description: str
    formula: str | None
    keeps_fit: bool

    def __str__(self) -> str:
        return f"{self.description}: {self.formula}" if self.formula else self.description


@dataclass(frozen=True)
class Finding(Stored):
    """One cause of aliasing, or a warning such as `separation`.

    Attributes:
        kind: Such as `"empty_cells"`.
        terms: The terms involved, by the engine's names.
        message: The cause, in the data's variables and levels. Long lists are cut.
        fixes: At least one way out.
        title: A heading for it.
        columns: The aliased columns that it accounts for, or those that a warning is about.
        details: The `variables`, and whole lists of the levels, cells, groups or equations.
    """

    kind: str
    terms: list[str]
    message: str
    fixes: list[Fix]
    title: str
    columns: list[str]
    details: dict[str, Any]
    #: Held only until the fixes have been found.
    _cause: Cause | None = field(default=None, repr=False, compare=False)


def keeping(action: str, formula: str | None = None, assumption: str = "") -> Fix:
    but = assumption and f", but assumes that {assumption}"
    return Fix(f"{action} (keeps the fitted values{but})", formula, True)


def changing(action: str, how: str, formula: str | None = None, proviso: str = "") -> Fix:
    return Fix(f"{action} (changes the model: {how}){proviso and '. '}{proviso}", formula, False)

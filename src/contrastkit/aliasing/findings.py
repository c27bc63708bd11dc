"""What a report says: its findings, the root causes behind them, and the fixes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from contrastkit.stored import Stored


@dataclass(frozen=True)
class Fix(Stored):
    """A way out.

    Attributes:
        description: What to do, and what that costs.
        formula: The new formula, if that is the fix. It has been audited, and lacks the finding.
        keeps_fit: Whether the fitted values stay as they are.
        dropna: Columns of the data. Use the formula on `data.dropna(subset=fix.dropna)`. If the
            list is empty, that is the data as they are.
    """

    description: str
    formula: str | None
    keeps_fit: bool
    dropna: list[str] = field(default_factory=list, hash=False)

    def __str__(self) -> str:
        text = f"{self.description}: {self.formula}" if self.formula else self.description
        return f"{text}, on data.dropna(subset={self.dropna!r})" if self.dropna else text


@dataclass(frozen=True)
class Finding(Stored):
    """One reason why columns are aliased, or a warning such as `separation`.

    Attributes:
        kind: Such as `"empty_cells"`.
        terms: The terms involved, by the engine's names.
        message: The reason, in the data's variables and levels. Long lists are cut.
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


@dataclass(frozen=True)
class Cause(Finding):
    """The root of one or more findings. It has the attributes of a `Finding`, and one more.

    Its `kind` is that of its findings, or one of `"missing_values"`, `"identifier"`,
    `"shared_level"`, `"dummy_trap"` and `"lone_row"`.

    Attributes:
        findings: Those that it accounts for. Each finding of a report is in exactly one cause.
    """

    findings: list[Finding]
    #: Whether it has one finding, and says just what that does.
    _is_its_finding: bool = field(default=True, repr=False, compare=False)

"""What is lost when a model's columns are projected on its instruments."""

from __future__ import annotations

from dataclasses import dataclass

from contrastkit.rank.null_space import NullSpace


@dataclass(frozen=True)
class Underidentification:
    """Why the instruments cannot determine the coefficients of all the endogenous columns.

    Attributes:
        null: That of the projected columns, with the ties that they had before. Its columns are
            those of the moments' design, absorbed ones first.
        lost: The endogenous columns that are aliased only by the projection.
        endogenous: All endogenous columns that were not aliased before it.
        instruments: The columns of the excluded instruments.
        absorbed: The instruments that the absorbed factors or slopes leave nothing of.
        constant: Those that never vary.
        of_controls: Those that are combinations of the controls, and which controls they are.
        repeated: Those that also need earlier instruments, and which instruments they are.
        unrelated: How many columns are lost beyond what the count of usable instruments explains,
            because those have no correlation with some combination of the endogenous columns.
    """

    null: NullSpace
    lost: list[str]
    endogenous: list[str]
    instruments: list[str]
    absorbed: list[str]
    constant: list[str]
    of_controls: dict[str, list[str]]
    repeated: dict[str, list[str]]
    unrelated: int

"""What is lost when a panel estimator takes the means of units, or fits each period apart."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from contrastkit.rank.null_space import NullSpace


@dataclass(frozen=True)
class PanelLoss:
    """What a transformation costs, beyond the ties that the columns had before it.

    Attributes:
        kind: "between" or "by_period". First differences are absorbed effects.
        word: That of the units, or of the periods.
        null: That of the transformed columns, with the ties that they had before.
        lost: Each column that is aliased only by the transformation, and the columns that it is
            then made of. For "by_period", those that are aliased in every period.
        periods: For "by_period", those whose own regression is rank deficient, and the columns
            that are aliased in each. If some others are left, the estimator uses those alone.
        n_levels: How many units or periods there are.
    """

    kind: str
    word: str
    null: NullSpace
    lost: dict[str, list[str]]
    periods: dict[Hashable, list[str]]
    n_levels: int

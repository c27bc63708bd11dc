"""From a source to all that is known of its rank."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import RANK
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.effects import Absorption, model_null_space
from contrastkit.rank.instruments import Underidentification, underidentification
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.transformations import PanelLoss, panel_loss
from contrastkit.sources.source import Source


@dataclass(frozen=True)
class DesignRank:
    """A design, the moments of its rows, and the ties among its columns.

    Attributes:
        null: Its columns are those of `moments.design`: the absorbed ones, and then the model's
            own. It leaves out ties among absorbed columns alone, and takes no heed of instruments.
    """

    moments: DesignMoments
    null: NullSpace
    absorption: Absorption
    tolerance: float

    @cached_property
    def underidentified(self) -> Underidentification | None:
        """What the instruments lose beyond `null`, if anything."""
        if self.moments.source.instruments is None:
            return None
        return underidentification(self.moments, self.null, self.tolerance)

    @cached_property
    def panel_loss(self) -> PanelLoss | None:
        """What a panel estimator's transformation loses beyond `null`, if anything."""
        return panel_loss(self.moments, self.null, self.tolerance)

    @cached_property
    def own_null(self) -> NullSpace:
        """The ties among the columns of `moments.own`, up to absorbed effects.

        With instruments or a transformation, they are the ties that the columns have after it.
        """
        return (self.underidentified or self.panel_loss or self).null.after(self.moments.absorbed)

    def estimable(self, weights: Floats) -> Mask:
        """Which rows of weights on the model's own columns are estimable.

        No weight is put on an absorbed effect, so beside one a mean cannot be asked for.
        """
        return self.own_null.estimable(weights, self.tolerance)


def design_rank(source: Source, tolerance: float = RANK) -> DesignRank:
    """Without data, a tie counts only if the formula forces it, whatever the values.

    `abs(x)` equals `x` on made-up numbers that are positive, so a tie is tried on wide ones too.
    """
    found = _of_rows(source, tolerance)
    if source.wide_rows and len(found.own_null.aliased):
        with contextlib.suppress(DesignError, ContrastError):  # They may not suit its functions.
            wide = _of_rows(replace(source, rows=source.wide_rows()), tolerance)
            if len(wide.own_null.aliased) < len(found.own_null.aliased):
                return wide
    return found


def _of_rows(source: Source, tolerance: float) -> DesignRank:
    moments = design_moments(source)
    return DesignRank(moments, *model_null_space(moments, tolerance), tolerance)

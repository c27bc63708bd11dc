"""What another library's model has beside its matrix, in a form that any library's can take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.data.columns import as_numbers
from contrastkit.design.rows import Rows
from contrastkit.engines.protocol import Variable
from contrastkit.errors import DesignError
from contrastkit.sources.absorbed import add_factor
from contrastkit.sources.source import Source
from contrastkit.sources.weights import weigh

#: Another library's model, fit or matrix.
Foreign: TypeAlias = Any


def class_names(kind: type, library: str) -> set[str]:
    """Those of a class and its bases that belong to a library, which need not be imported."""
    return {base.__name__ for base in kind.__mro__ if base.__module__.split(".")[0] == library}


@dataclass(frozen=True)
class Setting:
    """Each array has a value for each row of the model's matrix.

    Attributes:
        groups: The absorbed factors by name: empty for a constant alone, and None for nothing.
        weights: Only the zeros among them matter.
        suffix: What follows the fixed part of the model's formula.
        family: "binomial" or "poisson", if coefficients may be infinite.
        response: With a family: the response, and its level codes or its column.
    """

    groups: Mapping[str, Ints] | None = None
    weights: Floats | Mask | None = None
    hints: tuple[str, ...] = ()
    suffix: str = ""
    family: str | None = None
    response: tuple[Variable, Ints] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the matrix is all that there is to judge."""
        is_weighted = self.weights is not None and not np.all(self.weights > 0)
        return self.groups is None and not (is_weighted or self.hints or self.family)

    def applied(self, source: Source) -> Source:
        """The source with this setting. Its complete rows must be those of the model's matrix."""
        assert isinstance(source.rows, Rows)
        kept = ~source.rows.incomplete()
        added = Rows(int(kept.sum()), {})
        absorbed = tuple(add_factor(added, word, [v]) for word, v in (self.groups or {}).items())
        if self.weights is not None:
            weigh(added, self.weights)
            if not np.any(self.weights):
                raise DesignError(
                    " ".join(["Every row has weight zero, so none counts.", *self.hints])
                )
        if self.response:
            variable, values = self.response
            added.variables[variable.name] = variable
            (added.codes if variable.is_factor else added.numerics)[variable.name] = values
        return replace(
            source,
            rows=_joined(source.rows, added, kept),
            absorbed=None if self.groups is None else absorbed,
            suffix=self.suffix,
            hints=self.hints,
            family=self.family,
            response=(self.response[0].name,) if self.response else (),
        )


def numeric_response(word: str, values: ArrayLike) -> tuple[Variable, Floats]:
    """Its name differs from the word, which a column may have."""
    return Variable(f"the response {word}", word), as_numbers(values)


def _joined(rows: Rows, added: Rows, kept: Mask) -> Rows:
    def spread(columns: Mapping[str, Ints], filler: float) -> dict[str, Ints]:
        result = {}
        for name, values in columns.items():
            result[name] = np.full((rows.n, *values.shape[1:]), filler, values.dtype)
            result[name][kept] = values
        return result

    return Rows(
        rows.n,
        rows.variables | added.variables,
        rows.codes | spread(added.codes, -1),
        rows.numerics | spread(added.numerics, np.nan),
        rows.missing | spread(added.missing, False),
    )

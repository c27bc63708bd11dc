"""R's `poly` for patsy, which has no orthogonal polynomials of a numeric. formulaic has them."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy
from formulaic.transforms import poly
from numpy.typing import ArrayLike

from contrastkit.algebra.arrays import Floats
from contrastkit.stored import Stored


class LearnedTrends(Stored):
    """formulaic's `poly` behind patsy's protocol for a transform that learns from the data."""

    def __init__(self) -> None:
        self.chunks: list[Floats] = []
        self.degree = 1
        self.state: dict[str, Any] = {}

    def memorize_chunk(self, x: ArrayLike, degree: int = 1) -> None:
        self.chunks.append(np.asarray(x, dtype=float))
        self.degree = degree

    def memorize_finish(self) -> None:
        x, self.chunks = np.concatenate(self.chunks), []
        if not 0 < self.degree < (distinct := len(np.unique(x[~np.isnan(x)]))):
            raise ValueError(
                f"the degree must be positive, and below the {distinct} distinct values"
            )
        poly(x, self.degree, _state=self.state)

    def transform(self, x: ArrayLike, degree: int = 1) -> Floats:
        return np.asarray(poly(np.asarray(x, dtype=float), degree, _state=self.state))


#: What we add to the functions that patsy's formulas know.
PATSY_TRANSFORMS = {"orthopoly": patsy.stateful_transform(LearnedTrends)}

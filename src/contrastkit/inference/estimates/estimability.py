"""The columns that a model has, and which sums of their coefficients the data determine."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from contrastkit.adapters import Adapter
from contrastkit.algebra.arrays import Floats, Ints, Mask, dense
from contrastkit.algebra.tolerances import RANK
from contrastkit.aliasing.diagnosis import Fault, find_faults, separation_faults
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.rank.design_rank import DesignRank, design_rank
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.separation import SeparatedRows, separated_rows
from contrastkit.sources.source import Source
from contrastkit.sources.weights import ZERO_WEIGHT


@dataclass(frozen=True)
class ModelColumns:
    """Weights are on these columns.

    Attributes:
        columns: Their positions in the source's design. They include what was left out as aliased,
            but not what the model holds at zero, as it does `drop_cols`.
        null: The ties among them.
    """

    source: Source
    rank: DesignRank
    columns: Ints
    null: NullSpace

    @classmethod
    def of(
        cls, source: Source, adapter: Adapter | None = None, tolerance: float = RANK
    ) -> ModelColumns:
        rank = design_rank(source, tolerance)
        names = rank.moments.own.columns
        own = adapter and adapter.own_estimates
        given = (
            set(own.names if own and own.names else adapter.built.names) if adapter else {*names}
        )
        spare = set(adapter.spare if adapter else ())
        while True:
            columns = np.flatnonzero([name in given or name in spare for name in names])
            null = rank.own_null if len(columns) == len(names) else rank.own_null.among(columns)
            # If `drop_cols` removed a column that a spare one depends on, that is not aliased now.
            still = spare & {names[i] for i in columns[null.involved]}
            if still == spare:
                return cls(source, rank, columns, null)
            spare = still

    @property
    def design(self) -> Design:
        return self.rank.moments.own

    @property
    def names(self) -> list[str]:
        return [self.design.columns[i] for i in self.columns]

    @cached_property
    def separated(self) -> list[SeparatedRows]:
        with contextlib.suppress(DesignError):  # A quasi-likelihood takes any response.
            return separated_rows(self.rank)
        return []

    @cached_property
    def ties(self) -> list[Fault]:
        """What leaves a sum of coefficients without an estimate. Unused levels are in no answer."""
        return [fault for fault in find_faults(self.rank) if fault.kind != "unused_level"]

    @cached_property
    def infinities(self) -> list[Fault]:
        """What makes one infinite."""
        return [*separation_faults(self.rank, self.separated)] if self.separated else []

    def spoiled_by(self, fault: Fault, weights: Floats) -> Mask:
        """Which rows of weights the fault leaves without a finite estimate, in any equation."""
        whole = np.zeros((weights.size // len(self.columns), self.design.width))
        whole[:, self.columns] = weights.reshape(len(whole), -1)
        return np.asarray(fault.spoils(whole).reshape(len(weights), -1).any(axis=1))

    @cached_property
    def model_rows(self) -> tuple[Rows, Mask]:
        """Those of the model's matrix, and which of them have a weight above zero."""
        rows = self.source.rows
        assert isinstance(rows, Rows)
        missing = {name: mask for name, mask in rows.missing.items() if name != ZERO_WEIGHT}
        is_kept = ~replace(rows, missing=missing).incomplete()
        kept = rows if is_kept.all() else rows.take(is_kept)
        return kept, ~kept.incomplete()

    def basis(self, adapter: Adapter) -> Basis:
        built, (rows, counted) = adapter.built, self.model_rows
        if self.names == built.names:
            matrix = dense(built.matrix)
        else:
            matrix = dense_matrix(self.design, rows.recoded(self.design.variables), self.columns)
        basis = Basis.of(matrix, self.null, counted, centred=self.source.absorbed is not None)
        place = {name: i for i, name in enumerate(self.names)}
        own = adapter.own_estimates
        fitted = [place[name] for name in (own and own.names) or built.names if name in place]
        infinite = self._infinite(basis, list(adapter.scale.outcomes))
        return replace(basis, fitted=np.array(fitted, dtype=int), infinite=infinite)

    def _infinite(self, basis: Basis, outcomes: list[object]) -> Floats | None:
        """The first outcome has no equation of its own. To move it is to move all the others."""
        found = []
        for record in self.separated:
            null = record.null.among(self.columns)
            if extra := len(null.aliased) - len(self.null.aliased):
                vectors = dense(null.vectors)
                moves = basis.coordinates @ vectors / (null.lengths @ np.abs(vectors))
                mix = np.ones(max(len(outcomes) - 1, 1))
                if record.outcomes.level in outcomes[1:]:
                    mix = np.eye(len(mix))[outcomes.index(record.outcomes.level) - 1]
                found.append(np.kron(mix[:, None], linalg.svd(moves, False)[0][:, :extra]))
        return linalg.orth(np.hstack(found)) if found else None

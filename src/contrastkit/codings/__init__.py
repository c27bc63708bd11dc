"""The `Coding` base class and the catalogue of codings."""

from contrastkit.codings.base import Coding
from contrastkit.codings.bound import ContrastsMatrix, hypothesis_matrix
from contrastkit.codings.cells import ObservedCells
from contrastkit.codings.custom import ContrastsCoding, HypothesisCoding
from contrastkit.codings.orthogonal import OrthonormalCoding, PolynomialCoding
from contrastkit.codings.reference import (
    DummyCoding,
    EffectsCoding,
    FullDummyCoding,
    SimpleCoding,
    WeightedEffectsCoding,
)
from contrastkit.codings.registry import offer, register
from contrastkit.codings.sequential import (
    CumulativeSplitCoding,
    HelmertCoding,
    SeqDiffCoding,
    StaircaseCoding,
)

# HelmertCoding and ContrastsCoding have no short name: the engines own Helmert and Contrasts.
CumulativeSplit = CumulativeSplitCoding
"""The short name of `CumulativeSplitCoding`."""
Dummy = DummyCoding
"""The short name of `DummyCoding`."""
Effects = EffectsCoding
"""The short name of `EffectsCoding`."""
FullDummy = FullDummyCoding
"""The short name of `FullDummyCoding`."""
Hypothesis = HypothesisCoding
"""The short name of `HypothesisCoding`."""
Orthonormal = OrthonormalCoding
"""The short name of `OrthonormalCoding`."""
Polynomial = PolynomialCoding
"""The short name of `PolynomialCoding`."""
SeqDiff = SeqDiffCoding
"""The short name of `SeqDiffCoding`."""
Simple = SimpleCoding
"""The short name of `SimpleCoding`."""
Staircase = StaircaseCoding
"""The short name of `StaircaseCoding`."""
WeightedEffects = WeightedEffectsCoding
"""The short name of `WeightedEffectsCoding`."""

__all__ = [
    "Coding",
    "ContrastsCoding",
    "ContrastsMatrix",
    "CumulativeSplit",
    "CumulativeSplitCoding",
    "Dummy",
    "DummyCoding",
    "Effects",
    "EffectsCoding",
    "FullDummy",
    "FullDummyCoding",
    "HelmertCoding",
    "Hypothesis",
    "HypothesisCoding",
    "ObservedCells",
    "Orthonormal",
    "OrthonormalCoding",
    "Polynomial",
    "PolynomialCoding",
    "SeqDiff",
    "SeqDiffCoding",
    "Simple",
    "SimpleCoding",
    "Staircase",
    "StaircaseCoding",
    "WeightedEffects",
    "WeightedEffectsCoding",
    "hypothesis_matrix",
    "register",
]

offer(
    {
        name: value
        for name, value in list(globals().items())
        if isinstance(value, type) and issubclass(value, Coding) and value is not Coding
    }
    | {"ObservedCells": ObservedCells}
)

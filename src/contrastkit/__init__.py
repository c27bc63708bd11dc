"""Contrast codings and an aliasing checker for patsy, formulaic and statsmodels."""

import importlib
import typing

from contrastkit.codings import (
    Coding,
    ContrastsCoding,
    ContrastsMatrix,
    CumulativeSplit,
    CumulativeSplitCoding,
    Dummy,
    DummyCoding,
    Effects,
    EffectsCoding,
    FullDummy,
    FullDummyCoding,
    HelmertCoding,
    Hypothesis,
    HypothesisCoding,
    ObservedCells,
    Orthonormal,
    OrthonormalCoding,
    Polynomial,
    PolynomialCoding,
    SeqDiff,
    SeqDiffCoding,
    Simple,
    SimpleCoding,
    Staircase,
    StaircaseCoding,
    WeightedEffects,
    WeightedEffectsCoding,
    hypothesis_matrix,
    register,
)
from contrastkit.errors import (
    AliasingWarning,
    ContrastError,
    ContrastWarning,
    DesignError,
    RankDeficiencyError,
)
from contrastkit.materializer import hook as _hook  # noqa: F401

if typing.TYPE_CHECKING:
    from contrastkit.aliasing import AuditReport, Cause, Finding, Fix, audit
    from contrastkit.inference import (
        Explanation,
        anova,
        compare,
        explain,
        marginal_means,
        plot_means,
        vif,
    )
    from contrastkit.materializer.building import model_matrix
    from contrastkit.materializer.specs import set_contrasts
    from contrastkit.models import from_formula, ols
    from contrastkit.sources.formulas import redundancy

__version__ = "0.3.0"

__all__ = [
    "AliasingWarning",
    "AuditReport",
    "Cause",
    "Coding",
    "ContrastError",
    "ContrastWarning",
    "ContrastsCoding",
    "ContrastsMatrix",
    "CumulativeSplit",
    "CumulativeSplitCoding",
    "DesignError",
    "Dummy",
    "DummyCoding",
    "Effects",
    "EffectsCoding",
    "Explanation",
    "Finding",
    "Fix",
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
    "RankDeficiencyError",
    "SeqDiff",
    "SeqDiffCoding",
    "Simple",
    "SimpleCoding",
    "Staircase",
    "StaircaseCoding",
    "WeightedEffects",
    "WeightedEffectsCoding",
    "anova",
    "audit",
    "compare",
    "explain",
    "from_formula",
    "hypothesis_matrix",
    "marginal_means",
    "model_matrix",
    "ols",
    "plot_means",
    "redundancy",
    "register",
    "set_contrasts",
    "vif",
]

#: These are imported on first use, so that a coding costs nothing but the codings.
_HOMES = {
    **dict.fromkeys(["AuditReport", "Cause", "Finding", "Fix", "audit"], "aliasing"),
    **dict.fromkeys(["Explanation", "explain"], "inference"),
    **dict.fromkeys(["anova", "compare", "marginal_means", "plot_means", "vif"], "inference"),
    **dict.fromkeys(["from_formula", "ols"], "models"),
    "model_matrix": "materializer.building",
    "redundancy": "sources.formulas",
    "set_contrasts": "materializer.specs",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

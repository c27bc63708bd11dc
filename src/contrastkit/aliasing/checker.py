"""`audit`: from a source to its summary, rank, causes and report."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from contrastkit.algebra.tolerances import RANK
from contrastkit.aliasing.causes import find_causes
from contrastkit.aliasing.counts import count_tables
from contrastkit.aliasing.diagnosis import diagnose, near_ties
from contrastkit.aliasing.fixes import findings_for
from contrastkit.aliasing.hints import hints
from contrastkit.aliasing.kinds import Diagnosis
from contrastkit.aliasing.report import AuditReport
from contrastkit.design.checks import check_range
from contrastkit.design.reader import caller_namespace
from contrastkit.display.text import listing
from contrastkit.errors import AliasingWarning, DesignError, warn
from contrastkit.limits import COLUMNS
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.moments import design_moments
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.built import Built
from contrastkit.sources.formulas import is_formula, read_formula
from contrastkit.sources.source import Source

_POLICIES = ("ignore", "warn", "raise", "drop")


def audit(
    source: Any,
    data: Any = None,
    *,
    engine: str = "patsy",
    contrasts: Mapping[str, Any] | None = None,
    tolerance: float = RANK,
    categorical: Any = None,
) -> AuditReport:
    """Say which columns of a design are aliased, why, and what to do.

    Args:
        source: A formula; a statsmodels model or fit; a patsy or formulaic matrix; or any
            two-dimensional array or frame of numbers.
        data: For a formula: a pandas, polars, pyarrow or Dask table, a polars LazyFrame, a DuckDB
            relation or an Arrow dataset. Without data, the formula is judged on its own.
        engine: Whose matrix to judge, "patsy" or "formulaic".
        contrasts: Codings by variable, as for `model_matrix`.
        tolerance: The singular value, for columns of unit length, that counts as zero.
        categorical: Names to treat as factors. Without data it may map each name to its levels
            or their number, which is three by default.

    >>> rows = {"x": [1, 2, 3, 5], "z": [3, 5, 7, 11]}
    >>> audit("x + z", rows).dependencies
    {'z': {'Intercept': 1.0, 'x': 2.0}}
    """
    if not 1e-14 <= tolerance <= 0.01:
        raise DesignError(f"tolerance must lie between 1e-14 and 0.01; got {tolerance!r}.")
    namespace = caller_namespace()
    if is_formula(source):
        return report_on(
            read_formula(source, data, engine, namespace, contrasts, categorical), tolerance
        )
    if not (data is None and contrasts is None and categorical is None):
        raise DesignError(
            "data, contrasts and categorical go with a formula, which comes first. A model or "
            "matrix is judged as it was built."
        )
    built = Built.of(source)
    recovered = built.source(namespace)
    return report_on(recovered, tolerance) if recovered else _report_on_matrix(built, tolerance)


def report_on(source: Source, tolerance: float = RANK) -> AuditReport:
    moments = design_moments(source)
    design, n = moments.design, moments.tally.n
    null = find_null_space(moments.operator(), tolerance)
    causes = find_causes(design, null, moments.margin, n, tolerance)
    diagnoses = diagnose(design, causes, moments, n, tolerance)
    if source.synthetic:
        diagnoses = [_without_data(diagnosis) for diagnosis in diagnoses]
    else:
        diagnoses += near_ties(design, null)
    return AuditReport(
        None if source.synthetic else n,
        list(design.columns),
        findings_for(diagnoses, causes, design, null, moments, tolerance),
        hints(moments, deficient=bool(causes)),
        null,
        tolerance,
        (source.reader.replaying(design), design),
        count_tables(moments, diagnoses),
    )


def check_policy(on_aliased: str) -> None:
    if on_aliased not in _POLICIES:
        choices = listing(map(repr, _POLICIES), last=" or ")
        raise DesignError(f"on_aliased must be {choices}, not {on_aliased!r}.")


def apply_policy(source: Source, on_aliased: str) -> AuditReport | None:
    """Audit a design that is about to be built, and warn or raise as asked."""
    if on_aliased == "ignore":
        return None
    report = report_on(source)
    if on_aliased == "raise":
        report.raise_if_deficient()
    if on_aliased == "warn" and report.findings:
        warn(str(report), AliasingWarning)
    return report


def _without_data(diagnosis: Diagnosis) -> Diagnosis:
    """A tie among made-up numbers comes from the formula. Any other cause may be their fault."""
    if diagnosis.kind not in ("structural", "collinear"):
        terms = listing(term.name for term in diagnosis.terms)
        raise DesignError(f"The rank of {terms} depends on the values in the data. Give the data.")
    return replace(diagnosis, kind="structural")


def _report_on_matrix(built: Built, tolerance: float) -> AuditReport:
    n, width = built.matrix.shape
    if not n:
        raise DesignError("The matrix has no rows.")
    COLUMNS.check(width, f"The matrix has {width:,} columns", "Absorb its largest factors.")
    check_range(built.names, built.matrix)
    design, null = (
        built.bare_design(),
        find_null_space(DesignOperator.of_matrix(built.matrix), tolerance),
    )
    causes = find_causes(design, null, _no_cells, n, tolerance)
    diagnoses = diagnose(design, causes, None, n, tolerance) + near_ties(design, null)
    findings = findings_for(diagnoses, causes, design, null, None, tolerance)
    return AuditReport(n, built.names, findings, [], null, tolerance)


def _no_cells(names: Collection[str]) -> CellMoments:
    raise AssertionError("Ties among bare columns are traced without the rows.")

"""`audit`: from a source to its moments, null space, findings and report."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from numpy.typing import ArrayLike

from contrastkit.algebra.tolerances import RANK
from contrastkit.aliasing.causes import find_causes
from contrastkit.aliasing.cautions import cautions, matrix_cautions
from contrastkit.aliasing.counts import count_tables
from contrastkit.aliasing.diagnosis import diagnose
from contrastkit.aliasing.fixes import with_advice, with_fixes
from contrastkit.aliasing.hints import hints
from contrastkit.aliasing.report import AuditReport
from contrastkit.data.tables import Table
from contrastkit.design.checks import check_range
from contrastkit.design.reader import caller_namespace
from contrastkit.display.text import listing, printable
from contrastkit.engines.protocol import Contrast, Formula
from contrastkit.errors import AliasingWarning, DesignError, warn
from contrastkit.limits import COLUMNS
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.design_rank import design_rank
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.built import Built, Foreign
from contrastkit.sources.formulas import is_formula, read_formula
from contrastkit.sources.models import read_model
from contrastkit.sources.source import Source
from contrastkit.sources.suggestions import with_suggestions
from contrastkit.sources.synthetic import Categorical

_POLICIES = ("ignore", "warn", "raise", "drop")


def audit(
    source: Formula | Foreign,
    data: Table | None = None,
    *,
    engine: str = "patsy",
    contrasts: Mapping[str, Contrast] | None = None,
    tolerance: float = RANK,
    categorical: Categorical = None,
    absorb: str | Iterable[str] | None = None,
    weights: str | ArrayLike | None = None,
    family: str | None = None,
) -> AuditReport:
    """Say which columns of a model are aliased, why, and what to do.

    Args:
        source: A formula; a model or fit; a patsy or formulaic matrix; or any two-dimensional
            array or frame of numbers.
        data: For a formula: a pandas, polars, pyarrow or Dask table, a polars LazyFrame, a DuckDB
            relation or an Arrow dataset. Without data, the formula is judged on its own.
        engine: Whose matrix to judge, "patsy" or "formulaic".
        contrasts: Codings by variable, as for `model_matrix`.
        tolerance: The singular value, for columns of unit length, that counts as zero.
        categorical: Names to treat as factors. Without data it may map each name to its levels
            or their number, which is three by default.
        absorb: Factors whose effects the model has without columns, as after the bar of
            `y ~ x | id + state:year`.
        weights: A column's name, or an array. Rows of weight zero count for nothing.
        family: "binomial" or "poisson", to look for coefficients that are infinite.

    >>> rows = {"x": [1, 2, 3, 5], "z": [3, 5, 7, 11]}
    >>> audit("x + z", rows).dependencies
    {'z': {'Intercept': 1.0, 'x': 2.0}}
    """
    if not 1e-14 <= tolerance <= 0.01:
        raise DesignError(f"tolerance must lie between 1e-14 and 0.01; got {tolerance!r}.")
    namespace = caller_namespace()
    options = contrasts, categorical, absorb, weights, family
    if is_formula(source):
        with with_suggestions(source, data, engine, namespace, *options):
            return report_on(read_formula(source, data, engine, namespace, *options), tolerance)
    if any(given is not None for given in (data, *options)):
        raise DesignError(
            "data, contrasts, categorical, absorb, weights and family go with a formula, which "
            "comes first. A model or matrix is judged as it was built."
        )
    model = read_model(source, namespace)
    if isinstance(model, Built):
        return _report_on_matrix(model, tolerance)
    return report_on(model, tolerance)


def report_on(source: Source, tolerance: float = RANK) -> AuditReport:
    rank = design_rank(source, tolerance)
    moments, null, absorption = rank.moments, rank.null, rank.absorption
    room = moments.tally.n + moments.absorbed - absorption.rank  # Tied effects use up no rows.
    causes = find_causes(moments.design, null, moments.margin, room, tolerance)
    findings = diagnose(moments.design, causes, moments, room, tolerance)
    fixed = with_fixes(findings, moments, null, tolerance)
    return AuditReport(
        None if source.synthetic else moments.tally.n,
        list(moments.own.columns),
        fixed.findings + cautions(moments, null, tolerance),
        hints(moments, absorption, deficient=bool(causes)),
        null,
        tolerance,
        (source.reader.replaying(moments.own), moments.design) if source.reader else None,
        count_tables(moments, findings),
        moments.own.term_words(),
        fixed.remarks,
        fixed.formula,
        [moments.tally.variables[name].word for name in source.absorbed or ()],
        absorption.rank,
    )


def check_policy(on_aliased: str) -> None:
    if on_aliased not in _POLICIES:
        choices = listing(map(repr, _POLICIES), last=" or ")
        raise DesignError(f"on_aliased must be {choices}, not {on_aliased!r}.")


def apply_policy(source: Source, on_aliased: str) -> AuditReport | None:
    """Audit a design that is about to be built, and warn or raise as asked."""
    if on_aliased == "ignore":
        return None
    return announced(report_on(source), on_aliased)


def announced(report: AuditReport, on_aliased: str) -> AuditReport:
    if on_aliased == "raise":
        report.raise_if_deficient()
    if on_aliased == "warn" and report.findings:
        warn(str(report), AliasingWarning)
    elif found := [f for f in report.findings if f.kind in ("separation", "badly_scaled")]:
        # Neither raising nor dropping sees to these.
        warn("\n".join(printable(f"{f.title}. {f.message}") for f in found), AliasingWarning)
    return report


def _report_on_matrix(built: Built, tolerance: float) -> AuditReport:
    n, width = built.matrix.shape
    if not n:
        raise DesignError("The matrix has no rows.")
    COLUMNS.check(width, f"The matrix has {width:,} columns", "Absorb its largest factors.")
    check_range(built.names, built.matrix)
    design = built.bare_design()
    null = find_null_space(DesignOperator.of_matrix(built.matrix), tolerance)
    causes = find_causes(design, null, _no_cells, n, tolerance)
    findings = with_advice(diagnose(design, causes, None, n, tolerance))
    findings += matrix_cautions(design, null, built.matrix)
    return AuditReport(n, built.names, findings, [], null, tolerance)


def _no_cells(names: Collection[str]) -> CellMoments:
    raise AssertionError("Ties among bare columns are traced without the rows.")

"""`audit`, and what a model or a matrix that is being built does with its report."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping

from numpy.typing import ArrayLike

from contrastkit.adapters import Adapter, adapt
from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.tolerances import RANK
from contrastkit.aliasing.assembly import assemble
from contrastkit.aliasing.diagnosis.traps import find_traps
from contrastkit.aliasing.report import AuditReport
from contrastkit.aliasing.wording.hints import trap_text
from contrastkit.aliasing.wording.page import warning_text
from contrastkit.data.columns import Columns
from contrastkit.data.tables import Table
from contrastkit.design.reader import Reader, caller_namespace
from contrastkit.design.rows import Rows
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Contrast, Formula, Namespace
from contrastkit.errors import AliasingWarning, ContrastWarning, DesignError, warn
from contrastkit.rank.design_rank import design_rank
from contrastkit.sources.formulas import is_formula, read_formula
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
            relation or an Arrow dataset. Without data, the formula is judged on its own. For a
            fit of lifelines, which keeps no data: the table that was fitted.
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
    options = engine, contrasts, tolerance, categorical, absorb, weights, family
    with source_of(source, data, caller_namespace(), *options) as (found, _):
        return report_on(found, tolerance)


@contextlib.contextmanager
def source_of(
    source: Formula | Foreign,
    data: Table | None,
    namespace: Namespace,
    engine: str,
    contrasts: Mapping[str, Contrast] | None,
    tolerance: float,
    categorical: Categorical,
    absorb: str | Iterable[str] | None,
    weights: str | ArrayLike | None,
    family: str | None,
) -> Iterator[tuple[Source, Adapter | None]]:
    """Read the arguments of `audit`. `namespace` has the names that its caller can see.

    A formula has no adapter. If it fails inside the block, as a coding may, the error suggests one.
    """
    if not 1e-14 <= tolerance <= 0.01:
        raise DesignError(f"tolerance must lie between 1e-14 and 0.01; got {tolerance!r}.")
    options = contrasts, categorical, absorb, weights, family
    if is_formula(source):
        with with_suggestions(source, data, engine, namespace, *options):
            yield read_formula(source, data, engine, namespace, *options), None
    elif any(given is not None for given in options):
        raise DesignError(
            "contrasts, categorical, absorb, weights and family go with a formula, which comes "
            "first. A model or matrix is judged as it was built."
        )
    else:
        adapter = adapt(source, data, namespace)
        yield adapter.source(), adapter


def report_on(source: Source, tolerance: float = RANK) -> AuditReport:
    return assemble(design_rank(source, tolerance))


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
    if text := warning_text(report, is_whole=on_aliased == "warn"):
        warn(text, AliasingWarning)
    return report


def warn_of_traps(reader: Reader, rows: Rows, table: Columns) -> None:
    """Warn of each expression that a model is about to use, and that will mislead."""
    for trap in find_traps(reader, rows.variables, table):
        warn(trap_text(trap), ContrastWarning)

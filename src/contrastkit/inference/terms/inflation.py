"""`vif`: Fox and Monette's generalised variance inflation factor.

For a term with the columns X, it is det(X'X) det(V): X'X after the constant is taken out, and V the
covariance of the term's coefficients for a dispersion of 1. That is the same under any coding of
the term itself. It does depend on how the factors in other terms are coded, so all are centred.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse import linalg as iterative

from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.arrays import Floats, Mask, dense
from contrastkit.algebra.hypotheses import is_full
from contrastkit.algebra.tolerances import CODING_ROUND_OFF, PROBED, RANK, VANISHED
from contrastkit.aliasing.checker import source_of
from contrastkit.aliasing.diagnosis import find_faults
from contrastkit.aliasing.wording import note
from contrastkit.codings.levels import unique_labels
from contrastkit.data.tables import Table
from contrastkit.design.matrices import dense_matrix, sparse_matrix
from contrastkit.design.reader import caller_namespace
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design
from contrastkit.display.tables import with_footer
from contrastkit.engines.protocol import Contrast, Formula, Part, Term
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.coefficients import Coefficients, Lack
from contrastkit.inference.estimates.estimability import ModelColumns
from contrastkit.inference.estimates.fits import in_order
from contrastkit.inference.estimates.notes import caveats, note_for
from contrastkit.rank.basis import factored
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.effects import model_null_space
from contrastkit.rank.moments import DesignMoments, design_moments
from contrastkit.rank.operator import DesignOperator
from contrastkit.sources.synthetic import Categorical


def vif(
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
) -> pd.DataFrame:
    """How much the other terms inflate the variance of each term. It does not depend on the coding.

    The arguments are those of `audit`. A fit is judged by its model-based covariance, and anything
    else by its design, as in least squares. Factors count as if they had sum-to-zero codings.

    The table has a row for each term. `gvif` is Fox and Monette's generalised variance inflation
    factor, which is the usual one if `df` is 1. `se_factor` is gvif^(1/(2 df)): how many times a
    standard error is inflated. A term that is tied to others has `inf`, and `note` says why.

    >>> rows = {"x": [1, 2, 3, 4], "z": [1, 3, 2, 4]}
    >>> vif("x + z", rows)["gvif"].round(3).to_dict()
    {'x': 2.778, 'z': 2.778}
    """
    options = engine, contrasts, tolerance, categorical, absorb, weights, family
    with source_of(source, data, caller_namespace(), *options) as (found, adapter):
        if found.synthetic:
            raise DesignError("vif needs data: how much a variance is inflated depends on them.")
        coefficients = None
        if adapter and adapter.own_estimates and not adapter.refusal:
            model = ModelColumns.of(adapter.formula_source() or found, adapter)
            if len(model.columns) < model.design.width:  # What is left is no formula's design.
                model = ModelColumns.of(found, adapter)
            coefficients, moments = Coefficients.of(adapter, model), model.rank.moments
        else:
            moments = design_moments(found)
        rank = _rank_of(moments, _centred(moments), tolerance)
    columns = _of_design(rank) if coefficients is None else _of_fit(rank, coefficients)
    if columns is None:  # The model lacks a margin, so another coding would make another model.
        assert coefficients is not None
        rank = _rank_of(moments, moments.own, tolerance)
        columns = _of_fit(rank, coefficients)
    assert columns is not None
    return with_footer(_table(rank, columns, coefficients), _footer(rank, coefficients, weights))


class _Columns(NamedTuple):
    """The design as X = QA, where Q is orthonormal in the measure of the information.

    Attributes:
        coordinates: A. With several equations, it has the columns of one after another.
        places: Its inverse, whose rows mean something for the columns that are in no tie.
    """

    coordinates: Floats
    places: Floats


def _centred(moments: DesignMoments) -> Design:
    """The model's design with sum-to-zero codings of the levels that have rows."""
    design, blocks = moments.own, list[Block]()
    lacks_constant = moments.source.absorbed is None and all(b.parts for b in design.blocks)
    for block in design.blocks:
        # Without an intercept, one factor has a column for every level. They add up to one.
        is_constant = lacks_constant and len(block.parts) == len(block.factors) == 1
        if is_constant and is_full(block.parts[0].matrix):
            blocks.insert(0, Block(Term("Intercept", (), "1"), ()))
            lacks_constant = False
        parts = []
        for part in block.parts:
            if part.matrix is not None:
                present = moments.tally.present[part.variable]
                is_used = np.array(
                    [v in present for v in design.variables[part.variable].levels or ()]
                )
                part = _recoded(part, is_used, is_constant and not lacks_constant)
            parts.append(part)
        blocks.append(replace(block, parts=tuple(parts)))
    return Design.of_blocks(blocks, design.variables) if any(b.factors for b in blocks) else design


def _recoded(part: Part, is_used: Mask, is_beside_constant: bool) -> Part:
    """A full coding stays full. One that has fewer columns than contrasts keeps what it spans."""
    used, is_whole = np.flatnonzero(is_used), len(part.names) >= len(is_used) - 1
    coding = sparse.identity(len(is_used), format="csc")[:, used]
    if not is_whole:
        own = dense(part.matrix) * is_used[:, None]
        coding = linalg.orth(own - np.outer(is_used, own[used].mean(axis=0)), CODING_ROUND_OFF)
    elif is_beside_constant or not is_full(part.matrix):
        coding = coding[:, :-1] - coding[:, -1:] @ sparse.csr_matrix(np.ones((1, len(used) - 1)))
    names = [f"{part.variable}[{i}]" for i in range(coding.shape[1])]
    return replace(
        part, names=names, matrix=sparse.csr_matrix(coding), full=len(names) == len(used)
    )


def _rank_of(moments: DesignMoments, design: Design, tolerance: float) -> DesignRank:
    if design is not moments.own:
        moments = replace(moments, design=moments.effects + design if moments.absorbed else design)
    return DesignRank(moments, *model_null_space(moments, tolerance), tolerance)


def _of_design(rank: DesignRank) -> _Columns:
    moments = rank.moments
    if moments.source.absorbed is None:
        return _Columns(*factored(moments.operator(), rank.own_null)[:2])
    matrix = _without_effects(moments, dense_matrix(moments.own, _rows(moments)))
    return _Columns(*factored(DesignOperator.of_matrix(matrix), rank.own_null)[:2])


def _of_fit(rank: DesignRank, coefficients: Coefficients) -> _Columns | None:
    """None unless the design spans what the fit's columns span."""
    moments, null = rank.moments, rank.own_null
    matrix = _without_effects(moments, dense_matrix(moments.own, _rows(moments)))
    basis = _without_effects(moments, coefficients.basis.columns[coefficients.model.model_rows[1]])
    coordinates = np.asarray(np.linalg.solve(basis.T @ basis, basis.T @ matrix), dtype=float)
    own = np.setdiff1d(np.arange(matrix.shape[1]), null.aliased)
    left = np.linalg.norm(matrix - basis @ coordinates, axis=0)
    if len(own) != basis.shape[1] or (left > PROBED * null.lengths).any():
        return None
    places = np.zeros(coordinates.shape[::-1])
    places[own] = np.linalg.inv(coordinates[:, own] / null.lengths[own]) / null.lengths[own, None]
    coordinates, places = coefficients.in_each(coordinates), coefficients.in_each(places)
    try:
        root = linalg.cholesky(coefficients.bread_on_basis, lower=True)
    except (ValueError, np.linalg.LinAlgError):
        return _Columns(coordinates * math.nan, places)
    return _Columns(linalg.solve_triangular(root, coordinates, lower=True), places @ root)


def _rows(moments: DesignMoments) -> Rows:
    rows = moments.source.rows
    if not isinstance(rows, Rows):
        raise DesignError("Beside absorbed effects, vif needs the table in memory. Load it first.")
    return rows.complete().recoded(moments.design.variables)


def _without_effects(moments: DesignMoments, matrix: Floats) -> Floats:
    """What is left of the columns after least squares on the absorbed effects."""
    if not moments.absorbed:
        return matrix
    effects, result = sparse_matrix(moments.effects, _rows(moments)), matrix - matrix.mean(axis=0)
    lengths = np.sqrt(np.ravel(effects.power(2).sum(axis=0)))
    effects = sparse.csr_matrix(effects @ sparse.diags(1 / np.where(lengths > 0, lengths, 1)))
    for column in result.T:
        found, stop = iterative.lsmr(effects, column, 0, VANISHED, VANISHED, 0, 100_000)[:2]
        if stop == 7:  # It ran out of steps.
            raise DesignError(
                "vif cannot take the absorbed effects out: they are too weakly connected. Absorb "
                "fewer factors."
            )
        column -= effects @ found
    return np.asarray(result)


def _table(rank: DesignRank, columns: _Columns, coefficients: Coefficients | None) -> pd.DataFrame:
    design, null, (coordinates, places) = rank.moments.own, rank.own_null, columns
    starts = np.arange(0, coordinates.shape[1], design.width)[:, None]
    spans = {term: np.array(own, dtype=int) for term, own in design.columns_by_term().items()}
    if constant := next((term for term in spans if not term.variables), None):
        ones = np.linalg.qr(np.nan_to_num(coordinates[:, (starts + spans.pop(constant)).ravel()]))[
            0
        ]
        coordinates = coordinates - ones @ (ones.T @ coordinates)
    faults, is_tied, rows = find_faults(rank) if len(null.aliased) else [], null.involved, []
    reader = rank.moments.source.reader
    terms = [term for term in in_order(design, reader) if term in spans]
    for term in terms:
        own = (starts + spans[term]).ravel()
        gvif, cause = math.nan, "" if len(own) else "it has only one level"
        if is_tied[spans[term]].any():
            shifted = spans[term] + rank.moments.absorbed
            found = [fault for fault in faults if np.isin(shifted, fault.involved).any()]
            gvif, cause = math.inf, note(found or faults)
        elif coefficients and coefficients.basis.infinite is not None:
            cause = f"the fit has no finite covariance: {note(coefficients.model.infinities)}"
        elif len(own) and not (coefficients and coefficients.estimates.is_far):
            gvif = math.exp(_log_volume(coordinates[:, own]) + _log_volume(places[own].T))
        rows.append((gvif, len(own), gvif ** (1 / (2 * len(own) or 1)), cause))
    index = pd.Index(unique_labels(map(design.word_for, terms)), name="term")
    table = pd.DataFrame(rows, index, ["gvif", "df", "se_factor", "note"])
    if coefficients:
        table["note"] = [note_for(coefficients, Lack.NONE, [cause]) for cause in table["note"]]
    return table


def _log_volume(columns: Floats) -> float:
    """The logarithm of det(X'X)."""
    if not np.isfinite(columns).all():
        return math.nan
    return float(2 * np.log(np.abs(np.diag(np.linalg.qr(columns, mode="r")))).sum())


def _footer(rank: DesignRank, coefficients: Coefficients | None, weights: object) -> list[str]:
    source, design = rank.moments.source, rank.moments.own
    sentences = ["Generalised variance inflation factors, with sum-to-zero codings of factors."]
    if coefficients:
        sentences += ["They come from the fit's model-based covariance.", *caveats(coefficients)]
    else:
        sentences.append("They come from the design, as in unweighted least squares.")
        if weights is not None or source.family or source.instruments or source.random:
            sentences.append(
                "Give a fit, to take in its weights, family, instruments or random effects."
            )
    if source.absorbed:
        sentences.append("They compare with the term alone beside the absorbed effects.")
    elif source.absorbed is None and all(block.parts for block in design.blocks):
        sentences.append("The model has no intercept, so a mean far from zero counts as inflation.")
    return sentences

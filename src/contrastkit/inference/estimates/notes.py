"""The sentences of a table: a note for a row that lacks a number, and the footer."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from contrastkit.adapters import Scale
from contrastkit.adapters.scales import LOG_RATE
from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.aliasing.wording import note
from contrastkit.display.text import count, listing
from contrastkit.inference.estimates.coefficients import Coefficients, Lack
from contrastkit.inference.estimates.estimability import ModelColumns

NOT_CONVERGED = "the fit did not converge"
LACKS = {
    Lack.NONE: "",
    Lack.ALIASED: "the design is rank deficient: audit says why",
    Lack.INFINITE: "separation leaves it without a finite estimate",
    Lack.FAR: NOT_CONVERGED,
    Lack.LEVERAGE: (
        "no variance: it rests on a row or cluster of leverage 1, where this covariance is 0/0"
    ),
    Lack.RESIDUALS: "no variance: the model fits every row exactly, as when there are too few rows",
    Lack.VARIANCE: "the fit gives it no variance, as with too few rows or clusters",
    Lack.REFIT: "a model that this test needs did not converge: use test='wald'",
}


def joined(clauses: Iterable[str]) -> str:
    return listing(dict.fromkeys(filter(None, clauses)), 4, "; ", "; ")


def causes_of(
    model: ModelColumns,
    weights: Floats,
    lacks: Ints,
    places: Sequence[Mapping[str, Hashable]] | None = None,
) -> list[list[str]]:
    """For each row of weights, the faults of the design that leave it without a finite estimate.

    `places` has the levels that each row is about, so that only its own cells are named.
    """
    causes: list[list[str]] = [[] for _ in weights]
    for lack in {Lack.ALIASED, Lack.INFINITE}.intersection(lacks.tolist()):
        lost = np.flatnonzero(lacks == lack)
        for fault in model.ties if lack == Lack.ALIASED else model.infinities:
            general = note([fault])
            for i in lost[model.spoiled_by(fault, weights[lost])]:
                causes[i].append(note([fault], places[i]) if places else general)
    return causes


def note_for(coefficients: Coefficients, lack: int, causes: Iterable[str] = ()) -> str:
    """The note of one row. A fit that did not converge says so in each."""
    cause = joined(causes) if lack in (Lack.NONE, Lack.ALIASED, Lack.INFINITE) else ""
    if cause and lack == Lack.INFINITE:
        cause = f"infinite, by separation: {cause}"
    found = coefficients.estimates
    caveat = "" if found.converged else NOT_CONVERGED
    if caveat and found.is_continued:
        caveat += ", and was continued on better columns"
    return joined([cause or LACKS[Lack(lack)], caveat])


def quantity_of(scale: Scale) -> str:
    """What the coefficients add up to. It starts a sentence."""
    is_less = scale.offsets and scale.link != LOG_RATE
    return f"{scale.link.quantity} less the offset" if is_less else scale.link.quantity


def outcome_sentence(scale: Scale, with_offset: bool = False) -> str:
    """Means have the offset in them, and coefficients do not."""
    if not scale.response:
        return ""
    quantity = "Log mean" if with_offset and scale.link == LOG_RATE else scale.link.quantity
    text = f"Outcome: {quantity[0].lower() + quantity[1:] if quantity[1].islower() else quantity}"
    text += f" {scale.subject}"
    if scale.offsets and not with_offset:
        units = " × ".join("exp(offset)" if name == "offset" else name for name in scale.offsets)
        text += f", per unit of {units}" if scale.link == LOG_RATE else ", less the offset"
    return f"{text}. {scale.caution}".rstrip()


def uncertainty_sentence(coefficients: Coefficients, df: float | None) -> str:
    """The kind of covariance and of degrees of freedom. `df` is what the user gave."""
    found = coefficients.estimates
    covariance = f"Covariance: {f'robust ({found.robust})' if found.robust else 'model-based'}."
    if found.satterthwaite:
        return f"{covariance} Degrees of freedom: Satterthwaite's."
    origin = "the fit's" if df is None else "as given"
    if math.isinf(found.df):
        return f"{covariance} Degrees of freedom: infinite, for large samples ({origin})."
    return f"{covariance} Degrees of freedom: {found.df:g} ({origin})."


def caveats(coefficients: Coefficients) -> list[str]:
    """What is wrong with the fit as a whole."""
    found, sentences = coefficients.estimates, [*coefficients.estimates.remarks]
    if not (counted := coefficients.model.model_rows[1]).all():
        sentences.append(
            f"Left out, as they have no weight in this model: {count((~counted).sum(), 'row')}."
        )
    if found.is_continued:
        sentences.append(
            "The columns are dependent or badly scaled, and the fit did not converge to the best "
            "one. It was continued on better columns, so these numbers differ from its summary."
        )
    if found.converged or found.is_continued:
        return sentences
    way_out = "Fit it again with a larger maxiter or another method."
    if coefficients.is_mixed:
        return [
            *sentences,
            "The fit did not converge, so its standard errors and degrees of freedom may be wrong. "
            "Fit it again with method='powell', or with fewer random effects.",
        ]
    if coefficients.basis.infinite is not None:
        way_out = "That is to be expected, since separation makes some coefficients infinite."
    elif not coefficients.basis.is_sound:
        way_out = "Its columns are dependent or badly scaled: audit(fit) says how to mend them."
    state = "its estimates mean nothing" if found.is_far else "its estimates may be inexact"
    return [*sentences, f"The fit did not converge, so {state}. {way_out}"]

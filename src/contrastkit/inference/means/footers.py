"""Say what a table of means or comparisons is of."""

from __future__ import annotations

import math

from contrastkit.codings.levels import level_text
from contrastkit.display.text import listing
from contrastkit.inference.estimates.notes import caveats, outcome_sentence, uncertainty_sentence
from contrastkit.inference.means.transformations import BackTransformation, of_response
from contrastkit.inference.means.weights import Means


def footer_of(
    means: Means, back: BackTransformation | None, noun: str, method: str, df: float | None
) -> list[str]:
    """`noun` is "mean", "difference" or "ratio". `method` is a sentence on tests and intervals."""
    coefficients = means.fit.coefficients
    sentences = [
        _outcome(means, back),
        _scale(means, back, noun),
        _averaged(means),
        _points(means),
        uncertainty_sentence(coefficients, df),
        method,
        *caveats(coefficients),
    ]
    return [sentence for sentence in sentences if sentence]


def _outcome(means: Means, back: BackTransformation | None) -> str:
    scale = means.fit.adapter.scale
    if back is None or not (scale.event or scale.outcomes):
        if back is None or back.inner or not scale.link.name:
            return outcome_sentence(scale, with_offset=True)
        return f"Outcome: {scale.response}. {scale.caution}".rstrip()
    if scale.outcomes:
        base = "" if means.linear else f", each level against {level_text(scale.outcomes[0])}"
        return f"Outcome: {scale.response}{base}."
    return f"Outcome: the probability that {scale.event}. {scale.caution}".rstrip()


def _scale(means: Means, back: BackTransformation | None, noun: str) -> str:
    scale, inner = means.fit.adapter.scale, of_response(means.fit.adapter.scale)
    link = scale.link
    what = f"slopes in {means.slope}" if means.slope else link.plural
    what = what if noun == "mean" else f"differences of {what}"
    pointer = f" scale='original' gives the scale of {inner.inner}." if inner else ""
    if back is None:
        where = f", on the {link.name} scale" if link.name else ""
        if scale.outcomes:
            where += f", against {level_text(scale.outcomes[0])}"
        if link.ratio and noun != "mean" and not means.slope:
            pointer = f" With scale='response' each is {link.ratio}.{pointer}"
        elif link.inverse and means.fit.model.source.absorbed is None:
            pointer = f" scale='response' undoes the link.{pointer}"
        return f"Estimates are {what}{where}.{pointer}"
    pointer = "" if back.inner else pointer
    fitted = f"the {link.name} scale" if link.name else f"the scale of {scale.response}"
    if noun == "ratio":
        return (
            f"Each estimate is {back.ratio}. Tests and intervals were found on {fitted}.{pointer}"
        )
    target = back.inner or ("probabilities" if scale.event or scale.outcomes else scale.response)
    if means.linear:
        return f"Estimates are {what} on the scale of {target}, by the delta method.{pointer}"
    kind = link.unlogged if back.inner and back.growth else link.plural
    return (
        f"Estimates are {kind} on the scale of {target}. Averages and intervals were found on "
        f"{fitted}.{pointer}"
    )


def _averaged(means: Means) -> str:
    axes = means.layout.axes
    names = [n for n, axis in axes.items() if n not in means.targets.codes and len(axis.chosen) > 1]
    how = "in proportion to the counts" if means.layout.is_proportional else "equally"
    return f"Averaged {how} over the levels of {listing(names, 12)}." if names else ""


def _points(means: Means) -> str:
    points = []
    for name, axis in means.layout.axes.items():
        is_chosen = axis.codes is None or len(axis.chosen) < len(axis.levels)
        if is_chosen and name not in (*means.factors, *means.by):
            values = [axis.levels[i] for i in axis.chosen]
            texts = (f"{v:.6g}" if isinstance(v, float) else level_text(v) for v in values)
            points.append(f"{name} = {listing(texts, 6, ', ')}")
    for name, value in means.offsets.items():
        points.append(f"{name} = {math.exp(value) if name == 'exposure' else value:.6g}")
    return f"Evaluated at {listing(points, 12, '; ', '; ')}." if points else ""

"""Gather the causes into one diagnosis each, and add those that concern the design as a whole."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from contrastkit.aliasing.causes import Cause
from contrastkit.aliasing.kinds import Diagnosis, Evidence, equation
from contrastkit.design.structure import Design
from contrastkit.display.text import count, listing
from contrastkit.engines import expressions
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace


def diagnose(
    design: Design, causes: Iterable[Cause], moments: DesignMoments | None, n: int, tolerance: float
) -> list[Diagnosis]:
    """`moments` is None for a bare matrix, whose only variables are its columns."""
    found: list[Diagnosis] = []
    crowded = Diagnosis(
        "too_few_rows",
        "More columns than rows",
        f"{count(n, 'row')} can determine at most {count(n, 'coefficient')}, but the design has "
        f"{design.width:,}.",
    )
    for cause in causes:
        evidence = Evidence(design, cause, moments, tolerance)
        new = replace(
            evidence.diagnosis(), cause=cause, terms=evidence.terms(), columns=tuple(cause.columns)
        )
        # If each subject has one sex and one group, it is no news that it has one sex:group.
        parents = [i for i, old in enumerate(found) if _follows(new, old)]
        if parents:
            found[parents[-1]] = _joined(design, found[parents[-1]], new)
        elif new.kind in ("collinear", "confounded") and evidence.is_crowded(n, new):
            crowded = _joined(design, crowded, new)
        else:
            found.append(new)
    if design.width > n:
        terms = crowded.terms or tuple(term for term in design.terms if term.variables)
        found.append(replace(crowded, terms=terms))
    return found


def near_ties(design: Design, null: NullSpace) -> list[Diagnosis]:
    """One warning for each set of variables, with a numeric among them, that is nearly tied."""
    found: dict[frozenset[str], Diagnosis] = {}
    for column, (weights, share) in null.near.items():
        blocks = [design.blocks[b] for b in np.unique(design.block_of_column[weights != 0])]
        names = frozenset(name for block in blocks for name in block.product)
        inputs = frozenset(word for name in names for word in expressions.inputs(name))
        if names and inputs not in found:
            text = equation(design, weights, "≈")
            terms = tuple(dict.fromkeys(block.term for block in blocks if block.parts))
            found[inputs] = Diagnosis(
                "near_collinear",
                f"Nearly collinear: {listing((term.name for term in terms), 4)}",
                f"{text}, to within {share:.0e} of the length of {design.columns[column]}. The "
                "design has full rank, but these coefficients rest on that small remainder, and "
                "may lose many digits.",
                {
                    "variables": sorted(names),
                    "equations": [text],
                    "remainder": float(f"{share:.0e}"),
                },
                terms=terms,
            )
    return list(found.values())


def _follows(new: Diagnosis, old: Diagnosis) -> bool:
    same_inner = new.inner is not None and new.inner is old.inner
    return bool(same_inner and old.cause and new.cause and {*old.cause.held} < {*new.cause.held})


def _joined(design: Design, first: Diagnosis, second: Diagnosis) -> Diagnosis:
    either = {*first.terms, *second.terms}
    terms = tuple(filter(either.__contains__, design.terms))
    return replace(first, terms=terms, columns=tuple(sorted(first.columns + second.columns)))

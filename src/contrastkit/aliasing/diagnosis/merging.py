"""Gather the ties into the faults that a report lists: those that say the same are one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.kinds import room_for_columns, tie_faults
from contrastkit.rank.design_rank import DesignRank
from contrastkit.sources.synthetic import needs_data


def diagnose(rank: DesignRank) -> list[Fault]:
    """Each aliased column is in exactly one fault."""
    moments, room = rank.moments, room_for_columns(rank)
    design, first, found = moments.design, moments.absorbed, list[Fault]()
    crowded: Fault = faults.TooFewRows(
        design=design, words=[], n=moments.tally.n, room=room - first, width=design.width - first
    )
    for new in tie_faults(rank):
        # If each subject has one sex and one group, it is no news that it has one sex:group.
        parents = [i for i, old in enumerate(found) if _follows(new, old)]
        siblings = [i for i, old in enumerate(found) if _is_sibling(new, old)]
        if parents:
            found[parents[-1]] = _joined(found[parents[-1]], new)
        elif siblings:
            found[siblings[0]] = _widened(found[siblings[0]], new)
        elif _is_crowded(new, room):
            crowded = _joined(crowded, new)
        else:
            found.append(new)
    if design.width > room:
        found.append(crowded)
    return list(map(_without_data, found)) if moments.source.synthetic else found


def _is_crowded(fault: Fault, room: int) -> bool:
    """Whether the tied terms have so many columns that hardly any data would not tie them."""
    is_vague = fault.kind in ("collinear", "confounded")
    if fault.design.width <= room or not is_vague or isinstance(fault, faults.Disconnected):
        return False
    names = fault.names
    width = sum(b.width for b in fault.design.blocks if names.issuperset(b.term.variables))
    if fault.kind == "confounded" and len(fault.held) > 2:
        return width - len(fault.columns) > 0.75 * room
    return width > room


def _shares_inner(new: Fault, old: Fault) -> bool:
    return new.inner is not None and new.inner is old.inner


def _follows(new: Fault, old: Fault) -> bool:
    return _shares_inner(new, old) and len(new.held) > 2 and len({*new.held} & {*old.held}) > 1


def _is_sibling(new: Fault, old: Fault) -> bool:
    return _shares_inner(new, old) and new.kind == old.kind and _is_plain(new) and _is_plain(old)


def _is_plain(fault: Fault) -> bool:
    """Whether it says only that one factor determines other variables."""
    if isinstance(fault, faults.Nested):
        return not (fault.is_same or fault.is_crossed or fault.carrier)
    return isinstance(fault, faults.ConstantWithin) and not fault.carrier


def _joined(first: Fault, second: Fault) -> Fault:
    terms = tuple(filter({*first.terms, *second.terms}.__contains__, first.design.terms))
    return replace(first, terms=terms, columns=np.union1d(first.columns, second.columns))


def _widened(first: Fault, second: Fault) -> Fault:
    both = replace(
        _joined(first, second),
        words=list(dict.fromkeys(first.words + second.words)),
        held=tuple(dict.fromkeys(first.held + second.held)),
    )
    if isinstance(both, faults.ConstantWithin):
        return replace(both, steady=both.outer_words)
    assert isinstance(both, faults.Nested) and isinstance(second, faults.Nested) and both.inner
    inner = both.inner.word
    more = {cell[inner]: cell for cell in second.cells}
    return replace(both, cells=[cell | more[cell[inner]] for cell in both.cells])


def _without_data(fault: Fault) -> Fault:
    """A tie among made-up numbers comes from the formula. Any other may be their fault."""
    is_own_slope = isinstance(fault, faults.TiedWithin) and fault.is_own_slope
    if fault.kind not in ("structural", "collinear") and not is_own_slope:
        raise needs_data([t.name for t in fault.terms or fault.design.terms if t.variables])
    return replace(fault, kind="structural")

"""A dependency as an equation in the user's variables."""

from __future__ import annotations

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.aliasing.diagnosis.faults import TiedWithin
from contrastkit.design.structure import Design
from contrastkit.display.text import combination, listing, printable
from contrastkit.stored import VERSION, blank


class Equations(dict[str, dict[str, float]]):
    """A plain dict of dependencies, which prints as equations."""

    def __str__(self) -> str:
        sums = {name: combination(list(w), list(w.values())) for name, w in self.items()}
        return "\n".join(printable(f"{name} = {text}") for name, text in sums.items())

    def __reduce__(self) -> tuple[object, ...]:
        return blank, ("Equations", VERSION), None, None, iter(self.items())


def equation(design: Design, weights: Floats, sign: str = "=", most: int = 8) -> str:
    """`weights @ columns = 0`, solved for the last column that is not the intercept."""
    used = np.flatnonzero(weights)
    absorbed = [b for b in design.blocks_of(used) if b.parts and b.term.is_absorbed]
    is_one = np.array([not b.parts for b in design.blocks])[design.block_of_column[used]]
    if absorbed:
        is_own = np.array([not b.term.is_absorbed for b in design.blocks])
        used = used[is_own[design.block_of_column[used]]]
        is_one = np.zeros(len(used), dtype=bool)
    ones, (*others, last) = used[is_one].tolist(), used[~is_one].tolist() or used.tolist()
    values = -weights / weights[last]
    leads = ones and values[ones[0]] > 0 and (len(others) >= most or (values[others] < 0).all())
    order = [i for i in (ones + others if leads else others + ones) if i != last]
    names = ["" if i in ones else design.columns[i] for i in order]
    right = combination(names, values[order], most, digits=10 if sign == "=" else 6)
    if absorbed:
        right = f"{right} + " * bool(order) + f"effects of {listing(b.term.name for b in absorbed)}"
    return f"{design.columns[last]} {sign} {right}"


def up_to_effects(fault: TiedWithin) -> str:
    """Such as "age is year plus a constant within id"."""
    parts = [combination(list(fault.sums), list(fault.sums.values()))] if fault.sums else []
    parts += [f"a constant within {word}" for word in fault.within]
    parts += [f"a multiple of {numeric} within {factor}" for numeric, factor in fault.slopes]
    return f"{fault.subject} is {' plus '.join(parts)}"

"""Put the weights of a coefficient into words."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.codings.levels import level_text, operand
from contrastkit.design.structure import Block
from contrastkit.display.text import combination, listing, numbers
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Variable
from contrastkit.inference.explanation.readings import Readings

_TREND = re.compile(r"\[\.?(linear|quadratic|cubic|(?<=\.)[LQC]|degree\d+|\^\d+)\]$", re.IGNORECASE)
_TRENDS = {"l": "linear", "q": "quadratic", "c": "cubic"}
_MOST_WEIGHTS = 8


def sentence(readings: Readings, block: Block, column: int, quantity: str) -> str:
    """`quantity` is what the model predicts, such as "Mean" or "Log odds"."""
    reading, rows = readings.of(block), readings.rows(block, column)
    if reading is None or rows is None:
        return "Not a plain comparison of cells, since a factor is coded in more than one way"
    design = readings.design
    labels = {p.variable: p.names[block.positions[p.variable][column]] for p in block.parts}
    own = {readings.word(part): labels[part.variable] for part in block.factors}
    comparisons, places, evenly, weighted = (list[str]() for _ in range(4))
    for word, weights in rows.items():
        factor = readings.factors[word]
        weights = np.where(np.abs(weights) > 1e-11 * np.abs(weights).max(), weights, 0)
        if not np.isclose(weights.sum(), 1) or (weights < 0).any():
            (comparisons if word in own else weighted).append(
                ("" if word in own else "at ") + _comparison(factor, weights, own.get(word, ""))
            )
        elif np.count_nonzero(weights) == 1:
            places.append(f"{word} = {level_text((factor.levels or [])[weights.argmax()])}")
        elif _all_equal(weights):
            evenly.append(word)
        else:
            texts = [*numbers(weights[:_MOST_WEIGHTS], 3), *[""] * (len(weights) - _MOST_WEIGHTS)]
            weighted.append(f"averaged over {word} with weights {listing(texts, _MOST_WEIGHTS)}")
    places += [_at_zero(design.variables[name]) for name in reading.at_zero]
    slopes = [labels[part.variable] for part in block.parts if part.matrix is None]
    is_plain = all(design.variables[name].width == 1 for name in block.product)
    clauses = [_subject(comparisons, slopes, is_plain, quantity)]
    if block.scale != 1:
        clauses.append(f"divided by {block.scale:g}")
    clauses += [f"at {listing(places)}"] * bool(places)
    clauses += [f"averaged equally over {listing(evenly)}"] * bool(evenly) + weighted
    return ", ".join(clauses + _other_variables(readings, block, [*rows, *reading.at_zero]))


def _subject(comparisons: list[str], slopes: list[str], is_plain: bool, quantity: str) -> str:
    compared = " × ".join(f"({text})" for text in comparisons)
    if not slopes:
        if len(comparisons) > 1:
            return f"Difference of differences: {compared}"
        return comparisons[0] if comparisons else quantity
    if not is_plain:
        slope = f"Coefficient of {':'.join(slopes)}"
    elif len(slopes) == 1:
        slope = f"Slope of {slopes[0]}"
    else:
        slope = (
            f"Change in the slope of {slopes[0]} per unit of {listing(slopes[1:], last=' and of ')}"
        )
    if not comparisons:
        return slope
    slope = slope[0].lower() + slope[1:]
    return f"Difference in the {slope}: {comparisons[0] if len(comparisons) == 1 else compared}"


def _other_variables(readings: Readings, block: Block, mentioned: Sequence[str]) -> list[str]:
    """Say that the rest are held fixed, unless they are functions of the same column."""
    variables = readings.design.variables
    inputs = {name for part in block.parts for name in _inputs(variables[part.variable])}
    others = {
        variable.word: name
        for name, variable in variables.items()
        if name not in (*mentioned, *block.product) and variable.word not in mentioned
    }
    kin = [word for word, name in others.items() if inputs & _inputs(variables[name])]
    fixed = [word for word in others if word not in kin]
    clauses = [f"apart from the effect through {listing(kin)}"] * bool(kin)
    return clauses + [f"holding {listing(fixed, 6)} fixed"] * bool(fixed)


def _inputs(variable: Variable) -> set[str]:
    """The names that it is made from, which leaves out those of its coding."""
    return expressions.inputs(expressions.bare(variable.name))


def _at_zero(numeric: Variable) -> str:
    if centred := re.fullmatch(r"(?:center|scale|standardize)\((\w+)\)", numeric.name):
        return f"the mean of {centred[1]}"
    return f"{numeric.word} = 0" + " in every column" * (numeric.width > 1)


def _all_equal(weights: Floats) -> bool:
    return bool(len(weights) and np.ptp(weights) <= 1e-9 * np.abs(weights).max())


def _comparison(factor: Variable, weights: Floats, label: str) -> str:
    levels = factor.levels or []

    def side(positions: Ints) -> str:
        if len(positions) == 1:
            return operand(levels[positions[0]])
        if len(positions) > 4 and np.ptp(positions) == len(positions) - 1:
            return (
                f"mean({level_text(levels[positions[0]])} to {level_text(levels[positions[-1]])})"
            )
        return f"mean({listing((level_text(levels[i]) for i in positions), 5, ', ')})"

    up, down, total = np.flatnonzero(weights > 0), np.flatnonzero(weights < 0), weights.sum()
    trend = _TREND.search(label)
    if trend and np.isclose(total, 0, atol=1e-9) and len(up) + len(down) >= len(levels) // 2:
        name = re.sub(r"degree|\^", "degree ", trend[1].lower())
        if trend[1] not in map(level_text, levels):
            return f"{_TRENDS.get(name, name)} trend across {factor.word}"
    if len(up) and abs(total) <= 1e-9 * weights[up].sum():
        size = weights[up].sum()
        shares = np.where(weights > 0, 1 - weights, -weights)
        if len(up) == 1 and len(down) == len(levels) - 1 and size < 1 - 1e-9:
            if _all_equal(shares) and (
                len(levels) > 2 or not re.search(r"earlier|later|H\.", label)
            ):
                return f"{factor.word} {side(up)} − the mean of level means"
            if not _all_equal(weights[down]):
                return f"{factor.word} {side(up)} − a weighted mean of level means"
        if _all_equal(weights[up]) and _all_equal(weights[down]):
            text, (times,) = f"{side(up)} − {side(down)}", numbers([size], 4)
            if times != "1":
                text = f"({text}){times[1:]}" if times.startswith("1/") else f"{times}*({text})"
            return f"{factor.word} {text}"
    names = [f"[{level_text(level)}]" for level in levels]
    return f"{factor.word} {combination(names, weights, digits=4)}"

"""Pass between a hypothesis such as `c ~ (a + b)/2` and its weights. Nothing in it is ever run."""

from __future__ import annotations

import ast
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.fractions import as_fractions
from contrastkit.algebra.hypotheses import centered_columns
from contrastkit.codings.levels import Levels, level_text, shown
from contrastkit.display.text import suggestion
from contrastkit.errors import ContrastError

#: The weight of each name; the key None holds the constant.
_Form = dict[str | None, Fraction]

_WORD = r"[^\W\d][\w.]*"
_NAME = re.compile(rf"`((?:[^`]|``)*)`|(?<![\w.])({_WORD})")
_ASSUME = re.compile(r"\s*assume\s+(?=[\w`(])")
#: Python's parser recurses once for each term of a sum, so a longer one is written in brackets.
_LONGEST_SUM = 150
_NUMBER_HINT = " A level that is a number goes in backticks, as in `2` - `1`."


def parse(equation: str) -> dict[str, Fraction]:
    """The weight of each level named in the equation, with its right side moved to the left.

    `b ~ a`, `b = a`, `~ b - a` and `b - a` are the same hypothesis.
    """
    names: list[str] = []

    # Stand-ins keep levels such as `None`, `in` or `no.ctrl` away from Python's grammar.
    def stand_in(match: re.Match[str]) -> str:
        names.append(match[2] or match[1].replace("``", "`"))
        return f" _{len(names) - 1} "

    text = equation[prefix.end() :] if (prefix := _ASSUME.match(equation)) else equation
    text = _NAME.sub(stand_in, text).replace("−", "-").strip()
    sides = re.split(r"~|==?", text)
    try:
        if len(sides) > 2:
            raise ContrastError("has more than two sides. Write one comparison in each.")
        sides = sides[1:] if text.startswith("~") else sides
        forms = [_read(ast.parse(side.strip(), mode="eval").body, names) for side in sides]
        form = _add(forms[0], forms[1], -1) if len(forms) == 2 else forms[0]
        if form.pop(None, 0):
            raise ContrastError(
                "has a constant, but a coefficient is tested against 0." + _NUMBER_HINT
            )
        if not any(form.values()):
            raise ContrastError("gives no weight to any level." + _NUMBER_HINT)
    except (SyntaxError, RecursionError) as error:
        raise ContrastError(
            f"The hypothesis {equation!r} cannot be read. A level that is not a plain word goes "
            "in backticks, as in `low dose` - placebo."
        ) from error
    except ContrastError as error:
        raise ContrastError(f"The hypothesis {equation!r} {error}") from None
    return {name: weight for name, weight in form.items() if name is not None}


def is_assumed(equation: str) -> bool:
    """Whether the equation starts with `assume`: the model imposes it, and gives it no column."""
    return bool(_ASSUME.match(equation))


def is_against_zero(equation: str) -> bool:
    """Whether the equation is written as `a ~ 0` or `~ a`."""
    sides = re.split(r"~|==?", _NAME.sub("_", equation))
    return len(sides) == 2 and not all("_" in side for side in sides)


def weights_on(equation: str, levels: Levels) -> tuple[float, ...]:
    """The equation's weight for each of the levels."""
    texts = [level_text(level) for level in levels]
    places, as_floats = defaultdict(list), defaultdict(list)
    for i, text in enumerate(texts):
        places[text].append(i)
        if isinstance(levels[i], float):
            as_floats[text.removesuffix(".0")].append(i)
    row = [Fraction(0)] * len(levels)
    for name, weight in parse(equation).items():
        matches = places[name] or as_floats[name]
        if len(matches) != 1:
            problem = "matches several" if matches else "is not one"
            raise ContrastError(
                f"The hypothesis {equation!r} names {name!r}, which {problem} of the levels "
                f"{shown(levels)}.{'' if matches else suggestion(name, texts)}"
            )
        row[matches[0]] += weight
    return tuple(map(float, row))


def written(rows: Floats, levels: Levels) -> Iterator[str]:
    """An equation for each row of weights, which `weights_on` reads back.

    >>> list(written(np.array([[1, 0, 0], [-0.5, -0.5, 1]]), ["a", "low dose", 3]))
    ['a ~ 0', '`3` ~ (a + `low dose`)/2']
    """
    names = [_quoted(level_text(level)) for level in levels]
    if len(set(names)) < len(names):
        raise ContrastError(
            f"Some of the levels {shown(levels)} read alike, so no equation can tell them apart. "
            "Rename them, or use hypothesis_matrix."
        )
    for row, exact, centered in zip(rows, as_fractions(rows), centered_columns(rows.T)):
        if centered:
            left = _sum({names[i]: exact[i] for i in np.flatnonzero(row > 0)})
            right = _sum({names[i]: -exact[i] for i in np.flatnonzero(row < 0)})
        else:
            left, right = _sum({names[i]: exact[i] for i in np.flatnonzero(row)}), "0"
        yield f"{left} ~ {right}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(_WORD, name) else f"`{name.replace('`', '``')}`"


def _sum(weights: dict[str, Fraction | float]) -> str:
    """A weighted sum, over one denominator if its weights are all fractions."""
    fractions = [weight for weight in weights.values() if not isinstance(weight, float)]
    exact = len(fractions) == len(weights)
    denominator = math.lcm(*(weight.denominator for weight in fractions)) if exact else 1
    terms = []
    for name, weight in weights.items():
        size = (-weight if weight < 0 else weight) * denominator
        terms.append(f"{'-' if weight < 0 else '+'} {'' if size == 1 else f'{size}*'}{name}")
    runs = [terms[i : i + _LONGEST_SUM] for i in range(0, len(terms), _LONGEST_SUM)]
    texts = [" ".join(run).removeprefix("+ ") for run in runs]
    text = texts[0] if len(texts) == 1 else " + ".join(f"({text})" for text in texts)
    if denominator == 1:
        return text
    return f"({text})/{denominator}" if len(terms) > 1 else f"{text}/{denominator}"


def _add(left: _Form, right: _Form, factor: Fraction | int) -> _Form:
    """Add a multiple of `right` to `left`, in place, so that a long sum takes linear time."""
    for name, weight in right.items():
        left[name] = left.get(name, 0) + factor * weight
    return left


def _read(node: ast.expr, names: list[str]) -> _Form:
    match node:
        case ast.Name(id=stand_in):
            return {names[int(stand_in[1:])]: Fraction(1)}
        case ast.Constant(value=int() | float() as number) if abs(number) < float("inf"):
            return {None: Fraction(repr(number))}
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign):
            return _add({}, _read(node.operand, names), -1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _read(node.left, names), _read(node.right, names)
            if isinstance(operator, ast.Add | ast.Sub):
                return _add(left, right, -1 if isinstance(operator, ast.Sub) else 1)
            if isinstance(operator, ast.Mult) and set(left) == {None}:
                return _add({}, right, left[None])
            if isinstance(operator, ast.Mult) and set(right) == {None}:
                return _add({}, left, right[None])
            if isinstance(operator, ast.Div) and set(right) == {None}:
                if not right[None]:
                    raise ContrastError("divides by zero.")
                return _add({}, left, 1 / right[None])
    raise ContrastError(
        "is not linear: levels may be added, subtracted, and multiplied or divided by numbers."
    )

"""Read a hypothesis such as `c ~ (a + b)/2` as weights on levels. Nothing in it is ever run."""

from __future__ import annotations

import ast
import re
from fractions import Fraction

from contrastkit.codings.levels import Levels, level_text, shown
from contrastkit.display.text import suggestion
from contrastkit.errors import ContrastError

#: The weight of each name; the key None holds the constant.
_Form = dict[str | None, Fraction]

_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)")
_NUMBER_HINT = " A level that is a number goes in backticks, as in `2` - `1`."


def parse(equation: str) -> dict[str, Fraction]:
    """The weight of each level named in the equation, with its right side moved to the left."""
    names: list[str] = []

    # Stand-ins keep levels such as `None`, `in` or `no.ctrl` away from Python's grammar.
    def stand_in(match: re.Match[str]) -> str:
        names.append(match[2] or match[1])
        return f" _{len(names) - 1} "

    sides = re.split(r"~|==?", _NAME.sub(stand_in, equation).replace("−", "-"))
    try:
        if len(sides) > 2:
            raise ContrastError("has more than two sides. Write one comparison in each.")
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


def weights_on(equation: str, levels: Levels) -> tuple[float, ...]:
    """The equation's weight for each of the levels."""
    texts = [level_text(level) for level in levels]
    row = [Fraction(0)] * len(levels)
    for name, weight in parse(equation).items():
        matches = [i for i, text in enumerate(texts) if text == name] or [
            i
            for i, text in enumerate(texts)
            if isinstance(levels[i], float) and text == name + ".0"
        ]
        if len(matches) != 1:
            problem = "matches several" if matches else "is not one"
            raise ContrastError(
                f"The hypothesis {equation!r} names {name!r}, which {problem} of the levels "
                f"{shown(levels)}.{'' if matches else suggestion(name, texts)}"
            )
        row[matches[0]] += weight
    return tuple(map(float, row))


def _add(left: _Form, right: _Form, factor: Fraction | int) -> _Form:
    return {
        name: left.get(name, 0) + factor * right.get(name, Fraction(0)) for name in left | right
    }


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

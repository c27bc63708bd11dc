"""What can be told from the text of one expression in a formula, without running it."""

from __future__ import annotations

import ast
import keyword
import re
from functools import lru_cache

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


def is_plain_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def parse(source: str) -> ast.expr:
    """The syntax tree, with formulaic's `backticks` written as `Q("...")`."""
    python = _QUOTED.sub(lambda match: match[1] or f"Q({match[2]!r})", source)
    return ast.parse(python.strip(), mode="eval").body


def name_in(node: ast.AST) -> str | None:
    """The name, if the node is nothing but a name, quoted or not."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def names_under(node: ast.AST) -> list[str]:
    return list(dict.fromkeys(filter(None, map(name_in, ast.walk(node)))))


@lru_cache(maxsize=1024)
def names_used(source: str) -> tuple[str, ...]:
    """Every name that the expression may look up."""
    try:
        return tuple(names_under(parse(source)))
    except (SyntaxError, ValueError):  # The engine will explain when it evaluates it.
        return ()


def _unwrapped(source: str) -> ast.expr | None:
    try:
        node = parse(source)
    except (SyntaxError, ValueError):
        return None
    while isinstance(node, ast.Call) and name_in(node.func) == "C" and node.args:
        node = node.args[0]
    return node


def bare(source: str) -> str:
    """The expression without the `C(...)` around it."""
    node = _unwrapped(source)
    return ast.unparse(node) if node and source.startswith("C(") else source


@lru_cache(maxsize=1024)
def word_for(source: str) -> str:
    """The user's name for the variable: `dose` for `C(dose, SeqDiff)` and for `Q("dose")`."""
    node = _unwrapped(source)
    return (node and name_in(node)) or bare(source)


def has_coding(source: str) -> bool:
    """Whether it is a call of `C` that gives a coding."""
    node = parse(source) if source.startswith("C(") else None
    if not isinstance(node, ast.Call):
        return False
    return len(node.args) > 1 or any(keyword.arg == "contrasts" for keyword in node.keywords)


def operands(source: str) -> set[str]:
    """The names that the expression uses other than as functions."""
    try:
        tree = parse(source)
    except (SyntaxError, ValueError):
        return set()
    calls = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    plain = (func for func in calls if "(" not in ast.unparse(func))
    return set(names_under(tree)) - {name for func in plain for name in names_under(func)}


def inputs(source: str) -> set[str]:
    """What a variable is made from: its operands, or itself if it is no Python."""
    return operands(source) or {source}


def is_call(source: str) -> bool:
    """Whether the expression is one call of a named function, such as `np.log(x)`."""
    try:
        node = parse(source)
    except (SyntaxError, ValueError):
        return False
    return (
        isinstance(node, ast.Call) and re.fullmatch(r"[\w.]+", ast.unparse(node.func)) is not None
    )

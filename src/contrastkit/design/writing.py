"""Write variables and terms as formula text that stock engines read back the same.

Names and levels come from the data, so none is written unless it is sure to stay text.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from contrastkit.algebra.arrays import dense
from contrastkit.codings import (
    Coding,
    ContrastsCoding,
    ContrastsMatrix,
    DummyCoding,
    EffectsCoding,
    HelmertCoding,
    PolynomialCoding,
    SeqDiffCoding,
)
from contrastkit.codings.base import as_coding
from contrastkit.codings.cells import Cell
from contrastkit.codings.levels import plain
from contrastkit.codings.registry import known_codings
from contrastkit.design.reader import Reader
from contrastkit.engines import expressions, syntax
from contrastkit.engines.answers import Term, Variable
from contrastkit.errors import ContrastError

#: formulaic looks for brackets and backticks even inside quotes, and statsmodels for `~`.
_SAFE_TEXT = re.compile(r"[\w .,:;+/<>=%&#@$!?*-]*")


def literal(level: Hashable) -> Hashable:
    """The level as a value that Python can write."""
    return str(level) if isinstance(level, Cell) else plain(level)


def coding_text(coding: Coding) -> str | None:
    """A coding by its short name, unless it holds anything but safe text and numbers."""
    known = known_codings()
    if names := [name for name, value in known.items() if value == coding]:
        return names[0]
    try:
        tree = ast.parse(repr(coding), mode="eval")
    except SyntaxError:
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            same = [n for n, v in known.items() if isinstance(v, type) and v.__name__ == node.id]
            if not same:
                return None
            node.id = min(same, key=len)
        elif isinstance(node, ast.Constant) and not _SAFE_TEXT.fullmatch(str(node.value)):
            return None
    return re.sub(r"^(\w+)\(\)$", r"\1", ast.unparse(tree))


def own_coding(reader: Reader, factor: Variable) -> Coding:
    """One of our codings that has the factor's columns, and that `coding_text` can write."""
    given = as_coding(factor.contrast)
    if isinstance(given, Coding) and coding_text(given):
        return given
    matrix, levels = reader.part(factor, False).matrix, factor.levels or []
    promote = getattr(given, "promote", True)
    bases = np.flatnonzero(np.asarray((matrix > 0).sum(axis=1)).ravel() == 0)[:1].tolist()
    guesses: list[Coding] = []
    for kind, base in ((kind, base) for kind in (DummyCoding, EffectsCoding) for base in bases):
        named = kind(literal(levels[base]) if base else None, promote=promote)
        guesses.append(named if coding_text(named) else kind(base_index=base, promote=promote))
    if factor.contrast is None:
        return guesses[0]
    guesses += [kind(promote=promote) for kind in (SeqDiffCoding, HelmertCoding, PolynomialCoding)]
    for guess in guesses:
        try:
            same = ContrastsMatrix(guess, levels).matrix
        except ContrastError:
            continue
        if same.shape == matrix.shape and np.allclose(same, dense(matrix)):
            return guess
    return ContrastsCoding(dense(matrix).tolist(), promote=promote)


def operand(reader: Reader, name: str) -> str:
    """A variable without its `C()`, as it is written inside a call; or "" if it cannot be."""
    text = reader.engine.spell(name)
    if (arguments := syntax.inside(text, "C(")) is not None:
        return syntax.split(arguments, ",")[0].strip()
    if text.startswith("`") and not _SAFE_TEXT.fullmatch(text[1:-1]):
        return ""
    return syntax.inside(text, "{") or text


def coded(reader: Reader, name: str, coding: str | None) -> str:
    """A variable inside `C()` with that coding in place of its own; or "" if it cannot be."""
    written = syntax.split(syntax.inside(reader.engine.spell(name), "C(") or "", ",")[1:]
    levels = [text.strip() for text in written if re.match(r"\s*levels\s*=", text)]
    inner = operand(reader, name)
    return inner and f"C({', '.join([inner, *filter(None, [coding]), *levels])})"


def standalone(reader: Reader, variable: Variable) -> str:
    """A variable with what was chosen beside the formula written in; or "" if it cannot be."""
    name = variable.name
    is_given = variable.contrast is not None and not expressions.has_coding(reader.sources[name])
    # A spec records the engine's default as if it had been given.
    if is_given and (reader.key_for(name) or reader.options.default_contrasts is not None):
        text = coding_text(own_coding(reader, variable))
        return coded(reader, name, text) if text else ""
    is_forced = reader.key_for(name) and not reader.sources[name].startswith("C(")
    return coded(reader, name, None) if is_forced else reader.engine.spell(name)


def term_text(term: Term, spelled: Iterable[str]) -> str:
    """The term with its variables spelled anew. formulaic's may have numbers among them."""
    numbers = [text for text in syntax.split(term.source, ":") if re.fullmatch(r"[\d.]+", text)]
    texts = [*numbers, *spelled]
    return ":".join(texts) if all(texts) else ""


def joined(response: str, terms: Sequence[str]) -> str | None:
    """A formula of these terms, among which "1" is the intercept. None if any is ""."""
    right = [text for text in terms if text != "1"]
    right = (right or ["1"]) if "1" in terms else ["0", *right]
    return f"{response} ~ " * bool(response) + " + ".join(right) if all(terms) else None


def response_text(reader: Reader) -> str:
    """The left-hand side as the user wrote it."""
    if reader.response and reader.text:
        return syntax.split(reader.text, "~")[0].strip()
    return " + ".join(term.source for term in reader.response) or reader.written_response

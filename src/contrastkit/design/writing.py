"""Write variables and terms as formula text that stock engines read back the same.

Names and levels come from the data, so none is written unless it is sure to stay text.
"""

from __future__ import annotations

import ast
import contextlib
import math
import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from contrastkit.algebra.arrays import dense
from contrastkit.algebra.tolerances import ENTRY_ROUND_OFF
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
from contrastkit.design.unused import Narrowed
from contrastkit.engines import expressions, syntax
from contrastkit.engines.patsy_engine import original
from contrastkit.engines.protocol import Contrast, Term, Variable
from contrastkit.errors import ContrastError

#: formulaic looks for brackets and backticks even inside quotes, and statsmodels for `~`.
_SAFE_TEXT = re.compile(r"[\w .,:;+/<>=%&#@$!?*-]*")


def literal(level: Hashable) -> Hashable:
    """The level as a value that Python can write."""
    return str(level) if isinstance(level, Cell) else plain(level)


def value_text(value: Hashable) -> str:
    """A name or a level as Python that no engine can misread; or "" if it is of no plain type."""
    value = literal(value)
    if isinstance(value, str):
        text = str.__str__(value)
        if _SAFE_TEXT.fullmatch(text):
            return repr(text)
        return f"bytes.fromhex('{text.encode().hex()}').decode()"
    is_number = type(value) in (bool, int) or (type(value) is float and math.isfinite(value))
    return repr(value) if is_number else ""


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
    """One of our codings that has the factor's columns, and that `coding_text` can write.

    With fewer than k − 1 columns there may be none that it can write.
    """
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
        if same.shape == matrix.shape and np.allclose(same, dense(matrix), 0, ENTRY_ROUND_OFF):
            return guess
    if matrix.shape[1] != len(levels) - 1:
        return Narrowed(dense(matrix), None, promote)
    return ContrastsCoding(dense(matrix).tolist(), promote=promote)


def contrast_text(reader: Reader, factor: Variable) -> str:
    """The second argument of a `C()` that gives the factor's columns; or "" if there is none."""
    parts = [dense(part.matrix) for part in factor.parts.values()]
    parts = parts or [dense(reader.part(factor, False).matrix)]
    with contextlib.suppress(ContrastError):
        coding = own_coding(reader, factor)
        text = coding_text(coding) or ""
        if not set(expressions.names_used(text)).isdisjoint(reader.columns):  # A column hides it.
            text = repr(coding)
        if text and _gives_columns(coding, factor):
            return text
    if all(np.array_equal(part, parts[0]) for part in parts):  # No engine promotes a bare matrix.
        return str(parts[0].tolist())
    return _builtin_text(reader, original(factor.contrast))


def _builtin_text(reader: Reader, contrast: Contrast) -> str:
    """One of the engine's own codings, if it was given no arguments."""
    kind = contrast if isinstance(contrast, type) else type(contrast)
    is_known = reader.engine.builtins.get(kind.__name__) is kind
    if not is_known or kind.__name__ in reader.columns:
        return ""
    is_bare = contrast is kind or all(value is None for value in vars(contrast).values())
    return kind.__name__ if is_bare else ""


def _gives_columns(coding: Coding, factor: Variable) -> bool:
    """An engine's own coding may differ from its likeness among ours once it is promoted."""
    if isinstance(given := as_coding(factor.contrast), Coding) and given == coding:
        return True
    for full, part in factor.parts.items():
        matrix = coding._columns(factor.levels or [], full)[0]
        if matrix.shape != part.matrix.shape or abs(matrix - part.matrix).max() > ENTRY_ROUND_OFF:
            return False
    return True


def arguments_of(reader: Reader, name: str, levels: bool) -> list[str]:
    """What a variable's `C()` has after its first argument: `levels=`, or all the rest."""
    written = syntax.split(syntax.inside(reader.engine.spell(name), "C(") or "", ",")[1:]
    found = []
    for i, text in enumerate(filter(None, map(str.strip, written))):
        keyword = re.match(r"(\w+)\s*=(?!=)", text)
        if i == 1 and not keyword:  # patsy takes the levels by position too.
            found += [f"levels={text}"] * levels
        elif bool(keyword and keyword[1] == "levels") == levels:
            found.append(text)
    return found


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
    inner, levels = operand(reader, name), arguments_of(reader, name, levels=True)
    return inner and f"C({', '.join([inner, *filter(None, [coding]), *levels])})"


def standalone(reader: Reader, variable: Variable) -> str:
    """A variable with what was chosen beside the formula written in; or "" if it cannot be."""
    name = variable.name
    is_given = variable.contrast is not None and not expressions.has_coding(reader.sources[name])
    # A spec records the engine's default as if it had been given.
    if is_given and (reader.key_for(name) or reader.options.default_contrasts is not None):
        text = contrast_text(reader, variable)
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

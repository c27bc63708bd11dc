"""Correct a whole formula: its names, then the operators between its terms, then each term."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import pandas as pd

from contrastkit.data.columns import Columns
from contrastkit.design.corrections import names, spellings
from contrastkit.design.corrections.calls import NoEquivalent, Rewriter, outside_strings
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import Engine, Namespace

_OPERATORS = {"~", "+", "-", "*", "/", ":", "**", "^", "%in%", "|", "(", ")", "[", "]"}
#: A sum needs no brackets between these.
_LOOSE = {"", "~", "+", "|"}
_COMPARISON = re.compile(r"[\w. ]+([<>]=?|[=!]=).+")
_NUMBER = re.compile(r"\s*\d*\.?\d+\s*")


@dataclass
class Correction:
    """A formula as it was probably meant.

    Attributes:
        formula: The corrected text.
        changes: A sentence for each change.
        obstacles: A sentence for each part that no formula can say.
        imports: The statements that must run first.
    """

    formula: str
    changes: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)


def correct(formula: str, columns: Columns, namespace: Namespace, engine: Engine) -> Correction:
    rewriter = Rewriter(columns, namespace, engine)
    for _ in range(2):  # What `scale(x)` means depends on the terms after it too.
        rewriter.remarks.clear()
        correction = _Corrector(rewriter).run(formula)
    correction.imports = sorted(rewriter.scope.imports)
    return correction


def _pieces(text: str) -> list[str]:
    """Expressions at the even places, which may be blank, and operators between them."""
    pieces, call = [""], None
    for token, depth in syntax.tokens(text):
        if call is not None:
            call = None if depth == call else call
        elif token == "{" or (token in ("(", "[") and pieces[-1].strip()):
            call = depth
        elif token in _OPERATORS:
            pieces += [token, ""]
            continue
        pieces[-1] += token
    return pieces


def _in_place(old: str, new: str) -> str:
    """The new text with the spaces that were around the old."""
    return old.replace(old.strip(), new, 1)


class _Corrector:
    def __init__(self, rewriter: Rewriter) -> None:
        self.rewriter, self.columns, self.engine = rewriter, rewriter.columns, rewriter.engine.name
        self.result = Correction("")

    def run(self, formula: str) -> Correction:
        text = self.with_names(self.plain(formula))
        text = self.changed(text, outside_strings(text, spellings.BETWEEN_TERMS), "")
        pieces = _pieces(self.with_arithmetic_response(text))
        self.join_arithmetic(pieces)
        for i in range(0, len(pieces), 2):
            pieces[i] = self.term(pieces, i)
        for i in range(1, len(pieces), 2):
            self.operator(pieces, i)
        self.expand_dot(pieces, is_needed=self.engine == "patsy" or text != formula)
        self.result.formula = "".join(pieces).strip()
        if self.result.formula == formula.strip():
            self.result.formula = formula
        return self.result

    def changed(self, old: str, new: str, sentence: str) -> str:
        if new != old and sentence:
            self.result.changes.append(sentence)
        return new

    def plain(self, formula: str) -> str:
        used = "".join(map(str, self.columns))
        typeset = {mark: plain for mark, plain in spellings.TYPOGRAPHY.items() if mark not in used}
        text = outside_strings(formula, typeset)
        text = self.changed(formula, text, "Operators and quotes are plain ASCII characters.")
        sides = syntax.split(text, "=")
        if len(sides) == 2 and "~" not in text and not sides[0].endswith(("<", ">", "!")):
            text = self.changed(text, "~".join(sides), "The response is followed by ~, not by =.")
        return text

    def with_names(self, text: str) -> str:
        def is_defined(name: str) -> bool:
            tables = (self.rewriter.scope.defined, spellings.CONSTANTS, spellings.MODULES)
            return any(name in table for table in tables) or name == "contr"

        found = names.ColumnFinder(self.columns, is_defined).mentions(text)
        mentions = [m for m in found if not names.is_read_as_typed(m, self.engine)]
        for mention in mentions:
            column = mention.column
            if mention.name == column:
                quoted = names.written(column, self.engine, mention.in_call)
                sentence = f"The column {column!r} is written {quoted}."
            else:
                sentence = f"The data has no column {mention.name!r}. Did you mean {column!r}?"
            self.result.changes.append(sentence)
        return names.with_quotes(text, mentions, self.engine)

    def with_arithmetic_response(self, text: str) -> str:
        """R computes `y/n ~ x`, where the engines would see two responses."""
        left, *rest = syntax.split(text, "~")
        pieces = _pieces(left)
        is_sum = set(pieces[1::2]) <= {"+"} and not any(map(_NUMBER.fullmatch, pieces))
        if not rest or is_sum or "|" in pieces or pieces[1::2] == ["(", ")"]:
            return text
        self.result.changes.append("Arithmetic on the response goes inside I().")
        return "~".join([_in_place(left, f"I({left.strip()})"), *rest])

    def join_arithmetic(self, pieces: list[str]) -> None:
        """`x^2` and `x/100` make no new term, in R either. Whoever writes them wants the number."""
        for i in reversed(range(0, len(pieces) - 2, 2)):
            left, operator, right = pieces[i : i + 3]
            is_inverse = operator == "/" and _NUMBER.fullmatch(left) and right.strip(" .")
            is_power = operator in ("^", "**", "/") and _NUMBER.fullmatch(right)
            if is_inverse or (is_power and left.strip(" .")):
                old, value = (left + operator + right).strip(), self.value(left)
                if value is None or pd.api.types.is_numeric_dtype(value):
                    pieces[i : i + 3] = [_in_place(left + operator + right, f"I({old})")]
                    self.result.changes.append(
                        f"Outside I(), {operator} combines terms. {old} is taken for arithmetic."
                    )

    def value(self, text: str) -> pd.Series | None:
        return self.columns.get(expressions.word_for(text.strip()))

    def term(self, pieces: list[str], i: int) -> str:
        old = pieces[i].strip()
        if not old.strip(".0123456789") or old in self.columns:
            return pieces[i]
        braced = syntax.inside(old, "{")
        source = old if braced is None else f"I({braced})"
        try:
            terms = self.rewriter.rewritten(source)
            if terms and pieces[i + 1 : i + 2] == ["~"] and not i:
                terms = [*map(self.rewriter.as_response, terms)]
        except NoEquivalent as obstacle:
            self.result.obstacles.append(str(obstacle))
            return pieces[i]
        if terms is None and self.engine == "patsy" and braced is not None:
            terms = [source]
        if self.engine == "formulaic" and _COMPARISON.fullmatch(old):
            terms = terms or [f"I({old})"]
        if terms is None:
            return pieces[i]
        new = " + ".join(terms)
        self.result.changes.append(" ".join([f"{old} is written {new}.", *self.rewriter.remarks]))
        self.rewriter.remarks.clear()
        return _in_place(pieces[i], _summed(terms, pieces, i))

    def operator(self, pieces: list[str], i: int) -> None:
        if pieces[i] == "^" and self.engine == "patsy" and _NUMBER.fullmatch(pieces[i + 1]):
            pieces[i] = self.changed("^", "**", "Interactions up to an order are written with **.")
        elif pieces[i] == "%in%":
            pieces[i] = self.changed("%in%", ":", "b %in% a is written b:a.")
            pieces[i - 1], pieces[i + 1] = pieces[i - 1].rstrip(), pieces[i + 1].lstrip()
            if pieces[i + 1 : i + 3] == ["", "("] and ")" in pieces[i:]:  # Within all, jointly.
                for j in range(i + 4, pieces.index(")", i), 2):
                    pieces[j] = ":" if pieces[j] in ("+", "*") else pieces[j]
        else:
            return
        self.rewriter.speaks_r = True

    def expand_dot(self, pieces: list[str], is_needed: bool) -> None:
        """The dot stands for the columns that are neither in the response nor after a bar."""
        dots = [i for i, piece in enumerate(pieces) if piece.strip() == "."]
        if not (dots and is_needed and self.columns):
            return
        first = pieces.index("~") if "~" in pieces else 0
        last = pieces.index("|") if "|" in pieces else len(pieces)
        taken = {n for piece in pieces[:first] + pieces[last:] for n in _columns_in(piece)}
        if len(dots) == 1 and set(pieces[dots[0] - 1 : dots[0]]) <= {"~"}:
            after = dots[0] + 1  # `. - a - b` needs neither a nor b written.
            while pieces[after : after + 1] == ["-"] and set(pieces[after + 2 : after + 3]) <= {
                *_LOOSE,
                "-",
            }:
                word = expressions.word_for(pieces[after + 1].strip())
                if word not in self.columns or pieces[after + 1].strip().startswith("C("):
                    break
                taken.add(word)
                del pieces[after : after + 2]
        others = [column for column in self.columns if column not in taken]
        terms = [names.written(c, self.engine) for c in others if isinstance(c, str)]
        if len(terms) < len(others):
            self.result.obstacles.append("A formula can name only columns whose names are text.")
        for i in dots:
            pieces[i] = _in_place(pieces[i], _summed(terms or ["1"], pieces, i))
        self.result.changes.append("The columns that the dot stands for are written out.")


def _columns_in(piece: str) -> set[str]:
    return {piece.strip(), *expressions.operands(syntax.inside(piece, "{") or piece)}


def _summed(terms: list[str], pieces: list[str], i: int) -> str:
    """The sum of the terms, in brackets if its neighbours at that place need them."""
    before, after = "".join(pieces[i - 1 : i]), "".join(pieces[i + 1 : i + 2])
    is_loose = before in {*_LOOSE, "("} and after in {*_LOOSE, "-", ")"}
    return " + ".join(terms) if is_loose or len(terms) == 1 else f"({' + '.join(terms)})"

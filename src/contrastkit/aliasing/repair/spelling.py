"""Write a changed formula, leaving as they were typed the pieces that have not changed."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

from contrastkit.design.reader import Reader
from contrastkit.design.writing import response_text, term_text
from contrastkit.engines import syntax
from contrastkit.engines.protocol import Term

#: The variables that each of the user's terms has now. A term that is left out has no entry.
TermVariables: TypeAlias = Mapping[Term, tuple[str, ...]]
_INTERCEPT = re.compile(r"[01]|- ?1")


class Typed:
    """A formula as its pieces between plus signs, each with the terms that it stands for."""

    def __init__(self, reader: Reader) -> None:
        self.reader, response = reader, response_text(reader)
        self.left = response and f"{response} ~ "

    @cached_property
    def pieces(self) -> list[tuple[str, list[Term]]]:
        reader = self.reader
        terms = [term for term in reader.terms if term.variables]
        if reader.text is None:
            start = [] if len(terms) < len(reader.terms) else [("0", list[Term]())]
            return start + [(term.source, [term]) for term in terms]
        right, texts = syntax.split(reader.text, "~")[-1].strip(), []
        for text in syntax.split(right, "+"):
            first, *taken = (part.strip() for part in syntax.split(text, "-"))
            if taken not in ([], ["1"]):  # What is taken away may come from any piece.
                return [(right, terms)]
            texts += [first, "- 1" * len(taken)] if first else [text.strip()]
        by_source = {term.source: [term] for term in terms}
        return [(text, by_source.get(text) or self._terms_in(text)) for text in texts if text]

    def _terms_in(self, text: str) -> list[Term]:
        if _INTERCEPT.fullmatch(text):
            return []
        parsed = type(self.reader.engine)().parse(f"{self.left}0 + {text}", self.reader.columns)
        known = {frozenset(term.variables): term for term in self.reader.terms}
        keys = (frozenset(term.variables) for term in parsed.terms if term.variables)
        return [known[key] for key in keys if key in known]

    def formula(
        self, layout: TermVariables, texts: Mapping[str, str], respelled: Collection[str]
    ) -> str:
        """The formula, or "" if something in it cannot be written.

        `texts` spell the variables. Those in `respelled` are not as the user typed them.
        """
        lost = any(not term.variables and term not in layout for term in self.reader.terms)
        found, written = ["0"] * lost, set[frozenset[str]]()
        for text, terms in self.pieces:
            changed = [
                t for t in terms if layout.get(t) != t.variables or {*t.variables} & {*respelled}
            ]
            now = {frozenset(layout[term]): term for term in terms if term in layout}
            if not changed:
                found += [text] * (not (lost and text == "1"))
            elif "." in (part.strip(" ()") for part in syntax.split(text, "+", "-", "*", ":")):
                new = (_term(t, layout, texts) for t in changed if t in layout)
                gone = [term.source for term in changed]
                found += [" - ".join([text, *gone]) if all(gone) else "", *new]
            elif product := _product([layout[term] for term in now.values()], texts):
                found.append(product)
            else:
                found += [_term(t, layout, texts) for key, t in now.items() if key not in written]
            written.update(now)
        right = "".join(f" {text}" if text == "- 1" else f" + {text}" for text in found or ["1"])
        return self.left + right.removeprefix(" +").strip() if all(found) else ""


def _term(term: Term, layout: TermVariables, texts: Mapping[str, str]) -> str:
    return term_text(term, [texts[name] for name in layout[term]])


def _product(terms: Sequence[tuple[str, ...]], texts: Mapping[str, str]) -> str:
    """`a*b*c` or `(a + b + c)**2`, if the terms are all those up to some degree."""
    spelled = [texts[name] for name in dict.fromkeys(name for term in terms for name in term)]
    degree = max(map(len, terms), default=0)
    every = sum(math.comb(len(spelled), size) for size in range(1, degree + 1))
    if degree < 2 or len(terms) < every or not all(spelled):
        return ""
    return "*".join(spelled) if degree == len(spelled) else f"({' + '.join(spelled)})**{degree}"

"""Take the absorbed effects of `y ~ x | id` and the random ones of `(1|id)` out of a formula."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable
from typing import NamedTuple

from contrastkit.engines import expressions, syntax
from contrastkit.errors import DesignError

_OPERATORS = ("+", "-", "*", "/", ":", "**")


class Bars(NamedTuple):
    """`absorbed` is the text after the bar, and `random` has each term such as `(1|id)`."""

    fixed: str
    absorbed: str = ""
    random: tuple[str, ...] = ()

    @property
    def suffix(self) -> str:
        """What follows the fixed part."""
        bar = f" | {self.absorbed}" * bool(self.absorbed)
        return "".join(f" + {term}" for term in self.random) + bar


def find_bars(formula: str, is_boolean: Callable[[str], bool]) -> Bars:
    """A bar between two operands that are boolean is an OR, and stays."""

    def parts(text: str) -> list[str]:
        found, *rest = syntax.split(text, "|")
        pieces = [found]
        for piece in rest:
            sides = syntax.split(pieces[-1], *_OPERATORS)[-1], syntax.split(piece, *_OPERATORS)[0]
            if all(map(is_boolean, sides)):
                pieces[-1] += f"|{piece}"
            else:
                pieces.append(piece)
        return pieces

    if "|" not in formula:
        return Bars(formula)
    *left, right = syntax.split(formula, "~")
    fixed, *absorbed = parts(right)
    if len(absorbed) > 1 or any(len(parts(side)) > 1 for side in left):
        raise DesignError(
            "This formula has several parts. Give one part at a time: a single bar, on the right, "
            "is followed by the absorbed factors."
        )
    terms = syntax.split(fixed, "+")
    random = [term for term in terms if len(parts(syntax.inside(term) or "")) > 1]
    if not absorbed and not random:
        return Bars(formula)
    if absorbed and not absorbed[0].strip():
        raise DesignError("Nothing follows the bar. Name the absorbed factors, as in y ~ x | id.")
    fixed = "+".join(term for term in terms if term not in random).strip() or "1"
    response = "".join(f"{side.strip()} ~ " for side in left).lstrip()
    return Bars(response + fixed, "".join(absorbed).strip(), tuple(t.strip() for t in random))


def absorbed_columns(
    bars: Bars, absorb: str | Iterable[str] | None, columns: Collection[Hashable]
) -> tuple[tuple[str, ...], ...]:
    """The columns of each factor that follows the bar or is named in `absorb`."""
    given = [absorb] if isinstance(absorb, str) else list(() if absorb is None else absorb)
    if not all(isinstance(name, str) for name in given):
        raise DesignError("absorb takes names of columns, as in absorb=['id', 'state:year'].")
    found: dict[frozenset[str], tuple[str, ...]] = {}
    for text in [bars.absorbed, *given]:
        is_column = text in columns and text is not bars.absorbed
        for term in [text] if is_column else syntax.split(text, "+"):
            parts = (expressions.word_for(part.strip()) for part in syntax.split(term, ":", "^"))
            names = (text,) if is_column else tuple(dict.fromkeys(parts))
            if is_column or names not in (("",), ("0",)):  # To fixest, 0 is none.
                found.setdefault(frozenset(names), names)
    return tuple(found.values())

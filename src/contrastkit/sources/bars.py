"""Take a formula apart: `y ~ w + (1|id) | firm + id[t] | x ~ z`, and `y ~ w + [x ~ z]`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import NamedTuple

from contrastkit.engines import expressions, syntax
from contrastkit.errors import DesignError

_OPERATORS = ("+", "-", "*", "/", ":", "**")
_SEVERAL_PARTS = (
    "This formula has several parts. Give one model at a time, in the form "
    "y ~ controls | absorbed factors | endogenous ~ instruments. The last two may be left out."
)


class Bars(NamedTuple):
    """The parts of a formula, as text.

    Attributes:
        controls: The response, and the terms that have columns and are not `endogenous`.
        absorbed: What follows the bar.
        random: Each term such as `(1|id)`.
        is_bracketed: Whether the instruments came as `+ [x ~ z]`.
    """

    controls: str
    absorbed: str = ""
    random: tuple[str, ...] = ()
    endogenous: str = ""
    instruments: str = ""
    is_bracketed: bool = False

    @property
    def fixed(self) -> str:
        """The response, and all the terms that have columns."""
        return f"{self.controls} + {self.endogenous}" if self.endogenous else self.controls

    @property
    def whole(self) -> str:
        """The same with the instruments, as if they were terms."""
        return f"{self.fixed} + {self.instruments}" if self.instruments else self.fixed

    @property
    def suffix(self) -> str:
        """What follows the fixed part, but for instruments."""
        bar = f" | {self.absorbed}" if self.absorbed else ""
        return "".join(f" + {term}" for term in self.random) + bar


class Effect(NamedTuple):
    """An absorbed effect for each cell of some words: a constant, or else a `slope` in a word.

    A word is the name of a column, or an expression.
    """

    words: tuple[str, ...]
    slope: str = ""


def find_bars(formula: str, is_boolean: Callable[[str], bool]) -> Bars:
    """A bar between two operands that are boolean is an OR, and stays."""

    def parts(text: str) -> list[str]:
        found, *rest = syntax.split(text, "|")
        pieces = [found]
        for piece in rest:
            sides = syntax.split(pieces[-1], *_OPERATORS)[-1], syntax.split(piece, *_OPERATORS)[0]
            if not _stage(piece) and all(map(is_boolean, sides)):
                pieces[-1] += f"|{piece}"
            else:
                pieces.append(piece)
        return pieces

    if "|" not in formula and "[" not in formula:
        return Bars(formula)
    first, *others = syntax.split(formula, "~")
    left, (fixed, *rest) = others and [first], parts("~".join(others) if others else first)
    terms = syntax.split(fixed, "+")
    random = [term for term in terms if len(parts(syntax.inside(term) or "")) > 1]
    bracketed = [term for term in terms if _stage(syntax.inside(term, "[") or "")]
    stages = [*map(_stage, bracketed), *filter(None, map(_stage, rest))]
    absorbed = [part.strip() for part in rest if not _stage(part)]
    if len(absorbed) > 1 or len(stages) > 1 or any(len(parts(side)) > 1 for side in left):
        raise DesignError(_SEVERAL_PARTS)
    if not (rest or random or stages):
        return Bars(formula)
    if absorbed == [""]:
        raise DesignError("Nothing follows the bar. Name the absorbed factors, as in y ~ x | id.")
    if stages and not (len(stages[0]) == 2 and all(stages[0])):
        raise DesignError("Write the endogenous terms, a ~ and their instruments, as in x ~ z.")
    endogenous, instruments = stages[0] if stages else ("", "")
    fixed = "+".join(term for term in terms if term not in random + bracketed).strip() or "1"
    response = "".join(f"{side.strip()} ~ " for side in left).lstrip()
    random = [term.strip() for term in random]
    return Bars(
        response + fixed, "".join(absorbed), (*random,), endogenous, instruments, bool(bracketed)
    )


def _stage(text: str) -> list[str]:
    """The sides of `x ~ z`, in brackets or not, or nothing if it is no such formula."""
    sides = syntax.split(syntax.inside(text) or syntax.inside(text, "[") or text, "~")
    is_negation = not sides[0].strip() or sides[0].rstrip().endswith((*_OPERATORS, "&", "|"))
    return [side.strip() for side in sides] if sides[1:] and not is_negation else []


def absorbed_effects(
    bars: Bars, absorb: str | Iterable[str] | None, columns: Collection[Hashable]
) -> tuple[Effect, ...]:
    """Those that follow the bar, or are named in `absorb`."""
    given = [absorb] if isinstance(absorb, str) else list(() if absorb is None else absorb)
    if not all(isinstance(name, str) for name in given):
        raise DesignError("absorb takes names of columns, as in absorb=['id', 'state:year'].")
    found = list(_effects(bars.absorbed, columns))
    for text in given:
        found += [Effect((text,))] if text in columns else _effects(text, columns)
    distinct: dict[tuple[frozenset[str], str], Effect] = {}
    for effect in found:
        distinct.setdefault((frozenset(effect.words), effect.slope), effect)
    return tuple(distinct.values())


def _effects(text: str, columns: Collection[Hashable]) -> Iterator[Effect]:
    for term in map(str.strip, syntax.split(text, "+")):
        factor, slopes, has_constant = (term, [], True) if term in columns else _sloped(term)
        if factor not in columns and syntax.split(factor, "*", "/", "-")[1:]:
            raise DesignError(
                f"Cannot absorb {factor}. Join factors with + to absorb each, or with ^ to absorb "
                "their cells. Write arithmetic inside I(), as in I(year // 10)."
            )
        parts = (expressions.word_for(part.strip()) for part in syntax.split(factor, ":", "^"))
        words = tuple(dict.fromkeys(parts))
        if has_constant and words not in (("",), ("0",), ("1",)):  # To fixest, 0 is none.
            yield Effect(words)
        for slope in slopes:  # To fixest, ^ is a power here.
            yield Effect(words, expressions.word_for("**".join(syntax.split(slope, "^")).strip()))


def _sloped(term: str) -> tuple[str, list[str], bool]:
    """The factor of `id[t, x]` or `id[[t]]`, its slopes, and whether its levels have constants."""
    factor = syntax.split(term, "[")[0]
    inner = syntax.inside(term[len(factor) :], "[") if factor else None
    if inner is not None:
        alone = syntax.inside(inner, "[")
        slopes = syntax.split(inner if alone is None else alone, ",")
        if not any(slope.strip() for slope in slopes):
            raise DesignError(f"{term} names no slope. Write one in the brackets, as in id[t].")
        if all(map(expressions.names_used, slopes)):  # Or else it is Python, as in code.str[0].
            return factor, slopes, alone is None
    return term, [], True

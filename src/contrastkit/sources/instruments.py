"""The instruments of a model, and their place in its formula."""

from __future__ import annotations

from dataclasses import dataclass

from contrastkit.design.reader import Reader
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import Term


@dataclass(frozen=True)
class Instruments:
    """What stands in for some of a model's terms. Its other terms are their own instruments.

    Attributes:
        endogenous: The model's terms that they stand in for.
        terms: The excluded instruments, whose variables are in the rows.
        text: Those terms as a formula has them, or "" if they came as arrays.
        is_bracketed: Whether the formula has `+ [x ~ z]`, and not `| x ~ z`.
    """

    endogenous: tuple[Term, ...]
    terms: tuple[Term, ...]
    text: str = ""
    is_bracketed: bool = False

    def written(self, formula: str, suffix: str, reader: Reader) -> str:
        """A formula of all the terms, with the endogenous ones moved to their instruments."""
        *left, right = syntax.split(formula, "~")
        controls, endogenous = list[str](), list[str]()
        for piece in syntax.split(right, "+"):
            text, *removed = map(str.strip, syntax.split(piece, "-"))
            _, terms, sources = type(reader.engine)().parse(f"0 + {text or 0}", reader.columns)
            kinds = {t: self._is_endogenous(t, sources, reader) for t in terms if t.variables}
            if not any(kinds.values()):
                controls.append(piece.strip())
                continue
            for term, is_endogenous in kinds.items():
                (endogenous if is_endogenous else controls).append(term.source)
            if removed:
                controls.append(" - ".join([controls.pop() if controls else "1", *removed]))
        start = "".join(f"{side.strip()} ~ " for side in left) + (" + ".join(controls) or "1")
        if not endogenous:
            return start + suffix
        stage = f"{' + '.join(endogenous)} ~ {self.text}"
        return f"{start} + [{stage}]{suffix}" if self.is_bracketed else f"{start}{suffix} | {stage}"

    def _is_endogenous(self, term: Term, sources: dict[str, str], reader: Reader) -> bool:
        """A term that has been recoded goes by the one that is made of the same columns."""

        def inputs(term: Term, sources: dict[str, str]) -> set[str]:
            names = {name for v in term.variables for name in expressions.inputs(sources[v])}
            return names.intersection(reader.columns) or names

        same = [t for t in reader.terms if {*t.variables} == {*term.variables}]
        alike = [t for t in reader.terms if inputs(t, reader.sources) == inputs(term, sources)]
        return any(t in self.endogenous for t in same or alike)

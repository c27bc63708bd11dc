"""Lay out the design of a linearmodels formula, of which the library keeps only the text.

Without the data, the levels of a factor are read from the names of its columns. The factor's coding
is asked to name the columns of made-up levels, `g[T.<<1>>]`, and these patterns are matched to the
real names, `g[T.b]`. A level that no name mentions, as the base level, has to go by a stand-in.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contrastkit.data.columns import Columns
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.engines import expressions, syntax
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.protocol import Namespace, Part, Variable

_EFFECTS = re.compile(r"\s*\+\s*((?:Entity|Fixed|Time)Effects)\b")
_BLANK = re.compile(r"<<(\d+)>>")
#: What a level is called if its own name is lost.
STAND_IN = re.compile(r"\((base|level \d+)\)")


@dataclass(frozen=True)
class Written:
    """The parts of a formula. In `exogenous`, a missing intercept is spelled out as `0 +`."""

    response: str
    exogenous: str
    effects: str = ""
    endogenous: str = ""
    instruments: str = ""

    @classmethod
    def of(cls, formula: str, is_panel: bool) -> Written:
        """Only a formula for IV without brackets has an intercept that is not written."""
        response, _, right = (text.strip() for text in formula.partition("~"))
        if is_panel:
            effects = "".join(f" + {name}" for name in _EFFECTS.findall(f"+ {right}"))
            return cls(response, _spelled(_EFFECTS.sub("", f"+ {right}").strip()), effects)
        if found := re.fullmatch(r"(.*?)\+?\s*\[(.*)~(.*)\](.*)", right, re.S):
            before, endogenous, instruments, after = (text.strip() for text in found.groups())
            exogenous = _spelled(f"+ {before} {after}" if before else after)
            return cls(response, exogenous, "", endogenous, instruments)
        return cls(response, right)

    def layout(
        self, names: Sequence[str], data: Columns | None, namespace: Namespace
    ) -> tuple[Reader, Design]:
        """Endogenous terms come last, and are coded in full."""
        right = " + ".join(filter(None, (self.exogenous, self.endogenous)))
        reader = Reader(FormulaicEngine(), right, namespace, data or ())
        reader.text, reader.written_response = f"{self.response} ~ {right}", self.response
        if data is None:
            variables = {name: _from_names(reader, name, names) for name in reader.sources}
        else:
            variables = {
                name: reader.settle(v, np.ones(v.size, dtype=bool)) if v.is_factor else v
                for name, v in reader.evaluate(data).variables.items()
            }
        terms, plans = [], []
        for text, reduce in ((self.exogenous, True), (f"0 + {self.endogenous or 0}", False)):
            own = reader.engine.parse(text, reader.columns).terms
            more, blocks = reader.engine.plan(own, variables, reduce)
            terms += more
            plans += blocks
        reader.terms = terms
        return reader, reader.design(variables, plans)


def _spelled(added: str) -> str:
    """A sum that starts with `+`, or is empty. It has no intercept unless it says so."""
    text = added.removeprefix("+").strip()
    return text if syntax.split(text, "+", "-")[0].strip() in ("0", "1") else f"0 {added}".strip()


def _from_names(reader: Reader, name: str, columns: Sequence[str]) -> Variable:
    """A variable that no column mentions has been dropped, and is taken for one numeric."""
    pattern = re.compile(rf"(?:^|(?<=:)){re.escape(name)}\[.*?\](?=:|$)")
    found = list(dict.fromkeys(own for column in columns for own in pattern.findall(column)))
    source = reader.sources[name]
    word, arguments = expressions.word_for(source), syntax.inside(source, "C(")
    is_lookup = expressions.name_in(expressions.parse(source)) is not None
    if arguments is None and not any(is_lookup or own.startswith(f"{name}[T.") for own in found):
        part = Part(name, found or [name], picks=range(len(found) or 1))
        return Variable(name, word, width=len(part.names), parts={True: part})
    rest = ",".join(["[0]", *syntax.split(arguments or "", ",")[1:]])
    factor = reader.engine.evaluate(name, f"C({rest})", Columns(), reader.namespace, True)[0]
    levels = factor.stated or _levels(reader, factor, found)
    return replace(factor, levels=levels, stated=levels, declared=True)


def _levels(reader: Reader, factor: Variable, names: list[str]) -> list[Hashable]:
    """The names are those of its reduced columns, of its full ones, or of both."""
    base = getattr(factor.contrast, "base", None)
    given = [base] if isinstance(base, str | int | float) else []
    for kinds in ([False], [False, True], [True, False], [True]):
        size = (len(names) + kinds.count(False)) // len(kinds)
        levels: list[Any] = [*given, *(f"<<{i}>>" for i in range(len(given), size))]
        made_up = replace(factor, levels=levels, stated=levels, parts={})
        with contextlib.suppress(ValueError):
            patterns = [name for full in kinds for name in reader.part(made_up, full).names]
            if (labels := _matched(patterns, names)) is not None:
                break
    else:
        raise ValueError(f"the levels of {factor.word} cannot be told from its columns")
    known = dict(zip(labels, _typed([*labels.values()]))) | dict(enumerate(given))
    is_base = len(known) == size - 1 and 0 not in known
    levels = [known.get(i, "(base)" if is_base else f"(level {i + 1})") for i in range(size)]
    with contextlib.suppress(TypeError):  # A base that was named goes among sorted levels.
        if given and levels[1:] == sorted(levels[1:]):
            levels.sort()
    return levels


def _matched(patterns: list[str], names: list[str]) -> dict[int, str] | None:
    """What stands in the names for each made-up level."""
    seen: set[str] = set()

    def group(blank: re.Match[str]) -> str:
        is_new = blank[1] not in seen
        seen.add(blank[1])
        return f"(?P<_{blank[1]}>.*)" if is_new else f"(?P=_{blank[1]})"

    found = re.fullmatch(_BLANK.sub(group, re.escape("\n".join(patterns))), "\n".join(names))
    return found and {int(key[1:]): label for key, label in found.groupdict().items()}


def _typed(labels: list[str]) -> list[Hashable]:
    """Labels that all read as numbers were numbers."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if [str(kind(label)) for label in labels] == labels:
                return [kind(label) for label in labels]
    return [{"True": True, "False": False}.get(label, label) for label in labels]

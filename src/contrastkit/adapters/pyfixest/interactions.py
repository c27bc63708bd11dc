"""Read a formula of pyfixest's, in which `i(year, treat, ref=2000)` is one expression.

A fix is written for the user to paste, so to an audit that expression stays whole: a numeric with
several columns. A comparison is of levels and slopes, so for that it is opened into `C(year):treat`,
with just the columns that pyfixest made and under its names for them.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace
from typing import Any

from contrastkit.adapters.columns import indicators
from contrastkit.data.columns import Columns
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import Namespace, Part, Spec, Term, Variable
from contrastkit.sources.source import Source

#: The parts whose products are some of the columns of an `i()`.
Piece = tuple[Part, ...]


@dataclass(frozen=True)
class _Call:
    """One `i()`: its variables, and its pieces when coded in full (True) and reduced (False)."""

    variables: list[Variable]
    pieces: dict[bool, list[Piece]]
    spans_intercept: bool

    def design(self, full: bool) -> Design:
        term = Term("i", tuple(variable.name for variable in self.variables), "")
        blocks = [Block(term, piece) for piece in self.pieces[full]]
        return Design([term], blocks, {variable.name: variable for variable in self.variables})

    def whole(self, name: str) -> Variable:
        names = {full: self.design(full).columns for full in (True, False)}
        place = {column: i for i, column in enumerate(names[True])}
        parts = {f: Part(name, n, f, picks=[place[c] for c in n]) for f, n in names.items()}
        return Variable(
            name, name, width=len(place), spans_intercept=self.spans_intercept, parts=parts
        )


def read_spec(spec: Spec, columns: Columns, namespace: Namespace) -> tuple[Source, Source]:
    """The source with each `i()` whole, and the source with each one opened."""
    found = recall(spec, namespace)
    assert found is not None or not spec.structure
    if found is None:
        raise ValueError("it has no column")
    reader, recalled = found
    reader.columns = list(columns)
    opener = reader.with_terms(reader.terms)
    opener.rewrites, variables, calls = dict(reader.rewrites), dict(recalled.variables), {}
    for name in recalled.variables:
        if syntax.inside(name, "i(") is not None:
            del opener.sources[name]
            calls[name] = _read_call(name, spec, opener, variables, columns)
    rows = opener.evaluate(columns).recoded(variables)
    if rows.missing or any((codes < 0).any() for codes in rows.codes.values()):
        raise ValueError("an expression in it depends on rows that pyfixest left out")
    wholes = {name: call.whole(name) for name, call in calls.items()}
    design = reader.design(variables | wholes)
    opened = _opened(design, calls, variables)
    opener.terms = opened.terms
    numerics = {name: dense_matrix(call.design(True), rows) for name, call in calls.items()}
    closed = replace(rows, variables=rows.variables | wholes, numerics=rows.numerics | numerics)
    closed = closed.without(opener.sources.keys() - reader.sources.keys())
    return Source(reader, closed, design), Source(opener, rows, opened)


def _read_call(
    name: str, spec: Spec, reader: Reader, variables: dict[str, Variable], columns: Columns
) -> _Call:
    """Its variables are added to the reader and to `variables`."""
    given, state = _arguments(name), spec.encoder_state[name][1]
    learned = {key[12:-2]: own for key, own in state.items() if key.startswith("__contrasts_")}
    found, labels, kept = [], [], []
    for (label, own), data, suffix in zip(learned.items(), ("data", "var2"), ("", "2")):
        levels = list(own["categories"])
        bins = given.get(f"bin{suffix}")
        factor = _added(reader, f"C({given[data]}{f', bin={bins}' if bins else ''})")
        if bins:
            reader.rewrites[factor] = f"C(({given[data]}).replace({state['bin_mapping']!r}))"
        word = expressions.word_for(reader.sources[factor])
        variable = Variable(factor, word, levels, True, levels, spans_intercept=True)
        found.append(variables.setdefault(factor, variable))
        labels.append([f"{label}::{level}" for level in levels])
        has_reference = given.get(f"ref{suffix}", "None") != "None"
        is_kept = (not has_reference or level in own["levels"] for level in levels)
        kept.append([i for i, flag in enumerate(is_kept) if flag])

    def part(which: int, places: list[int]) -> Part:
        return indicators(found[which], places, [labels[which][i] for i in places])

    is_whole = all(len(places) == v.size for places, v in zip(kept, found))
    if "var2" not in given:
        reduced = kept[0][1:] if is_whole else kept[0]
        return _Call(found, {True: [(part(0, kept[0]),)], False: [(part(0, reduced),)]}, True)
    if len(found) == 2:  # Without a reference, pyfixest leaves out the first cell.
        pieces = [(part(0, [i]), part(1, kept[1][is_whole and not i :])) for i in kept[0]]
    else:
        slope = _added(reader, given["var2"])
        evaluated = reader.with_variables([slope]).evaluate(columns).variables[slope]
        found.append(variables.setdefault(slope, evaluated))
        pieces = [(part(0, kept[0]), Part(slope, [_slope_label(spec, name, labels[0])], picks=[0]))]
    return _Call(found, {True: pieces, False: pieces}, False)


def _arguments(name: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in syntax.split(syntax.inside(name, "i(") or "", ","):
        keyword = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.S)
        key, value = keyword.groups() if keyword else (("data", "var2")[len(found)], text)
        found[key] = value.strip()
    return {key: value for key, value in found.items() if value != "None"}


def _added(reader: Reader, expression: str) -> str:
    """Have the reader evaluate one more expression, and give the engine's name for it."""
    is_name = expressions.name_in(expressions.parse(expression)) is not None
    sources = reader.engine.parse(f"0 + {expression if is_name else f'{{{expression}}}'}").sources
    reader.sources |= sources
    return next(iter(sources))


def _slope_label(spec: Spec, name: str, labels: list[str]) -> str:
    """pyfixest calls the numeric by the name of its Series, or "var", and keeps that nowhere."""
    rows = (row for row in spec.structure if name in map(str, row.term.factors))
    own: Any = min(rows, key=lambda row: len(row.term.factors))
    pattern = f"(?:{'|'.join(map(re.escape, labels))}):"
    pattern += "(.*)" if len(own.term.factors) == 1 else "([^:]*)"
    return next(found[1] for column in own.columns if (found := re.search(pattern, column)))


def _opened(design: Design, calls: dict[str, _Call], variables: dict[str, Variable]) -> Design:
    inner = {name: [v.name for v in call.variables] for name, call in calls.items()}
    terms = {
        term: replace(
            term,
            variables=tuple(dict.fromkeys(n for v in term.variables for n in inner.get(v, [v]))),
        )
        for term in design.terms
    }
    blocks = []
    for block in design.blocks:
        each = [
            calls[p.variable].pieces[p.full] if p.variable in calls else [(p,)] for p in block.parts
        ]
        for pieces in itertools.product(*each):
            blocks.append(Block(terms[block.term], sum(pieces, ()), block.scale))
    return Design(terms.values(), blocks, variables)

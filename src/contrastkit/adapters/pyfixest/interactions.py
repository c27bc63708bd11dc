"""Read a formula of pyfixest's, in which `i(year, treat, ref=2000)` is one expression.

A fix is written for the user to paste, so to an audit that expression stays whole: a numeric with
several columns. A comparison is of levels and slopes, so for that it is opened into
`C(year):treat`, with just the columns that pyfixest made and under its names for them.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

from contrastkit.adapters.plain_columns import indicators
from contrastkit.algebra.arrays import Floats
from contrastkit.data.columns import Columns
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.specs import recall
from contrastkit.design.structure import Block, Design
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import Namespace, Part, Spec, Term, Variable

#: The blocks that one `i()` stands for, when it is coded in full (True) and reduced (False).
Pieces = dict[bool, list[tuple[Part, ...]]]


class Recovered(NamedTuple):
    reader: Reader
    rows: Rows
    design: Design

    def columns(self, names: list[str]) -> Floats:
        place = {name: i for i, name in enumerate(self.design.columns)}
        return dense_matrix(self.design, self.rows, [place[name] for name in names])


class Views(NamedTuple):
    """With each `i()` whole, with each one opened, and as `explain` is to word it."""

    whole: Recovered
    opened: Recovered
    told: tuple[Reader, Design]


def read_spec(spec: Spec, data: Columns, namespace: Namespace, has_intercept: bool) -> Views:
    if not (found := recall(spec, namespace)):
        raise ValueError("it has no column")
    reader, variables = found[0], dict(found[1].variables)
    reader.columns, opener = list(data), reader.with_terms(reader.terms)
    names = [name for name in variables if syntax.inside(name, "i(") is not None]
    calls = {name: _pieces(name, spec, opener, variables) for name in names}
    rows = opener.evaluate(data).recoded(variables)
    if rows.missing or any((codes < 0).any() for codes in rows.codes.values()):
        raise ValueError("an expression in it depends on rows that pyfixest left out")
    variables, closed = rows.variables, rows.without(opener.sources.keys() - reader.sources.keys())
    for name, pieces in calls.items():
        term = Term(name, tuple(part.variable for part in pieces[True][0]), "")
        each = {f: Design([term], [Block(term, p) for p in pieces[f]], variables) for f in pieces}
        place = {column: i for i, column in enumerate(each[True].columns)}
        parts = {
            f: Part(name, d.columns, f, picks=[*map(place.__getitem__, d.columns)])
            for f, d in each.items()
        }
        is_one = len(term.variables) == 1
        closed.variables[name] = Variable(
            name, name, width=len(place), spans_intercept=is_one, parts=parts
        )
        closed.numerics[name] = dense_matrix(each[True], rows)
    whole = reader.design(closed.variables)
    if whole.columns != list(spec.column_names):
        raise ValueError("its columns come out under other names")
    whole = whole if has_intercept else whole.without_intercept()
    opened = _opened(whole, calls, variables)
    opener.terms = opened.terms
    variables, teller = dict(variables), opener.with_terms(opened.terms)
    told = {name: _merged(name, pieces, teller, variables) for name, pieces in calls.items()}
    views = Recovered(reader, closed, whole), Recovered(opener, rows, opened)
    worded = _opened(whole, told, variables)
    teller.terms = worded.terms
    return Views(*views, (teller, worded))


def _pieces(name: str, spec: Spec, reader: Reader, variables: dict[str, Variable]) -> Pieces:
    """The reader gets the variables of the `i()` in its place, and `variables` gets its factors."""
    given, state = _arguments(name), spec.encoder_state[name][1]
    learned = {key[12:-2]: own for key, own in state.items() if key.startswith("__contrasts_")}
    factors, labels, kept = [], [], []
    del reader.sources[name]
    for (label, own), data, second in zip(learned.items(), ("data", "var2"), ("", "2")):
        levels, bins = list(own["categories"]), given.get(f"bin{second}")
        factor = _added(reader, f"C({given[data]}{f', bin={bins}' if bins else ''})")
        if bins:
            reader.rewrites[factor] = f"C(({given[data]}).replace({state['bin_mapping']!r}))"
        word = expressions.word_for(reader.sources[factor])
        variable = Variable(factor, word, levels, True, levels, spans_intercept=True)
        factors.append(variables.setdefault(factor, variable))
        labels.append([f"{label}::{level}" for level in levels])
        others = own["levels"] if f"ref{second}" in given else levels
        kept.append([i for i, level in enumerate(levels) if level in others])

    def part(which: int, places: list[int]) -> Part:
        return indicators(factors[which], places, [labels[which][i] for i in places])

    spare = int(given.keys().isdisjoint({"ref", "ref2"}))  # The first level, or the first cell.
    if "var2" not in given:
        return {True: [(part(0, kept[0]),)], False: [(part(0, kept[0][spare:]),)]}
    if len(factors) == 2:
        pieces = [(part(0, [i]), part(1, kept[1][0 if i else spare :])) for i in kept[0]]
    else:
        slope = Part(
            _added(reader, given["var2"]), [_slope_label(spec, name, labels[0])], picks=[0]
        )
        pieces = [(part(0, kept[0]), slope)]
    return {True: [*pieces], False: [*pieces]}


def _merged(name: str, pieces: Pieces, reader: Reader, variables: dict[str, Variable]) -> Pieces:
    """Two factors have a block for each level of the first, which keeps pyfixest's order.

    A sentence needs one product. Without a reference there is none, so the cells become a factor.
    """
    if len(pieces[True]) == 1:
        return pieces
    firsts, seconds = zip(*pieces[True])
    factor, other = variables[firsts[0].variable], variables[seconds[0].variable]
    if seconds[0].names == seconds[-1].names:
        kept = [int(part.matrix.argmax()) for part in firsts]
        merged = [indicators(factor, kept, [part.names[0] for part in firsts]), seconds[0]]
    else:
        levels = [f"({a}, {b})" for a in factor.levels or () for b in other.levels or ()]
        cells = variables[name] = Variable(name, f"{factor.word}:{other.word}", [*levels])
        names = [f"{a.names[0]}:{label}" for a, b in pieces[True] for label in b.names]
        merged, reader.sources[name] = [indicators(cells, range(1, cells.size), names)], name
    return {True: [(*merged,)], False: [(*merged,)]}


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
    rows = (row for row in spec.structure if name in [f.expr for f in row.term.factors])
    own = min(rows, key=lambda row: len(row.term.factors))
    rest = "(.*)" if len(own.term.factors) == 1 else "([^:]*)"
    pattern = re.compile(f"(?:{'|'.join(map(re.escape, labels))}):{rest}")
    return next(found[1] for column in own.columns if (found := pattern.search(column)))


def _opened(design: Design, calls: dict[str, Pieces], variables: dict[str, Variable]) -> Design:
    terms, blocks = {}, []
    inner = {name: [part.variable for part in pieces[True][0]] for name, pieces in calls.items()}
    for term in design.terms:
        names = (own for name in term.variables for own in inner.get(name, [name]))
        terms[term] = replace(term, variables=tuple(dict.fromkeys(names)))
    for block in design.blocks:
        each = (calls[p.variable][p.full] if p.variable in calls else [(p,)] for p in block.parts)
        for pieces in itertools.product(*each):
            blocks.append(Block(terms[block.term], sum(pieces, ()), block.scale))
    return Design(terms.values(), blocks, variables)

"""Read a fit: its design, its rows, and coefficients that answer for its model."""

from __future__ import annotations

import ast
import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contrastkit.adapters import Adapter, adapt
from contrastkit.adapters.base import served_classes
from contrastkit.adapters.built import Built, as_written
from contrastkit.adapters.foreign import Foreign
from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.data.columns import Columns
from contrastkit.data.tables import Table, load
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design, Product
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Namespace, Part, Term, Variable
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.coefficients import Coefficients
from contrastkit.inference.estimates.estimability import ModelColumns


@dataclass(frozen=True)
class Fit:
    """What the answers are worked out from.

    Attributes:
        rows: Those that were fitted, with a weight above zero.
        counted: Which of the model's rows these are.
        positions: Where they are in `data`, which had `size` rows.
    """

    coefficients: Coefficients
    reader: Reader
    design: Design
    rows: Rows
    counted: Mask
    data: Columns
    positions: Ints
    size: int

    @property
    def adapter(self) -> Adapter:
        return self.coefficients.adapter

    @property
    def model(self) -> ModelColumns:
        return self.coefficients.model

    @property
    def columns(self) -> Ints:
        """Those of the design that weights are on."""
        return self.model.columns

    @cached_property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        given = self.adapter.scale.counts
        return np.ones(self.rows.n) if given is None else given[self.counted]

    @cached_property
    def spans(self) -> dict[Block, slice]:
        return dict(zip(self.design.blocks, self.design.spans))

    def word(self, name: str) -> str:
        """What the user calls a variable. Unlike the design's word, it is `year` for `C(year)`."""
        return expressions.word_for(self.reader.sources[name])

    def factors_of(self, term: Term) -> frozenset[str]:
        """Their words, so that two spellings of a factor are one."""
        return frozenset(self.word(name) for name in term.variables if name in self.rows.codes)

    def product_of(self, term: Term) -> Product:
        return tuple(sorted(name for name in term.variables if name not in self.rows.codes))

    def containing(self, term: Term) -> set[Term]:
        """The terms that have all its variables, and more."""
        each = [self._holders[member] for member in self._members[term]]
        holders = set.intersection(*each) if each else set(self.design.terms)
        return {other for other in holders if self._members[other] != self._members[term]}

    @cached_property
    def _members(self) -> dict[Term, set[tuple[str, str]]]:
        members = {}
        for term in self.design.terms:
            members[term] = {("factor", word) for word in self.factors_of(term)}
            members[term] |= {("numeric", name) for name in self.product_of(term)}
        return members

    @cached_property
    def _holders(self) -> dict[tuple[str, str], set[Term]]:
        holders: dict[tuple[str, str], set[Term]] = {}
        for term, members in self._members.items():
            for member in members:
                holders.setdefault(member, set()).add(term)
        return holders


def read_fit(
    fit: Foreign, data: Table, namespace: Namespace, caller: str, df: float | None = None
) -> Fit:
    """`caller` names the function in a refusal, and `df` overrides the degrees of freedom."""
    adapter = adapt(fit, data, namespace)
    check_served(adapter, caller)
    reader, _ = design_of(adapter, f"{caller} needs a fit that was made from a formula")
    if (source := adapter.formula_source()) is None:
        raise DesignError(
            f"{caller} cannot recover the variables of this fit: its data have changed since, or "
            "its formula uses a name that is not defined here. Fit it again."
        )
    model, built = ModelColumns.of(source, adapter), adapter.built
    rows, counted = model.model_rows
    table = Columns() if built.frame is None else load(built.frame)
    rows = rows.complete().recoded(model.design.variables)
    design, rows = _with_booleans_as_factors(reader, model.design, rows, table)
    size = len(counted) + len(built.dropped)
    positions = np.delete(np.arange(size), list(built.dropped))[counted]
    coefficients = Coefficients.of(adapter, model, df)
    return Fit(coefficients, reader, design, rows, counted, table, positions, size)


def check_served(adapter: Adapter, caller: str) -> None:
    if not adapter.is_served:
        served = served_classes()
        if adapter.library in served:
            choices = f"a {adapter.library} fit of {listing(served[adapter.library], 40, ' or ')}"
        else:
            choices = f"a fit of {listing(served, last=' or ')}"
        raise DesignError(f"{caller} takes {choices}, not {adapter.name}.")
    if adapter.fit is None:
        raise DesignError(f"{caller} needs a fit, and this {adapter.name} is a model: call .fit().")
    if adapter.refusal:
        raise DesignError(f"{caller} cannot answer: {adapter.refusal}.")


def design_of(adapter: Adapter, need: str) -> tuple[Reader, Design]:
    """`need` is the sentence with which to refuse a model that has none."""
    if adapter.recalled is None:
        way_out = "Fit it from a formula"
        if adapter.library in ("", "statsmodels"):
            way_out = "Use statsmodels.formula.api, or contrastkit's ols or from_formula"
        kind = adapter.name if adapter.library else "matrix"
        raise DesignError(
            f"{need}, and the columns of this {kind} are not those of one. {way_out}."
        )
    return adapter.recalled


def in_order(design: Design, reader: Reader | None, built: Built | None = None) -> list[Term]:
    """The terms by degree, and then as written."""
    if reader is None:
        return design.terms
    written = written_terms(reader, built)
    places = {words: i for i, words in reversed(list(enumerate(written)))}

    def order(term: Term) -> tuple[int, int]:
        return len(term.variables), places.get(term_words(term, reader.sources), len(written))

    return sorted(design.terms, key=order)


def written_terms(reader: Reader, built: Built | None) -> list[frozenset[str]]:
    """The words of each term, in the order of the formula."""
    written = (built.written(reader) if built else as_written(reader, reader.text)) or reader
    return [term_words(term, written.sources) for term in written.terms]


def term_words(term: Term, sources: dict[str, str]) -> frozenset[str]:
    return frozenset(expressions.word_for(sources[name]) for name in term.variables)


def _with_booleans_as_factors(
    reader: Reader, design: Design, rows: Rows, data: Columns
) -> tuple[Design, Rows]:
    """formulaic takes a boolean for a number, and patsy for a factor with the same column."""
    variables, coded = dict(design.variables), {}
    rows = replace(rows, codes=dict(rows.codes))
    for name, variable in design.variables.items():
        if not variable.is_factor and _is_boolean(reader.sources[name], data):
            values = rows.numerics[name]
            if variable.width == 1 and np.isin(values, (0, 1)).all():
                variables[name] = Variable(name, variable.word, [False, True])
                rows.codes[name] = values[:, 0].astype(int)
                coded[name] = Part(name, [name], False, np.array([[0.0], [1.0]]))
    blocks = [
        Block(block.term, tuple(coded.get(p.variable, p) for p in block.parts), block.scale)
        for block in design.blocks
    ]
    return Design(design.terms, blocks, variables), rows


def _is_boolean(source: str, data: Columns) -> bool:
    word = expressions.word_for(source)
    if word in data:
        return bool(getattr(getattr(data[word], "dtype", None), "kind", "") == "b")
    with contextlib.suppress(SyntaxError, ValueError):
        node = expressions.parse(source)
        if isinstance(node, ast.Call) and expressions.name_in(node.func) == "I" and node.args:
            node = node.args[0]
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            node = node.left
        return isinstance(node, ast.Compare)
    return False

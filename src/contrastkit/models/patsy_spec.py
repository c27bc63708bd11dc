"""A recipe as the `DesignInfo` that statsmodels expects when it runs on patsy."""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import patsy

from contrastkit.algebra.arrays import Floats, Mask, dense
from contrastkit.data.lazy import as_chunks
from contrastkit.data.tables import Table
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block
from contrastkit.engines.protocol import Term, Variable
from contrastkit.models.recipe import Recipe


class _Factor:
    """patsy's factor protocol, for any function of the data."""

    origin = None

    def __init__(self, name: str, evaluate: Callable[[Any], Any]) -> None:
        self.code, self._evaluate = name, evaluate

    def name(self) -> str:
        return self.code

    def eval(self, state: Any, data: Any) -> Any:
        return self._evaluate(data)


class _NewData(threading.local):
    """patsy asks for each factor in turn, and after a drop several need the same variables.

    So the first evaluates them all, and the last lets them go. The same is done for a lazy table,
    which need not give its rows in the same order twice.
    """

    data: Table = None
    rows: Rows | None = None

    def __init__(self, recipe: Recipe, is_guarded: bool) -> None:
        self.recipe, self.is_guarded = recipe, is_guarded

    def undetermined(self, data: Table) -> Mask:
        self.data, self.rows = data, self.recipe.evaluate(data)
        return self.recipe.undetermined(self.rows)

    def variables(self, data: Table, names: Collection[str]) -> Rows:
        if self.rows is None or data is not self.data:
            return self.recipe.evaluate(data, names)
        return self.rows.without(self.rows.variables.keys() - set(names))

    def values(self, variable: Variable, data: Table) -> Any:
        names = list(self.recipe.design.variables)
        if not self.is_guarded and variable.name == names[0] and as_chunks(data):
            self.data, self.rows = data, self.recipe.evaluate(data)
        rows = self.variables(data, [variable.name])
        if not self.is_guarded and variable.name == names[-1]:
            self.data = self.rows = None
        if variable.levels is None:
            return rows.numerics[variable.name]
        levels = np.full(variable.size + 1, None)  # The code of a missing value is -1.
        for i, level in enumerate(variable.levels):  # One by one, or NumPy would unpack tuples.
            levels[i] = level
        return levels[rows.codes[variable.name]]

    def columns(self, term: Term, columns: list[int], data: Table) -> Floats:
        return self.recipe.columns(self.variables(data, term.variables), columns)

    def finish(self, data: Table) -> Floats:
        n = self.variables(data, ()).n
        self.data = self.rows = None
        return np.ones(n)


def design_info(recipe: Recipe) -> Any:
    design, infos = recipe.design, {}
    whole, kept = design.columns_by_term(), recipe.kept_by_term()
    is_cut = recipe.report is not None or any(kept[term] != whole[term] for term in kept)
    new = _NewData(recipe, is_cut)

    def factor(name: str, evaluate: Callable[[Any], Any], levels: Any, width: int = 0) -> _Factor:
        made, kind = _Factor(name, evaluate), "numerical" if levels is None else "categorical"
        infos[made] = patsy.FactorInfo(made, kind, {}, width if levels is None else None, levels)
        return made

    guard = factor("estimability", new.undetermined, (False, True)) if is_cut else None
    factors = {
        name: factor(name, functools.partial(new.values, v), v.levels, v.width)
        for name, v in design.variables.items()
    }

    def subterm(block: Block) -> Any:
        codings = {
            factors[part.variable]: patsy.ContrastMatrix(
                dense(part.matrix), [name[len(part.variable) :] for name in part.names]
            )
            for part in block.factors
        }
        return patsy.SubtermInfo([factors[p.variable] for p in block.parts], codings, block.width)

    info = patsy.DesignInfo([design.columns[i] for i in recipe.kept])
    info.term_codings, info.term_slices, start = OrderedDict(), OrderedDict(), 0
    for term, columns in kept.items():
        if columns == whole[term]:
            subterms = [subterm(block) for block in design.blocks if block.term == term]
        else:  # What is left of the term is no product of codings, so patsy gets it as numbers.
            evaluate = functools.partial(new.columns, term, columns)
            rest = factor(term.name, evaluate, None, len(columns))
            subterms = [patsy.SubtermInfo([rest], {}, len(columns))]
        if guard and not start:
            # patsy would drop a row for a NaN in a numeric, but not for a NaN in a coding.
            subterms[0].factors += (guard,)
            subterms[0].contrast_matrices[guard] = patsy.ContrastMatrix([[1], [np.nan]], [""])
        key = patsy.Term([factors[name] for name in term.variables])
        info.term_codings[key], info.term_slices[key] = subterms, slice(start, start + len(columns))
        start += len(columns)
    if guard:
        factor("end of the data", new.finish, None, 1)
    info.term_name_slices = OrderedDict((t.name(), span) for t, span in info.term_slices.items())
    info.factor_infos, info.recipe = infos, recipe
    return info

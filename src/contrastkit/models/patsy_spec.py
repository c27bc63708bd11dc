"""A recipe as the `DesignInfo` that statsmodels expects when it runs on patsy."""

from __future__ import annotations

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from contrastkit.algebra.arrays import dense
from contrastkit.design.structure import Block
from contrastkit.engines.answers import Term, Variable
from contrastkit.models.recipe import Recipe, spread


class _Factor:
    """patsy's factor protocol, for any function of the data."""

    origin = None

    def __init__(self, name: str, evaluate: Callable[[Any], Any]) -> None:
        self.code, self._evaluate = name, evaluate

    def name(self) -> str:
        return self.code

    def eval(self, state: Any, data: Any) -> Any:
        return self._evaluate(data)


def design_info(recipe: Recipe) -> Any:
    design, infos = recipe.design, {}

    def factor(name: str, evaluate: Callable[[Any], Any], levels: Any, width: int = 0) -> _Factor:
        made, kind = _Factor(name, evaluate), "numerical" if levels is None else "categorical"
        infos[made] = patsy.FactorInfo(made, kind, {}, width if levels is None else None, levels)
        return made

    factors = {
        name: factor(name, functools.partial(_values, recipe, v), v.levels, v.width)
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
    for term, columns in recipe.kept_by_term().items():
        blocks = [block for block in design.blocks if block.term == term]
        if len(columns) == sum(block.width for block in blocks):
            subterms = [subterm(block) for block in blocks]
        else:  # What is left of the term is no product of codings, so patsy gets it as numbers.
            evaluate = functools.partial(recipe.columns, columns=columns, term=term)
            rest = factor(term.name, evaluate, None, len(columns))
            subterms = [patsy.SubtermInfo([rest], {}, len(columns))]
        if recipe.report is not None and not start:
            # patsy would drop a row for a NaN in a numeric, but not for a NaN in a coding.
            guard = factor("estimability", recipe.undetermined, (False, True))
            subterms[0].factors += (guard,)
            subterms[0].contrast_matrices[guard] = patsy.ContrastMatrix([[1], [np.nan]], [""])
        key = patsy.Term([factors[name] for name in term.variables])
        info.term_codings[key], info.term_slices[key] = subterms, slice(start, start + len(columns))
        start += len(columns)
    info.term_name_slices = OrderedDict((t.name(), span) for t, span in info.term_slices.items())
    info.factor_infos, info.recipe = infos, recipe
    return info


def _values(recipe: Recipe, variable: Variable, data: Any) -> Any:
    name = variable.name
    rows, complete = recipe.rows(data, Term(name, (name,), name))
    if variable.levels is None:
        return spread(rows.numerics[name], complete)
    levels = np.empty(variable.size, dtype=object)
    for i, level in enumerate(variable.levels):  # One by one, or NumPy would unpack tuples.
        levels[i] = level
    values = np.full(len(complete), None)
    values[complete] = levels[rows.codes[name]]
    return values

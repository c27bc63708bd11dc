"""A design for a model that was given the columns of a table, and no formula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from contrastkit.data.tables import load
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Block, Design
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.protocol import Part, Term, Variable, compact


def indicators(factor: Variable, kept: Sequence[int], names: Sequence[str]) -> Part:
    """A column for each of some levels, given by their positions."""
    matrix = sparse.identity(factor.size, format="csc")[:, list(kept)]
    return Part(factor.name, list(names), len(kept) == factor.size, compact(matrix))


def design_of_columns(frame: pd.DataFrame) -> tuple[Reader, Design]:
    """Each column is a term. One of ones is the intercept, and a factor `g` gives `g.b`, `g.c`."""
    constant = next((name for name, column in frame.items() if column.eq(1).all()), None)
    text = " + ".join(["0", *(f"`{name}`" for name in frame if name != constant)])
    reader = Reader(FormulaicEngine(), text, {}, frame.columns)
    reader.text, variables = None, reader.evaluate(load(frame)).variables
    terms, blocks = {term.variables[0]: term for term in reader.terms}, list[Block]()
    for name in frame:
        if name == constant:
            blocks.append(Block(Term(name, (), "1"), ()))
        elif variables[name].is_factor:
            factor = reader.settle(variables[name], np.ones(variables[name].size, dtype=bool))
            names = [f"{name}.{level}" for level in (factor.levels or [])[1:]]
            blocks.append(Block(terms[name], (indicators(factor, range(1, factor.size), names),)))
            variables[name] = factor
        else:
            blocks.append(Block(terms[name], (variables[name].parts[True],)))
    return reader, Design.of_blocks(blocks, variables)

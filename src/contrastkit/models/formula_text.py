"""The text of `model.formula`, from which other code builds the model's matrix again.

statsmodels' `Mediation` and marginaleffects do so, and multiply the result by our coefficients.
So the text gives the fitted columns in the stock engine, or else it cannot be evaluated at all.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

from contrastkit.design import writing
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.engines import expressions, syntax
from contrastkit.engines.protocol import Term, Variable, variables_of

#: These are added as a variable that does not exist, so that the engine's error gives the cause.
DROPPED = "columns_were_dropped_so_use_predict_and_not_this_formula"
UNWRITTEN = "codings_cannot_be_written_so_use_predict_and_not_this_formula"


def formula_text(
    reader: Reader,
    design: Design,
    found: Mapping[str, Variable],
    dropped: set[str],
    terms_of: Callable[[str], list[Term]],
) -> str | None:
    """The text, or None if the user's own formula gives the fitted columns.

    Args:
        found: The variables as they were evaluated, with their unused levels.
        dropped: The names of the columns that were not fitted.
        terms_of: How statsmodels would read a text.
    """
    blocks = [block for block in design.blocks if not (dropped and dropped >= set(block.names))]
    terms = [t for t in design.terms if any(b.term == t for b in blocks) or not dropped]
    spelled = {n: _spelled(reader, design.variables[n], found[n]) for n in variables_of(terms)}
    stock = copy.copy(reader)
    stock.terms, stock.options = terms, replace(reader.options, promotion=None)
    has_dot = _has_dot(reader.text or "")  # statsmodels does not tell formulaic the columns.
    is_plain = not (dropped or has_dot) and all(name == text for name, text in spelled.items())
    if is_plain and reader.options.promotion is None:
        return None
    response = writing.response_text(reader)
    texts = [writing.term_text(t, map(spelled.__getitem__, t.variables)) for t in terms]
    text = writing.joined(response, texts)
    is_whole = not any(dropped.intersection(block.names) for block in blocks)
    is_planned = stock.plan(design.variables)[1] == [block.plan for block in blocks]
    if text and is_whole and is_planned and _reads_back(text, terms, spelled, terms_of):
        return text
    return f"{reader.text or response + ' ~ 1'} + {DROPPED if dropped else UNWRITTEN}"


def _has_dot(text: str) -> bool:
    pieces = syntax.split(text, "~", "+", "-", "*", "/", ":", "**", "^", "%in%")
    return any(p.strip() == "." or _has_dot(syntax.inside(p) or "") for p in pieces if p)


def _reads_back(
    text: str, terms: list[Term], spelled: Mapping[str, str], terms_of: Callable[[str], list[Term]]
) -> bool:
    """Two variables may have come to be spelled alike, and terms may be sorted by their names."""
    read = terms_of(text)
    names = dict(zip(variables_of(read), spelled))
    if len(names) != len(spelled) or any(
        variables_of(terms_of(f"_ ~ {spelled[old]}")) != [new]
        for new, old in names.items()
        if new != spelled[old]
    ):
        return False
    return [tuple(map(names.get, t.variables)) for t in read] == [t.variables for t in terms]


def _spelled(reader: Reader, variable: Variable, found: Variable) -> str:
    """A variable with its coding and levels written in, where the engine would choose others."""
    name, source = variable.name, reader.sources[variable.name]
    if reader.engine.name == "formulaic" and not source.startswith("C("):
        inner = bare = _in_python(reader, name)
    else:
        inner, bare = writing.operand(reader, name), name
    if not variable.is_factor:
        return bare
    has_own = expressions.has_coding(source) and variable.contrast is found.contrast
    is_given = reader.key_for(name) is not None or reader.options.default_contrasts is not None
    is_recoded = not has_own and (is_given or variable.contrast is not found.contrast)
    is_narrowed = variable.size != len(found.levels if found.stated is None else found.stated)  # type: ignore[arg-type]
    if not (is_recoded or is_narrowed):
        return bare
    arguments = [inner]
    if has_own:
        arguments += writing.arguments_of(reader, name, levels=False)
    elif variable.contrast is not None:
        arguments.append(writing.contrast_text(reader, variable))
    # Mediation sets a whole column to 0 or to 1, which must leave such a factor its levels.
    if is_narrowed or found.stated is not None or set(variable.levels or ()) == {0, 1}:
        levels = [*map(writing.value_text, variable.stated or ())]
        stated = f"levels=[{', '.join(levels)}]" if all(levels) else ""
        as_written = [] if is_narrowed else writing.arguments_of(reader, name, levels=True)
        arguments += as_written or [stated]
    return f"C({', '.join(arguments)})" if all(arguments) else ""


def _in_python(reader: Reader, name: str) -> str:
    """statsmodels prints formulaic's terms and parses them again, without backticks or braces."""
    source = reader.sources[name]
    if source != name:
        return f"Q({writing.value_text(name)})"
    return source if reader.engine.spell(name) == source else f"I({source})"

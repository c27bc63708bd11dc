"""Change the codings of a spec that has been materialized."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from contrastkit.design.reader import Options
from contrastkit.design.specs import options_of, recall, record, spec_reader
from contrastkit.engines import expressions
from contrastkit.engines.formulaic_engine import each_spec, map_specs
from contrastkit.engines.protocol import Contrast, Spec
from contrastkit.errors import ContrastError


def set_contrasts(
    spec: Spec, contrasts: Mapping[str, Contrast] | None = None, /, **more: Contrast
) -> Spec:
    """A copy of a `ModelSpec` with some codings changed, and all that it has learned kept.

    Give codings by keyword, or in a mapping if a name is not a valid keyword. In two cases the spec
    forgets its columns, and chooses them again from the next data: if aliased columns were dropped
    from a term whose coding changes, and if a numeric becomes a factor.

    >>> spec = model_matrix("x", {"x": ["a", "b", "c"]}, {"x": SeqDiff}).model_spec
    >>> set_contrasts(spec, x=Effects).column_names
    ('Intercept', 'x[b-mean]', 'x[c-mean]')
    """
    spec = getattr(spec, "model_spec", spec)
    changes = Options({**(contrasts or {}), **more}).contrasts
    sources = spec_reader(spec, {}, (), Options(changes)).check_keys().sources
    for name, source in sources.items():
        if {name, expressions.word_for(source)} & changes.keys() and expressions.has_coding(source):
            raise ContrastError(
                f"The coding of {name} is written in the formula, so another would conflict with "
                "it. Write the variable bare, and give its coding in contrasts."
            )
    given = dict(options_of(spec).contrasts)
    for name, source in sources.items():
        if expressions.word_for(source) in changes:
            given.pop(name, None)
    params = {**(each_spec(spec)[0].materializer_params or {}), "contrasts": given | dict(changes)}
    updated = {"materializer": "contrastkit", "materializer_params": params}
    return map_specs(spec, lambda part, _: _recoded(part.update(**updated), changes))


def _recoded(spec: Spec, changes: Mapping[str, Contrast]) -> Spec:
    if not (recalled := recall(spec, {})):
        return spec
    reader, design = recalled
    changed = {
        name: replace(variable, contrast=changes[key], parts={})
        for name, variable in design.variables.items()
        for key in changes.keys() & {name, expressions.word_for(reader.sources[name])}
    }
    if not changed:
        return spec
    if not all(variable.is_factor for variable in changed.values()):
        return spec.update(structure=None)
    dropped = set(design.columns) - set(spec.column_names)
    recoded = reader.design(design.variables | changed)
    # Which columns of a term are aliased depends on the codings in that term alone.
    terms = {design.term_of(i) for i, name in enumerate(design.columns) if name in dropped}
    is_affected = any(changed.keys() & term.variables for term in terms)
    if is_affected or (dropped and recoded.width != design.width):
        return spec.update(structure=None)
    kept = (i for i, name in enumerate(recoded.columns) if name not in dropped)
    return record(reader, spec, recoded, kept)

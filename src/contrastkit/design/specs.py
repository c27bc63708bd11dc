"""Pass between a design and what an engine keeps of one: a `DesignInfo` or a `ModelSpec`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable

from contrastkit.design.reader import Options, Reader
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines.formulaic_engine import FormulaicEngine, each_spec
from contrastkit.engines.patsy_engine import PatsyEngine
from contrastkit.engines.protocol import Namespace, Spec
from contrastkit.errors import DesignError

#: Where a `ModelSpec` keeps the unit in which each column of times was counted.
_UNITS = "units of time"


def recall(spec: Spec, namespace: Namespace) -> tuple[Reader, Design] | None:
    """The reader and design behind either engine's spec, if it describes terms."""
    if recipe := getattr(spec, "recipe", None):  # One of our own models.
        return recipe.reader.with_terms(recipe.design.terms), recipe.design
    if getattr(spec, "structure", None):
        options = Options(promotion=options_of(spec).promotion)
        reader = part_reader(spec_reader(spec, namespace, (), options), spec)
        return reader, reader.design(_formulaic(reader).recall(spec))
    if getattr(spec, "term_codings", None):
        engine = PatsyEngine()
        formula, own_namespace, variables, plans = engine.recall(spec)
        reader = Reader(engine, formula, own_namespace)
        design = reader.design(variables, plans)
        return reader.replaying(design), design
    return None


def options_of(specs: Spec) -> Options:
    """The choices that a `ModelSpec` keeps for our materializer."""
    given = each_spec(specs)[0].materializer_params or {}
    return Options(
        given.get("contrasts", {}), given.get("default_contrasts"), given.get("promotion")
    )


def spec_reader(
    specs: Spec, namespace: Namespace, columns: Iterable[Hashable], options: Options
) -> Reader:
    """A reader of all the parts of a `ModelSpec`, with the levels that they have learned."""
    engine = FormulaicEngine()
    reader = Reader(engine, specs, namespace, columns, options)
    reader.levels = {n: v for n, v in engine.known_levels().items() if n in reader.sources}
    for spec in each_spec(specs):
        reader.units |= spec.transform_state.get(_UNITS, {})
    return reader


def part_reader(reader: Reader, spec: Spec) -> Reader:
    """A reader of one of those parts, which follows that part's settings."""
    engine, terms = _formulaic(reader).following(spec)
    other = reader.with_terms(terms)
    other.engine = engine
    return other


def record(reader: Reader, spec: Spec, design: Design, kept: Iterable[int]) -> Spec:
    """The `ModelSpec` with what was learned, and the design's `kept` columns as its structure."""
    keep = set(kept)
    columns = {
        term: [design.columns[i] for i in some if i in keep]
        for term, some in design.columns_by_term().items()
    }
    spec = _formulaic(reader).record(spec, columns, [block.plan for block in design.blocks])
    if reader.units:
        spec.transform_state[_UNITS] = dict(reader.units)
    return spec


def check_names(design: Design) -> None:
    """Refuse columns of the same name, since a spec and a fit tell them apart by nothing else."""
    if repeated := [name for name, n in Counter(design.columns).items() if n > 1]:
        raise DesignError(
            f"More than one column would be named {listing(repeated)}. Rename the variable or the "
            "levels that read alike."
        )


def _formulaic(reader: Reader) -> FormulaicEngine:
    assert isinstance(reader.engine, FormulaicEngine)
    return reader.engine

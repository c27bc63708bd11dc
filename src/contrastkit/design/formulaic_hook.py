"""Plug into formulaic as a materializer. The reader holds the rest of its internals that we use."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from formulaic import ModelMatrices, ModelMatrix, ModelSpec, ModelSpecs
from formulaic.materializers import FormulaMaterializer

from contrastkit.design.formulaic_reader import leaves, stock_materializer


class MaterializerHook(FormulaMaterializer):  # type: ignore[misc]
    """A materializer that leaves formulaic's column-by-column pipeline for `build`."""

    def build(self, specs: Any, drop_rows: set[int] | None) -> Callable[[Any, bool], Any]:
        """Evaluate the data. Returns a function of a part's spec and whether it is the response."""
        raise NotImplementedError

    @FormulaMaterializer.override  # type: ignore[untyped-decorator]
    @property
    def data_context(self) -> Mapping[str, Any]:
        columns: Mapping[str, Any] = stock_materializer(self.data, {}).data_context
        return columns

    @FormulaMaterializer.override  # type: ignore[untyped-decorator]
    def get_model_matrix(
        self, spec: Any, drop_rows: set[int] | None = None, **spec_overrides: Any
    ) -> Any:
        given = ModelSpec.from_spec(spec, context=self.layered_context, **spec_overrides)
        specs = self._prepare_model_specs(given)
        self._prepare_factor_evaluation_model_spec(specs)  # Refuses parts that disagree.
        part = self.build(specs, drop_rows)
        built = {id(one): ModelMatrix(*part(one, "lhs" in path)) for path, one in leaves(specs)}
        matrices = specs._map(lambda one: built[id(one)], as_type=ModelMatrices)
        return matrices._simplify() if isinstance(given, ModelSpec) else matrices

    @FormulaMaterializer.override(force=True)  # type: ignore[untyped-decorator]
    def _combine_columns(self, *args: Any) -> None:
        raise NotImplementedError("This materializer does not encode column by column.")

    _encode_constant = _encode_categorical = _encode_numerical = _combine_columns


def each_spec(specs: Any) -> list[Any]:
    """The parts of a `ModelSpecs`, or a `ModelSpec` alone."""
    return [spec for _, spec in leaves(specs)]


def map_specs(specs: Any, change: Callable[[Any], Any]) -> Any:
    # Given `change` itself, formulaic would call it again after any TypeError, and so hide that.
    changed = {id(spec): change(spec) for spec in each_spec(specs)}
    if isinstance(specs, ModelSpec):
        return changed[id(specs)]
    return specs._map(lambda spec: changed[id(spec)], as_type=ModelSpecs)

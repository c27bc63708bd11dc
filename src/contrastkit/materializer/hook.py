"""Register the materializer with formulaic. What it needs is imported when it first runs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from formulaic import ModelSpec
from formulaic.materializers import FormulaMaterializer

# Unforced, old versions of interface-meta would want even the annotations to be the same.
_override: Any = FormulaMaterializer.override(force=True)


class ContrastMaterializer(FormulaMaterializer):  # type: ignore[misc]
    """It registers no type of input, so formulaic never picks it unasked."""

    REGISTER_NAME = "contrastkit"
    REGISTER_OUTPUTS = ("pandas", "numpy", "sparse", "narwhals")

    @_override  # type: ignore[untyped-decorator, prop-decorator]
    @property
    def data_context(self) -> Mapping[Hashable, None]:
        from contrastkit.data.tables import open_table

        return dict.fromkeys(open_table(self.data))  # The parser needs only the names.

    @_override  # type: ignore[untyped-decorator]
    def get_model_matrix(
        self, spec: Any, drop_rows: set[int] | None = None, **spec_overrides: Any
    ) -> Any:
        from contrastkit.data.tables import is_foreign
        from contrastkit.materializer.building import build

        if is_foreign(self.data):  # As in formulaic, the default is the data's own type.
            self.REGISTER_OUTPUTS = self.REGISTER_OUTPUTS[::-1]
        specs = ModelSpec.from_spec(spec, context=self.layered_context, **spec_overrides)
        prepared = self._prepare_model_specs(specs)
        self._prepare_factor_evaluation_model_spec(prepared)  # Refuses parts that disagree.
        specs = prepared.root if isinstance(specs, ModelSpec) else prepared
        return build(specs, self.data, self.context, drop_rows)

    @_override  # type: ignore[untyped-decorator]
    def _combine_columns(self, *args: Any) -> None:
        raise NotImplementedError("This materializer does not encode column by column.")

    _encode_constant = _encode_categorical = _encode_numerical = _combine_columns

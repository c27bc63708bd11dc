"""A recipe as the `ModelSpec` that statsmodels expects when it runs on formulaic."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelMatrix, ModelSpec

from contrastkit.design.specs import record
from contrastkit.models.recipe import Recipe
from contrastkit.stored import Stored


@dataclass(frozen=True)
class RecipeSpec(Stored, ModelSpec):  # type: ignore[misc]
    recipe: Any = None

    def get_model_matrix(
        self, data: Any, context: Any = None, drop_rows: Any = None, **overrides: Any
    ) -> Any:
        """Rows that are incomplete or not estimable are NaN, so that all keep their places."""
        spec, design = self.update(**overrides), self.recipe.design
        rows = self.recipe.evaluate(data)
        values = self.recipe.columns(rows, self.recipe.kept)
        values[self.recipe.undetermined(rows)] = np.nan
        index = data.index if isinstance(data, pd.DataFrame) else None
        frame = pd.DataFrame(values, index, [design.columns[i] for i in self.recipe.kept])
        frame = frame[list(spec.column_names)]
        return ModelMatrix(frame.to_numpy() if spec.output == "numpy" else frame, spec)

    def get_slice(self, columns_identifier: Any) -> slice:
        # formulaic finds a term by its name only if its factors are in alphabetical order.
        named = {str(term): term for term in self.terms}
        is_name = isinstance(columns_identifier, str) and columns_identifier in named
        found: slice = super().get_slice(
            named[columns_identifier] if is_name else columns_identifier
        )
        return found

    def _stored(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def model_spec(recipe: Recipe) -> Any:
    design, kept = recipe.design, recipe.kept_by_term()
    terms = Formula([term.native for term in kept], _ordering="none")
    spec = RecipeSpec(terms, materializer="contrastkit", output="pandas", recipe=recipe)
    spec = record(recipe.reader, spec, design, recipe.kept)
    for term, columns in design.columns_by_term().items():
        if len(term.variables) == 1 and kept.get(term) != columns:
            # t_test_pairwise would lay the whole coding over the columns that are left.
            kind, state = spec.encoder_state[term.variables[0]]
            spec.encoder_state[term.variables[0]] = (
                kind,
                {k: state[k] for k in state if k != "contrasts"},
            )
    return spec.update(structure=[row for row in spec.structure if row.columns])

"""What an adapter offers, and how the right one is found."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import ClassVar

import pandas as pd

from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, class_names, library_of
from contrastkit.adapters.scales import Scale
from contrastkit.data.tables import Table
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.matrices import matrix_source
from contrastkit.sources.source import Source

#: By library and class. The class "" stands for the rest of the library.
_ADAPTERS: dict[tuple[str, str], type[Adapter]] = {}


class Adapter:
    """Reads a model or its fit. This class reads a bare matrix, and a subclass reads a model.

    A subclass names its `library` and `classes`, and gives `built`, `scale` and `estimates`. The
    rest is optional.

    Attributes:
        library: The top-level package that the classes come from.
        classes: The names of the classes of model that it serves. Of their subclasses in the same
            library it reads only the design. The name "" stands for all that no adapter names.
        absorbs_constant: Whether the model has a constant, or several, without a column for it.
        takes_data: Whether the model forgets its data, so that the user must give them again.
        is_least_squares: Whether sums of squares mean something.
        has_likelihood: Whether `restricted` works.
        model: What the user gave, or its `model` if that is a fit.
        fit: None if the model has not been fitted.
    """

    library: ClassVar[str] = ""
    classes: ClassVar[Sequence[str]] = ()
    takes_data: ClassVar[bool] = False
    absorbs_constant = False
    is_least_squares = False
    has_likelihood = False

    def __init_subclass__(cls) -> None:
        for name in vars(cls).get("classes", ()):
            _ADAPTERS[cls.library, name] = cls

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        self.model, self.fit, self.data, self.namespace = model, fit, data, namespace
        self.name = type(model).__name__

    @cached_property
    def built(self) -> Built:
        """The model's matrix, with its formula and data."""
        return Built.of(self.model)

    @cached_property
    def scale(self) -> Scale:
        """What the linear predictor stands for."""
        return Scale()

    @property
    def spare(self) -> Collection[str]:
        """The columns that have no coefficient because they were taken for aliased.

        The model holds any other column that has no coefficient at zero.
        """
        return ()

    @property
    def is_served(self) -> bool:
        """Whether the model's class is one of `classes`, or a user's own subclass of one."""
        own = class_names(type(self.model), self.library)
        return bool(own) and own[0] in self.classes

    @property
    def refusal(self) -> str:
        """A clause on why the fit allows no tests, means or comparisons; or "" if it does."""
        return "" if self.is_served else f"{self.name} is not served"

    def attach(self, source: Source) -> Source:
        """Add what the model has beside its matrix: absorbed effects, zero weights, a family."""
        return source

    def estimates(self) -> Estimates | None:
        """The coefficients and their covariance as the fit has them. None if there is no fit."""
        return None

    def described(self, basis: Basis) -> Estimates | None:
        """The same, checked; and worked out on the basis if the fit's own columns will not do."""
        return self.own_estimates

    def restricted(self, basis: Basis) -> Estimates | None:
        """The same model, fitted on the columns of the basis. None if that does not converge."""
        return None

    @cached_property
    def own_estimates(self) -> Estimates | None:
        return self.estimates()

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        """The formula and its design, which may have columns that the model left out."""
        return self.built.recalled(self.namespace, self.absorbs_constant)

    def formula_source(self) -> Source | None:
        """That of the whole formula, if its variables can be recovered."""
        return self._formula_source

    @cached_property
    def _formula_source(self) -> Source | None:
        found = self.recalled and self.built.source(*self.recalled)
        return found and self.attach(found)

    def source(self) -> Source:
        """That of the model's own columns. They are bare numbers if no formula gives just those."""
        is_whole = self.recalled and self.recalled[1].columns == self.built.names
        found = self.formula_source() if is_whole else None
        matrix, names = self.built.matrix, self.built.names
        return found or self.attach(matrix_source(matrix, names, not self.absorbs_constant))


def adapter_for(kind: type) -> type[Adapter] | None:
    """That of a class of model, or of the nearest base that has one."""
    named = [(library_of(base), base.__name__) for base in kind.__mro__]
    keys = [*named, *((library, "") for library, _ in named)]
    return next((_ADAPTERS[key] for key in keys if key in _ADAPTERS), None)


def absorbs_constant(kind: type) -> bool:
    """Whether a class of model has a constant, or several, that no column stands for."""
    return (adapter_for(kind) or Adapter).absorbs_constant


def served_classes() -> dict[str, list[str]]:
    """The names of the classes whose fits allow tests, means and comparisons, by library."""
    served: dict[str, list[str]] = {}
    for library, name in _ADAPTERS:
        if name and not name.startswith("_"):
            served.setdefault(library, []).append(name)
    return served


def adapt(given: Foreign, data: Table = None, namespace: Namespace | None = None) -> Adapter:
    """The adapter of a model, fit or matrix. `namespace` has the names that its formula uses."""
    model = None if isinstance(given, pd.DataFrame) else getattr(given, "model", None)
    if kind := adapter_for(type(model)):
        adapter = kind(model, given, data, namespace or {})
    else:
        adapter = (adapter_for(type(given)) or Adapter)(given, None, data, namespace or {})
    if data is not None and not adapter.takes_data:
        raise DesignError(
            f"The data go with a formula, which comes first. This {adapter.name} is judged as it "
            "was built, so give it alone."
        )
    return adapter

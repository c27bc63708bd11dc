"""The stored form of our objects, which does not depend on where their classes live.

A pickle holds `blank`, the name of a class, the version of the format, and the attributes. So a
class may move if `_HOMES` follows it, and its attributes may change with the version.
"""

from __future__ import annotations

import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any, SupportsIndex

VERSION = 3

_HOMES = {
    "aliasing.findings": ["Cause", "Finding", "Fix"],
    "aliasing.report": ["AuditReport", "PageFacts"],
    "aliasing.wording.equations": ["Equations"],
    "codings": [],  # Any other name.
    "codings.base": ["Centered"],
    "codings.cells": ["Cell"],
    "codings.trends": ["LearnedTrends"],
    "design.reader": ["Options", "Reader"],
    "design.structure": ["Block", "Design"],
    "design.unused": ["Narrowed"],
    "display.plots": ["Grid"],
    "engines.protocol": ["Part", "Term", "Variable"],
    "engines.formulaic_engine": ["FormulaicEngine"],
    "engines.patsy_engine": ["PatsyEngine", "Portable", "Standardize"],
    "inference.explanation": ["Explanation", "Reading", "Readings"],
    "models.fitting": ["Mended", "MendedFit"],
    "models.formulaic_spec": ["RecipeSpec"],
    "models.hook": ["RecipeData"],
    "models.recipe": ["Recipe"],
    "rank.cells": ["CellMoments"],
    "rank.null_space": ["NullSpace"],
}
#: Version 1 named classes by module. These modules are no longer there.
_FORMER_MODULES = {
    "contrastkit.aliasing.printing",
    "contrastkit.aliasing.rank",
    "contrastkit.design.formulaic_reader",
    "contrastkit.design.patsy_reader",
    "contrastkit.interpretation",
    "contrastkit.interpretation.explanation",
    "contrastkit.interpretation.readings",
}


def class_named(name: str) -> type:
    home = next((home for home, names in _HOMES.items() if name in names), "codings")
    found: type = getattr(importlib.import_module(f"contrastkit.{home}"), name)
    return found


def blank(name: str, version: int) -> object:
    """An instance that has no attributes yet."""
    if version > VERSION:
        raise ValueError(
            f"This {name} was stored by a later contrastkit, in format {version}. This one reads "
            f"formats up to {VERSION}: upgrade it."
        )
    kind: Any = class_named(name)
    return dict.__new__(kind) if issubclass(kind, dict) else object.__new__(kind)


def _version(number: int) -> ModuleType:
    """The module that brings that version to the next."""
    return importlib.import_module(f"contrastkit.stored.version{number}")


class Stored:
    """A base for whatever may end up in a user's pickle."""

    def _stored(self) -> dict[str, Any]:
        """The attributes to store."""
        return vars(self)

    def _restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if type(self).__module__.startswith("contrastkit."):
            return blank, (type(self).__name__, VERSION), (VERSION, self._stored())
        return super().__reduce_ex__(protocol)  # A user's own coding.

    def __setstate__(self, state: tuple[int, dict[str, Any]] | dict[str, Any]) -> None:
        version, attributes = (1, state) if isinstance(state, dict) else state
        for number in range(version, VERSION):
            attributes = _version(number).migrated(type(self).__name__, attributes)
        self._restore(attributes)


class _FormerModules:
    """Lets pickle import the modules that version 1 had. Python asks this finder last."""

    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if name not in _FORMER_MODULES:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _version(1).former_class


sys.meta_path.append(_FormerModules())

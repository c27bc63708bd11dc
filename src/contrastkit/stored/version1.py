"""Open what release 0.1.0 pickled. Most classes have the attributes that they had then."""

from __future__ import annotations

from typing import Any

from contrastkit.stored import class_named

#: The classes of the modules that are gone, by the names that they had.
_NAMES = {
    "Equations": "Equations",
    "Explanation": "Explanation",
    "FormulaicReader": "Reader",
    "NullSpace": "NullSpace",
    "PatsyReader": "Reader",
    "Reading": "Reading",
    "Readings": "Readings",
    "_Portable": "Portable",
    "_Standardize": "Standardize",
}


def former_class(name: str) -> type:
    if name not in _NAMES:
        raise AttributeError(name)
    return class_named(_NAMES[name])


def migrated(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an object of that class as they are in version 2."""
    state = dict(state)
    if name == "Reader":  # It was its own engine.
        engine = class_named("PatsyEngine" if "_learned" in state else "FormulaicEngine")()
        vars(engine).update({key: state.pop(key) for key in list(state) if key.startswith("_")})
        state |= {"engine": engine, "namespace": state.pop("scope"), "text": None, "units": {}}
    elif name == "AuditReport":
        state |= {"_replay": state.pop("_formula"), "_terms": [], "_remarks": [], "absorbed": []}
    return state

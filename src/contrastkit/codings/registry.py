"""Make codings known by name inside formulas, behind the data's columns and the caller's names.

statsmodels evaluates some formulas without the caller's names: formulaic's in `predict`, and
patsy's in 0.14's `mixedlm` and on unpickling. `C(x, SeqDiff)` works there only because the
engine itself knows the name.
"""

from __future__ import annotations

import keyword
from collections.abc import Mapping
from typing import Any

import patsy.eval
from formulaic.transforms import TRANSFORMS

from contrastkit.codings.base import Coding
from contrastkit.errors import ContrastError

_known: dict[str, Any] = {}
_registered: set[str] = set()
#: patsy has no public way to add a name. Without its private one, it sees only the caller's.
_ENGINES: tuple[dict[str, Any], ...] = (TRANSFORMS, getattr(patsy.eval, "_builtins_dict", {}))


def register(**codings: Coding | type[Coding]) -> None:
    """Make each coding known to both engines under the given name: `register(Mine=MyCoding)`.

    A name registered here earlier is replaced. Any other name that an engine knows is refused.
    """
    for name, coding in codings.items():
        if not issubclass(coding if isinstance(coding, type) else type(coding), Coding):
            raise ContrastError(f"{name} must be a coding or a subclass of Coding, not {coding!r}.")
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ContrastError(f"{name!r} cannot be written in a formula; choose a plain name.")
        taken = any(names.get(name, coding) is not coding for names in _ENGINES)
        if taken and name not in _registered:
            raise ContrastError(f"An engine already knows the name {name}; choose another.")
    _registered.update(codings.keys() - _known.keys())
    for names in (_known, *_ENGINES):
        names.update(codings)


def offer(catalogue: Mapping[str, type[Coding]]) -> None:
    """Add our own codings, leaving alone any name that an engine already has."""
    for names in (_known, *_ENGINES):
        for name, coding in catalogue.items():
            names.setdefault(name, coding)


def known_codings() -> dict[str, Any]:
    """Our codings and the registered ones, by name."""
    return dict(_known)

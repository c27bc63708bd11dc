"""Make codings known by name inside formulaic's formulas.

statsmodels' `predict` evaluates a formulaic formula without the caller's names, so
`C(x, SeqDiff)` would fit and then fail to predict unless formulaic itself knows `SeqDiff`.
"""

from __future__ import annotations

import keyword
from collections.abc import Mapping
from typing import Any

from formulaic.transforms import TRANSFORMS

from contrastkit.codings.base import Coding
from contrastkit.errors import ContrastError

_known: dict[str, Any] = {}
_registered: set[str] = set()
_transforms: dict[str, Any] = TRANSFORMS


def register(**codings: Coding | type[Coding]) -> None:
    """Make each coding known to formulaic under the given name: `register(Mine=MyCoding)`.

    A name registered here earlier is replaced. Any other name that formulaic knows is refused.
    """
    for name, coding in codings.items():
        if not issubclass(coding if isinstance(coding, type) else type(coding), Coding):
            raise ContrastError(f"{name} must be a coding or a subclass of Coding, not {coding!r}.")
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ContrastError(f"{name!r} cannot be written in a formula; choose a plain name.")
        if _transforms.get(name, coding) is not coding and name not in _registered:
            raise ContrastError(f"formulaic already knows the name {name}; choose another.")
    _registered.update(name for name in codings if name not in _transforms)
    _known.update(codings)
    _transforms.update(codings)


def offer(catalogue: Mapping[str, type[Coding]]) -> None:
    """Add our own codings, leaving alone any name that formulaic already has."""
    for name, coding in catalogue.items():
        _known[name] = coding
        _transforms.setdefault(name, coding)


def known_codings() -> dict[str, Any]:
    """Our codings and the registered ones, by name."""
    return dict(_known)

"""Look at another library's objects without importing the library."""

from __future__ import annotations

import contextlib
import functools
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from contrastkit.errors import DesignError

#: Another library's model, fit or matrix.
Foreign: TypeAlias = Any


def library_of(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def class_names(kind: type, library: str) -> list[str]:
    """Those of a class and its bases that belong to a library, the most specific first."""
    return [base.__name__ for base in kind.__mro__ if library_of(base) == library]


def private(owner: Foreign, name: str) -> Any:
    """An attribute that its library does not promise to keep. The name may have dots."""
    try:
        return functools.reduce(getattr, name.split("."), owner)
    except AttributeError as error:
        library = library_of(type(owner))
        version = getattr(sys.modules.get(library), "__version__", "")
        raise DesignError(
            f"This {type(owner).__name__} has no {name}, which contrastkit reads. Either its data "
            f"were removed, or this version of {f'{library} {version}'.strip()} keeps them "
            "elsewhere. Fit it again, upgrade contrastkit, or give audit the formula and the data."
        ) from error


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """What goes wrong in a twin is found by looking at its result."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield

"""Make codings known by name inside formulas, behind the data's columns and the caller's names.

statsmodels evaluates some formulas without the caller's names: formulaic's in `predict`, and
patsy's in 0.14's `mixedlm` and on unpickling. `C(x, SeqDiff)` works there only because the
engine itself knows the name.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Mapping
from typing import Any

import patsy.eval
from formulaic.parser.types import Token
from formulaic.transforms import TRANSFORMS
from formulaic.utils.variables import Variable

from contrastkit.codings.base import Coding
from contrastkit.codings.trends import PATSY_TRANSFORMS
from contrastkit.errors import ContrastError

_known: dict[str, Any] = {}
_registered: set[str] = set()
#: patsy has no public way to add a name. Without its private one, it sees only the caller's.
_ENGINES: tuple[dict[str, Any], ...] = (TRANSFORMS, getattr(patsy.eval, "_builtins_dict", {}))
_ENGINES[1].update(PATSY_TRANSFORMS | _ENGINES[1])


def register(**codings: Coding | type[Coding]) -> None:
    """Make each coding known to both engines under the given name: `register(Mine=MyCoding)`.

    A name registered here earlier is replaced. Any other name that an engine knows is refused.
    """
    for name, coding in codings.items():
        if not _is_coding(coding):
            raise ContrastError(f"{name} must be a coding or a subclass of Coding, not {coding!r}.")
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ContrastError(f"{name!r} cannot be written in a formula; choose a plain name.")
        taken = any(names.get(name, coding) is not coding for names in _ENGINES)
        if taken and name not in _registered:
            raise ContrastError(f"An engine already knows the name {name}; choose another.")
    _registered.update(codings.keys() - _known.keys())
    for names in (_known, *_ENGINES):
        names.update(codings)


def offer(catalogue: Mapping[str, object]) -> None:
    """Add our own names, leaving alone any that an engine already has."""
    for names in (_known, *_ENGINES):
        for name, value in catalogue.items():
            names.setdefault(name, value)


def known_names() -> dict[str, object]:
    """All that we add to formulas: the codings, and `ObservedCells`."""
    return dict(_known)


def known_codings() -> dict[str, Coding | type[Coding]]:
    """Our codings and the registered ones, by name."""
    return {name: value for name, value in _known.items() if _is_coding(value)}


def _is_coding(value: object) -> bool:
    return issubclass(value if isinstance(value, type) else type(value), Coding)


def _required_variables(token: Token) -> set[Variable]:
    """The variables of a token, as formulaic would find them had we added no names.

    formulaic expands `.` to the columns that no token of the response requires, and takes no name
    in `TRANSFORMS` for a column. So it is shown our names in disguise, lest `np.log(Effects) ~ .`
    put the response on the right. `Formula.required_variables` does not come this way.
    """

    def disguised(word: re.Match[str]) -> str:
        ours = word[0] in _known and TRANSFORMS.get(word[0]) is _known[word[0]]
        return word[0] + _DISGUISE if ours else word[0]

    shown = token.copy_with_attrs(token=re.sub(r"\w+", disguised, token.token))
    return {
        Variable(variable.replace(_DISGUISE, ""), roles=variable.roles, source=variable.source)
        for variable in _stock_required_variables(shown)
    }


_DISGUISE = "__contrastkit__"
_stock_required_variables: Any = getattr(vars(Token).get("required_variables"), "fget", None)
if _stock_required_variables:  # A formulaic that expands `.` in another way is left as it is.
    Token.required_variables = property(_required_variables)

"""The sizes past which input is refused, before anything of that size is made."""

from __future__ import annotations

import os
from dataclasses import dataclass

from contrastkit.errors import DesignError


@dataclass(frozen=True)
class Limit:
    """The environment variable `CONTRASTKIT_MAX_<name>` takes the place of the default."""

    name: str
    default: int

    @property
    def variable(self) -> str:
        return f"CONTRASTKIT_MAX_{self.name}"

    @property
    def most(self) -> int:
        given = os.environ.get(self.variable, "").strip()
        try:
            return int(float(given)) if given else self.default
        except (ValueError, OverflowError):
            raise DesignError(f"{self.variable} must be a number, not {given!r}.") from None

    def check(
        self, size: int, found: str, way_out: str, error: type[ValueError] = DesignError
    ) -> None:
        """Refuse a size past the limit. `found` is a clause that states the size."""
        if size > self.most:
            raise error(
                f"{found}, and the limit is {self.most:,}. {way_out} The environment variable "
                f"{self.variable} raises the limit."
            )


#: The checker factors a square matrix of this side, which takes about a minute and 7 GB.
COLUMNS = Limit("COLUMNS", 20_000)
#: The absorbed effects that peeling leaves to a dense system, which then takes about two minutes.
SYMBOLS = Limit("SYMBOLS", 10_000)
#: The engines take minutes to expand and lay out many more.
TERMS = Limit("TERMS", 5_000)
#: The engines' parsers recurse, as does Python's.
NESTING = Limit("NESTING", 50)
#: A dense coding of this many levels takes 3.2 GB.
LEVELS = Limit("LEVELS", 20_000)
#: All pairs of 447 levels.
COMPARISONS = Limit("COMPARISONS", 100_000)
#: The entries of a table of weights, each of which is a Python object.
WEIGHTS = Limit("WEIGHTS", 20_000_000)
#: A file that is read into memory takes several times its unpacked size there.
BYTES = Limit("BYTES", 10**9)

"""Replace the error of a formula that failed by one that shows the corrected formula."""

from __future__ import annotations

import contextlib
import copy
import functools
import textwrap
import warnings
from collections.abc import Callable, Iterator

from formulaic.errors import DataMismatchWarning, FormulaicError

from contrastkit.data.columns import Columns
from contrastkit.data.tables import Table, open_table
from contrastkit.design.corrections.operators import Correction, correct
from contrastkit.engines import ENGINES
from contrastkit.engines.protocol import Formula, Namespace
from contrastkit.errors import ContrastError, DesignError, MiswrittenCodingError

_FAULTS = (DesignError, ContrastError, FormulaicError, SyntaxError)
#: No typed formula is longer, and a longer one would be slow to correct.
_LONGEST = 20_000
#: The lines of changes that a message has at most.
_CHANGES = 10


@contextlib.contextmanager
def suggesting(
    formula: Formula,
    data: Table | None,
    engine: str,
    namespace: Namespace,
    attempt: Callable[[str, Columns], object],
) -> Iterator[None]:
    """If the block fails on a formula that can be corrected, raise an error that says how.

    `attempt` does the block's work for another formula, on the table or on its first chunk. What it
    returns is never used: the user's next call may go to an engine, so the user must correct it.
    """
    try:
        yield
    except _FAULTS:
        if not (isinstance(formula, str) and len(formula) <= _LONGEST and engine in ENGINES):
            raise
        better = None
        # A guess that goes wrong must not hide the error that it was meant to explain.
        with contextlib.suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            columns = _copies(data)
            correction = correct(formula, columns, namespace, ENGINES[engine]())
            if correction.formula != formula or correction.obstacles:
                warnings.simplefilter("error", DataMismatchWarning)
                # If the attempt passes, then the formula was not the cause.
                if first := _failure(attempt, formula, columns):
                    again = functools.partial(_failure, attempt, correction.formula, columns)
                    better = _error(first, engine, correction, again)
        if better is None:
            raise
        raise better from None


def _copies(data: Table | None) -> Columns:
    """Terms that the user's call never reached are run too, and `np.log(x, z)` writes into z."""
    table = Columns() if data is None else open_table(data)
    columns = table if isinstance(table, Columns) else table.first(list(table))
    return Columns(columns, lambda name: copy.deepcopy(columns[name]), columns.index)


def _failure(
    attempt: Callable[[str, Columns], object], formula: str, columns: Columns
) -> Exception | None:
    try:
        attempt(formula, columns)
    except Exception as error:
        return error
    return None


def _error(
    first: Exception, engine: str, correction: Correction, again: Callable[[], Exception | None]
) -> DesignError | None:
    """None if the correction fails just as the formula did, and so is beside the point."""
    changes = list(dict.fromkeys(correction.changes))
    if len(changes) > _CHANGES:
        changes[_CHANGES - 1 :] = [f"There are {len(changes) - _CHANGES + 1:,} more changes."]
    lines = [*changes, *dict.fromkeys(correction.obstacles)]
    suggestion, last = None, []
    if correction.imports and not correction.obstacles:
        last = [f"After `{'; '.join(correction.imports)}`, try: {correction.formula}"]
    elif not correction.obstacles:
        if (remaining := again()) is None:
            suggestion, last = correction.formula, [f"Try: {correction.formula}"]
        elif str(remaining) == str(first):
            return None
        else:
            start = textwrap.shorten(correction.formula, 300, placeholder=" ...")
            last = [f"That gives {start}, which still fails. {remaining}"]
    kind = MiswrittenCodingError if isinstance(first, ContrastError) else DesignError
    heading = f"{engine} cannot read the formula as it is written."
    error = kind("\n".join([heading, *(f"  {line}" for line in lines), *last]))
    error.suggestion = suggestion
    return error

"""Read the files of Stata, SPSS and SAS, whose numbers may have labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.cli.readers.archives import check_size
from contrastkit.cli.readers.request import Request, say
from contrastkit.display.text import listing
from contrastkit.errors import DesignError, require


def stata(path: Path, request: Request) -> pd.DataFrame:
    def read(names: list[str]) -> pd.DataFrame:
        return pd.read_stata(path, columns=names, convert_categoricals=False)

    with pd.read_stata(path, iterator=True) as file:
        header, sets = list(file.variable_labels()), file.value_labels()
        # pandas has no public way to tell which set of labels a variable has.
        chosen = getattr(file, "_lbllist", None) or getattr(file, "lbllist", header)
    labels = {name: sets.get(key, {}) for name, key in zip(header, chosen)}
    return _table(header, read, labels, request, names_some_levels=True)


def spss(path: Path, request: Request) -> pd.DataFrame:
    return _by_readstat(require("pyreadstat", "spss", "Reading SPSS files").read_sav, path, request)


def sas(path: Path, request: Request) -> pd.DataFrame:
    library = require("pyreadstat", "sas", "Reading SAS files")
    with path.open("rb") as file:
        reader = library.read_xport if file.read(6) == b"HEADER" else library.read_sas7bdat
    return _by_readstat(functools.partial(reader, encoding=request.encoding), path, request)


def _by_readstat(reader: Any, path: Path, request: Request) -> pd.DataFrame:
    def read(names: list[str]) -> pd.DataFrame:
        return reader(str(path), usecols=names)[0]

    about = reader(str(path), metadataonly=True)[1]
    check_size(8 * (about.number_rows or 0) * about.number_columns, "it unpacks to about")
    return _table(about.column_names, read, about.variable_value_labels, request)


def _table(
    header: list[str],
    read: Callable[[list[str]], pd.DataFrame],
    labels: Mapping[str, Mapping[Any, str]],
    request: Request,
    names_some_levels: bool = False,
) -> pd.DataFrame:
    """The formula's columns, and empty ones for the rest, to which a misspelt name is matched.

    With `names_some_levels`, a factor takes the labels that it has even if it lacks others.
    """
    uses = request.uses
    names = dict(zip(header, uses.respelt(header)))
    needed = [old for old, name in names.items() if uses.needs(name)]
    try:
        frame = read(needed or header[:1])
    except (OverflowError, ValueError):
        for old in needed:
            try:
                read([old])
            except (OverflowError, ValueError) as error:
                raise DesignError(
                    f"{old} has a value that cannot be read, such as a date out of range "
                    f"({error}). Correct it, or save that column as plain numbers."
                ) from error
        raise
    for old in filter(labels.get, needed):
        is_factor = names_some_levels and names[old] in uses.factors - uses.values
        frame[old] = _labelled(frame[old], labels[old], is_factor)
    columns = {name: frame.get(old, np.nan) for old, name in names.items()}
    return pd.DataFrame(columns, frame.index)


def _labelled(column: pd.Series, labels: Mapping[Any, str], is_factor: bool) -> Any:
    """A numeric with a label for a code or two, such as 99 for "refused", is still a numeric."""
    values = sorted(column.dropna().unique().tolist())
    found = [value for value in values if value in labels]
    if is_factor or len(found) == len(values):
        levels = {value: labels.get(value, value) for value in values}
        return pd.Categorical(column.map(levels), list(dict.fromkeys(levels.values())))
    if found and pd.api.types.is_numeric_dtype(column):
        codes = listing((f"{value:.15g} is labelled {labels[value]!r}" for value in found), 4)
        say(
            f"{column.name} is read as numbers, since only some values have labels: {codes}. "
            "Such a code may mean missing. If it does, make it a missing value in the file."
        )
    return column

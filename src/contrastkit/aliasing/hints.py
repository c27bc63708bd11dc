"""Things about the data that cost no rank, but are probably not what was meant."""

from __future__ import annotations

import re
from collections.abc import Iterator

from contrastkit.codings.levels import shown
from contrastkit.design.checks import gaps_text
from contrastkit.display.text import count, listing
from contrastkit.engines.answers import Variable
from contrastkit.rank.moments import DesignMoments

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d,.]*|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
_CODE = re.compile(r"\s*0\d+\s*")


def hints(moments: DesignMoments, deficient: bool) -> list[str]:
    reader, found = moments.source.reader, list[str]()
    for variable in moments.design.variables.values():
        if variable.is_factor:
            meant = variable.name.startswith("C(") or variable.word in reader.options.contrasts
            found += _about(variable, meant or variable.declared)
    if deficient and moments.tally.dropped:
        found.append(f"Rows with missing values are left out: {gaps_text(moments.tally.dropped)}.")
    return list(dict.fromkeys(found))


def _about(factor: Variable, meant: bool) -> Iterator[str]:
    levels, word = factor.levels or [], factor.word
    if len(levels) == 1:
        yield f"{word} has only one level, {levels[0]!r}, so it compares nothing. Take it out."
    texts = [level for level in levels if isinstance(level, str)]
    others = [v for v in levels if isinstance(v, bool) or not _NUMBER.fullmatch(str(v))]
    mostly = 2 * len(others) < len(levels) > 1
    if mostly and not meant and not any(map(_CODE.fullmatch, texts)):
        yield (
            f"{word} is mostly numbers, but it is stored as {'text' if texts else 'objects'}"
            + (f" (it holds {shown(others)})" if others else "")
            + f", so it is treated as categorical, with {count(len(levels), 'level')}. Convert it "
            f"with pd.to_numeric, or write C({word}) if that is what you mean."
        )
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(text.strip().casefold(), []).append(text)
    if groups := [shown(group) for group in alike.values() if len(group) > 1]:
        yield f"{word} has levels that differ only in case or padding: {listing(groups, 4)}."

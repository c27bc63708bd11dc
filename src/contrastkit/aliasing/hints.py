"""Things about the data that cost no rank, but are probably not what was meant."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from contrastkit.codings.base import as_coding
from contrastkit.codings.levels import shown
from contrastkit.design.checks import gaps_text
from contrastkit.design.structure import Design
from contrastkit.display.text import count, listing
from contrastkit.engines.patsy_engine import original
from contrastkit.engines.protocol import Variable
from contrastkit.rank.effects import Absorption
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.weights import ZERO_WEIGHT

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d,.]*|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
#: "None" is left out, since it is often an answer.
_NO_VALUE = {"", "-", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n"}
_CODE = re.compile(r"\s*0\d+\s*")


def hints(moments: DesignMoments, absorption: Absorption, deficient: bool) -> list[str]:
    source, found = moments.source, list(moments.source.hints)
    given = source.reader.options.contrasts if source.reader else {}
    for name, variable in moments.design.variables.items():
        if variable.is_factor:
            is_absorbed = name in (source.absorbed or ())
            if variable.size == 1 and not is_absorbed:
                level = (variable.levels or [])[0]
                found.append(
                    f"{variable.word} has only one level, {level!r}, so it compares nothing. "
                    "Take it out."
                )
            if not (
                is_absorbed or name.startswith("C(") or variable.word in given or variable.declared
            ):
                found += _numbers_as_text(variable)
            found += [*_lookalikes(variable), *_placeholders(variable)]
    found += _void_bases(moments.own)
    if not source.synthetic:
        found += _about_absorbed(moments, absorption)
    words = {name: moments.design.variables[name].word for name in source.absorbed or ()}
    dropped = {words.get(name, name): n for name, n in moments.tally.dropped.items()}
    if zeros := dropped.pop(ZERO_WEIGHT, 0):
        found.append(f"Rows of weight zero count for nothing: {count(zeros, 'row')}.")
    if dropped and (deficient or words.keys() & moments.tally.dropped.keys()):
        found.append(f"Rows with missing values are left out: {gaps_text(dropped)}.")
    return list(dict.fromkeys(found))


def _numbers_as_text(factor: Variable) -> Iterator[str]:
    levels, word = factor.levels or [], factor.word
    texts = [level for level in levels if isinstance(level, str)]
    others = [v for v in levels if isinstance(v, bool) or not _NUMBER.fullmatch(str(v))]
    if 2 * len(others) < len(levels) > 1 and not any(map(_CODE.fullmatch, texts)):
        yield (
            f"{word} is mostly numbers, but it is stored as {'text' if texts else 'objects'}"
            + (f" (it holds {shown(others)})" if others else "")
            + f", so it is treated as categorical, with {count(len(levels), 'level')}. Convert it "
            f"with pd.to_numeric, or write C({word}) if that is what you mean."
        )


def _lookalikes(factor: Variable) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for level in factor.levels or ():
        if isinstance(level, str):
            alike.setdefault(_folded(level), []).append(level)
    if groups := [group for group in alike.values() if len(group) > 1]:
        padded = all(len({text.strip().casefold() for text in group}) == 1 for group in groups)
        how = "case or padding" if padded else "case, spaces, a full stop or the form of a letter"
        yield (
            f"{factor.word} has levels that differ only in {how}: "
            f"{listing(map(_told_apart, groups), 4)}. If they mean the same, merge them."
        )


def _placeholders(factor: Variable) -> Iterator[str]:
    texts = (level for level in factor.levels or () if isinstance(level, str))
    if found := [text for text in texts if text.strip().casefold() in _NO_VALUE]:
        are = "levels that look" if found[1:] else "a level that looks"
        yield (
            f"{factor.word} has {are} like missing values: {shown(found)}. Such rows are kept. "
            "To leave them out, make those values missing."
        )


def _folded(text: str) -> str:
    if not text.isascii():
        visible = (
            c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf"
        )
        text = "".join(visible).rstrip().rstrip("。")
    return "".join(text.casefold().split()).rstrip(".")


def _told_apart(group: list[str]) -> str:
    """Texts that would print the same are shown by their code points."""
    is_same = len({unicodedata.normalize("NFC", text) for text in group}) < len(group)
    return ascii(group) if is_same else shown(group)


def _void_bases(design: Design) -> Iterator[str]:
    for name, factor in design.variables.items():
        coding = as_coding(original(factor.contrast))
        bases = (getattr(coding, key, None) for key in ("base", "base_index", "reference"))
        if not any(isinstance(base, str | int | float | list | tuple) for base in bases):
            continue
        uses = [(b.term, p) for b in design.blocks for p in b.factors if p.variable == name]
        promoted = {term for term, part in uses if part.full and len(part.names) >= factor.size}
        if promoted and promoted == {term for term, _ in uses}:
            yield (
                f"The base given for {factor.word} does not apply in "
                f"{listing(sorted(map(design.word_for, promoted)))}, where the engine gives every "
                "level a column. To leave the base out there, use a contrastkit coding with "
                "promote=False."
            )


def _about_absorbed(moments: DesignMoments, absorption: Absorption) -> Iterator[str]:
    variables, cells = moments.design.variables, moments.cells
    if absorption.groups > 1:
        yield (
            f"{listing(variables[name].word for name in absorption.pair)} fall into "
            f"{absorption.groups:,} disconnected groups. Their effects can be compared only within "
            "a group."
        )
    if ties := moments.absorbed - absorption.rank - (absorption.groups - 1):
        words = listing(variables[name].word for name in moments.source.absorbed or ())
        ways = count(ties, "further way" if absorption.groups > 1 else "way")
        yield f"The effects of {words} are tied in {ways}, which costs no other coefficient."
    for name in moments.source.absorbed or ():
        assert cells is not None
        rows = np.bincount(cells.codes[name], cells.product(())[:, 0] ** 2)
        if n := int((np.rint(rows) == 1).sum()):
            yield (
                f"{variables[name].word} has {count(n, 'level')} with one row (singletons). Such "
                "rows are fitted exactly, and tell nothing about the other coefficients."
            )

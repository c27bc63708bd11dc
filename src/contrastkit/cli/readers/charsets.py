"""Find a text file's encoding, and give the text as UTF-8."""

from __future__ import annotations

import codecs
import functools
import re
import shutil
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from contrastkit.cli.readers.request import say
from contrastkit.errors import DesignError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: The code pages that spreadsheets write. Of two that fit equally well, the earlier is taken.
_CODE_PAGES = ["cp1252", "cp1251", "cp949", "cp932", "gb18030", "cp1250", "cp950", "cp1253"]
_CODE_PAGES += ["cp1254", "cp1255", "cp1256", "cp874", "euc_jp", "koi8_r", "cp866", "cp850"]
_CODE_PAGES += ["mac_roman"]
#: What words seldom have, in the letters of `_kind`: a late capital, two scripts, a run of
#: accents, a symbol among letters, or a rare character.
_ODD = re.compile(
    r"[alc][LC]|[aAlL][cC]|[cC][aAlL]|[lL]{3}|\b[lL]{2}\b|\ws(?=\w)|s[slLc]|[lLcC]s|[aA]ha|x"
)
_FOREIGN_CELL = re.compile(rb"[^,;\t\r\n\"\x80-\xff]{0,40}[\x80-\xff][^,;\t\r\n\"]*")
#: The bytes beyond ASCII are sought in this much of each block, and judged from this many cells.
_WINDOW, _CELLS = 1 << 16, 500
#: Stands for bytes that are not UTF-8 in a file that otherwise is. Unicode gives it to no text.
STRAY = "\ufdd0"
_STRAYS = "contrastkit.strays"


def _marked_stray(error: UnicodeError) -> tuple[str, int]:
    say(
        "The text has stray bytes that are not UTF-8. They are passed over in the columns that the "
        "formula does not use. --encoding gives another encoding."
    )
    return STRAY, error.end  # type: ignore[attr-defined]


codecs.register_error(_STRAYS, _marked_stray)


def as_utf8(path: Path, encoding: str | None, scratch: Path) -> Path:
    """The file itself if it is UTF-8 with line feeds, and otherwise a copy that is."""
    with path.open("rb") as file:
        start = file.read(_WINDOW)
    stated = encoding or _marked(start)
    is_clean = not stated and _is_utf8(path)
    encoding = stated or ("utf-8" if is_clean else _guessed(path))
    is_utf8 = encoding.lower().replace("-", "") in ("utf8", "utf8sig")
    is_old_mac = start.count(b"\r") > 2 * start.count(b"\n") + 1
    if not is_clean or is_old_mac:
        source, path = path, scratch / "utf-8"
        errors = _STRAYS if is_utf8 else "strict" if stated else "backslashreplace"
        try:
            with (
                source.open(encoding=encoding, errors=errors) as text,
                path.open("w", encoding="utf-8", newline="") as copy,
            ):
                shutil.copyfileobj(text, copy, 1 << 20)
        except LookupError:
            raise DesignError(f"--encoding takes a name such as cp1251, not {stated!r}.") from None
        except UnicodeError as error:
            raise DesignError(
                f"it is not all {encoding} ({error}). It may be cut short, or mix two encodings. "
                "Give another --encoding, or save it again as UTF-8."
            ) from error
        _is_utf8(path)
    return path


def _marked(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = (start[i:4000:2].count(0) for i in (0, 1))
    if max(even, odd) > 4 * min(even, odd) + min(len(start), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_WINDOW):
            if 0 in block:
                raise DesignError("it holds NUL bytes, so it is not text. Is it damaged?")
            yield block + file.readline(_WINDOW)


def _is_utf8(path: Path) -> bool:
    try:
        for _ in codecs.iterdecode(_blocks(path), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _guessed(path: Path) -> str:
    cells: dict[bytes, None] = {}
    for block in _blocks(path):
        if not block.isascii():
            cells |= dict.fromkeys(_FOREIGN_CELL.findall(block))
        if len(cells) >= _CELLS and not all(map(_decodes, cells)):
            break
    # Text in a code page is valid UTF-8 only by chance, and then seldom Latin.
    valid = [cell.decode() for cell in cells if _decodes(cell)]
    is_latin = any(re.search("[A-Za-z][À-ÿ]|[À-ÿ][a-z]", text) for text in valid)
    if is_latin or 2 * len(valid) >= len(cells):
        return "utf-8"
    encoding = _likeliest(b"\n".join(list(cells)[:_CELLS]))
    example = next(iter(cells)).decode(encoding, "backslashreplace")[:60]
    say(
        f"The text is not UTF-8, and is taken for {encoding}, as in {example!r}. If that is "
        "misspelt, give --encoding."
    )
    return encoding


def _decodes(cell: bytes) -> bool:
    return cell.decode(errors="ignore").encode() == cell


def _likeliest(text: bytes) -> str:
    """charset-normalizer needs more than a few short levels, so it only breaks ties."""
    oddities = {}
    for name in _CODE_PAGES:
        kinds = "".join(_kind(character, name) for character in text.decode(name, "replace"))
        oddities[name] = len(_ODD.findall(kinds)) + len(text) * ("?" in kinds)
    fewest = min(oddities.values()) + len(text) // 200
    names = [name for name in _CODE_PAGES if oddities[name] <= fewest]
    if names[0] == "cp1252":
        return names[0]
    import charset_normalizer

    scores = {name: 1.0 + rank for rank, name in enumerate(names)}
    for rank, name in enumerate(names):
        for match in charset_normalizer.from_bytes(text, cp_isolation=[name], threshold=1):
            scores[name] = match.chaos - match.coherence / 4 + rank / 16
    return min(scores, key=scores.__getitem__)


@functools.cache
def _kind(character: str, encoding: str) -> str:
    """a, l, c: ASCII, other Latin and other cased letters. h: caseless. s: symbol. x: rare."""
    name, category = unicodedata.name(character, ""), unicodedata.category(character)
    if character == "\ufffd":
        return "?"
    if character.isascii():
        return "a" if character.islower() else "A" if character.isupper() else " "
    is_rare = encoding in ("cp949", "gb18030") and min(character.encode(encoding)) < 0xA1
    is_rare |= name.startswith("HALFWIDTH") or (encoding == "cp949" and name.startswith("CJK"))
    if is_rare or category[0] == "C":
        return "x"
    if character in "µºª°²´" or category in ("Pd", "Pi", "Pf", "Zs"):  # noqa: RUF001
        return " "
    if category in ("Ll", "Lu"):
        letter = "l" if name.startswith("LATIN") else "c"
        return letter if category == "Ll" else letter.upper()
    return "h" if category[0] in "LM" else "s"

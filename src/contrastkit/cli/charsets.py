"""Find a text file's encoding, and give the text as UTF-8."""

from __future__ import annotations

import codecs
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from contrastkit.cli.request import say
from contrastkit.errors import DesignError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: The code pages that spreadsheets write, the commonest first.
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
_OTHERS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1253", "cp1255", "cp1256"]
_OTHERS += ["cp874", "koi8_r", "cp866"]
_FOREIGN_CELL = re.compile(rb"[^,;\t\r\n\"\x80-\xff]{0,40}[\x80-\xff][^,;\t\r\n\"]*")
#: The bytes beyond ASCII are sought in this much of each block, and judged from this many cells.
_WINDOW, _CELLS = 1 << 16, 500


def as_utf8(path: Path, encoding: str | None, scratch: Path) -> Path:
    """The file itself if it is UTF-8 with line feeds, and otherwise a copy that is."""
    with path.open("rb") as file:
        start = file.read(_WINDOW)
    stated = encoding or _marked(start)
    encoding = stated or ("utf-8" if _is_utf8(path) else _guessed(path))
    is_old_mac = start.count(b"\r") > 2 * start.count(b"\n") + 1
    if stated or encoding != "utf-8" or is_old_mac:
        source, path = path, scratch / "utf-8"
        errors = "strict" if stated else "backslashreplace"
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
        odd = next((cell for cell in cells if not _decodes(cell)), b"").decode(errors="replace")
        raise DesignError(
            f"it is mostly UTF-8, but {odd[:60]!r} is not. It may be cut short, or mix two "
            "encodings. Give its --encoding, or save it again as UTF-8."
        )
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
    import charset_normalizer

    # Latin scripts have an accent here and there, and the others whole words beyond ASCII.
    in_runs = sum(map(len, re.findall(rb"(?:[\x80-\xff]{2}[@-~]?){2,}[\x80-\xff]?", text)))
    is_latin = 2 * in_runs < len(re.findall(rb"[\x80-\xff]", text))
    names = _LATIN + _OTHERS if is_latin else _OTHERS + _LATIN
    scores = {}
    for rank, name in enumerate(names):
        for match in charset_normalizer.from_bytes(text, cp_isolation=[name], threshold=1):
            scores[name] = match.chaos + 0.02 * rank
    return min(scores, key=scores.__getitem__, default="cp1252")

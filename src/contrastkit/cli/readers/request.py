"""What the user asks of a file: the columns that the formula names, and how to read them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from contrastkit.codings.registry import known_names
from contrastkit.design.corrections import names
from contrastkit.display.text import listing
from contrastkit.engines import ENGINES, syntax
from contrastkit.errors import DesignError, warn

_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\.?\d[\w.]*|\w+(?:\.\w+)*|[=!<>]=|\S""")
_QUOTED = re.compile(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""")
_CLOSERS = (")", "`")
_NO_COLUMNS = {"np", "pd", "True", "False", "None"}


def say(message: str) -> None:
    """Tell the user of a guess. The command prints each message once."""
    warn(message, UserWarning)


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


@dataclass
class Uses:
    """The names that may be columns.

    Attributes:
        factors: Those made factors, as in `C(x)`.
        values: Those used as they are, as in `x` or `np.log(x)`.
        computed: Those of `values` that are inside a call.
        texts: Those used as text, as in `x.str[0]`.
        others: Those that are probably something else, such as a coding.
        every: Whether the formula has a dot, which stands for all columns.
        formula: The formula, with quotes around the names that need them once `quote` has run.
        beside: The other arguments of `scan`.
    """

    formula: str
    engine: str
    beside: tuple[Collection[str], Collection[str], str | None]
    factors: set[str] = field(default_factory=set)
    values: set[str] = field(default_factory=set)
    computed: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)
    every: bool = False

    @property
    def names(self) -> set[str]:
        return self.factors | self.values

    def needs(self, name: str) -> bool:
        return bool(name) and (self.every or name in self.names or name in self.others)

    @property
    def words(self) -> set[str]:
        """What a header may hold. Until one is found, `total cost` may be one name or two."""
        phrases = (
            p for marks in ("[~+*:|]", "[-~+*:|/^(),]") for p in re.split(marks, self.formula)
        )
        return {*map(folded, [*self.names, *self.others, *phrases])} - {"", "0", "1"}

    def quote(self, header: Sequence[str]) -> None:
        """Put quotes around the header's names in the formula, where the engine needs them."""
        if all(map(names.is_plain, [*header, *map(folded, header)])) and "`" not in self.formula:
            return
        defined = {*_NO_COLUMNS, *known_names(), *ENGINES[self.engine]().builtins}
        mentions = [
            m
            for m in names.ColumnFinder(header, defined.__contains__).mentions(self.formula)
            if folded(m.name) == folded(m.column)
            and not names.is_read_as_typed(m._replace(name=m.column), self.engine)
            and (m.typed != m.name or not names.is_plain(m.name))
        ]
        if mentions:
            formula = names.with_quotes(self.formula, mentions, self.engine)
            say(f"Some names of columns need quotes, so the formula is read as: {formula}")
            vars(self).update(vars(scan(formula, *self.beside, self.engine)))
            self.others.update(mention.column for mention in mentions)

    def respelt(self, header: Sequence[str]) -> list[str]:
        """The header, in the formula's spelling where the two differ only in case or form."""
        self.quote(header)
        result, changed = list(header), []
        places: dict[str, list[int]] = {}
        for i, column in enumerate(header):
            places.setdefault(folded(column), []).append(i)
        used = self.names
        for name in sorted(used.difference(header)):
            alike = places.get(folded(name), [])
            if len(alike) > 1:
                columns = listing((repr(header[i]) for i in alike), last=" or ")
                raise DesignError(f"{name} could be the column {columns}. Spell it as one of them.")
            if alike and result[alike[0]] not in used:
                result[alike[0]] = name
                changed.append(f"{header[alike[0]]!r} as {name}")
        if changed:
            say(
                f"Columns are matched without regard to case: {listing(changed)}. A name spelt as "
                "in the header is matched exactly."
            )
        return result


def scan(
    formula: str,
    categorical: Collection[str] = (),
    absorb: Collection[str] = (),
    weights: str | None = None,
    engine: str = "patsy",
) -> Uses:
    """Find the names from the tokens alone, since expanding a large formula takes long.

    >>> uses = scan("y ~ C(a, Dummy(base=2)) + C(b > 1) | c^d")
    >>> sorted(uses.factors), sorted(uses.values)
    (['a', 'c', 'd'], ['b', 'y'])
    """
    uses = Uses(
        formula, engine, (categorical, absorb, weights), {*categorical}, {weights or ""} - {""}
    )
    for text in absorb:  # A column's name as it stands, or what may follow a bar.
        for part in (text, *map(str.strip, re.split("[+:^]", text))):
            uses.factors |= {part, *scan(f"|{part}").factors} if part.endswith(_CLOSERS) else {part}
    tokens = ["", *_TOKEN.findall(_QUOTED.sub(r"`\2`", formula)), ""]
    calls: list[str] = []  # For each open bracket, its function; nothing if it only groups.
    # The parts after a bar name absorbed factors, except one of instruments, such as `x ~ z`.
    absorbs = ("~" not in part for part in syntax.split(formula, "|")[1:])
    past_bar = False
    for before, token, after in zip(tokens, tokens[1:], tokens[2:]):
        call = calls[-1] if calls else ""
        if token == "(" and before[-1:].isalnum():
            calls.append(before)
        elif token in ("(", "[", "{"):
            calls.append("I" if call or token != "(" else "")
        elif token in (")", "]", "}"):
            del calls[-1:]
        elif token == "," and call == "C":
            calls[-1] = "coding"
        elif token == "|":
            past_bar = past_bar if calls else next(absorbs, False)
        elif token == ".":
            uses.every |= not (call or before in (")", "]") or before.startswith("`"))
        elif token[0] == "`" or token.partition(".")[0].isidentifier():
            name = token.strip("`") if token[0] == "`" else token.partition(".")[0]
            uses.others.update({name, token} if after not in ("(", "=") else ())
            is_plain = token[0] == "`" or "." not in token
            is_argument = before in ("(", ",") and after in (")", ",")
            if (is_plain and after in ("(", "=")) or name in _NO_COLUMNS or "coding" in calls:
                continue
            if call:
                is_factor = call in ("C", "ObservedCells") and is_argument and is_plain
            else:
                is_factor = past_bar or name in categorical
            (uses.factors if is_factor else uses.values).add(name)
            if call and not is_factor:
                uses.computed.add(name)
            if token.split(".")[1:2] == ["str"]:
                uses.texts.add(name)
    return uses


@dataclass(frozen=True)
class Request:
    """Apart from `uses`, each field is the option of that name."""

    uses: Uses
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    keep_rows: bool = False
    decimal: str | None = None
    dates: str | None = None
    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()

"""Put dates in order, however they are written."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence

from contrastkit import limits
from contrastkit.cli.readers.request import say
from contrastkit.errors import DesignError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
#: English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_ENGLISH = "|".join(names[:3] for names in _MONTHS)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:[\d:.]+Z?)?")
_TIME = re.compile(
    r"[t, ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([-+]\d\d):?(\d\d))?$"
)
_FILLER = re.compile(
    r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b"
)
#: Dotted codes such as 1.2.10, and decimals such as 1.2024, are no dates.
_CODE = re.compile(r"\d+\.\d+|\d\.\d+\.\d\d?|\d+\.\d\.\d\d?")


def _moment(text: str, order: str) -> tuple[float, bool] | None:
    """The time in seconds, and whether it has a year. `order` decides what the text leaves open."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
    seconds = 0.0
    if time := _TIME.search(text):
        hour, minute, second, half, zone, zone_minutes = time.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        offset = int(zone or 0) * 60 + int(zone[:1] + zone_minutes or 0)
        seconds = (hours * 60 + int(minute) - offset) * 60 + float(second or 0)
        text = text[: time.start()]
    text = re.sub("|".join(unicodedata.normalize("NFD", c) for c in "年月日년월일"), " ", text)
    parts = re.findall(r"[a-z]+|[0-9]+|[^-/.,' ]", _FILLER.sub(" ", text))
    months = [_MONTH[part] for part in parts if part in _MONTH]
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    if len(parts) not in (2, 3) or len(months) + len(digits) < len(parts) or _CODE.fullmatch(text):
        return None
    if len(months) > 1 or (len(parts) == 2 and not months and 4 not in map(len, digits)):
        return None
    roles = "ymd" if len(digits[0]) == 4 else order
    if len(digits[-1]) == 4 and len(digits) > 1 and roles == "ymd":
        return None
    roles = roles.replace("m", "") if months else roles
    if len(parts) == 2 and 4 not in map(len, digits):  # 15-Jan and Jan 15 are days; Jan-24 is not.
        if not re.fullmatch(rf"\d+\W+(?:{_ENGLISH})\w*|(?:{_ENGLISH})\w*\W+\d+", text):
            return None
        is_day = order != "ymd" if text[0].isdigit() else order == "mdy" and "-" not in text
        roles, digits = "d" if is_day else "y", [digits[0].zfill(1 + text[0].isdigit())]
    elif len(parts) == 2:
        roles = roles.replace("d", "")
    found = {"y": "2000"} | dict(zip(roles, digits))
    if len(found["y"]) not in (2, 4):
        return None
    year = int(found["y"])
    year += 0 if len(found["y"]) == 4 else 2000 if year < 40 else 1900
    try:
        date = datetime.date(year, months[0] if months else int(found["m"]), int(found.get("d", 1)))
    except (ValueError, OverflowError):
        return None
    return (date.toordinal() * 86400 + seconds, "y" in roles) if 1500 <= year <= 2500 else None


def in_date_order(name: str, texts: Sequence[str], order: str | None) -> list[str] | None:
    """The texts by date, with any others last; None if they are no dates, or sort so as text."""
    if not 1 < len(texts) <= limits.LEVELS.most or all(map(_ISO.fullmatch, texts)):
        return None
    probe = texts[:: len(texts) // 20 + 1]
    if 2 * sum(any(_moment(t[:50], o) is not None for o in ORDERS) for t in probe) <= len(probe):
        return None
    readings = {
        o: {text: moment for text in texts if (moment := _moment(text[:50], o)) is not None}
        for o in ORDERS
    }
    most = max(map(len, readings.values()))
    fitting = [o for o in ORDERS if len(readings[o]) == most]
    if order and order not in fitting:
        text = next(text for text in readings[fitting[0]] if text not in readings[order])
        raise DesignError(f"in {name}, {text!r} is no date with the {ORDERS[order]} (--dates).")
    moments = readings[order or fitting[0]]
    spellings = {has_year: text for text, (_, has_year) in moments.items()}
    if len(spellings) > 1:
        say(
            f"{name} mixes dates that have a year, such as {spellings[True]!r}, with dates that "
            f"seem to have none, such as {spellings[False]!r}. So its levels are sorted as text. "
            "Write them alike, or give --dates ymd if each number is a year."
        )
        return None
    dates = sorted(sorted(moments), key=moments.__getitem__)
    others = sorted(set(texts) - set(dates))
    swapped = readings["mdy"] if not order and fitting[:2] == ["dmy", "mdy"] else moments
    if swapped.keys() != moments.keys() or dates != sorted(dates, key=swapped.__getitem__):
        text = next(text for text in dates if swapped.get(text) != moments[text])
        raise DesignError(
            f"in {name}, the day and month of {text!r} could be swapped, which changes the order "
            "of the levels. Say which comes first, with --dates dmy or --dates mdy."
        )
    is_open = not order and any(reading not in ({}, moments) for reading in readings.values())
    if dates == sorted(dates) and swapped == moments:
        return None
    say(
        f"The levels of {name} are put in date order, from {dates[0]!r} to {dates[-1]!r}"
        + (f", read with the {ORDERS[fitting[0]]}" if is_open else "")
        + (", though day and month could be swapped" if swapped != moments else "")
        + (f", and then those that are no dates, such as {others[0]!r}" if others else "")
        + ". --dates gives the order of day, month and year."
    )
    return dates + others

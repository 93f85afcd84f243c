"""What a cell of a user's table spells: a number, a date or a gap."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

from fempattern.case.dates import moment

type Cell = str | float | datetime

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-", "--", "\u2013", "\u2014"}
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4})?([T ].*)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?([T ].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})( .*)?")
_NAMED = re.compile(r"(?:(\d\d?)[- ])?([A-Za-z]{3,9})\.?[- ](?:(\d\d?),? )?(\d{4})( .*)?")
_PACKED = re.compile(r"(1[89]|2[0-2])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_CLOCK = re.compile(r"[T ]+(\d\d?)(:[\d:.]+) ?([AP]M)?(.*)", re.IGNORECASE)


def is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or is_number(cell) or is_date(cell)


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.fullmatch(_digits(cell)))


def number(cell: Cell, mark: str) -> float | None:
    """Given the decimal mark. A gap is NaN."""
    if isinstance(cell, float):
        return cell
    if (text := _digits(cell)).lower() in MISSING:
        return math.nan
    grouping = "," if mark == "." else "."
    is_sound = _NUMBER.fullmatch(text) and (grouping not in text or _GROUPED[grouping].fullmatch(text))
    with suppress(ValueError):
        if is_sound and math.isfinite(value := float(text.replace(grouping, "").replace(",", "."))):
            return value
    return None


def mark_in(cell: Cell) -> str | None:
    """The decimal mark that a number shows, or "?" for one like 1,234."""
    if not isinstance(cell, str) or not _NUMBER.fullmatch(text := _digits(cell)) or is_date(cell):
        return None
    if not (marks := re.findall("[.,]", text)):
        return None
    if len(marks) == 1:
        return "?" if _GROUPED[marks[0]].fullmatch(text) else marks[0]
    return marks[-1] if marks[-1] != marks[0] else "." if marks[0] == "," else ","


def is_date(cell: Cell) -> bool:
    """Whether it is meant as one, even if it cannot be read."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    if named := _NAMED.fullmatch(cell):
        return _month(named[2]) > 0
    return bool(_DATE.fullmatch(cell) and not re.fullmatch(r"\d*\.\d*", cell) and not _GROUPED["."].fullmatch(cell))


def is_packed_date(cell: Cell) -> bool:
    """As 20200331, which weather services write."""
    return bool(_PACKED.fullmatch(_text(cell)))


def day_is_first(cells: Iterable[Cell]) -> bool | None:
    """Of dates that end with their year, if they show it: by a day past the 12th, or by dots."""
    for found in filter(None, (_YEAR_LAST.fullmatch(cell) for cell in cells if isinstance(cell, str))):
        if found[2] == "." or max(int(found[1]), int(found[3])) > 12:
            return int(found[3]) <= 12
    return None


def date(cell: Cell, day_first: bool | None) -> datetime | None:
    if isinstance(cell, datetime):
        return cell
    if is_packed_date(text := _text(cell)):
        year, month, day, rest = text[:4], text[4:6], text[6:], ""
    elif is_date(text) and (found := _YEAR_FIRST.fullmatch(text)):
        year, month, day, rest = found.groups("")
    elif day_first is not None and (found := _YEAR_LAST.fullmatch(text)):
        first, _, second, year, rest = found.groups("")
        day, month = (first, second) if day_first else (second, first)
    elif found := _NAMED.fullmatch(text):
        before, name, after, year, rest = found.groups("")
        day, month = before + after, str(_month(name))
    else:
        return None
    with suppress(ValueError, OverflowError):
        return _at(f"{year}-{month:0>2}-{day or 1:0>2}", re.sub(r" ?(UTC|GMT)$", "", rest))
    return None


def _at(day: str, rest: str) -> datetime:
    """ISO 8601's reader takes neither 6:00, 6:00 PM nor 24:00."""
    if not (clock := _CLOCK.fullmatch(rest)):
        return moment(day + rest)
    hour, half = int(clock[1]), (clock[3] or "").upper()
    if hour > (12 if half else 24):
        raise ValueError(hour)
    hour = hour % 12 + 12 * (half == "PM") if half else hour
    return moment(f"{day} 00{clock[2]}{clock[4]}") + timedelta(hours=hour)


def _month(name: str) -> int:
    return next((k for k, month in enumerate(_MONTHS, start=1) if month.startswith(name.lower())), 0)


def _text(cell: Cell) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _digits(cell: Cell) -> str:
    if not (text := str(cell)).isascii():
        # Wide digits and thin spaces have plain forms, but so has the power in 10².
        text = re.sub(r"[\s\uff01-\uff5e]", lambda one: unicodedata.normalize("NFKC", one[0]), text)
    return _SPACED.sub("", text).replace("\u2212", "-")

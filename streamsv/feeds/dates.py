"""The common spellings of a date and a time of day."""

import re
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

_LONGEST = 80
_FIRST_SHORT_YEAR = 1969
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DATES = (
    r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[.日]?",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME}[-/, ]{{0,2}}{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]{{1,2}}{_YEAR}",
    rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<y>\d{4})[-/](?P<m>\d\d)$",
    rf"{_NAME}[- ](?P<y>\d{{4}})$",
)
_CLOCK = r"\d\d?(?::\d\d){1,2}(?:[.,:]\d{1,12})?|\d\d(?:\d\d(?:\d\d(?:[.,]?\d{1,9})?)?)?"
_ZONE = r"(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,5}|[a-z]+/[-a-z_/]+"
_REST = (
    rf"(?:(?:,? |[t_d-]| at )(?P<clock>{_CLOCK}) ?(?P<half>[ap]\.?m\b\.?)? ?(?P<zone>{_ZONE})?)?"
)
_SPELLINGS = [re.compile(_WEEKDAY + date + _REST, re.IGNORECASE | re.ASCII) for date in _DATES]
_TIME_OF_DAY = re.compile(
    r"\d\d?(?::\d\d){1,2}(?:[.,:]\d+)? ?(?:[ap]\.?m\.?)? ?" + f"(?:{_ZONE})?", re.I | re.ASCII
)
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? AM)$")
_SHARE_OF_A_DAY = re.compile(r"0[.,][0-9]{1,20}")
_DOTTED_CLOCK = re.compile(r"[0-9]{1,2}\.[0-9]{2}\.[0-9]{2}")


class OpenOrderError(ValueError):
    """Day or month may come first."""


class Spelled(NamedTuple):
    wall: datetime
    """To the second, with no zone."""
    nanoseconds: int
    zone: str | None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text.strip()) is not None


def joined(date: str, clock: str) -> str:
    """A date, which a spreadsheet may have given a midnight, and its time of day."""
    if _SHARE_OF_A_DAY.fullmatch(clock):
        milliseconds = round(float(clock.replace(",", ".")) * 86_400_000)
        clock = f"{datetime.min + timedelta(milliseconds=milliseconds):%H:%M:%S.%f}"
    elif _DOTTED_CLOCK.fullmatch(clock):
        clock = clock.replace(".", ":")
    return f"{_MIDNIGHT.sub('', date[:_LONGEST])} {clock}"


def is_date(text: str) -> bool:
    """In either order of day and month."""
    for order in ("dmy", "mdy", "ymd"):
        try:
            read_date(text, order)
        except ValueError:
            continue
        return True
    return False


def read_date(text: str, order: DateOrder | None) -> Spelled:
    text = " ".join(text.split())
    matches = (each.fullmatch(text) for each in _SPELLINGS if len(text) <= _LONGEST)
    match = next(filter(None, matches), None)
    if match is None:
        raise ValueError("no known spelling")
    hour, minute, second, nanoseconds = _clock(match["clock"] or "0", match["half"])
    wall = datetime(*_calendar_day(match.groupdict(), order), hour, minute, second)
    return Spelled(wall, nanoseconds, match["zone"])


def _calendar_day(parts: dict[str, str], order: DateOrder | None) -> tuple[int, int, int]:
    if "first" in parts:
        if order is None:
            raise OpenOrderError
        parts = dict(zip(order, (parts["first"], parts["second"], parts["y"]), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    month = _month(parts["name"]) if "name" in parts else int(parts["m"])
    return year, month, int(parts.get("d", 1))


def _month(name: str) -> int:
    return [each.startswith(name.lower()) for each in _MONTHS].index(True) + 1


def _clock(text: str, half: str | None) -> tuple[int, int, int, int]:
    if ":" in text:
        if text.count(":") == 1 and not text[-3] == ":":
            raise ValueError("minutes and seconds with no hour, as a spreadsheet shows them")
        hours, minutes, seconds, fraction, *_ = *re.split("[:.,]", text), "0", "0"
    else:
        hours, minutes, seconds, fraction = text[:2], text[2:4], text[4:6], text[6:].lstrip(".,")
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            raise ValueError("no hour of a 12-hour clock")
        hour = hour % 12 + 12 * (half[0] in "pP")
    return hour, int(minutes or 0), int(seconds or 0), int(fraction[:9].ljust(9, "0"))

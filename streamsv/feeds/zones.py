"""Time zones by name, and the hours that a change of clocks skips or repeats."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?[0-9]|2[0-3])(?::?([0-5][0-9]))?", re.IGNORECASE)


class ZoneError(ValueError):
    """Its text says what to do."""


@lru_cache(maxsize=256)
def find_zone(name: str) -> tzinfo | None:
    """An IANA name, or an offset such as -05:00."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def offset_of(wall: datetime, named: str | None, usual: tzinfo | None) -> timedelta:
    """What the clocks added to UTC. An hour that came twice is taken to be the first."""
    if named and named.isalpha() and find_zone(named) is not UTC:
        # CST and IST each stand for several zones, and EST is often written all year.
        for fold in (0, 1):
            moment = wall.replace(tzinfo=usual, fold=fold)
            if moment.tzname() == named.upper():
                return moment.utcoffset() or timedelta()
        raise ZoneError(f"give the zone that {named} stands for at that time, as --timezone")
    zone = find_zone(named) if named else usual or UTC
    if zone is None:
        raise ZoneError(f"there is no time zone {named}")
    if repeated_span(wall, zone) < timedelta():
        raise ZoneError(f"the clocks of {zone} skipped it, so check --timezone")
    return zone.utcoffset(wall) or timedelta()


def repeated_span(wall: datetime, zone: tzinfo) -> timedelta:
    """How much later this time came again. Negative if it never came at all."""
    first, second = zone.utcoffset(wall), zone.utcoffset(wall.replace(fold=1))
    return (first or timedelta()) - (second or timedelta())

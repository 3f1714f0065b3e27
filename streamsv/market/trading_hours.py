"""`--trading-hours`: the periods of the day in which ticks are accepted."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from streamsv.errors import UsageError
from streamsv.feeds.parsing.timestamps import DAY, MINUTE, SECOND
from streamsv.feeds.tick import short_repr

_MINUTES_A_DAY = DAY // MINUTE
_PERIOD = re.compile(r"([01]?[0-9]|2[0-4]):([0-5][0-9])-([01]?[0-9]|2[0-4]):([0-5][0-9])")


@dataclass(frozen=True)
class TradingHours:
    """Daily periods in one time zone. A period may span midnight."""

    periods: tuple[tuple[int, int], ...]
    """The minute of the day at which each opens, and the minutes that it lasts."""
    zone: str

    @classmethod
    def parse(cls, text: str) -> "TradingHours":
        spans, _, zone = text.strip().rpartition(" ")
        matches = [_PERIOD.fullmatch(span.strip()) for span in spans.split(",")]
        if not all(matches):
            raise UsageError(
                f"cannot use {short_repr(text)} as --trading-hours: write them with their "
                "zone, as in "
                "'09:30-16:00 America/New_York' or '09:00-11:30,12:30-15:30 Asia/Tokyo'"
            )
        periods = []
        for match in filter(None, matches):
            start, end = (60 * int(match[n]) + int(match[n + 1]) for n in (1, 3))
            periods.append((start % _MINUTES_A_DAY, (end - start - 1) % _MINUTES_A_DAY + 1))
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise UsageError(
                f"for --trading-hours, there is no time zone {short_repr(zone)}: "
                "give an IANA name, such as Europe/London or UTC"
            ) from None
        return cls(tuple(sorted(periods)), zone)

    def __str__(self) -> str:
        spans = (f"{_hh_mm(start)}-{_hh_mm(start + length)}" for start, length in self.periods)
        return f"{','.join(spans)} {self.zone}"

    @property
    def hours_per_day(self) -> float:
        return min(sum(length for _, length in self.periods) / 60, 24)

    def utc_offset(self, time: int) -> int:
        return utc_offset(self.zone, time)

    def includes(self, time: int) -> bool:
        return self.includes_local(time + self.utc_offset(time))

    def includes_local(self, local: int) -> bool:
        """Both ends are included, since a bar may be dated by its start or by its end."""
        return any((local - start * MINUTE) % DAY <= span * MINUTE for start, span in self.periods)


def utc_offset(zone: str, time: int) -> int:
    """The nanoseconds that a zone's clocks add to UTC at that time."""
    return _utc_offset(zone, time // (15 * MINUTE))


def _hh_mm(minutes: int) -> str:
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


@lru_cache(maxsize=1024)
def _utc_offset(zone: str, quarter_hour: int) -> int:
    with suppress(OverflowError, ValueError):  # In the first and last hours of the calendar.
        moment = datetime.fromtimestamp(quarter_hour * 900, UTC).astimezone(ZoneInfo(zone))
        return round(moment.utcoffset().total_seconds()) * SECOND  # type: ignore[union-attr]
    return 0

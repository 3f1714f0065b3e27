"""The periods in which a market is open, and a schedule that repeats every week."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Protocol

from streamsv.feeds.parsing.timestamps import SECOND
from streamsv.market.bar_interval import SECONDS_A_DAY
from streamsv.market.trading_hours import utc_offset

HOUR, DAY, WEEK = 3600.0, SECONDS_A_DAY, 7 * SECONDS_A_DAY
FRIDAY, SATURDAY = 4, 5

Hours = tuple[tuple[float, float], ...]
"""One trading day's openings and closes, from its local midnight. It may begin the day before."""


def weekday(day: int) -> int:
    """Monday is 0."""
    return (day + 3) % 7


class Period(NamedTuple):
    """A stretch of trading. Where a market does not close, one ends just as the next opens."""

    open: float
    close: float
    day: int
    """The trading day that it belongs to."""


class Schedule(Protocol):
    """Says when a market is open."""

    def periods(self, day: int) -> Sequence[Period]:
        """Those of one trading day, in order. A holiday has none."""

    def regular_week(self, day: int) -> "WeeklySchedule":
        """A week with no holiday, under the hours that hold on this day."""

    def covers(self, day: int) -> bool:
        """Whether that day's hours are on record, and are not only assumed."""


@dataclass(frozen=True)
class WeeklySchedule:
    """A `Schedule` with no holidays."""

    days: tuple[Hours, ...]
    """From Monday to Sunday."""
    zone: str | None = None
    fixed_offset: float = 0.0
    """What the local clock adds to UTC, if no zone is known."""

    @property
    def days_per_week(self) -> int:
        return sum(map(bool, self.days))

    def utc_offset(self, time: float) -> float:
        if self.zone is None:
            return self.fixed_offset
        return utc_offset(self.zone, int(time) * SECOND) / SECOND

    def periods(self, day: int) -> Sequence[Period]:
        return [
            Period(self._utc(day * DAY + start), self._utc(day * DAY + end), day)
            for start, end in self.days[weekday(day)]
        ]

    def _utc(self, local: float) -> float:
        return local - self.utc_offset(local - self.utc_offset(local))

    def regular_week(self, day: int) -> "WeeklySchedule":
        return self

    def covers(self, day: int) -> bool:
        return True


def on_weekdays(opening: float, close: float, zone: str) -> WeeklySchedule:
    return WeeklySchedule((((opening * HOUR, close * HOUR),),) * 5 + ((), ()), zone)


ALWAYS_OPEN = WeeklySchedule((((0.0, DAY),),) * 7)


def periods_from(schedule: Schedule, day: int) -> Iterator[Period]:
    """Without end."""
    for each in count(day):
        yield from schedule.periods(each)


def open_seconds(periods: Iterable[Period]) -> float:
    return sum(each.close - each.open for each in periods)

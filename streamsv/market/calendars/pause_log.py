"""A symbol's recent pauses in trading, and the weekly schedule that they show.

The hours are those in which most recent days were open. Of these, each weekday loses the part that
nights and weekends have mostly covered on that weekday. So one night gives the hours, one weekend
gives the week, and a holiday, a half day or an outage is outvoted.

A market that trades in scattered bursts is silent at every hour on most days, and would lose that
vote. Its hours are all but the longest stretch of the day in which it has never traded.
"""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsv.feeds.parsing.timestamps import SECOND
from streamsv.market import constants as tuned
from streamsv.market.calendars.schedule import (
    ALWAYS_OPEN,
    DAY,
    FRIDAY,
    HOUR,
    SATURDAY,
    WEEK,
    Hours,
    WeeklySchedule,
    weekday,
)
from streamsv.market.trading_hours import TradingHours
from streamsv.numerics.arrays import Doubles
from streamsv.state import Stateful

# The columns of the log: each pause in UTC, and by the market's own clock.
_START, _END, _LOCAL_START, _LOCAL_END = range(4)


class LearnedWeek(NamedTuple):
    """What a symbol's pauses show."""

    schedule: WeeklySchedule
    has_seen_weekend: bool
    is_scattered: bool = False
    """Whether it trades in bursts, so that a day's first and last trades can come at any hour."""


class PauseLog(Stateful):
    """The pauses between a symbol's observations, and the clock that its market keeps."""

    since: float | None = None
    """The log is complete from this time."""
    rows: Doubles = msgspec.field(default_factory=lambda: np.zeros((tuned.PAUSES_KEPT, 4)))
    """Oldest first. Unused rows are zero, and come before the others."""
    utc_offset: float = 0.0
    """What the market's clock adds to UTC, up to a constant."""

    def add(self, start: float, end: float, offset_at_start: float) -> None:
        if self.rows[0, _END] > self.rows[0, _START]:
            self.since = float(self.rows[0, _END])
        self.rows[:-1] = self.rows[1:]
        self.rows[-1] = start, end, start + offset_at_start, end + self.utc_offset

    def rewind(self, time: float) -> None:
        """Forget what came after this time, which a wrong date had passed."""
        kept = self.rows[self.rows[:, _END] <= time]
        self.rows = np.r_[np.zeros((len(self.rows) - len(kept), 4)), kept]
        self.since = time if self.since is None else min(self.since, time)

    def _recent(self, now: float) -> Doubles:
        rows = self.rows
        return rows[(rows[:, _END] > rows[:, _START]) & (rows[:, _END] > now - tuned.HOURS_MEMORY)]

    def pauses(self, now: float) -> list[list[float]]:
        """The start and the end of each recent one."""
        found: list[list[float]] = self._recent(now)[:, [_START, _END]].tolist()
        return found

    def schedule(self, now: float, hours: TradingHours | None) -> LearnedWeek:
        """The week that the pauses show.

        A time of day that has not been seen is open, unless it is outside the `hours`. A market
        that closes for the night is taken to close for the weekend too.
        """
        starts, ends = self._recent(now)[:, [_LOCAL_START, _LOCAL_END]].T
        first = max(now if self.since is None else self.since, now - tuned.HOURS_MEMORY)
        first, now = first + self.utc_offset, now + self.utc_offset
        if not (len(starts) or hours) and now - first >= WEEK:
            return LearnedWeek(replace(ALWAYS_OPEN, fixed_offset=self.utc_offset), True)
        given = [60.0 * (a + b) for a, n in (hours.periods if hours else ()) for b in (0, n)]
        edges = np.unique(np.r_[np.r_[0, first, now, given, starts, ends] % DAY, DAY])
        middles = (edges[:-1] + edges[1:]) / 2

        days = np.arange(first // DAY, now // DAY + 1, dtype=int)
        times = days[:, None] * DAY + middles
        pause = np.searchsorted(starts, times) - 1
        is_closed = times < np.r_[ends, -np.inf][pause]
        lengths = np.r_[ends - starts, 0][pause] * is_closed
        is_seen = (first < times) & (times < now) & (lengths <= tuned.LONGEST_CLOSURE)

        has_traded = (is_seen & ~is_closed).any(axis=1) | (days == days[-1])
        seen, closed = (each[has_traded].sum(axis=0) for each in (is_seen, is_seen & is_closed))
        assumed = [bool(hours and not hours.includes_local(int(t * SECOND))) for t in middles]
        if is_scattered := _is_scattered(edges, seen, closed):
            trades = np.r_[starts, ends, now]
            is_usually_open = ~(
                np.array(assumed) if hours else _night(edges, seen > closed, trades)
            )
            is_shut = lengths > tuned.SHORTEST_WEEKEND
        else:
            shares = np.where(seen, closed / np.maximum(seen, 1), assumed)
            is_usually_open = _usual_hours(edges, shares, is_single=seen == 1)
            nights = np.unique(pause[is_closed & ~is_usually_open])
            is_shut = (lengths > DAY) | (is_closed & np.isin(pause, nights))
        week = np.outer(tuned.OPEN_DAY_VOTES, np.ones(len(middles)))
        # No market's weekend takes in all of a day before Friday, but holidays can come in a row.
        weekdays = np.array([weekday(day) for day in days])
        has_vote = is_seen & (has_traded | (weekdays >= FRIDAY))[:, None]
        np.add.at(week, weekdays, np.where(is_shut, -1, times < now - tuned.VOTE_DELAY) * has_vote)

        # In every zone, this lies between the last close of one week and the next's first opening.
        into_weekend = (np.r_[times[is_seen], now] - 2 * DAY) % WEEK
        has_weekend = bool(((into_weekend > 6 * HOUR) & (into_weekend < 42 * HOUR)).any())
        runs = _open_runs(edges, (week > 0) & is_usually_open)
        usual_runs = _open_runs(edges, is_usually_open[None])
        day_end = _end_of_day(usual_runs, runs)
        by_day = _cut_into_days(runs, day_end)
        if not has_weekend and _closures(usual_runs, DAY):
            by_day = (*by_day[:SATURDAY], (), ())
        zone = hours.zone if hours else None
        by_day = by_day if any(by_day) else ALWAYS_OPEN.days
        return LearnedWeek(WeeklySchedule(by_day, zone, self.utc_offset), has_weekend, is_scattered)


_Runs = list[tuple[float, float]]


def _is_scattered(edges: Doubles, seen: NDArray[np.intp], closed: NDArray[np.intp]) -> bool:
    """Whether trading at a time on one day mostly meets a pause at that time on another.

    `seen` and `closed` count the days, for each time of day. A time that has been seen once counts
    as regular, or one late opening on the second day would decide.
    """
    trading = np.diff(edges) * (seen - closed)
    return bool(trading @ closed > tuned.MAX_SCATTER * trading @ np.maximum(seen - 1, 1))


def _night(edges: Doubles, has_traded: NDArray[np.bool_], trades: Doubles) -> NDArray[np.bool_]:
    """The longest stretch of the day between trades, unless chance could have left it empty.

    `trades` holds the times at which bursts began and ended, each of which is one of the edges.
    """
    times = np.unique(trades % DAY)
    spacings = np.diff(times, append=times[0] + DAY) * ~has_traded[np.searchsorted(edges, times)]
    start, length, bursts = times[spacings.argmax()], spacings.max(), (len(trades) + 1) // 2
    # A bound on the chance of so wide a spacing among uniform times (Fisher, 1929).
    is_night = bursts * (1 - length / DAY) ** (bursts - 1) < tuned.CHANCE_NIGHT
    middles = (edges[:-1] + edges[1:]) / 2
    is_within: NDArray[np.bool_] = (middles - start) % DAY < length * is_night
    return is_within


def _usual_hours(
    edges: Doubles, closed_shares: Doubles, is_single: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether each time of day is open, given the share of days on which it was closed.

    `is_single` marks the times that have been seen on one day only.
    """
    is_open, widths = closed_shares <= 0.5, np.diff(edges)

    def stretches() -> NDArray[np.intp]:
        """Numbers each stretch of open or closed times. One may run through midnight."""
        numbers: NDArray[np.intp] = np.cumsum(is_open != np.roll(is_open, 1))
        return numbers % max(numbers[-1], 1)

    # A thin market's chance silences are no closure, and one halt is no lunch break.
    numbers = stretches()
    lengths = np.bincount(numbers, widths)[numbers]
    is_sure = (closed_shares >= tuned.REGULAR_CLOSURE_SHARE) & (lengths >= tuned.SHORTEST_BREAK)
    is_sure &= ~is_single | (lengths >= 60 * tuned.MIN_CLOSURE)
    is_open |= np.bincount(numbers, is_sure)[numbers] == 0
    # Nor is a stray trade a period of trading.
    numbers = stretches()
    lengths = np.bincount(numbers, widths * is_open)
    is_open &= (lengths >= tuned.STUB_SHARE * lengths.max())[numbers]
    return is_open


def _open_runs(edges: Doubles, is_open: NDArray[np.bool_]) -> _Runs:
    """The start and end of each stretch of trading, in so many days."""
    times = np.r_[(np.arange(len(is_open))[:, None] * DAY + edges[:-1]).ravel(), len(is_open) * DAY]
    changes = times[np.flatnonzero(np.diff(np.r_[False, is_open.ravel(), False]))]
    return [(start, end) for start, end in changes.reshape(-1, 2).tolist()]


def _closures(runs: _Runs, cycle: float) -> list[tuple[float, float]]:
    """The length and the start of each."""
    openings = [start for start, _ in runs[1:]] + [start + cycle for start, _ in runs[:1]]
    pairs = zip(runs, openings, strict=True)
    return [(opening - end, end) for (_, end), opening in pairs if opening > end]


def _end_of_day(usual_runs: _Runs, week_runs: _Runs) -> float:
    """The time of day that divides trading days: in the night, or else where the weekend begins."""
    if nights := _closures(usual_runs, DAY):
        length, start = max(nights)
        return (start + length / 2) % DAY
    return max(_closures(week_runs, WEEK), default=(0.0, 0.0))[1] % DAY


def _cut_into_days(runs: _Runs, day_end: float) -> tuple[Hours, ...]:
    """A trading day takes the name of the day that holds most of it."""
    start = day_end - DAY * (day_end > DAY / 2)
    joined: _Runs = []
    for opening, close in ((a + shift, b + shift) for shift in (-WEEK, 0, WEEK) for a, b in runs):
        if joined and joined[-1][1] == opening:
            opening = joined.pop()[0]
        joined.append((opening, close))
    days = [
        [
            (max(opening - n * DAY, start), min(close - n * DAY, start + DAY))
            for opening, close in joined
            if opening - n * DAY < start + DAY and close - n * DAY > start
        ]
        for n in range(7)
    ]
    # A stub, such as a Sunday evening, is part of the trading day that it runs into or out of.
    lengths = [sum(close - opening for opening, close in day) for day in days]
    for n, length in enumerate(lengths):
        if 0 < length < tuned.STUB_SHARE * max(lengths):
            stub, days[n], before, after = days[n], [], days[n - 1], days[(n + 1) % 7]
            if before and before[-1][1] - DAY == stub[0][0]:
                before[-1] = (before[-1][0], stub[0][1] + DAY)
            elif after and after[0][0] + DAY == stub[-1][1]:
                after[0] = (stub[-1][0] - DAY, after[0][1])
    return tuple(map(tuple, days))

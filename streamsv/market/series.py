"""One symbol's ticks to its log returns."""

import math

import msgspec

from streamsv.feeds.tick import BadTickError, Reason, Tick
from streamsv.feeds.timestamps import SECOND, format_time
from streamsv.filters.protocol import State, nest, unnest
from streamsv.market.spacing import Spacing

# This many ticks in order, all inside a gap that the clock has jumped, show that the
# jump was a wrong date. Resent ticks never fall inside a gap.
_TICKS_TO_TURN_THE_CLOCK_BACK = 3


class Observation(msgspec.Struct, gc=False):
    time: int | None
    log_return: float
    interval: float | None
    elapsed: float
    """The intervals since the tick before."""


class Series:
    """Each tick in time order is one observation, but for a first price."""

    def __init__(self) -> None:
        self._log_price: float | None = None
        self._time: int | None = None
        self._time_before: int | None = None
        self._widest_gap = (0, 0)
        self._late_run = 0
        self._late_time = 0
        self._spacing = Spacing()

    def has_reached(self, time: int | None) -> bool:
        """Whether a tick of this time may have been observed already."""
        return time is None or self._time is None or time <= self._time

    def observe(self, tick: Tick) -> Observation | None:
        gap = 0.0 if tick.time is None else self._advance_clock(tick.time)
        if tick.is_return:
            # The price has moved by this return, so the last one seen is out of date.
            log_return, self._log_price = tick.value, None
        else:
            previous, self._log_price = self._log_price, math.log(tick.value)
            if previous is None:
                return None
            log_return = self._log_price - previous
        interval = None if tick.time is None else self._spacing.interval
        return Observation(tick.time, log_return, interval, self._spacing.in_intervals(gap))

    def _advance_clock(self, time: int) -> float:
        """Returns the seconds since the tick before, or 0 if they are not known."""
        gap = 0.0
        if self._time is not None and time < self._time:
            if not self._shows_misdating(time):
                raise BadTickError(
                    Reason.LATE,
                    f"{format_time(time)} comes after {format_time(self._time)}: "
                    "ticks must be oldest first",
                )
            self._time, self._widest_gap = time - 1, (0, 0)
        elif self._time is not None:
            gap = (time - self._time) / SECOND
            self._spacing.add(gap)
            if time - self._time > self._widest_gap[1] - self._widest_gap[0]:
                self._widest_gap = (self._time, time)
        if time != self._time:
            self._time_before, self._time = self._time, time
        self._late_run = 0
        return gap

    def _shows_misdating(self, late_time: int) -> bool:
        """Ticks dated far ahead must not make all that follow them late."""
        in_last_gap = self._time_before is None or self._time_before < late_time
        if not (in_last_gap or self._widest_gap[0] < late_time < self._widest_gap[1]):
            self._late_run = 0
            return False
        if not self._late_run or late_time < self._late_time:
            self._late_run = 1
        elif late_time > self._late_time:
            self._late_run += 1
        self._late_time = late_time
        return self._late_run >= _TICKS_TO_TURN_THE_CLOCK_BACK

    def save(self) -> State:
        known = {"log_price": self._log_price, "time": self._time, "time_before": self._time_before}
        return {
            **{name: value for name, value in known.items() if value is not None},
            "widest_gap_start": self._widest_gap[0],
            "widest_gap_end": self._widest_gap[1],
            "late_run": self._late_run,
            "late_time": self._late_time,
            **nest("spacing", self._spacing.save()),
        }

    def load(self, state: State) -> None:
        self._log_price = float(state["log_price"]) if "log_price" in state else None
        self._time = int(state["time"]) if "time" in state else None
        self._time_before = int(state["time_before"]) if "time_before" in state else None
        self._widest_gap = (int(state["widest_gap_start"]), int(state["widest_gap_end"]))
        self._late_run = int(state["late_run"])
        self._late_time = int(state["late_time"])
        self._spacing.load(unnest("spacing", state))

"""Local times in the hour that comes twice when clocks go back."""

from contextlib import suppress
from datetime import timedelta, tzinfo

from streamsv.feeds.timestamps import SECOND, wall_time
from streamsv.feeds.zones import repeated_span

# A tick that is merely late does not go back this far.
_LEAST_STEP_BACK = 15 * 60 * SECOND


class RepeatedHour:
    """A symbol's own order tells the second from the first."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._latest: dict[str, tuple[int, int]] = {}  # Each time, and the step to it.

    def settle(self, symbol: str, time: int) -> int:
        """`time` has been read as the first."""
        last, step = self._latest.get(symbol, (time, 0))
        if last - time >= _LEAST_STEP_BACK or (last == time and step >= _LEAST_STEP_BACK):
            with suppress(OverflowError):  # In the first and last hours of the calendar.
                span = repeated_span(wall_time(time, self._zone), self._zone)
                again = span // timedelta(seconds=1) * SECOND
                # Hourly bars name the hour twice, and trades may merely share a time.
                time += again if last > time or step == again else 0
        self._latest[symbol] = (time, time - last)
        return time

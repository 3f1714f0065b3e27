"""Nights, weekends and halts, recognized by their length alone. Times are in minutes.

Less happens while a market is shut. For the filter, a pause of t minutes lasts

    effective = min(t, T (t / T)^0.3),    where T is 30 minutes, or the mean gap if that is longer.
"""

import msgspec

from streamsv.market import constants as tuned
from streamsv.state import Stateful


def elapsed_minutes(gap: float, interval: float) -> float:
    """The time that a gap stands for. Both arguments are in seconds."""
    return max(gap, interval * (tuned.MIN_GAP_SHARE if gap else tuned.EQUAL_TIMES_GAP_SHARE)) / 60


class SessionGaps(Stateful):
    """Tells a pause in trading from an ordinary gap."""

    mean_gap: float = msgspec.field(name="usual", default=0.0)
    count: int = 0
    was_pause: bool = msgspec.field(name="was_gap", default=False)
    even_share: float = 1.0
    """Of recent gaps, that were one interval long."""

    @property
    def are_even(self) -> bool:
        """Whether the feed has a pace of its own, as bars do, so that a silence is no chance."""
        return self.even_share >= tuned.MIN_EVEN_SHARE

    def update_evenness(self, intervals: float) -> None:
        """With every gap, whatever the calendar makes of it."""
        is_even = abs(intervals - 1) <= tuned.EVEN_GAP_TOLERANCE
        self.even_share += (is_even - self.even_share) / min(self.count + 1, tuned.MEAN_GAP_MEMORY)

    def _longest_ordinary_gap(self) -> float:
        if not self.count:
            return tuned.MAX_FIRST_GAP
        return max(tuned.MIN_PAUSE, tuned.PAUSE_IN_MEAN_GAPS * self.mean_gap)

    def is_pause(self, minutes: float) -> bool:
        return minutes > self._longest_ordinary_gap()

    def update(self, minutes: float) -> None:
        limit, was_pause = self._longest_ordinary_gap(), self.was_pause
        self.was_pause = is_pause = minutes > limit
        # A lone night is left out of the mean: among hourly bars it would hide the next night.
        if not is_pause or (self.count and (minutes < tuned.MIN_CLOSURE or was_pause)):
            self.count += 1
            memory = min(self.count, tuned.MEAN_GAP_MEMORY)
            self.mean_gap += (min(minutes, limit) - self.mean_gap) / memory

    def effective_minutes(self, minutes: float) -> float:
        full = max(tuned.FULL_RATE_MINUTES, self.mean_gap)
        return float(min(minutes, full * (minutes / full) ** tuned.PAUSE_EXPONENT))

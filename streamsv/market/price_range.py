"""The range of prices between two samples, which is a second measurement of their variance.

Bars give it by their highs and lows. Among raw ticks, the extremes would be the bid and the ask,
however still the market stood. So ticks are first averaged over a few equal parts of the interval,
in which the bounce cancels, and the range is that of the averages.
"""

import math

from streamsv.feeds.tick import Tick
from streamsv.filters.zero_returns import LARGEST_RETURN
from streamsv.market import constants as tuned
from streamsv.market.bad_ticks import is_rounding
from streamsv.state import Stateful


class PriceRange(Stateful):
    """The extremes since the last sample: of the bars, and of the averages that are complete.

    They are log prices, or the prices themselves under --differences.
    """

    high: float = -math.inf
    low: float = math.inf
    highest_mean: float = -math.inf
    lowest_mean: float = math.inf
    means: int = 0
    # The average under way.
    part_end: int = 0
    total: float = 0.0
    count: int = 0

    def add(self, tick: Tick, span: int, are_differences: bool) -> None:
        """`span` is the sampling interval in nanoseconds, or 0 if every tick is a sample."""
        level = float if are_differences else math.log
        if (bar := tick.bar) and bar.high is not None and bar.low is not None:
            if bar.low <= bar.high and (are_differences or bar.low > 0):
                self.high, self.low = max(self.high, level(bar.high)), min(self.low, level(bar.low))
        elif span and tick.time is not None:
            if tick.time >= self.part_end or not self.count:
                self.start_part(tick.time, span)
            self.total += level(tick.value)
            self.count += 1

    def start_part(self, time: int, span: int) -> None:
        length = max(span // tuned.PARTS_OF_AN_INTERVAL, 1)
        self.part_end = (time // length + 1) * length
        if self.count:
            mean = self.total / self.count
            self.highest_mean = max(self.highest_mean, mean)
            self.lowest_mean = min(self.lowest_mean, mean)
            self.means, self.total, self.count = self.means + 1, 0.0, 0

    def measure(self, has_jumped: bool) -> float:
        """In the unit of a return. It is 0 if there is none, as for a flat bar or too few ticks."""
        high, low = self.high, self.low
        # The average under way is the sampled tick alone, with all its bounce, so it is left out.
        # The others may then have missed a jump.
        if high < low and self.means >= tuned.MIN_PARTS and not has_jumped:
            high, low = self.highest_mean, self.lowest_mean
        if not low < high or is_rounding(high - low, low):
            return 0.0
        return min(high - low, LARGEST_RETURN)

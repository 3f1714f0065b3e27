"""The user's options for sampling ticks."""

from dataclasses import dataclass
from typing import Any

from streamsv.market.trading_hours import TradingHours


@dataclass(frozen=True)
class SamplingOptions:
    """Which ticks become observations, and how their returns are computed."""

    interval: int | None = None
    """Nanoseconds between samples. 0 uses every tick, and None leaves it to the model."""
    hours: TradingHours | None = None
    differences: bool = False
    """Whether a return is the change in the price, and not in its logarithm."""
    no_ranges: bool = False

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `from_options`, as a snapshot stores them."""
        return {
            "interval": self.interval,
            "trading_hours": self.hours and str(self.hours),
            "differences": self.differences,
            "no_ranges": self.no_ranges,
        }

    @classmethod
    def from_options(
        cls, interval: int | None, trading_hours: str | None, differences: bool, no_ranges: bool
    ) -> "SamplingOptions":
        hours = None if trading_hours is None else TradingHours.parse(trading_hours)
        return cls(interval, hours, differences, no_ranges)

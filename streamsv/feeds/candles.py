"""Passes over the bars of a symbol whose trades or quotes are in the feed too.

A vendor's candle has the time of its start, and comes after the trades that it sums up.
"""

from collections.abc import Callable

from streamsv.feeds.tick import Tick
from streamsv.state import State, read_int

# A trade may be sent just after its candle. More such candles in a row mean that trades have ended.
SPARE_BARS = 3


class RedundantBars:
    """Tells the bars that repeat a symbol's trades from those that are its only prices."""

    def __init__(self, has_reached: Callable[[Tick], bool]) -> None:
        """`has_reached` says whether the ticks in use have come as far as this one's time."""
        self._has_reached = has_reached
        # For each symbol whose last tick in use was no bar: how many more bars to pass over.
        self._spare: dict[str, int] = {}

    def note_used(self, tick: Tick) -> None:
        if tick.bar:
            self._spare.pop(tick.symbol, None)
        elif tick.symbol not in self._spare:
            self._spare[tick.symbol] = 0

    def passes_over(self, tick: Tick) -> bool:
        if not tick.bar or tick.time is None or tick.symbol not in self._spare:
            return False
        if self._has_reached(tick):
            self._spare[tick.symbol] = SPARE_BARS
        elif not self._spare[tick.symbol]:
            return False  # No bar has overlapped a trade. A row among bars may have only its close.
        elif tick.bar.high != tick.bar.low:  # Some vendors send flat bars while nothing trades.
            self._spare[tick.symbol] -= 1
        return True

    def save(self) -> State:
        return {**self._spare}

    def load(self, state: State) -> None:
        self._spare = {symbol: read_int(state, symbol) for symbol in state}

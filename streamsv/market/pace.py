"""Whether a series is intraday, or daily and slower."""

from streamsv.market.spacing import SECONDS_A_DAY, SHORTEST_DAILY_GAP
from streamsv.market.stateful import Stateful

# A change of pace starts the filter anew, so it takes this many gaps of the other kind in
# a row, or as many as there have been of the present kind.
_GAPS_TO_BECOME_INTRADAY = 3
_GAPS_TO_BECOME_DAILY = 32

_DRIFT_OF_A_CLOSE = 4 * 3600.0


class Pace(Stateful):
    is_intraday: bool = False
    agreeing: int = 0
    contrary: int = 0

    def add(self, gap: float) -> bool:
        """Takes the seconds between two observations. Returns whether the pace changes."""
        is_short = gap < SHORTEST_DAILY_GAP
        if not self.agreeing and gap < 5 * SECONDS_A_DAY:
            # From a close to an opening is not from one day to another.
            days = round(gap / SECONDS_A_DAY)
            is_short |= abs(gap - days * SECONDS_A_DAY) > _DRIFT_OF_A_CLOSE
        if is_short == self.is_intraday:
            self.agreeing, self.contrary = self.agreeing + 1, 0
            return False
        self.contrary += 1
        needed = _GAPS_TO_BECOME_INTRADAY if is_short else _GAPS_TO_BECOME_DAILY
        if self.contrary < min(needed, self.agreeing + self.is_intraday):
            return False
        self.is_intraday, self.agreeing, self.contrary = is_short, self.contrary, 0
        return True

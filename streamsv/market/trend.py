"""Returns that go on from bar to bar, as a cash index's do because some of its stocks have yet to
trade (Lo and MacKinlay, 1990).

    r[t] = a r[t-1] + b r[t-2] + e[t]

a and b follow from the first two autocorrelations, by the Yule-Walker equations. Both are 0 unless
the first is clearly positive. The filter's variance is that of e.
"""

import math

from streamsv.market import constants as tuned
from streamsv.state import Stateful


class Trend(Stateful):
    """Estimates the trend in one symbol's intraday returns."""

    first_slope: float = 0.0  # a
    second_slope: float = 0.0  # b
    explained: float = 0.0
    """The share of a return's variance that they foretell."""
    last: float = 0.0
    before_last: float = 0.0
    # Decaying sums over returns, each in units of its recent sd.
    squares: float = 0.0
    first_products: float = 0.0
    second_products: float = 0.0
    products_variance: float = 0.0

    @property
    def expected(self) -> float:
        """The next return."""
        return self.first_slope * self.last + self.second_slope * self.before_last

    @property
    def variance_ratio(self) -> float:
        """Of a long sum of returns, to the sum of their variances."""
        return (1 - self.explained) / (1 - self.first_slope - self.second_slope) ** 2

    def over_steps(self, steps: float, measured_ratio: float | None) -> tuple[float, float]:
        """The mean of the sum of the next returns, and its variance over that of as many e.

        Later lags can take back part of a trend. So a long sum tends to the variance ratio that
        whole days have shown, if there is one.
        """
        a, b = self.first_slope, self.second_slope
        if not a or steps <= 1:
            return steps * self.expected, 1.0
        count = min(round(steps), tuned.MAX_TREND_STEPS)
        mean = squares = effect = earlier_effect = 0.0
        last, before_last = self.last, self.before_last
        for _ in range(count):
            last, before_last = a * last + b * before_last, last
            effect, earlier_effect = 1 + a * effect + b * earlier_effect, effect
            mean, squares = mean + last, squares + effect * effect
        factor = (squares + (steps - count) * effect * effect) / steps
        if measured_ratio and steps > tuned.TRUSTED_TREND_STEPS:
            weight = 1 - tuned.TRUSTED_TREND_STEPS / steps
            factor *= 1 + weight * (measured_ratio / self.variance_ratio - 1)
        return mean, factor

    def interrupt(self) -> None:
        """No trend runs across a pause."""
        self.last = self.before_last = 0.0

    def update(self, move: float, mean_square: float, are_steps_even: bool) -> None:
        """Between sparse trades, the last return says little of any one span of time, so the slopes
        are 0 unless the steps are even."""
        limit = math.sqrt(tuned.TREND_CLIP * mean_square)
        move = min(max(move, -limit), limit)
        if mean_square > tuned.MIN_RATE:
            kept, weighted = 1 - 1 / tuned.NOISE_MEMORY, move / mean_square
            product = weighted * min(max(self.last, -limit), limit)
            self.squares = kept * self.squares + weighted * move
            self.first_products = kept * self.first_products + product
            self.second_products *= kept
            self.second_products += weighted * min(max(self.before_last, -limit), limit)
            self.products_variance = kept * kept * self.products_variance + product * product
        self.before_last, self.last = self.last, move
        self.first_slope = self.second_slope = self.explained = 0.0
        if are_steps_even and self.first_products > 0 and self.squares > tuned.BURN_IN_RETURNS:
            # An autocorrelation within chance counts as none, and one far beyond counts in full.
            chance = tuned.TREND_SDS**2 * self.products_variance / self.first_products**2
            if chance < 1:
                self._solve((1 - chance * chance) / self.squares)

    def _solve(self, scale: float) -> None:
        first = min(scale * self.first_products, tuned.MAX_TREND)
        second = (scale * self.second_products - first * first) / (1 - first * first)
        # These bounds keep the returns stationary, and the sum of the slopes within the limit.
        b = min(max(second, -first), (tuned.MAX_TREND - first) / (1 - first))
        self.first_slope, self.second_slope = first * (1 - b), b
        self.explained = 1 - (1 - first * first) * (1 - b * b)

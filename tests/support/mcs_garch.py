"""The multiplicative component GARCH of Engle and Sokalska (2012). Nothing here uses streamsv.

A return's variance is a daily level, times a factor for the time of day, times a unit GARCH(1, 1).
Each part is made from earlier returns alone. Only the step and the times of day that trade come
from the whole file, as knowledge of the calendar.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.support.blocks import block_error
from tests.support.intraday import nanoseconds

HORIZONS = (5, 15, 60)  # minutes
PROXIES = {
    "realised": "the sum of squared five-minute returns",
    # Noisier, but unbiased where returns trend or bounce.
    "square": "the window's own squared return",
}

_SHORTEST_STEP = 300
_LEVEL_DAYS = (1, 5, 22)
_PERSISTENCES = (0.8, 0.9, 0.95, 0.98, 0.995)
_ALPHAS = (0.03, 0.06, 0.1, 0.15, 0.2)
_PRIOR_DAYS = 2  # The weight of a prior that a time of day is like any other.
_TRADED_SHARE = 0.05  # A time of day with a price on fewer days than this is a break.


def returns_by_day(prices):
    """From a table as in `desk`: the step in seconds, and the start and the return of each step.

    The last two have a row for each day and a column for each time of day, and are NaN outside
    the day's trading. A step is five minutes, or one bar if that is longer. Nights are left out,
    so a day's first return runs from its opening price.
    """
    prices = prices[prices["is_open"]]
    usual_gap = prices["seconds"].diff().mode()[0]
    step = max(_SHORTEST_STEP, usual_gap) if "open" in prices else _SHORTEST_STEP
    table = pd.concat(_steps(day, step) for _, day in prices.groupby("day"))
    table = table[table.groupby("slot")["traded"].transform("mean") > _TRADED_SHARE]
    starts, returns = (
        table.pivot(index="day", columns="slot", values=n) for n in ("start", "return")
    )
    return step, starts.to_numpy(), returns.to_numpy()


def _steps(day, step):
    """One day's. A bar is stamped with its end, and so belongs to the step that ends with it."""
    seconds, offset = day["seconds"].to_numpy(), day["offset"].iloc[-1]
    levels = np.log(np.r_[day.get("open", day["price"]).iloc[0], day["price"]])
    edges = step * np.arange(np.ceil(seconds[0] / step) - 1, np.ceil(seconds[-1] / step) + 1)
    latest = np.searchsorted(seconds, edges + 1e-3)
    latest[0] = 0
    dates, times = np.divmod(edges[:-1] + offset, 86_400)
    table = pd.DataFrame(
        {"slot": times // step, "start": edges[:-1], "return": np.diff(levels[latest])}
    ).assign(day=day["day"].iloc[0], traded=np.diff(latest) > 0)
    # A stub from another date would put the day's steps out of order.
    return table[dates == (np.median(seconds) + offset) // 86_400]


def forecasts(returns, steps):
    """At the start of each step, the variance of the sum of so many. NaN on the first day."""
    squares = pd.DataFrame(returns**2)
    daily = squares.mean(axis=1).where(lambda each: each > 0).ffill()
    level = sum(daily.rolling(days, 1).mean() for days in _LEVEL_DAYS).shift() / len(_LEVEL_DAYS)
    shares = squares.div(daily, axis=0)
    sums, counts = (each.cumsum().shift() for each in (shares.fillna(0), shares.notna()))
    scales = ((sums + _PRIOR_DAYS) / (counts + _PRIOR_DAYS)).mul(level, axis=0).to_numpy()

    is_known = np.isfinite(returns * scales)
    persistence, unit = np.full((2, *returns.shape), np.nan)
    persistence[is_known], unit[is_known] = _best_garch((returns**2 / scales)[is_known])
    return sum(
        _later(scales, ahead) * (1 + (unit - 1) * persistence**ahead) for ahead in range(steps)
    )


def _best_garch(squares):
    """Before each square, the persistence and the variance of the GARCH that has done best."""
    grid = np.array(list(product(_PERSISTENCES, _ALPHAS)))
    excess = np.r_[0, squares[:-1] - 1]
    variances = 1 + np.array([lfilter([alpha], [1, alpha - both], excess) for both, alpha in grid])
    losses = np.cumsum(np.log(variances) + squares / variances, axis=1)
    best = np.r_[len(grid) // 2, losses.argmin(axis=0)[:-1]]
    return grid[best, 0], variances[best, np.arange(len(squares))]


def _later(table, steps):
    """Each day's values so many steps on."""
    return np.pad(table, ((0, 0), (0, steps)), constant_values=np.nan)[:, steps:]


def windows(prices, minutes):
    """The `start`, each proxy of PROXIES and the `rival` forecast, by window of so many minutes.

    One begins at each step of the second half of the days, but for a day's first step: a forecast
    from before it would cover the night too. There are none if a bar is longer than the window.
    """
    step, starts, returns = returns_by_day(prices)
    steps = int(60 * minutes // step)
    if not steps:
        return pd.DataFrame(columns=["start", *PROXIES, "rival"])
    parts = np.array([_later(returns, ahead) for ahead in range(steps)])
    counts = _later(starts, steps - 1) - starts == (steps - 1) * step
    counts &= np.isfinite(starts).cumsum(axis=1) > 1
    counts[: len(starts) // 2] = False
    table = {
        "start": starts,
        "realised": (parts**2).sum(axis=0),
        "square": parts.sum(axis=0) ** 2,
        "rival": forecasts(returns, steps),
    }
    return pd.DataFrame({n: each[counts] for n, each in table.items()}).dropna()


def lead(timestamps, volatilities, scored, proxy="realised"):
    """The rival's mean QLIKE loss less that of the latest forecast at each start, and its error."""
    latest = np.searchsorted(nanoseconds(timestamps) / 1e9, scored["start"] + 1e-3) - 1
    ours, theirs = np.asarray(volatilities, float)[latest] ** 2, scored["rival"].to_numpy()
    assert latest.min() >= 0, "a window begins before the first record"
    assert np.isfinite(ours).all(), "a record has no forecast"
    leads = np.log(theirs / ours) + scored[proxy].to_numpy() * (1 / theirs - 1 / ours)
    return leads.mean(), block_error(leads)

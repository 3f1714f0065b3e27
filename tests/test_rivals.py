"""No rival looks ahead: when the future changes, its earlier forecasts stay, but not the next."""

import numpy as np
import pandas as pd
import pytest

from tests.support import contest, desk, intraday, mcs_garch, range_garch, rivals
from tests.support.data import simulated_returns


def two_futures(count, known, **options):
    """Two series of returns that agree only in the first `known`. The second turns far wilder."""
    returns = simulated_returns(count, **options)
    return returns, np.r_[returns[:known], 8 * simulated_returns(count - known, seed=1, **options)]


def assert_parts_after(count, first, second):
    """The first `count` forecasts are the same, and the very next is not."""
    first, second = np.asarray(first), np.asarray(second)
    assert np.isfinite(first[count - 1 : count + 1]).all()
    np.testing.assert_array_equal(first[:count], second[:count])
    assert first[count] != second[count]


def bars_of(returns):
    levels = np.r_[0, np.cumsum(returns)]
    opens = levels - 0.8 * np.r_[0, returns]
    beyond = np.abs(np.r_[0, returns]) * np.random.default_rng(2).exponential(size=(2, len(levels)))
    high, low = np.maximum(opens, levels) + beyond[0], np.minimum(opens, levels) - beyond[1]
    return np.exp(pd.DataFrame({"open": opens, "high": high, "low": low, "close": levels}))


# The future begins with the day of a refit, or between two refits.
@pytest.mark.parametrize("known", [rivals.WARM_UP + rivals.REFIT_EVERY, rivals.WARM_UP + 100])
def test_daily_rivals(known):
    futures = two_futures(rivals.WARM_UP + rivals.REFIT_EVERY + 30, known)
    first, second = (rivals.forecasts_from_bars(bars_of(each)) for each in futures)
    for rival in (*rivals.RIVALS, "gjr_range"):
        days = known - rivals.WARM_UP
        # The first changed return has a new score, under the forecast from before it.
        assert_parts_after(days, first[f"{rival}_score"], second[f"{rival}_score"])
        assert_parts_after(days + 1, first[f"{rival}_var"], second[f"{rival}_var"])


def test_a_bad_range_is_clipped_against_earlier_days_alone():
    bars = pd.DataFrame({"open": 1.0, "high": np.exp(0.01), "low": 1.0, "close": np.ones(200)})
    bars.loc[100, "high"], bars.loc[101:, "high"] = 1.0, 10.0
    usual = 0.5 * 0.01**2
    assert range_garch.range_variances(bars)[98:101] / usual == pytest.approx([1, 0.03, 30])


def test_gjr_with_squared_returns_for_ranges_agrees_with_arch():
    returns = simulated_returns(1500)
    ours, _ = range_garch.refitted(returns, returns**2, rivals.WARM_UP, rivals.REFIT_EVERY)
    # They differ in the first variance and in demeaning, by far less than the leads that count.
    assert ours.mean() == pytest.approx(rivals.forecasts(returns)["gjr_score"].mean(), abs=0.001)


@pytest.mark.parametrize("known", [62, 63, 70])
def test_log_har(known):
    first, second = (desk.log_har(pd.Series(each**2)) for each in two_futures(100, known))
    assert_parts_after(known, first, second)


@pytest.mark.parametrize("minutes", mcs_garch.HORIZONS)
@pytest.mark.parametrize(
    ("name", "moment"),
    [
        ("btc_5m", "2024-01-17T12:00Z"),
        ("aapl_15m", "2024-01-17T17:00Z"),
        # This market's day runs from 17:00 in New York. These are before and after its midnight.
        ("usdjpy_15m", "2024-01-17T02:00Z"),
        ("usdjpy_15m", "2024-01-17T12:00Z"),
    ],
)
def test_mcs_garch(name, moment, minutes, tmp_path, monkeypatch):
    """On made-up prices, under the hours of a real series."""
    times = pd.date_range("2024-01-08T00:05Z", periods=12 * 288, freq="5min")
    known, tables = times.get_loc(moment) + 1, []
    monkeypatch.setattr(desk, "series_file", lambda _: tmp_path / "prices.csv")
    for returns in two_futures(len(times), known, mu=-14.0):
        table = pd.DataFrame({"timestamp": times, "price": np.exp(returns.cumsum())})
        table.to_csv(tmp_path / "prices.csv")
        tables.append(mcs_garch.windows(desk.real_prices(name), minutes).sort_values("start"))
    first, second = tables
    count = (first["start"] <= pd.Timestamp(moment).timestamp()).sum()
    assert_parts_after(count, first["rival"], second["rival"])
    for proxy in mcs_garch.PROXIES:  # A window holds just the returns after its start.
        assert_parts_after(count - minutes // 5, first[proxy], second[proxy])


@pytest.mark.parametrize("half_life", intraday.HALF_LIVES)
def test_intraday_ewmas(half_life):
    times = 60 * 10**9 * np.arange(601)
    first, second = (
        intraday.make_grid(times, np.r_[0, each.cumsum()], np.zeros(601, int)).ewma[half_life]
        for each in two_futures(600, 300)
    )
    assert_parts_after(300 // 5 + 1, first, second)


def test_a_shock_is_told_by_the_forecast_before_it_and_judged_by_the_pit_after_it():
    records = pd.DataFrame(
        {
            "return": [9, 7, 7, 5, -7, 0, 7],
            "forecasts": [[{"name": "1", "volatility": sd}] for sd in (1, 2, 1, 1, 1, 1, 1)],
            "pit": [0.5, 0.999, 0.995, 0.999, 0.001, 0.02, 0.999],
            "flags": [["jump"]] * 7,
        }
    )
    assert contest.after_shocks(records).tolist() == [True, False]

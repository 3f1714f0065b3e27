"""Markets with about a trade an hour, whose chance silences must not be learned as nights."""

from dataclasses import replace

import numpy as np
import pytest

from streamsv.market.calendars.trading_calendar import TradingCalendar
from streamsv.market.sampler import ReturnSampler
from streamsv.market.sampling_options import SamplingOptions
from tests.market.feed import DAY, HOUR, MINUTE, at, ticks
from tests.support.calendar_markets import CalendarMarket

DAYS_A_YEAR = {"new_york": 252, "futures": 260, "currencies": 260, "coins": 365}


def trades(table, rng):
    table = table[rng.random(len(table)) < 1 / 60]
    return table.assign(seconds=table["seconds"] - rng.uniform(0, MINUTE, len(table)))


def bars(table, rng):
    """The first gap is a round one, and can pass for the interval."""
    return table[rng.random(len(table)) < 1 / 60]


def bursts(table, rng):
    """They last five minutes and come every two hours, so most of every day is a pause."""
    return table[np.repeat(rng.random(len(table)) < 1 / 24, 5)[: len(table)]]


def busy_at_first(table, rng):
    return table[(table.index < 100) | (rng.random(len(table)) < 1 / 60)]


def learned(table):
    """The calendar at the end, and the annual volatility at each tick after the first two weeks."""
    calendar = TradingCalendar()
    sampler = ReturnSampler(SamplingOptions(), calendar, cleans_ticks=True)
    observations = map(sampler.observe, ticks(table["seconds"], table["price"]))
    settled = (table["seconds"].iloc[0] + 14 * DAY) * 10**9
    variances = [o.outlook.annual_variance for o in observations if o and o.time > settled]
    return calendar.intraday, np.sqrt(variances)


def assert_within_a_factor_of_two(volatilities, truth):
    """Two weeks hold some 60 returns, which give an sd to a tenth. Lost hours cost far more."""
    assert truth / 2 < volatilities.min() <= volatilities.max() < 2 * truth


@pytest.mark.parametrize("thinned", [trades, bars, bursts, busy_at_first])
@pytest.mark.parametrize("venue", DAYS_A_YEAR)
def test_a_thin_market_has_its_annual_volatility(venue, thinned):
    market = CalendarMarket(venue=venue, step=MINUTE, days=28)
    if venue != "new_york":
        market = replace(market, night=0.02, weekend=0.1)
    for seed in range(3):
        table = thinned(replace(market, seed=seed).simulate(), np.random.default_rng(seed))
        _, volatilities = learned(table)
        assert_within_a_factor_of_two(volatilities, market.daily_sd * DAYS_A_YEAR[venue] ** 0.5)


def test_a_currency_with_a_trade_an_hour_keeps_its_hours():
    table = CalendarMarket.drawn(4).simulate()
    table = table[table["seconds"] < at("2023-08-02T00:00Z")]
    calendar, volatilities = learned(table)
    assert calendar.timetable.day_length == pytest.approx(24 * HOUR, rel=0.05)
    truth = (260 * table["variance"].sum() / table["day"].nunique()) ** 0.5
    assert_within_a_factor_of_two(volatilities, truth)


def test_scattered_bursts_show_a_stocks_nights_and_weekends():
    table = CalendarMarket(step=MINUTE, days=28).simulate()
    calendar, _ = learned(bursts(table, np.random.default_rng(0)))
    assert (calendar.timetable.days_per_week, len(calendar.timetable.closures)) == (5, 5)
    assert 5 * HOUR < calendar.timetable.day_length <= 6.5 * HOUR


def test_a_late_opening_on_the_second_day_is_no_sign_of_bursts():
    table = CalendarMarket(step=MINUTE, days=2).simulate()
    is_first_trade = table["seconds"] == at("2024-01-09T14:45Z")
    is_halted = table["seconds"].between(at("2024-01-08T18:00Z"), at("2024-01-08T18:20Z"))
    calendar, _ = learned(table[((table["day"] == 0) & ~is_halted) | is_first_trade])
    assert calendar.timetable.day_length == pytest.approx(6.5 * HOUR, abs=MINUTE)

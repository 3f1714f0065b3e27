"""The default options on real series, against what users would otherwise run.

The limits on the daily forecasts are the README's figures, to the digits that it gives. A goal
that the model misses is a strict expected failure, so the test says when it comes to be met.
"""

from functools import cache

import numpy as np
import pytest

from tests.support import intraday, realised, rivals
from tests.support.command import tables_of
from tests.support.data import ALL_SERIES, DAILY_SERIES, TICK_SERIES, series_file

pytestmark = pytest.mark.long

THIN_MARKET = "crypto_btcusd_bitstamp_trades_2011_2012"


def with_misses(names, misses):
    """The names as test cases. Those in `misses` must fail, for the reasons given there."""
    assert set(misses) <= set(names)
    return [
        pytest.param(
            name, marks=pytest.mark.xfail(reason=misses[name], raises=AssertionError, strict=True)
        )
        if name in misses
        else name
        for name in names
    ]


@pytest.fixture(scope="module")
def records_of():
    """A function from a series to each symbol's records. It keeps those that two tests read."""

    def run(name):
        return tables_of(series_file(name))

    run_once = cache(run)
    return lambda name: (run_once if name in (*DAILY_SERIES, THIN_MARKET) else run)(name)


@pytest.fixture(scope="module")
def against_garch(records_of):
    """A function from a daily series to each symbol's comparison with GJR-GARCH-t."""

    @cache
    def compare(name):
        return [
            rivals.compare(records_of(name)[symbol], rivals.forecasts(returns, ["gjr"]))
            for symbol, returns in rivals.returns_by_symbol(name).items()
        ]

    return compare


@pytest.mark.parametrize("name", DAILY_SERIES)
def test_daily_forecasts_score_better_than_gjr_garch(against_garch, name):
    for result in against_garch(name):
        assert result["gjr_gain"] > 0


def test_the_mean_gain_over_gjr_garch_is_as_large_as_the_readme_says(against_garch):
    gains = [result["gjr_gain"] for name in DAILY_SERIES for result in against_garch(name)]
    assert round(np.mean(gains), 3) >= 0.009


@pytest.mark.parametrize("name", DAILY_SERIES)
def test_the_daily_var_is_breached_about_once_in_a_hundred(against_garch, name):
    for result in against_garch(name):
        assert 0.7 <= round(100 * result["breaches"], 1) <= 1.6


@cache
def five_minute_scores(name):
    """For each symbol, its `volatility_ratios` and its `qlike` by proxy, in one dictionary."""
    records = tables_of(series_file(name), "--horizon", "5m")
    return [
        intraday.volatility_ratios(records[symbol], grid) | intraday.qlike(records[symbol], grid)
        for symbol, grid in intraday.grids(name).items()
    ]


@pytest.mark.parametrize("name", intraday.LIQUID_SERIES)
def test_rms_volatility_from_ticks_is_near_five_minute_realised_volatility(name):
    (scores,) = five_minute_scores(name)
    assert 0.8 <= scores["rms"] <= 1.25


MEAN_VOLATILITY_MISSES = {
    "fx_eurusd_oanda_quotes_2014-05": (
        "the ratio is 0.72: the nights are quiet, and one return holds a sixth of the variance"
    ),
}


@pytest.mark.parametrize("name", with_misses(intraday.LIQUID_SERIES, MEAN_VOLATILITY_MISSES))
def test_mean_volatility_from_ticks_is_near_five_minute_realised_volatility(name):
    (scores,) = five_minute_scores(name)
    assert 0.8 <= scores["mean"] <= 1.25


@pytest.mark.parametrize("name", intraday.LIQUID_SERIES)
def test_five_minute_forecasts_beat_the_best_ewma_on_the_squared_return(name):
    (scores,) = five_minute_scores(name)
    assert scores["r2"]["missing"] == 0
    assert scores["r2"]["difference"] < 0


def assert_level_with_the_best_ewma(name, proxy):
    """Level means that the loss is not higher by two standard errors."""
    for scores in five_minute_scores(name):
        assert scores[proxy]["difference"] < 2 * scores[proxy]["se"]


@pytest.mark.parametrize("name", TICK_SERIES)
def test_five_minute_forecasts_are_level_with_the_best_ewma_on_the_squared_return(name):
    assert_level_with_the_best_ewma(name, "r2")


EWMA_MISSES = {
    "bars1m_index_future_2006-01_02": "the QLIKE loss is higher by 0.044 ± 0.011",
    "equity_ibm_trades_1999-12": "the QLIKE loss is higher by 0.076 ± 0.027",
}


@pytest.mark.parametrize("name", with_misses(TICK_SERIES, EWMA_MISSES))
def test_five_minute_forecasts_are_level_with_the_best_ewma_on_one_minute_squares(name):
    assert_level_with_the_best_ewma(name, "rv")


REALISED_MISSES = {
    THIN_MARKET: (
        "forecast volatility is 2.7 times the realised: trades can be hours apart, and the"
        " variance hardly grows with the wait"
    ),
}


@pytest.mark.parametrize("name", with_misses(ALL_SERIES, REALISED_MISSES))
def test_forecasts_stay_near_what_is_realised(records_of, name):
    for table in records_of(name).values():
        verdict = realised.score_forecasts(table)
        assert 0.7 <= verdict.ratio <= 1.4  # Unlike `misses`, this also fails on NaN.
        assert not verdict.misses, verdict
        assert verdict.unreliable < 0.001 * verdict.records


def test_most_records_of_a_very_thin_market_are_flagged_unreliable(records_of):
    (table,) = records_of(THIN_MARKET).values()
    verdict = realised.score_forecasts(table)
    assert verdict.unreliable > verdict.records / 2

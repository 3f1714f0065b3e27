"""Annual volatility and one-day risk, with no options. `benchmarks.desk` prints the figures."""

from functools import cache

import pandas as pd
import pytest
from scipy import stats

from tests.market.feed import desk_score, run, ticks
from tests.support import desk
from tests.support.calendar_markets import CalendarMarket

pytestmark = pytest.mark.long

# One bar of the franc holds most of five years' variance, and Bitstamp's realised variance is
# five times that of its closes. Neither can be a yardstick.
USABLE = [name for name in desk.TUNED_ON if "eurchf" not in name and "bitstamp" not in name]
MISSES = {"equity_ibm_trades_1999-12": "its volatility halves in the month, and the figure lags"}


@cache
def real(name):
    return desk_score(desk.real_prices(name))


@cache
def generated():
    return [desk_score(CalendarMarket.drawn(seed).simulate()) for seed in range(16)]


def assert_pooled_figures_hold(scores, kinds):
    for kind in kinds:
        count, breaches, depths = desk.pooled(scores, kind)
        assert 0.005 <= breaches / count <= 0.016, kind
        assert depths.mean() == pytest.approx(1, abs=0.1), kind
    losses = pd.concat([each.qlike for each in scores])
    assert (losses["ours"] - losses["har"]).mean() < 0
    assert (losses["ours"] - losses["daily"]).mean() < 0


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xfail(reason=MISSES[name]) if name in MISSES else ())
        for name in USABLE
    ],
)
def test_a_real_annual_figure_is_near_realised_volatility_at_every_hour(name):
    assert real(name).hourly_swing < 1.2
    assert 0.85 <= real(name).annual_ratio <= 1.15


def test_real_days_and_nights_are_breached_as_often_as_they_should_be():
    assert_pooled_figures_hold([real(name) for name in USABLE], ("close", "midday", "night"))


@pytest.mark.parametrize("name", desk.SET_ASIDE)
def test_a_series_that_was_set_aside_has_the_right_annual_figure(name):
    assert real(name).hourly_swing < 1.2
    assert 0.85 <= real(name).annual_ratio <= 1.15


@pytest.mark.xfail(reason="2.3% of their days are breached")
def test_the_days_that_were_set_aside_are_breached_as_often_as_they_should_be():
    assert_pooled_figures_hold([real(name) for name in desk.SET_ASIDE], ("close", "midday"))


def test_generated_markets_have_the_right_annual_figure():
    assert max(each.hourly_swing for each in generated()) < 1.2
    assert all(0.85 <= each.annual_ratio <= 1.15 for each in generated())


@pytest.mark.parametrize("kind", ["close", "midday"])
def test_generated_days_are_breached_as_often_as_they_should_be(kind):
    count, breaches, _ = desk.pooled(generated(), kind)
    assert 0.005 <= breaches / count <= 0.016


def test_generated_days_have_the_right_shortfall_and_beat_the_rivals():
    assert_pooled_figures_hold(generated(), ("close", "midday"))


def test_generated_nights_are_too_where_the_last_bar_comes_at_the_close():
    markets = map(CalendarMarket.drawn, range(16))
    regular = [each for each, market in zip(generated(), markets, strict=True) if market.is_regular]
    count, breaches, _ = desk.pooled(regular, "night")
    low, high = stats.binom.interval(0.999, count, 0.01)
    assert count > 400
    assert low <= breaches <= high


def test_five_minutes_of_a_cash_index_are_seldom_breached():
    prices = desk.real_prices("ssec_1m")
    records = run(ticks(prices["seconds"], prices["price"]), horizon="5m").records
    table = pd.DataFrame([(r.log_return, r.forecast.var99) for r in records], columns=["r", "var"])
    losses = -table["r"].rolling(5).sum().shift(-5)
    assert 0.005 < (losses > table["var"])[100:-5].mean() < 0.016


def test_the_rival_does_not_look_ahead():
    realised = desk.by_day(CalendarMarket.drawn(3).simulate())["realised"]
    changed = realised.where(realised.index <= 100, 9 * realised)
    assert (desk.log_har(realised)[42:101] == desk.log_har(changed)[42:101]).all()
    assert desk.log_har(realised)[101] != desk.log_har(changed)[101]

"""The variance of nights, days and years, against exact answers and known markets."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from streamsv.market import constants as tuned
from streamsv.market.closure_variance import ClosureVariance
from streamsv.market.daily_variance import DailyVariance, Nowcast
from streamsv.market.trend import Trend
from tests.market.feed import DAY, MINUTE, at, every, prices, run, shocks, ticks
from tests.support.calendar_markets import CalendarMarket
from tests.support.command import as_lines, json_lines, streamsv
from tests.support.monte_carlo import assert_centred_on

STOCK = CalendarMarket(step=900, days=350, opening=2.5, night=0.8, weekend=1.2)
HORIZONS = "1,390m,1d,1w"


@cache
def records_of(market, **options):
    table = market.simulate()
    inputs = ticks(table["seconds"], table["price"])
    return table, run(inputs, particles=64, horizon=HORIZONS, **options).records


def test_the_daily_model_is_the_mixture_of_its_grids_exact_gaussian_posteriors(monkeypatch):
    """With no wild day, and with the t of its weights made normal."""
    monkeypatch.setattr(tuned, "DAY_SURPRISE_NU", 1e7)
    monkeypatch.setattr(tuned, "GRID_WEIGHT_MEMORY", np.inf)
    count, ahead, error = 40, 10, 0.05
    logs = -9 + 0.3 * np.sin(np.arange(count) / 4) + 0.15 * shocks(count)
    zs, model = shocks(count, 1), DailyVariance()
    for log, z in zip(logs, zs, strict=True):
        model.observe_day(log, error, z)
        model.advance(1)
    model.bias = 1

    days = np.arange(count + ahead + 1)
    lags, moments, log_weights = np.abs(days - days[:, None]), [], []
    slow, fast = 0.5 ** (1 / tuned.SLOW_HALF_LIFE), 0.5 ** (1 / tuned.FAST_HALF_LIFE)
    axes = (tuned.SLOW_SDS, tuned.FAST_SDS, tuned.OWN_SDS, tuned.LEVERAGES)
    for point in product(*(axis.items() for axis in axes)):
        (slow_sd, fast_sd, own_sd, leverage), priors = zip(*point, strict=True)
        covariance = slow_sd**2 * slow**lags + fast_sd**2 * fast**lags + own_sd**2 * (lags == 0)
        covariance += tuned.UNKNOWN_LEVEL_SD**2 + tuned.MEAN_LEVEL_DRIFT * np.minimum(
            days, days[:, None]
        )
        means = lfilter([-leverage], [1, -fast], np.r_[0, zs[1:], np.zeros(ahead + 1)])
        means += logs[0] - tuned.UNKNOWN_LEVEL_SD**2
        seen = covariance[:count, :count] + error * np.eye(count)
        gain = np.linalg.solve(seen, covariance[:count, count:]).T
        later = covariance[count:, count:] - gain @ covariance[:count, count:]
        # The returns to come move the fast factor too.
        later += np.diag(leverage**2 * (1 - fast ** (2 * np.arange(ahead + 1))) / (1 - fast**2))
        moments.append(np.exp(means[count:] + gain @ (logs - means[:count]) + later.diagonal() / 2))
        fit = stats.multivariate_normal.logpdf(logs, means[:count], seen)
        log_weights.append(
            np.log(priors).sum() + fit - stats.norm.logpdf(logs[0], means[0], seen[0, 0] ** 0.5)
        )
    exact, nowcast = special.softmax(log_weights) @ np.array(moments), Nowcast(model)
    np.testing.assert_allclose(model.weights(), special.softmax(log_weights), atol=1e-6)
    # The forecast takes the mixture as one normal distribution, and the days as one day.
    assert nowcast.level(0) == pytest.approx(exact[0], rel=0.01)
    assert nowcast.level(ahead) == pytest.approx(exact[1:].mean(), rel=0.01)


@pytest.mark.parametrize(("share", "nu"), [(0.01, 30), (0.3, 4), (0.6, 30), (4, 7)])
def test_the_variance_of_nights_is_close_to_its_exact_posterior_mean(monkeypatch, share, nu):
    monkeypatch.setattr(tuned, "CLOSURE_DRIFT", 0)
    monkeypatch.setattr(tuned, "GRID_WEIGHT_MEMORY", np.inf)
    returns = stats.t(nu, scale=np.sqrt(share * (1 - 2 / nu))).rvs(80, random_state=0)
    nights = ClosureVariance(usual=tuned.USUAL_NIGHT)
    for each in returns:
        nights.update(tuned.NIGHT_MINUTES, each**2)

    logs = np.linspace(-8, 6, 2000)
    variances = tuned.USUAL_NIGHT * np.exp(logs)
    prior = sum(p * stats.norm.pdf(logs, *normal) for normal, p in tuned.CLOSURE_PRIORS.items())
    fits = [
        np.log(p)
        + stats.t.logpdf(returns[:, None], n, scale=np.sqrt(variances * (1 - 2 / n))).sum(axis=0)
        for n, p in tuned.CLOSURE_NUS.items()
    ]
    posterior = special.softmax(special.logsumexp(fits, axis=0) + np.log(prior))
    mean = posterior @ variances
    sd = np.sqrt(posterior @ variances**2 - mean**2)
    assert nights.forecast(tuned.NIGHT_MINUTES).days == pytest.approx(mean, abs=sd / 2)


def test_unchanged_prices_do_not_draw_the_variance_of_nights_to_zero():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(12):
        nights = ClosureVariance(usual=tuned.USUAL_NIGHT)
        for square in rng.chisquare(1, 400) * (rng.random(400) < 0.3):
            nights.update(tuned.NIGHT_MINUTES, square)
        estimates.append(nights.forecast(tuned.NIGHT_MINUTES).days)
    assert_centred_on(0.3, estimates)


@pytest.mark.parametrize(
    "hour",
    [
        pytest.param("14:45", marks=pytest.mark.xfail(reason="a loud second bar is smoothed over")),
        "15:30",
        "17:30",
        "21:00",
    ],
)
def test_forecasts_hold_the_true_variance_up_to_their_end(hour):
    """From several times of day, on a Thursday and on a Friday."""
    ratios = []
    for seed in range(8):
        table, records = records_of(replace(STOCK, seed=seed))
        total = dict(zip(table["seconds"], table["variance"].cumsum(), strict=True))
        ratios.append(
            [
                each.volatility**2 / (total[at(each.until)] - total[at(record.timestamp)])
                for record in records
                if record.timestamp in (f"2024-12-12T{hour}:00Z", f"2024-12-13T{hour}:00Z")
                for each in record.forecasts
            ]
        )
    assert np.shape(ratios) == (8, 8)
    assert_centred_on(1, ratios)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("market", "days_a_year"),
    [
        (replace(STOCK, days=120), 252),
        (replace(STOCK, days=120, venue="shanghai", night=0.1, weekend=0.1, lunch=0.3), 252),
        (replace(STOCK, days=90, step=300, trend=0.4), 252),
        (replace(STOCK, days=90, step=300, bounce=1), 252),
        (replace(STOCK, days=60, step=1800, venue="currencies", weekend=0.1), 260),
        (replace(STOCK, days=60, step=1800, venue="coins"), 365),
    ],
    ids=["stock", "lunch", "trend", "bounce", "currency", "coin"],
)
def test_the_annual_figure_is_that_of_daily_closes_at_every_hour(market, days_a_year):
    ratios = []
    for seed in range(6):
        table, records = records_of(replace(market, seed=seed))
        last_week = [
            each.annualized_volatility for each in records[-5 * (table["day"] == 3).sum() :]
        ]
        ratios.append(
            np.reshape(last_week, (5, -1)).mean(axis=0) / market.daily_sd / days_a_year**0.5
        )
    by_hour = np.mean(ratios, axis=0)
    assert_centred_on(1, np.mean(ratios, axis=1))
    assert 0.9 < by_hour.min() < by_hour.max() < min(1.1, 1.05 * by_hour.min())


def test_a_file_whose_nights_carry_nothing_has_the_volatility_of_its_days():
    path = Path(__file__).parent / "inputs" / "stock_5min.csv"
    records = json_lines(streamsv("run", path).stdout)
    last_days = np.mean([each["annualized_volatility"] for each in records[-3 * 78 :]])
    # Three standard errors of the sd of those three days' returns.
    assert last_days == pytest.approx(0.2, rel=3 / np.sqrt(2 * 3 * 78))


def test_the_pit_of_a_night_is_that_of_the_forecast_at_the_close():
    market = replace(STOCK, night_nu=3)
    table = market.simulate()
    records = run(ticks(table["seconds"], table["price"]), particles=64, levels="0.8,0.9").records
    pairs = [pair for pair in pairwise(records) if "before_gap" in pair[0].flags]
    assert len(pairs) > 240
    for close, opening in pairs:
        for tail in close.forecasts[0].tails:
            # The day's end updates the whole grid, where the forecast had one normal for it.
            if abs(abs(opening.log_return) / tail.var - 1) > 0.03:
                assert (opening.pit < 1 - tail.level) == (-opening.log_return > tail.var)
                assert (opening.pit > tail.level) == (opening.log_return > tail.upper_var)
    assert stats.kstest([opening.pit for _, opening in pairs], "uniform").pvalue > 1e-3


def test_until_a_night_is_seen_the_annual_figure_leaves_it_out_and_says_so():
    _, records = records_of(replace(STOCK, step=60, days=2, opening=1), calendar="XNYS")
    assert ["nights_left_out" in each.flags for each in records] == [True] * 389 + [False] * 390
    close = records[388]
    assert close.forecasts[2].volatility * 252**0.5 > 1.1 * close.annualized_volatility


@pytest.mark.parametrize(("factor", "days"), [(50, 1), (1 / 30, 8)], ids=["wilder", "calmer"])
def test_a_new_level_is_followed(factor, days):
    table = replace(STOCK, days=60, step=300).simulate()
    returns = np.log(table["price"]).diff().fillna(0) * np.where(table["day"] < 30, 1 / factor, 1)
    records = run(ticks(table["seconds"], 100 * np.exp(returns.cumsum())), particles=64).records
    annual = records[78 * (30 + days)].annualized_volatility
    assert 0.5 < annual / (STOCK.daily_sd * 252**0.5) < 2


def test_an_annual_figure_that_lags_a_sudden_calm_is_flagged():
    table, steady = records_of(replace(STOCK, days=60, step=300))
    returns = np.log(table["price"]).diff().fillna(0) * np.where(table["day"] < 30, 30, 1)
    records = run(ticks(table["seconds"], 100 * np.exp(returns.cumsum())), particles=64).records
    from_midday = records[78 * 30 + 39 :]
    too_high = [each for each in from_midday if each.annualized_volatility > 3 * 0.24]
    assert too_high
    assert all("sudden_calm" in each.flags for each in too_high)
    assert not any("sudden_calm" in each.flags for each in (*steady, *records[-78 * 5 :]))


def test_a_split_overnight_is_soon_forgotten():
    table, clean = records_of(STOCK)
    split = table["price"] / np.where(table["day"] < 200, 1, 4)
    records = run(ticks(table["seconds"], split), particles=64).records
    ratios = [
        a.annualized_volatility / b.annualized_volatility
        for a, b in zip(records, clean, strict=True)
    ]
    assert max(ratios) < 1.5
    assert max(ratios[26 * 205 :]) < 1.1


def test_daily_closes_before_a_feed_set_its_long_horizons(tmp_path):
    """Years at 3% a day, and then a feed whose first three days are half as volatile."""
    feed = replace(STOCK, days=3, step=300).simulate()
    days = [each for n, each in enumerate(every(DAY, 1400, at("2020-03-09T21:00Z"))) if n % 7 < 5]
    closes = prices(0.03 * shocks(len(days) - 1), feed["price"][0])[::-1]

    def lines(seconds, values):
        return as_lines(
            {"symbol": "A", "timestamp": t, "price": p}
            for t, p in zip(seconds, values, strict=True)
        )

    history = tmp_path / "history.jsonl"
    history.write_text(lines(days, closes))
    warm, cold = (
        json_lines(
            streamsv(
                "run",
                "-",
                "--horizon",
                "1d,250d",
                *more,
                input=lines(feed["seconds"], feed["price"]),
            ).stdout
        )[-1]
        for more in (["--warm-start", history], [])
    )
    day, year = (each["volatility"] for each in warm["forecasts"])
    assert 0.015 < day < 0.024 < year / 250**0.5 < 0.033
    assert cold["forecasts"][1]["volatility"] / 250**0.5 < 0.02


@pytest.mark.parametrize("slopes", [(0.45, 0.0), (0.25, 0.2), (0.5, -0.15)])
def test_a_trend_is_measured_and_summed_as_its_autoregression_has_it(slopes):
    denominator, estimates = [1, -slopes[0], -slopes[1]], []
    effects = lfilter([1], denominator, np.ones(40))
    for seed in range(8):
        returns, trend = lfilter([1e-3], denominator, shocks(6000, seed)), Trend()
        for each in returns.tolist():
            trend.update(each, returns.var(), are_steps_even=True)
        factors = [trend.over_steps(steps, None)[1] for steps in (5, 40)]
        estimates.append([trend.first_slope, trend.second_slope, *factors])
    assert_centred_on([*slopes, np.mean(effects[:5] ** 2), np.mean(effects**2)], estimates)


def test_a_random_walk_with_heavy_tails_has_no_trend():
    returns = 1e-3 * np.random.default_rng(0).standard_t(3, 30_000)
    trend, slopes = Trend(), []
    for each in returns.tolist():
        trend.update(each, 3e-6, are_steps_even=True)
        slopes.append(trend.first_slope)
    assert np.mean(slopes) < 0.002


def test_five_minutes_of_a_trending_index_are_breached_as_often_as_they_should_be():
    returns = lfilter([3e-4], [1, -0.47], shocks(20_000))
    records = run(ticks(every(MINUTE, 20_001), prices(returns)), horizon="5m", particles=64).records
    losses = -returns[1:-4].reshape(-1, 5).sum(axis=1)
    breaches = losses > [each.forecast.var99 for each in records[:-5:5]]
    low, high = stats.binom.interval(0.999, len(breaches), 0.01)
    assert low <= breaches.sum() <= high
    assert np.mean([each.volatility.mean for each in records[1000:]]) == pytest.approx(
        returns.std(), rel=0.05
    )

"""Highs and lows, and the ticks between samples, on Brownian paths of known volatility."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from streamsv.feeds.tick import Bar
from streamsv.market.sampler import ReturnSampler
from tests.market.feed import DAY, MINUTE, every, new_engine, restarted, run, ticks
from tests.support.blocks import block_error

COUNT, SCORED = 1500, slice(500, None)


@cache
def path(trades, seed=0):
    """The log price at each trade, with a row for each bar, and each bar's true sd."""
    rng = np.random.default_rng(seed)
    sds = 2e-3 * np.exp(lfilter([0.2], [1, -0.97], rng.standard_normal(COUNT)) / 2)
    moves = sds[:, None] / np.sqrt(trades) * rng.standard_normal((COUNT, trades))
    return np.log(100) + moves.cumsum().reshape(COUNT, trades), sds


def bars(step=DAY, spoil=lambda high, low, close: (high, low), trades=100):
    prices = np.exp(path(trades)[0])
    inputs = ticks(every(step, COUNT), prices[:, -1])
    highs, lows = spoil(prices.max(axis=1), prices.min(axis=1), prices[:, -1])
    for tick, first, high, low in zip(inputs, prices[:, 0], highs, lows, strict=True):
        tick.bar = Bar(float(first), float(high), float(low))
    return inputs


def errors(result, sds):
    """Of the log of each filtered volatility."""
    assert not result.rejections
    assert not any("unreliable" in record.flags for record in result.records)
    return np.log([record.volatility.q50 for record in result.records] / sds[1:])[SCORED]


@cache
def errors_of_closes(step):
    return errors(run(bars(step), no_ranges=True), path(100)[1])


def gain(own, of_closes):
    """The fall in the mean squared error, in its standard errors."""
    gains = of_closes**2 - own**2
    return gains.mean() / block_error(gains)


@pytest.mark.parametrize("step", [DAY, 5 * MINUTE], ids=["daily", "intraday"])
def test_ranges_bring_the_estimate_nearer_to_the_truth(step):
    assert gain(errors(run(bars(step)), path(100)[1]), errors_of_closes(step)) > 3


def test_the_option_gives_the_records_of_the_closes_alone():
    inputs = bars()[:200]
    closes = ticks(every(DAY, 200), [tick.value for tick in inputs])
    assert run(inputs, no_ranges=True).records == run(closes).records != run(inputs).records


def one_in(count):
    return np.arange(COUNT) % count == 7


def narrowed(high, low, close, share):
    return close + share * (high - close), close + share * (low - close)


SPOILED = {
    "bad highs": lambda h, low, _: (h * np.where(one_in(20), 10, 1), low),
    "lows a little wrong": lambda h, low, _: (h, low * np.where(one_in(50), 0.98, 1)),
    "lows of zero": lambda h, low, _: (h, np.where(one_in(10), 0, low)),
    "swapped": lambda h, low, _: np.where(one_in(10), (low, h), (h, low)),
    "flat bars": lambda *bar: narrowed(*bar, np.where(one_in(10), 0, 1)),
    "stubs": lambda *bar: narrowed(*bar, np.where(one_in(10), 0.05, 1)),
    "all too narrow": lambda *bar: narrowed(*bar, 0.3),
    "not adjusted as the close is": lambda h, low, _: (
        np.where(np.arange(COUNT) < 900, 4, 1.01) * (h, low)
    ),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_faulty_ranges_still_help(fault):
    own = errors(run(bars(spoil=SPOILED[fault])), path(100)[1])
    assert gain(own, errors_of_closes(DAY)) > 3


USELESS = {
    "constant": lambda _h, _l, close: (close * 1.01, close / 1.01),
    "of another series": lambda h, low, _: (h[::-1], low[::-1]),
    "of the last digits": lambda *bar: narrowed(*bar, 1e-6),
}


@pytest.mark.parametrize("fault", USELESS)
def test_ranges_that_say_nothing_do_no_harm(fault):
    own = errors(run(bars(spoil=USELESS[fault])), path(100)[1])
    assert gain(own, errors_of_closes(DAY)) > -3


@pytest.mark.parametrize("share", [1 / 3, 3])
def test_a_change_in_how_a_vendor_makes_its_ranges_passes(share):
    shares = np.where(np.arange(COUNT) < 1000, 1, share)
    own = errors(run(bars(spoil=lambda *bar: narrowed(*bar, shares))), path(100)[1])
    assert abs(own[-300:].mean() - errors_of_closes(DAY)[-300:].mean()) < 0.1


def trades_with_bounce(half_spread, seed=0):
    """120 trades in each 30 seconds, the last of which is the first after a boundary."""
    levels, sds = path(120, seed)
    sides = np.random.default_rng(1).choice([-1, 1], levels.size)
    seconds = np.array(every(0.25, levels.size)) + 0.25
    return ticks(seconds, np.exp(levels.ravel() + half_spread * sides))[119:], sds


@pytest.mark.parametrize("half_spread", [0, 1e-3], ids=["mids", "bounce of half an sd"])
def test_the_ticks_between_samples_bring_the_estimate_nearer_to_the_truth(half_spread):
    feeds = [trades_with_bounce(half_spread, seed) for seed in range(3)]
    own, of_samples = (
        np.concatenate([errors(run(inputs, no_ranges=off), sds) for inputs, sds in feeds])
        for off in (False, True)
    )
    assert gain(own, of_samples) > 3
    assert own.mean() == pytest.approx(of_samples.mean(), abs=3 * block_error(own - of_samples))


def measured(inputs, **options):
    settings = new_engine(**options).settings.common
    sampler = ReturnSampler(settings.sampling, settings.new_calendar(), cleans_ticks=True)
    return np.array([each.range for each in map(sampler.observe, inputs) if each])


def test_bounce_hardly_widens_the_range_of_ticks():
    """It would widen that of the trades themselves by the spread, which is nearly one sd."""
    mids, trades = (measured(trades_with_bounce(each)[0][:24_000]) for each in (0, 1e-3))
    assert 0 < np.mean(trades - mids) < 0.2 * 2e-3


def test_bars_shorter_than_the_interval_are_joined():
    inputs = bars(MINUTE)[:101]
    highs, lows = np.log([(t.bar.high, t.bar.low) for t in inputs[1:]]).T.reshape(2, -1, 5)
    np.testing.assert_allclose(
        measured(inputs, interval="5m"), highs.max(axis=1) - lows.min(axis=1)
    )


def test_a_return_over_missing_bars_has_no_range():
    inputs = bars(MINUTE)[:100]
    del inputs[80:83]
    assert np.flatnonzero(measured(inputs) == 0).tolist() == [79]


@pytest.mark.parametrize("kind", ["bars", "trades"])
def test_a_restart_between_samples_changes_no_record(kind):
    inputs = bars(10)[:300] if kind == "bars" else trades_with_bounce(1e-4)[0][:6000]
    engine, records = new_engine(), []
    for part in np.array_split(np.array(inputs), 23):
        records += engine.process(list(part)).records
        engine = restarted(engine)
    assert records == run(inputs).records

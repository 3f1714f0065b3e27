"""A shock is followed at once, and is forgotten if nothing follows it."""

import numpy as np
import pytest

import streamsv
from streamsv.feeds.tick import Bar
from tests.market.feed import DAY, HOUR, MINUTE, OPENING, every, prices, run, shocks, ticks

STEPS = pytest.mark.parametrize("step", [DAY, 4 * HOUR, MINUTE], ids=["daily", "4h", "1m"])
SD, CALM = 2e-4, 1000


def forecasts(step, returns):
    records = run(ticks(every(step, len(returns)), returns, is_return=True)).records
    return np.array([record.forecast.volatility for record in records])


@STEPS
def test_a_broken_peg_is_followed_within_two_bars(step):
    wild = 100 * SD
    sds = forecasts(step, np.r_[SD * shocks(CALM), -0.15, wild * np.resize([1, -1], 30)])
    assert sds[CALM - 1] < 1.5 * SD
    assert (sds[CALM + 2 :] > wild / 2).all()
    assert (sds[CALM + 2 :] < 3 * wild).all()


@STEPS
@pytest.mark.parametrize("size", [10, 70, 3000])
def test_a_lone_jump_is_soon_forgotten(step, size):
    returns = SD * shocks(CALM + 100)
    undisturbed = forecasts(step, returns)
    returns[CALM] = -size * SD
    ratios = (forecasts(step, returns) / undisturbed)[CALM:]
    assert ratios[0] > 1.5
    assert np.abs(np.log(ratios[5:])).max() < np.log(1.5)


def test_a_split_in_bars_hardly_moves_even_the_next_forecast():
    paths = prices(1e-3 * shocks(100 * CALM - 1)).reshape(CALM, 100)
    paths[-1] /= 2
    inputs = ticks(every(DAY, CALM), paths[:, -1])
    for tick, each in zip(inputs, paths.tolist(), strict=True):
        tick.bar = Bar(each[0], max(each), min(each))
    before, after = run(inputs).records[-2:]
    assert "jump" in after.flags
    assert after.forecast.volatility < 2 * before.forecast.volatility


def test_a_split_leaves_the_tails_as_they_were():
    returns = 0.01 * shocks(2000)
    plain = streamsv.create_filter().update_many(returns)
    returns[1000] = np.log(0.5)
    split = streamsv.create_filter().update_many(returns)
    assert split["nu_mean"][-1] == pytest.approx(plain["nu_mean"][-1], abs=plain["nu_sd"][-1])


def trades(moves):
    """Two a second, for half an hour. `moves` adds to the log price from each index on."""
    returns = 2e-5 * shocks(3599)
    for index, move in moves.items():
        returns[index - 1] += move
    return ticks(every(0.5, 3600), prices(returns))


def off_boundary(records):
    return [record for record in records if record.timestamp[-3:] not in ("00Z", "30Z")]


def test_a_confirmed_shock_gives_a_record_without_waiting_for_the_boundary():
    inputs = trades({3010: -0.02})
    assert not off_boundary(run(inputs[:3012]).records)  # Two more ticks must confirm it.
    before, shock = run(inputs[:3013]).records[-2:]
    assert shock.timestamp == "2024-01-08T14:55:05Z"
    assert "jump" in shock.flags
    assert shock.log_return == pytest.approx(np.log(inputs[3010].value / inputs[3000].value))
    assert shock.forecast.volatility > 10 * before.forecast.volatility

    records = run(inputs).records
    assert off_boundary(records) == [shock]
    assert {record.interval for record in records} == {30}
    total = np.log(inputs[3540].value / inputs[0].value)
    assert sum(record.log_return for record in records) == pytest.approx(total)


def test_a_crash_in_small_steps_gives_a_record_on_the_way():
    early = off_boundary(run(trades(dict.fromkeys(range(3005, 3035), -1e-4))).records)
    assert 1 <= len(early) <= 3
    assert "jump" in early[0].flags


def test_a_bad_print_and_an_ordinary_feed_give_none():
    result = run(trades({3010: -0.02, 3011: 0.02}))
    assert [each.reason for each in result.rejections] == ["bad_print"]
    assert len(result.records) == 59
    assert not off_boundary(result.records)


def test_a_stray_print_that_passes_the_screen_gives_none():
    """A wide bounce sets the screen's scale, but the samples all fall on the bid."""
    inputs = trades({})
    for tick in inputs[1::2]:
        tick.value *= 1.0005
    inputs[3010].value *= 0.997
    result = run(inputs)
    assert not result.rejections
    assert not off_boundary(result.records)


def test_a_feed_that_turns_wild_does_not_give_a_record_for_each_tick():
    returns = np.r_[2e-5 * shocks(3000), 2e-3 * shocks(3000, seed=1)]
    records = run(ticks(every(0.5, 6001), prices(returns))).records
    assert 0 < len(off_boundary(records)) < 30


def test_a_tick_without_a_time_counts_as_one_interval():
    seconds, returns = every(MINUTE, 300, OPENING), SD * shocks(300)
    timed = run(ticks(seconds, returns, is_return=True)).records[-1]
    untimed = run(ticks([*seconds[:-1], None], returns, is_return=True)).records[-1]
    assert untimed.log_score == pytest.approx(timed.log_score, abs=1e-6)

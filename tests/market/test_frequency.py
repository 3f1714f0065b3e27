"""Changes between daily and intraday data."""

import numpy as np
import pytest

from tests.market.feed import DAY, HOUR, MINUTE, every, flagged, prices, run, shocks, ticks


def segments(*parts):
    """Prices from (step, count, sd) in turn."""
    gaps = [step for step, count, _ in parts for _ in range(count)]
    sds = np.array([sd for _, count, sd in parts for _ in range(count)])
    return ticks(np.cumsum([0, *gaps]).tolist(), prices(sds * shocks(len(sds))))


def is_intraday(record):
    return record.params["drift"].sd == 0  # Only the daily form learns it.


def test_ticks_after_daily_history_start_an_intraday_filter():
    result = run(segments((DAY, 120, 1e-2), (1, 3000, 1e-4)))
    records = result.records
    assert not result.rejections
    assert [record.seq for record in records] == list(range(1, 221))
    assert [is_intraday(record) for record in records] == [False] * 122 + [True] * 98
    assert [record.interval for record in records] == [DAY] * 122 + [30] * 98
    assert "warming_up" in records[122].flags
    assert records[-1].volatility.q05 < 1e-4 * np.sqrt(30) < records[-1].volatility.q95
    assert records[-1].log_evidence == pytest.approx(sum(each.log_score for each in records))


def test_daily_closes_after_ticks_are_gaps_until_there_are_32_in_a_row():
    result = run(segments((MINUTE, 100, 1e-3), (DAY, 60, 1e-2)))
    assert [is_intraday(record) for record in result.records] == [True] * 131 + [False] * 29
    assert result.records[100] in flagged(result, "gap")
    assert result.records[-1].interval == DAY


def test_one_extra_row_among_daily_closes_changes_nothing():
    records = run(
        segments((DAY, 20, 1e-2), (HOUR, 1, 1e-3), (23 * HOUR, 1, 1e-2), (DAY, 5, 1e-2))
    ).records
    assert {(record.interval, is_intraday(record)) for record in records} == {(DAY, False)}


def test_closes_stay_daily_over_a_weekend_and_a_clock_change():
    seconds = [0, *every(DAY, 5, start=3 * DAY - HOUR)]
    records = run(ticks(seconds, prices(1e-2 * shocks(5)))).records
    assert {(record.interval, is_intraday(record)) for record in records} == {(DAY, False)}

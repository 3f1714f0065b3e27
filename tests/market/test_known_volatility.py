"""Simulated trades with noise, rounding and uneven arrivals, against their true volatility."""

import numpy as np
import pandas as pd
import pytest

from streamsv.feeds.tick import Tick
from tests.market.feed import run
from tests.support import ticks
from tests.support.intraday import nanoseconds

pytestmark = pytest.mark.long

COLUMNS = ("timestamp", "interval", "volatility.q05", "volatility.q50", "volatility.q95")


def share_in_the_band(trades):
    rows = zip(nanoseconds(trades["timestamp"]).tolist(), trades["price"].tolist(), strict=True)
    records = run([Tick("SIM", time, price, False) for time, price in rows]).records
    bands = [
        (
            each.timestamp,
            each.interval,
            each.volatility.q05,
            each.volatility.q50,
            each.volatility.q95,
        )
        for each in records
    ]
    return ticks.coverage(pd.DataFrame(bands, columns=COLUMNS), trades)["share"]


@pytest.mark.parametrize("scenario", ticks.SCENARIOS)
def test_the_90_percent_band_holds_the_truth(scenario):
    shares = [share_in_the_band(ticks.simulate(scenario, seed)) for seed in range(5)]
    assert 0.85 <= np.mean(shares) <= 0.95

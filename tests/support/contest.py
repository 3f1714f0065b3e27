"""The real command with its default options, scored against the rivals on real series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support import desk, mcs_garch, rivals
from tests.support.command import tables_of
from tests.support.data import BAR_SERIES, series_file

# No constant of the model was chosen with these in view.
SET_ASIDE = frozenset(
    (
        *("dax_1d", "ibm_1d", "usdjpy_1d", "btcusdc_1m", "spy_5m", "usdjpy_1m"),
        *("bars1m_spy_2011-03", "equity_3symbols_trades_2014-09-17", "equity_ibm_trades_2013-10"),
    )
)
FRANC, FRANC_FELL = "eurchf_4h", "2015-01-15"
DAILY_BARS = tuple(name for name in BAR_SERIES if name.endswith("_1d"))
# No two of these cover the same market and years.
DAILY_CLOSES = (
    *("ecb_eurchf", "ecb_eurdkk", "ecb_eurusd", "nasdaq_1999_2018"),
    *("banks_bcj_2005_2017_returns", "sp500_1927_2023", "wti_spot"),
)
# Bitstamp's trades are too few for five-minute returns, and the franc's bars are too long.
INTRADAY = tuple(sorted(n for n in desk.KNOWN_SERIES if "bitstamp" not in n and n != FRANC))

SHOCK_SDS = 6
_TAIL = 0.01


def is_bars(name):
    return name in BAR_SERIES or name.startswith("bars")


@dataclass(frozen=True)
class Score:
    """One series' figures."""

    count: int
    """The days, or the windows of the shortest horizon, that were scored."""
    leads: dict
    """Each is a mean and its standard error, and is positive when streamsv wins."""
    after_shocks: np.ndarray
    """What `after_shocks` gives."""


def daily_score(name):
    """Its leads are in nats a day: `gjr`, `gjr_range`, and `no_ranges`, which is over `gjr`."""
    path = series_file(name)
    theirs = rivals.forecasts_from_bars(pd.read_csv(path), ["gjr"])
    records = _records(name)
    ours, on_closes = (rivals.compare(r, theirs) for r in (records, _records(name, "--no-ranges")))
    leads = {rival: (ours[f"{rival}_gain"], ours[f"{rival}_se"]) for rival in ("gjr", "gjr_range")}
    leads["no_ranges"] = on_closes["gjr_gain"], on_closes["gjr_se"]
    return Score(ours["days"], leads, after_shocks(records))


def intraday_score(name):
    """Its leads are in QLIKE over mcsGARCH, by proxy and minutes, for the horizons that fit."""
    # The horizon of one step is there to tell the shocks.
    horizons = ",".join([*(f"{minutes}m" for minutes in mcs_garch.HORIZONS), "1"])
    records, prices = _records(name, "--horizon", horizons), desk.real_prices(name)
    count, leads = 0, {}
    for minutes in mcs_garch.HORIZONS:
        if len(scored := mcs_garch.windows(prices, minutes)):
            count, sds = count or len(scored), forecast_sds(records, f"{minutes}m")
            for proxy in mcs_garch.PROXIES:
                leads[proxy, minutes] = mcs_garch.lead(records["timestamp"], sds, scored, proxy)
    return Score(count, leads, after_shocks(records))


def shocks_in(name):
    """`after_shocks` of all the symbols of a series."""
    return np.concatenate([after_shocks(each) for each in tables_of(series_file(name)).values()])


def after_shocks(records):
    """For each return of over 6 forecast sds, whether the next fell outside the 98% interval.

    The flag `jump` does not tell these returns, since the tick screen sets it too.
    """
    is_shock = np.abs(records["return"].to_numpy()[1:]) > SHOCK_SDS * forecast_sds(records)[:-1]
    pits = records["pit"].to_numpy(float)[2:][is_shock[:-1]]
    pits = pits[np.isfinite(pits)]
    return (pits < _TAIL) | (pits > 1 - _TAIL)


def forecast_sds(records, horizon="1"):
    """Each record's forecast for the horizon of this name, or NaN if it has none."""
    return np.array(
        [
            next((each["volatility"] for each in forecasts if each["name"] == horizon), np.nan)
            for forecasts in records["forecasts"]
        ]
    )


def around_the_fall(before=2, after=6):
    """The franc's `timestamp`, `return` and next bar's `sd`, indexed by bars since its fall."""
    records = _records(FRANC).reset_index(drop=True)
    fall = records["return"][records["timestamp"].str.startswith(FRANC_FELL)].idxmin()
    table = records[["timestamp", "return"]].assign(sd=forecast_sds(records))
    return table.set_axis(table.index - fall).loc[-before:after]


def mean_lead(scores, key):
    """Over the series that have this lead, with the error across them. None if none has it."""
    leads = pd.Series([each.leads[key][0] for each in scores if key in each.leads])
    return (leads.mean(), leads.sem()) if len(leads) else None


def _records(name, *options):
    (records,) = tables_of(series_file(name), *options).values()
    return records

"""The figures that a risk desk reports, held against what was realised. Nothing here uses streamsv.

Prices come as a table of `seconds`, `price`, `day` (the number of the trading day) and `is_open`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support.data import series_file
from tests.support.intraday import nanoseconds

# Every intraday file of about a month or more: its zone, and the local hour at which its trading
# day ends, or its regular hours. Every third by name was set aside before any tuning.
_NEW_YORK = ("America/New_York", 9.5, 16)
TUNED_ON = {
    "aapl_15m": _NEW_YORK,
    "bars1m_index_future_2006-01_02": ("UTC", 9, 22),
    "bars1m_spy_2011-03": ("America/New_York", 4, 20),
    "btcusdc_1m": ("UTC", 0, 24),
    "crypto_btcusd_bitstamp_trades_2011_2012": ("UTC", 0, 24),
    "equity_ibm_trades_1999-12": ("America/New_York", 9.5, 16.1),
    "eurchf_4h": ("UTC", 0, 24),
    "ssec_1m": ("Asia/Shanghai", 9.5, 15),
    "usdjpy_15m": ("America/New_York", -7, 17),
}
SET_ASIDE = {
    "bars1m_btc_perp_2022-01": ("UTC", 0, 24),
    "btc_5m": ("UTC", 0, 24),
    "dbb_1m": _NEW_YORK,
    "spy_5m": _NEW_YORK,
    "usdjpy_1m": ("America/New_York", -7, 17),
}
_SHORT_FILES = {
    "equity_bac_trades_2013-10": _NEW_YORK,
    "equity_ibm_trades_2013-10": _NEW_YORK,
    "fx_eurusd_oanda_quotes_2014-05": ("America/New_York", -7, 17),
}
KNOWN_SERIES = TUNED_ON | SET_ASIDE | _SHORT_FILES

WARM_UP_DAYS = 5
_HAR_FIRST_FIT, _HAR_REFIT = 42, 20  # The first fit has 20 days, each with 22 before it.


def real_prices(name):
    zone, opening, close = KNOWN_SERIES[name]
    table = pd.read_csv(series_file(name))
    seconds = nanoseconds(table["timestamp"]) / 1e9
    local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    hours = (local - pd.Timestamp(0)).total_seconds().to_numpy() / 3600
    days = np.ceil((hours - (close if close - opening == 24 else 24)) / 24)
    is_open = (close - opening == 24) | ((opening <= hours % 24) & (hours % 24 <= close))
    prices = pd.DataFrame(
        {"seconds": seconds, "price": table.get("close", table.get("price")), "is_open": is_open}
    )
    # A stub, such as a Sunday's first hour, is part of the next day.
    span = prices["seconds"].groupby(days).transform(lambda each: each.max() - each.min())
    is_stub = (span < span.median() / 8) & (close - opening == 24) & ("bitstamp" not in name)
    days = pd.Series(days).mask(is_stub).bfill().ffill()
    # Of a clock whose days are the trading days: the local one, unless they span its midnight.
    offsets = np.round(3600 * (hours - min(opening, 0)) - seconds)
    return prices.join(table.filter(["open", "high", "low"])).assign(
        day=pd.factorize(days)[0], offset=offsets
    )


def by_day(prices):
    """Each trading day's `close` and `midday` in seconds, and its `realised` variance.

    That is the sum of its squared five-minute returns, with the night before it. `true` is
    the same, unless the prices come with their true `variance`.
    """
    if "variance" in prices:  # What passes before a stray trade belongs to the next open row.
        total = prices["variance"].fillna(0).cumsum()[prices["is_open"]]
        prices = prices.assign(variance=total.diff())
    prices = prices[prices["is_open"]]
    samples = prices.groupby([prices["day"], np.ceil(prices["seconds"] / 300)]).last()
    squares = np.log(samples["price"]).diff() ** 2
    times = prices.groupby("day")["seconds"]
    table = pd.DataFrame({"close": times.last(), "realised": squares.groupby("day").sum()})
    return table.assign(
        true=prices.groupby("day")["variance"].sum() if "variance" in prices else table["realised"],
        opening=times.first(),
        midday=times.quantile(0.5, interpolation="lower"),
        level=np.log(prices.groupby("day")["price"].last()),
    ).reset_index(drop=True)


def log_har(realised):
    """Corsi's (2009) forecast of each next day, refitted every 20 days on all earlier ones."""
    realised = realised.where(realised > 0).ffill().bfill()
    means = [np.log(realised.rolling(days).mean()) for days in (1, 5, 22)]
    x, y = np.column_stack([np.ones(len(realised)), *means]), np.log(realised).to_numpy()
    forecasts = np.full(len(y), np.nan)
    for day in range(_HAR_FIRST_FIT, len(y), _HAR_REFIT):
        past, outcomes = x[21:day], y[22 : day + 1]
        slopes = np.linalg.lstsq(past, outcomes)[0]
        smearing = np.exp(outcomes - past @ slopes).mean()
        forecasts[day : day + _HAR_REFIT] = smearing * np.exp(x[day : day + _HAR_REFIT] @ slopes)
    return forecasts


def as_table(records):
    """From records whose horizons are one interval and one day, at 99%."""
    rows = [
        (
            record.timestamp,
            record.annualized_volatility,
            record.log_return,
            record.flags,
            *(x for f in record.forecasts for x in (f.volatility, f.tails[0].var, f.tails[0].es)),
        )
        for record in records
    ]
    names = [f"{horizon}_{name}" for horizon in ("step", "day") for name in ("sd", "var", "es")]
    table = pd.DataFrame(rows, columns=["timestamp", "annual", "return", "flags", *names])
    return table.assign(seconds=nanoseconds(table.pop("timestamp")) / 1e9)


@dataclass(frozen=True)
class DeskScore:
    """One symbol's figures, after its first week."""

    days: int
    annual_ratio: float
    """The root mean square of the annual figure, over realised volatility."""
    annual_to_closes: float
    """The same, over the sd of daily closes."""
    hourly_swing: float
    """The highest of its medians by hour, over the lowest."""
    losses: dict
    """For "close", "midday" and "night", a table of `loss`, `var` and `es`."""
    qlike: pd.DataFrame
    """For each day: `ours`, `har` and `daily`."""


def score(prices, records, daily_sds):
    """`daily_sds` are the forecasts from each close but the first, made from the closes alone."""
    days = by_day(prices)
    open_prices = prices[prices["is_open"]]
    years = (days["close"].iloc[-1] - days["close"].iloc[0]) / (365.25 * 86_400)
    per_year, scored = (len(days) - 1) / years, slice(WARM_UP_DAYS, -1)

    def record_at(seconds):
        rows = np.searchsorted(records["seconds"], seconds + 1e-3) - 1
        return records.iloc[np.maximum(rows, 0)].reset_index(drop=True)

    def level_at(seconds):
        rows = np.searchsorted(open_prices["seconds"], seconds + 1e-3) - 1
        return np.log(open_prices["price"].to_numpy()[rows])

    def losses(start, end, horizon):
        made = record_at(start)
        table = {"var": made[f"{horizon}_var"], "es": made[f"{horizon}_es"]}
        return pd.DataFrame(table).assign(loss=level_at(start) - level_at(end))[scored]

    following = days.shift(-1).ffill()
    whole_days = (following["midday"] - days["midday"]) / 86_400
    same_time = np.minimum(days["midday"] + 86_400 * whole_days.round(), following["close"])
    # A night is the longest step from a close to the next. A coin has long steps, but no nights.
    gaps = records["seconds"].diff().shift(-1)
    after_close = np.searchsorted(days["close"], records["seconds"] + 1e-3)
    last = gaps.fillna(0).groupby(after_close).idxmax().iloc[WARM_UP_DAYS + 1 : -1]
    last = last[(gaps[last].to_numpy() > 5 * 3600) & (per_year < 300)]
    night = records.loc[last, ["step_var", "step_es"]].set_axis(["var", "es"], axis=1)
    night["loss"] = -records["return"].shift(-1)[last]

    # Over time, and not over records, which are densest when a market is wild.
    starts, ends = days["opening"][WARM_UP_DAYS:], days["close"][WARM_UP_DAYS:]
    hours = max(round((ends - starts).median() / 3600), 2)
    annual = np.array(
        [record_at(starts + (ends - starts) * (n + 0.5) / hours)["annual"] for n in range(hours)]
    )
    size, medians = np.sqrt(np.mean(annual**2) / per_year), np.median(annual, axis=1)

    forecasts = {
        "ours": record_at(days["close"])["day_sd"] ** 2,
        "har": log_har(days["realised"]),
        "daily": np.r_[np.nan, daily_sds] ** 2,
    }
    qlike = {name: np.log(v) + following["true"] / v for name, v in forecasts.items()}
    return DeskScore(
        days=len(days) - WARM_UP_DAYS - 1,
        annual_ratio=size / np.sqrt(days["true"][WARM_UP_DAYS:].mean()),
        annual_to_closes=size / np.sqrt((days["level"].diff()[WARM_UP_DAYS:] ** 2).mean()),
        hourly_swing=medians.max() / medians.min(),
        losses={
            "close": losses(days["close"], following["close"], "day"),
            "midday": losses(days["midday"], same_time, "day"),
            "night": night,
        },
        qlike=pd.DataFrame(qlike)[scored],
    )


def pooled(scores, kind):
    """The count of forecasts, their breaches, and each breach's loss over its shortfall."""
    table = pd.concat([each.losses[kind] for each in scores])
    breaches = table[table["loss"] > table["var"]]
    return len(table), len(breaches), (breaches["loss"] / breaches["es"]).to_numpy()

"""Vendors' real messages and downloads, against values that are read here by other means."""

import csv
import json
from datetime import datetime, timedelta

import pandas as pd
import pytest

from streamsv.feeds.tick import Tick
from tests.support.data import DAILY
from tests.support.reading import read

SAMPLES = DAILY.parent / "formats"
pytestmark = pytest.mark.skipif(not SAMPLES.exists(), reason="../shared/data/formats is missing")


def iso(text):
    return pd.Timestamp(text).value


def count(digits):
    """An epoch of this century, in any unit."""
    return int(str(digits).removesuffix(".0").ljust(19, "0"))


def spelled(pattern, hours_behind=0):
    return lambda text: iso(datetime.strptime(text, pattern) + timedelta(hours=hours_behind))


def mid(bid, ask):
    return (float(bid) + float(ask)) / 2


def binance(message):
    d = message.get("data", message)
    if "B" in d or "p" in d:
        yield d["s"], count(d["T"]) if "T" in d else None, d.get("p") or mid(d["b"], d["a"])


def coinbase(message):
    trades = [trade for event in message.get("events", []) for trade in event["trades"]]
    for d in trades[::-1] or [message] * ("price" in message):
        yield d["product_id"], iso(d["time"]), d["price"]


def alpaca(message):
    items = message if isinstance(message, list) else [message]
    for d in sorted(items, key=lambda d: iso(d["t"])):
        yield d["S"], iso(d["t"]), d.get("p") or mid(d["bp"], d["ap"])


VENDORS = {
    "binance": binance,
    "coinbase": coinbase,
    "alpaca": alpaca,
    "kraken": lambda m: [(d["symbol"], iso(d["timestamp"]), d["price"]) for d in m["data"]],
    "okx": lambda m: [
        (d["instId"], count(d["ts"]), d.get("px") or d["last"]) for d in m.get("data", [])
    ],
    "bybit": lambda m: [(d["s"], count(d["T"]), d["p"]) for d in m["data"]],
    "polygon": lambda m: [(d["sym"], count(d["t"]), d["p"]) for d in m],
    "finnhub": lambda m: [(d["s"], count(d["t"]), d["p"]) for d in m.get("data", [])],
}


def check(path, expected):
    decoded = read(path.read_bytes()).decoded
    assert [each for each in decoded if not isinstance(each, Tick)] == []
    assert [(each.symbol, each.time) for each in decoded] == [each[:2] for each in expected] != []
    prices = [float(each[2]) for each in expected]
    assert [each.value for each in decoded] == pytest.approx(prices, rel=1e-15)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("json/*")), ids=lambda path: path.stem)
def test_messages(path):
    ticks_in = VENDORS[path.stem.partition("_")[0]]
    messages = map(json.loads, path.read_text().splitlines())
    check(path, [tick for message in messages for tick in ticks_in(message)])


US = spelled("%m/%d/%Y")
# Lines before the rows; symbol or its column; the time's columns and reader; the price's columns.
DOWNLOADS = {
    "binance_futures_klines": (1, "file", [0], count, [4]),
    "binance_spot_klines_ms": (0, "file", [0], count, [4]),
    "binance_spot_klines_us": (0, "file", [0], count, [4]),
    "binance_spot_trades_ms": (0, "file", [4], count, [1]),
    "binance_spot_trades_us": (0, "file", [4], count, [1]),
    "cryptodatadownload": (2, 2, [1], iso, [6]),
    "cryptodatadownload_resaved": (2, 2, [1], US, [6]),
    "cryptodatadownload_unit_switch": (2, 2, [1], iso, [6]),
    "fred_blank_missing": (1, "DTB3", [0], iso, [1]),
    "fred_dot_missing": (1, "DEXUSUK", [0], iso, [1]),
    "histdata_m1": (0, "file", [0], spelled("%Y%m%d %H%M%S", 5), [4]),
    "histdata_ticks": (0, "file", [0], spelled("%Y%m%d %H%M%S%f", 5), [1, 2]),
    "investing_com": (1, "file", [0], US, [1]),
    "metatrader4": (0, "file", [0, 1], spelled("%Y.%m.%d %H:%M"), [5]),
    "metatrader5_bars": (1, "file", [0, 1], spelled("%Y.%m.%d %H:%M:%S"), [5]),
    "nasdaq_com": (1, "file", [0], US, [1]),
    "ninjatrader_minute": (0, "file", [0], spelled("%Y%m%d %H%M%S"), [4]),
    "stooq": (1, "file", [0], iso, [4]),
    "stooq_short_rows": (1, "file", [0], iso, [4]),
    "tardis_trades": (1, 1, [2], count, [6]),
    "yahoo_finance": (1, "file", [0], iso, [5]),
    "yahoo_finance_resaved_us_dates": (1, "file", [0], US, [5]),
    "yfinance_multiheader": (3, "AAPL", [0], iso, [1]),
}


def rows_of(path):
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    delimiter = max(",;\t", key=lines[-1].count)
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def in_order(rows, time_of):
    return rows[::-1] if time_of(rows[0]) > time_of(rows[-1]) else rows


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("csv/*")), ids=lambda path: path.stem)
def test_downloads(path):
    if path.stem.startswith("ecb_"):
        header, *rows = rows_of(path)
        expected = [
            (symbol, iso(row[0]), cell)
            for row in in_order(rows, lambda row: iso(row[0]))
            for symbol, cell in zip(header[1:], row[1:], strict=True)
            if cell not in ("", "N/A")
        ]
        return check(path, expected)
    skipped, symbol, time_columns, read_time, price_columns = DOWNLOADS[path.stem]
    expected = []
    for row in rows_of(path)[skipped:]:
        cells = [row[n].lstrip("$").replace(",", "") for n in price_columns]
        if cells[0] not in ("", "."):
            time = read_time(" ".join(row[n] for n in time_columns))
            name = row[symbol] if isinstance(symbol, int) else symbol
            expected.append((name, time, mid(cells[0], cells[-1])))
    check(path, in_order(expected, lambda tick: tick[1]))

"""The open, the high and the low of JSON messages, and where they go after that."""

import json
import signal

import pytest

from streamsv.engine.state.format import seal
from streamsv.feeds.tick import Bar, Tick
from streamsv.service.local.store import decode_ticks, open_store
from tests.support.command import streamsv
from tests.support.reading import decode_message, read

MS = 1714570200000
BAR = Bar(2, 4, 1)
LONG, SHORT = {"open": 2, "high": 4, "low": 1}, {"o": 2, "h": "4", "l": 1, "c": "3"}
NATIVE = {"timestamp": MS, "symbol": "X", "price": 3}


def binance(is_closed):
    kline = {"t": MS, "T": MS + 59_999, "x": is_closed, **SHORT}
    return {"e": "kline", "E": MS + 60_002, "s": "X", "k": kline}


def okx(is_closed):
    row = [str(MS), "2", "4", "1", "3", "9", "9", "27", str(int(is_closed))]
    return {"arg": {"channel": "candle1m", "instId": "X"}, "data": [row]}


def bybit(is_closed):
    candle = {"start": MS, "end": MS + 59_999, **LONG, "close": "3", "confirm": is_closed}
    return {"topic": "kline.1.X", "type": "snapshot", "ts": MS + 60_002, "data": [candle]}


@pytest.mark.parametrize(
    ("message", "calendar"),
    [
        (binance(True), "24/7"),
        ({"stream": "x@kline_1m", "data": binance(True)}, "24/7"),
        (okx(True), "24/7"),
        (bybit(True), "24/7"),
        ([{"T": "b", "S": "X", "t": "2024-05-01T13:30:00Z", **SHORT}], None),
        ([{"ev": "AM", "sym": "X", "s": MS, "e": MS + 60_000, "op": 7, **SHORT}], None),
        ([{"ev": "XA", "pair": "X", "s": MS, **SHORT}], "24/7"),
        ([{"ev": "CAS", "pair": "X", "s": MS, **SHORT}], "24/5"),
    ],
)
def test_a_vendors_bar_has_the_time_of_its_start(message, calendar):
    (tick,) = decode_message(message)
    assert (tick.symbol, tick.time, tick.value) == ("X", MS * 10**6, 3)
    assert (tick.bar, tick.calendar) == (BAR, calendar)


@pytest.mark.parametrize("vendor", [binance, okx, bybit])
def test_a_bar_that_is_still_forming_is_ignored(vendor):
    assert decode_message(vendor(False)) == []


@pytest.mark.parametrize(
    ("message", "fields", "expected"),
    [
        (NATIVE | LONG, {}, BAR),
        ([NATIVE | LONG | {"bid": None, "ask": None}], {}, BAR),
        ({"price": 3, "high": "4", "low": "1"}, {}, Bar(None, 4, 1)),
        (NATIVE | {"open": 2, "low": 1}, {}, Bar(2, None, None)),
        (NATIVE | {"low": 1}, {}, None),
        ({"Open": 2, "High": 4, "Low": 1, "Close": 3}, {}, BAR),
        ({"open": 4, "high": 8, "low": 2, "close": 6, "adjClose": 3}, {}, BAR),
        ({"s": "X", "price": 3, **LONG}, {"symbol": "s"}, BAR),
        ({"k": {"close": 3, **LONG}}, {"price": "k.close"}, BAR),
        ({"Open": 4, "High": 8, "Low": 2, "Close": 6, "AdjClose": 3}, {"price": "AdjClose"}, BAR),
        (SHORT, {"price": "c", "open": "o", "high": "h", "low": "l"}, BAR),
        ({"c": 3}, {"price": "c", "open": "o", "high": "h", "low": "l"}, None),
        ([[2, 4, 1, 3]], {"open": "*.0", "high": "*.1", "low": "*.2", "price": "*.3"}, BAR),
        # These highs and lows belong to a whole day, or to something other than the price.
        (NATIVE | LONG | {"bid": 2.9, "ask": 3.1}, {}, None),
        ({"price": 3, "bid": 2.9, "ask": 3.1, **LONG}, {}, None),
        ({"s": "X", "price": 3, "bid": 2.9, "ask": 3.1, **LONG}, {"symbol": "s"}, None),
        ({"timestamp": MS, "symbol": "X", "bid": 2, "ask": 4, **LONG}, {}, None),
        ({"last": 3, **LONG}, {}, None),
        ({"close": 3, "bid": 2.9, "ask": 3.1, **LONG}, {"price": "close"}, None),
        ({"vwap": 3, "close": 2, **LONG}, {"price": "vwap"}, None),
        (SHORT, {"price": "c"}, None),
        ({"e": "24hrMiniTicker", "E": MS, "s": "X", **SHORT}, {}, None),
        ({"channel": "ticker", "data": [{"symbol": "X", "last": 3, **LONG}]}, {}, None),
    ],
)
def test_a_bar_is_read_only_beside_its_own_close(message, fields, expected):
    """The lines of a file are enough to be read in bulk."""
    lines = read(f"{json.dumps(message)}\n" * 20, field=fields).decoded
    for ticks in (decode_message(message, field=fields), lines):
        assert {(tick.value, tick.bar) for tick in ticks} == {(3, expected)}


@pytest.mark.parametrize("high", ["null", "true", '"x"', '"NaN"', "[4]", "{}", "9" * 400, "1e999"])
def test_an_unreadable_high_does_not_lose_the_close(high):
    line = json.dumps(NATIVE | LONG).replace('"high": 4', f'"high": {high}')
    for ticks in (decode_message(line.encode()), read(f"{line}\n" * 20).decoded):
        assert {(tick.value, tick.bar) for tick in ticks} == {(3, Bar(2, None, None))}


def decode_candle(payload):
    return dict(zip(("open", "high", "low", "price"), payload, strict=True))


def test_a_decoder_may_return_a_bar():
    (tick,) = decode_message(bytes([2, 4, 1, 3]), format=f"{__name__}:decode_candle")
    assert (tick.value, tick.bar) == (3, BAR)


@pytest.mark.parametrize("sink", ["ticks.jsonl", "ticks.csv"])
def test_replay_passes_bars_on(sink, tmp_path):
    table = "Date,Open,High,Low,Close\n2024-05-01,,,,3\n2024-05-02,2,4,1,3\n2024-05-03,,4,1,3\n"
    (tmp_path / "in.csv").write_text(table)
    streamsv("replay", tmp_path / "in.csv", tmp_path / sink)
    ticks = read((tmp_path / sink).read_bytes()).decoded
    assert [tick.bar for tick in ticks] == [None, BAR, Bar(None, 4, 1)]


def test_journal_entries_of_every_length_load():
    entry = b'[["A",5,3,false],["A",5,3,false,"24/7"],["A",5,3,false,null,[null,4,1]]]'
    assert decode_ticks(7, seal(entry)) == [
        Tick("A", 5, 3, False, 7),
        Tick("A", 5, 3, False, 7, calendar="24/7"),
        Tick("A", 5, 3, False, 7, bar=Bar(None, 4, 1)),
    ]


def test_bars_that_are_replayed_after_a_crash_give_the_same_records(start_daemon, tmp_path):
    """Without its bar, the fall that the journal holds would be refused as a bad print."""
    closes = [100 + n * 7 % 5 / 100 for n in range(60)]
    closes[30] = 95
    lines = [
        json.dumps(
            {"timestamp": MS + 60_000 * n, "symbol": "X", "price": close, "open": first}
            | {"high": max(first, close) + 0.01, "low": min(first, close) - 0.01}
        )
        + "\n"
        for n, (first, close) in enumerate(zip([100, *closes], closes, strict=False))
    ]
    options = ("-", "--state", tmp_path / "state", "--sink", tmp_path / "out.jsonl")
    daemon = start_daemon(*options, "--snapshot-every", "1h")
    daemon.process.stdin.write("".join(lines[:40]).encode())
    daemon.wait_for("ticks_total", 40)
    daemon.stop(signal.SIGKILL)
    with open_store(tmp_path / "state", create=False, lock=False) as store:
        assert store.checkpoint().replay_from == 0

    streamsv("run", *options, input="".join(lines[40:]))
    undisturbed = streamsv("run", "-", input="".join(lines)).stdout.splitlines()
    assert len(undisturbed) == 59
    assert (tmp_path / "out.jsonl").read_text().splitlines() == undisturbed

"""A vendor's candles add nothing to the trades that they sum up, and are not refused."""

import pytest

from streamsv.feeds.candles import SPARE_BARS
from streamsv.feeds.tick import Reason
from tests.market.feed import new_engine, reasons, restarted, run, walk
from tests.support.command import as_lines, json_lines, streamsv
from tests.support.reading import decode_message

MS = 1714570200000
QUIET, OVERTAKEN, AT_THE_START = range(10, 16), 20, 25


def binance(time, price, bar=None, symbol="X"):
    if bar:
        return {"e": "kline", "E": time, "s": symbol, "k": {"t": time, "x": True, **bar}}
    return {"e": "trade", "E": time, "s": symbol, "T": time, "p": price}


def okx(time, price, bar=None):
    if bar:
        row = [time, *bar.values(), 0, 0, 0, "1"]
        return {"arg": {"channel": "candle1m", "instId": "X"}, "data": [row]}
    return {"arg": {"channel": "trades"}, "data": [{"instId": "X", "ts": time, "px": price}]}


def bybit(time, price, bar=None):
    if bar:
        candle = dict(zip(("open", "high", "low", "close"), bar.values(), strict=True))
        return {"topic": "kline.1.X", "data": [{"start": time, "confirm": True, **candle}]}
    return {"topic": "publicTrade.X", "data": [{"s": "X", "T": time, "p": price}]}


def alpaca(time, price, bar=None):
    return {"S": "X", "t": time} | ({"T": "b", **bar} if bar else {"T": "t", "p": price})


def polygon(time, price, bar=None):
    return {"sym": "X"} | (
        {"ev": "AM", "s": time, **bar} if bar else {"ev": "T", "t": time, "p": price}
    )


def minutes(vendor, count=30):
    """Each minute's trades and its candle. Some minutes have one trade or none."""
    prices, last = iter(walk(12 * count, 1e-4).tolist()), None
    for minute in range(count):
        start = MS + 60_000 * minute
        few = {OVERTAKEN: [59], AT_THE_START: [0]} | dict.fromkeys(QUIET, ())
        trades = [(start + 1000 * s, next(prices)) for s in few.get(minute, range(2, 60, 5))]
        seen = [price for _, price in trades] or [last]
        bar = {"o": seen[0], "h": max(seen), "l": min(seen), "c": (last := seen[-1])}
        yield [vendor(*trade) for trade in trades], vendor(start, last, bar)


def feeds(vendor):
    """The messages of the trades alone, of the candles alone, and of both."""
    trades, candles, both = [], [], []
    for minute, (own, candle) in enumerate(minutes(vendor)):
        trades += own
        candles.append(candle)
        both += [candle, *own] if minute == OVERTAKEN else [*own, candle]
    return trades, candles, both


def ticks_of(messages):
    return [tick for message in messages for tick in decode_message(message)]


@pytest.mark.parametrize("vendor", [binance, okx, bybit, alpaca, polygon])
@pytest.mark.parametrize("options", [{}, {"model": "sv"}], ids=["market", "sv"])
def test_the_records_are_those_of_the_trades(vendor, options):
    trades, candles, both = (run(ticks_of(each), **options) for each in feeds(vendor))
    assert len(trades.records) > 40
    assert both.records == trades.records
    assert len(candles.records) == 29
    assert both.rejections == candles.rejections == []


def test_a_restart_at_any_tick_changes_nothing():
    trades, _, both = map(ticks_of, feeds(binance))
    engine, records = new_engine(), []
    for tick in both:
        result = engine.process([tick])
        assert result.rejections == []
        records += result.records
        engine = restarted(engine)
    assert records == run(trades).records


def test_a_candle_in_one_message_with_its_trades():
    together = [[*own, candle] for own, candle in minutes(polygon)]
    result = run(ticks_of(together))
    assert result.records == run(ticks_of(feeds(polygon)[0])).records
    assert result.rejections == []


def test_the_members_of_a_basket():
    trades, _, both = feeds(binance)
    results = []
    for messages in (trades, both):
        lines = as_lines(each | {"s": symbol} for each in messages for symbol in "XY")
        done = streamsv("run", "-", "--basket", "B=X,Y", input=lines)
        assert json_lines(done.stderr)[-1]["refused"] == {}
        results.append(json_lines(done.stdout))
    assert results[0]
    assert results[0] == results[1]


def test_a_late_bar_among_bars_is_refused():
    _, candles, _ = feeds(binance)
    result = run(ticks_of([*candles[:8], candles[3], *candles[8:]]))
    assert reasons(result) == [Reason.LATE]
    assert result.records == run(ticks_of(candles)).records


def test_bars_take_over_when_the_trades_stop():
    (trades, candle), *later = minutes(binance, 9)
    before = run(ticks_of(trades)).records
    result = run(ticks_of([*trades, candle, *(each for _, each in later)]))
    assert len(result.records) == len(before) + len(later) - SPARE_BARS
    assert result.rejections == []


def test_a_row_with_only_its_close_costs_no_bar():
    ticks = ticks_of(feeds(binance)[1])
    ticks[5].bar = None
    assert len(run(ticks).records) == 29

"""The open, the high and the low of a table's rows."""

import pytest

from streamsv.errors import UsageError
from streamsv.feeds.tick import Bar
from tests.support.reading import read

DAY = "2024-05-01"
BAR = Bar(2, 4, 1)


def bars(text, **options):
    return [(tick.value, tick.bar) for tick in read(text, **options).decoded]


def table(header, *rows):
    """Long enough to be read in bulk, after its first row."""
    return "\n".join([header, *(f"2024-05-{n:02},{row}" for n in range(1, 13) for row in rows)])


@pytest.mark.parametrize(
    ("header", "row", "fields", "expected"),
    [
        ("Open,High,Low,Close", "2,4,1,3", {}, [(3, BAR)]),
        ("Price,Open,High,Low", "3,2,4,1", {}, [(3, BAR)]),
        ("Open,High,Low,Last", "2,4,1,3", {}, [(3, BAR)]),
        ("Erster,Hoch,Tief,Schlusskurs", "2,4,1,3", {}, [(3, BAR)]),
        ("Close/Last,Open,High,Low", '$3,$2,"$1,004.5",$1', {}, [(3, Bar(2, 1004.5, 1))]),
        ("High,Low,Close", "4,1,3", {}, [(3, Bar(None, 4, 1))]),
        ("Open,High,Close", "2,4,3", {}, [(3, Bar(2, None, None))]),
        ("Open,High,Low,Close", "9,-1,0,3", {}, [(3, Bar(9, -1, 0))]),
        ("Open,High,Low,Close,Adj Close", "4,8,2,6,3", {}, [(3, BAR)]),
        ("Open,High,Low,Close,Adj Close", "2,4,1,3,1.5", {"price": "Close"}, [(3, BAR)]),
        ("Open,High,Low,Close,Adj Close", "4,8,2,null,3", {}, [(3, None)]),
        ("Open,High,Low,Close,Adj Close", "4,8,2,0,3", {}, [(3, None)]),
        ("Open,High,Low,Adj Close", "4,8,2,3", {}, [(3, Bar(4, 8, 2))]),
        ("high,low,adjOpen,adjHigh,adjLow,adjClose", "8,2,2,4,1,3", {}, [(3, BAR)]),
        ("a,b,c,d", "2,4,1,3", {"open": "a", "high": "b", "low": 4, "price": "d"}, [(3, BAR)]),
        ("Open,Max,Min,Close", "2,4,1,3", {"high": "Max", "low": "Min"}, [(3, BAR)]),
        ("BidHigh,BidLow,BidClose,AskHigh,AskLow,AskClose", "4,1,3,5,2,4", {"price": "BidClose"}, [
            (3, Bar(None, 4, 1)),
        ]),
        ("A.Open,A.High,A.Low,A.Close,A.Adjusted,B.Close", "4,8,2,6,3,7", {}, [
            (3, BAR), (7, None),
        ]),
        ("Close_LOW,Close_USD,High_LOW,High_USD,Low_LOW,Low_USD", "3,7,4,8,1,6", {"price": 2}, [
            (3, Bar(None, 4, 1)),
        ]),
        ("LOW.Open,LOW.High,LOW.Low,LOW.Close", "2,4,1,3", {}, [(3, BAR)]),
        # These highs and lows belong to something other than the price.
        ("Open,High,Low,Close", "2,4,1,3", {"price": "Open"}, [(2, None)]),
        ("Open,High,Low,Close,Volume", "2,4,1,3,9", {"price": "Volume"}, [(9, None)]),
        ("Open,High,Low,Close,Bid", "2,4,1,3,9", {"price": "Bid"}, [(9, None)]),
        ("Open,High,Low,Close,Price", "2,4,1,3,2.5", {}, [(2.5, None)]),
        ("last,bid,ask,open,high,low", "3,2.9,3.1,2,4,1", {}, [(3, None)]),
        ("last,high_24h,low_24h", "3,4,1", {}, [(3, None)]),
        ("OPEN,HIGH,LOW,IBM", "2,4,1,3", {"price": "IBM"}, [(3, None)]),
        ("High,Low,Close", "4,1,3", {"price": "*"}, [(4, None), (1, None), (3, None)]),
        ("High,Low,Close,High,Low,Close", "4,1,3,8,6,7", {"price": 7}, [(7, None)]),
    ],
)  # fmt: skip
def test_a_bar_is_read_only_beside_its_own_close(header, row, fields, expected):
    assert bars(table(f"Date,{header}", row), field=fields) == expected * 12


@pytest.mark.parametrize("cell", ["", "null", "x", "nan", "inf", "1e200", "1_0", '"1,234"'])
def test_an_unreadable_part_does_not_lose_the_close(cell):
    text = table("Date,Close,Open,High,Low", "3,2,4,1", f"3,{cell},4,1", f"3,2,4,{cell}")
    assert bars(text) == [(3, BAR), (3, Bar(None, 4, 1)), (3, Bar(2, None, None))] * 12


@pytest.mark.parametrize("fields", [{}, {"open": 3, "high": 4, "low": 5}])
def test_a_row_may_end_before_its_bar(fields):
    assert bars(table("Date,Close,Open,High,Low", "3"), field=fields) == [(3, None)] * 12


def test_a_low_at_the_close_is_still_there_once_adjusted():
    rows = (f"9,9,{n / 7},{n / 7},{n / 13}" for n in range(1, 60))
    assert all(
        bar.low == close for close, bar in bars(table("Date,Open,High,Low,Close,Adj Close", *rows))
    )


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,High,High,Low,Low,Open,Open\nTicker,A,B,A,B,A,B,A,B\nDate,,,,,,,,",
        "Ticker,A,B,A,B,A,B,A,B\nPrice,Close,Close,High,High,Low,Low,Open,Open\nDate,,,,,,,,",
        "Date,A.Close,B.Close,A.High,B.High,A.Low,B.Low,A.Open,B.Open",
    ],
)
def test_each_symbol_of_a_wide_table_has_its_own_bar(header):
    assert bars(table(header, "3,7,4,8,1,5,2,6")) == [(3, BAR), (7, Bar(6, 8, 5))] * 12


@pytest.mark.parametrize(
    ("row", "fields", "expected"),
    [
        ("2,4,1,3,900", {}, (3, BAR)),
        ("2,4,1,3,900", {"price": 5}, (3, BAR)),
        ("2,4,1,3,900", {"price": 2}, (2, None)),
        ("2,4,1,3,900", {"price": 6}, (900, None)),
        ("3,2,4,1", {"price": 2, "open": 3, "high": 4, "low": 5}, (3, BAR)),
    ],
)
def test_a_table_without_a_header(row, fields, expected):
    assert bars(table("", row), field=fields) == [expected] * 12


def test_bars_are_reversed_with_their_rows():
    text = f"Date;Open;High;Low;Close\n2024-05-02;3,5;5;3;4,5\n{DAY};2;4;1;3"
    assert bars(text) == [(3, BAR), (4.5, Bar(3.5, 5, 3))]


def test_a_close_below_zero_keeps_its_bar_for_differences():
    (rejection,) = read(f"Date,Open,High,Low,Close\n{DAY},17,18,-40,-37").decoded
    assert rejection.tick.bar == Bar(17, 18, -40)


def test_a_high_needs_a_close():
    with pytest.raises(UsageError, match="--field high needs one column of closes"):
        read(f"Date,bid,ask,h\n{DAY},1,2,3", field={"high": "h"})

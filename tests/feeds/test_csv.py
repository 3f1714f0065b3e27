"""Which columns are used, which rows are rejected, and what is too ambiguous to read."""

import pytest

from streamsv.errors import UsageError
from streamsv.feeds.tick import MAX_MESSAGE_BYTES
from streamsv_connectors.file.line_reader import LineReader
from tests.support.reading import SlowPipe, parse_options, read

MAY_1, MAY_2 = "2024-05-01T00:00:00Z", "2024-05-02T00:00:00Z"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("bid,ask\n1,2", {}, [("file", None, 1.5)]),
        ("price\n1,5\n2,25", {}, [("file", None, 1.5), ("file", None, 2.25)]),
        ("4.5\n4.6", {"symbol": "X"}, [("X", None, 4.5), ("X", None, 4.6)]),
        ("symbol,price\n'=1+1,2", {}, [("=1+1", None, 2)]),
        ("Date,Value\n2024-05-01,3", {}, [("file", MAY_1, 3)]),
        ("Date,7203,LOW\n2024-05-01,.,3", {}, [("LOW", MAY_1, 3)]),
        ("Date,TS,SYM,MS\n2024-05-01,1.5,2.5,3", {}, [
            ("TS", MAY_1, 1.5), ("SYM", MAY_1, 2.5), ("MS", MAY_1, 3),
        ]),
        ("Date,Close,Volume\n2024-05-01,3", {}, [("file", MAY_1, 3)]),
        ("2024-05-01,2,4,1,3,900", {}, [("file", MAY_1, 3)]),
        ("2024-05-01,100,101", {}, [("file", MAY_1, 100.5)]),
        ("date,time,close\n20240501,1500,1\n20240501,93000,2", {}, [
            ("file", "2024-05-01T00:15:00Z", 1), ("file", "2024-05-01T09:30:00Z", 2),
        ]),
        ("Date,Open,Close\n2024-05-01,2,3", {"field": {"price": "open"}}, [("file", MAY_1, 2)]),
        ("9,X,2024-05-01", {"field": {"price": 1, "symbol": 2}}, [("X", MAY_1, 9)]),
        ("a,b,c\nX,2024-05-02,7", {"field": {"symbol": "a", "timestamp": "b", "price": "c"}}, [
            ("X", MAY_2, 7),
        ]),
        ("A,B\n1,2", {"field": {"price": "*"}}, [("A", None, 1), ("B", None, 2)]),
        ("symbol,price\nИндия,2".encode("cp1251"), {"encoding": "cp1251"}, [("Индия", None, 2)]),
        ("date;price\n01/01/2024;1.234", {}, [("file", "2024-01-01T00:00:00Z", 1.234)]),
        ("Date,Name,Close\n2024-05-01,A,1", {}, [("A", MAY_1, 1)]),
        ("Date,Titel,Close\n2024-05-01,A,1\n2024-05-01,B,2", {}, [
            ("A", MAY_1, 1), ("B", MAY_1, 2),
        ]),
        ("time,side,price\n2024-05-01,buy,1\n2024-05-01,sell,1", {}, [("file", MAY_1, 1)] * 2),
        ("Date;Open;Close\n2024-05-01;1.230,5;1.234", {}, [("file", MAY_1, 1234)]),
        ('{"price":"1.860,5"}\n{"price":"1.861"}', {}, [
            ("file", None, 1860.5), ("file", None, 1861),
        ]),
        ("Date;A;B\n2024-05-01;#NV;x\n2024-05-02;1;y", {}, [("A", MAY_2, 1)]),
        ("Date,A.Open,A.Close,A.Adjusted,B.Close\n2024-05-01,1,2,3,4", {}, [
            ("A", MAY_1, 3), ("B", MAY_1, 4),
        ]),
        ("Date,A,Date,B\n2024-05-01,1,2024-05-02,2", {}, [("A", MAY_1, 1), ("B", MAY_2, 2)]),
        ("2024-06-01,Export,\nClose,187.15\nDate,A\n2024-05-01,1", {}, [("A", MAY_1, 1)]),
        ("[2024 export]\ndate,bid,ask,last\n2024-05-01,1,2,0.0", {}, [("file", MAY_1, 1.5)]),
        ('"date","close"\n"1","2024-05-01",3', {}, [("file", MAY_1, 3)]),
        ("timestamp,price\n", {}, []),
        ("", {}, []),
    ],
)  # fmt: skip
def test_columns_are_found_or_named(text, options, expected):
    assert read(text, **options).rows == expected


@pytest.mark.parametrize(
    ("text", "message", "options", "last"),
    [
        (
            "Title\ndate,price\n01/05/2024,1\n02/05/2024,2",
            r"line 3, .*'01/05/2024'.*--date-order dmy",
            {"date_order": "dmy"},
            ("file", MAY_2, 2),
        ),
        (
            "date,price\n24/04/30,1\n24/05/02,2",
            r"line 2, .*or ymd",
            {"date_order": "ymd"},
            ("file", MAY_2, 2),
        ),
        (
            '{"date": "05/02/2024", "price": 2}',
            r"line 1, .*--date-order",
            {"date_order": "mdy"},
            ("file", MAY_2, 2),
        ),
        (
            "date;price\n2024-05-01;999\n2024-05-02;1,234",
            r"line 3, the price '1,234' is 1234 with --decimal point",
            {"decimal": "comma"},
            ("file", MAY_2, 1.234),
        ),
        (
            "timestamp,price\n45414,2",
            r"'45414' at line 2 .*--time-unit days",
            {"time_unit": "days"},
            ("file", MAY_2, 2),
        ),
        (
            "1714608000,5.8,100",
            r"line 1: .*--field price=2",
            {"field": {"price": 2}},
            ("file", MAY_2, 5.8),
        ),
        (
            "date,open,high,low\n2024-05-02,2,3,1",
            r"--field price=.*'open'",
            {"field": {"price": "open"}},
            ("file", MAY_2, 2),
        ),
        (
            "date,A,B\n2024-05-02,0.01,-0.02",
            r"--field 'return=\*'",
            {"field": {"return": "*"}},
            ("B", MAY_2, -0.02),
        ),
        (
            "Datum;Kurs\n2024-05-01;998\n2024-05-02;1.002",
            r"line 3, the price 1.002 is some thousand times off.*--decimal comma",
            {"decimal": "comma"},
            ("file", MAY_2, 1002),
        ),
        (
            "t,o,h,l,c\n2024-05-02,100,103,99,102",
            "cannot tell which column holds the price",
            {"field": {"price": "c"}},
            ("file", MAY_2, 102),
        ),
        (
            "date,close,close\n2024-05-02,1,2",
            r"both headed 'close'.*--field price=2",
            {"field": {"price": 3}},
            ("file", MAY_2, 2),
        ),
    ],
)
def test_an_ambiguity_names_its_line_and_the_option_to_give(text, message, options, last):
    with pytest.raises(UsageError, match=message):
        read(text)
    assert read(text, **options).rows[-1] == last


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("when,what\nnow,this", {}, r"line 1 is 'when,what'.*timestamp,symbol,price"),
        ("date,close\n2024-05-01,1", {"field": {"price": "x"}}, r"no column 'x'.*'close'"),
        ("date,close\n202405,1", {}, "would be in 1970"),
        ("date,time,close\n2024-05-01,early,1\n2024-05-01,late,2", {}, "time of day 'early'"),
        (b"PK\x03\x04", {}, "unzip it"),
        (b"PAR1 and no more", {}, "cannot read the Parquet file"),
        ("", {"format": "nyse"}, "choose from native, csv, binance"),
        ("", {"timezone": "New York"}, "America/New_York"),
        ("", {"encoding": "hex"}, "cp1252"),
        ("", {"field": {"close": "x"}}, "choose from symbol"),
    ],
)
def test_unreadable_input_is_a_usage_error(data, options, message):
    with pytest.raises(UsageError, match=message):
        read(data, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,Close\n45413,13:30:00,1",
        "Date,Time,Close\n45413,0.5625,1",
        "Date,Time,Close\n2024-05-01T00:00:00.000,1330,1",
        "Date;Time;Close\n2024/5/1 0:00;13.30.00;1",
        "13:30:00,2024-05-01,1",
        '{"TradeDate": "2024-05-01", "time": 133000, "price": 1}',
        '{"date": "2024-05-01", "time": 1714570200, "price": 1}',
    ],
)
def test_a_time_of_day_joins_its_date(text):
    assert read(text).rows == [("file", "2024-05-01T13:30:00Z", 1)]


def test_times_of_day_without_leading_zeros_are_read_from_midnight_on():
    rows = (f"20240501,{minute // 60 * 10_000 + minute % 60 * 100},1\n" for minute in range(200))
    times = [tick.time for tick in read("date,time,close\n" + "".join(rows)).decoded]
    assert times == [(1714521600 + 60 * minute) * 10**9 for minute in range(200)]


def test_a_late_row_shows_that_points_separate_thousands():
    assert read("symbol;price\n" + "A;1.234\n" * 20_000 + "A;1.234,5").rows[0][-1] == 1234
    with pytest.raises(UsageError, match="line 20002"):
        read("symbol;price\n" + "A;998\n" * 20_000 + "A;1.002\n")


@pytest.mark.parametrize("step", [None, 1])
def test_bad_rows_are_rejected_by_reason_and_line(step):
    rows = {
        b"1,A,NaN": "bad_price",
        b"1,A,abc": "bad_price",
        b"1,A,1_0": "bad_price",
        b'1,A,"1,5"': "bad_price",
        b"1,A,": "missing_price",
        b"1,A,#N/A": "missing_price",
        b"1,A,0": "non_positive_price",
        b"1,A,-37": "non_positive_price",
        b"1,A,1,234.5": "malformed",
        b"1,A": "malformed",
        b'1,"A,2': "malformed",
        b"1,,2": "bad_symbol",
        b"1,\xd1\xe1\xe5\xf0,2": "bad_symbol",
        b"1," + b"A" * 257 + b",2": "bad_symbol",
        b"soon,A,2": "bad_timestamp",
        b",A,2": "bad_timestamp",
    }
    good = [b"1,A,2.5"] * 2
    data = b"\r\n".join([b"A title", b"timestamp,symbol,price", *good, *rows, b"1,A,2"])
    result = read(data, step)
    assert result.rows[2:-1] == list(enumerate(rows.values(), start=5))
    assert [each.payload for each in result.decoded[2:-1]] == list(rows)
    assert len(result.ticks) == 3


def test_an_endless_line_takes_bounded_memory_and_is_rejected():
    rejection, tick = read(b"price\n" + b"1" * (20 * MAX_MESSAGE_BYTES) + b"\n2\n").decoded
    assert rejection.reason == "too_large"
    assert len(rejection.payload) < 2 * MAX_MESSAGE_BYTES
    assert tick.value == 2


@pytest.mark.parametrize("step", [10, 60], ids=["minutes", "hourly"])
def test_the_repeated_hour_is_resolved_by_the_order_of_the_rows(step):
    clocks = [f"0{hour}:{minute:02}" for hour in (0, 1, 1, 2) for minute in range(0, 60, step)]
    text = "time,price\n" + "".join(f"2024-11-03 {clock},1\n" for clock in clocks)
    times = [tick.time for tick in read(text, timezone="America/New_York").decoded]
    assert times == [(1730606400 + 60 * step * n) * 10**9 for n in range(len(clocks))]


def test_the_description_names_columns_units_and_order():
    result = read("Datum;Zeit;Open;Schluss\n13.05.2024;09:00;1;2,5", timezone="Europe/Berlin")
    assert result.diagnostics.descriptions == [
        {
            "format": "csv",
            "delimiter": "semicolon",
            "symbol": "none, so file",
            "timestamp": "Datum",
            "time": "Zeit",
            "price": "Schluss",
            "open": "Open",
            "times": "day first",
            "timezone": "Europe/Berlin",
            "decimal": "comma",
        }
    ]
    assert read("ts,price\n1714570200000,1").diagnostics.descriptions[0]["times"] == "epoch ms"
    assumed, _ = read("symbol,price\nNestlé,1".encode("cp1252")).diagnostics.descriptions
    assert assumed == {"encoding": "cp1252, unless --encoding is given", "symbol": "Nestlé"}


@pytest.mark.parametrize(
    "first", [b"timestamp,price\n1,5\n", b'{"price": 5}\n', b'[{"price":5}]\n']
)
def test_a_live_pipe_is_not_kept_waiting_for_a_second_row(first):
    with SlowPipe(first * 2, 1) as pipe:
        LineReader(pipe, parse_options())
        assert pipe.source.tell() == len(first)

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsv.errors import UsageError
from streamsv.feeds.native import decode_message, native_fields
from streamsv.feeds.stream import StreamDecoder
from streamsv.feeds.tick import LARGEST_MESSAGE, Refusal, Tick

CLEAN = "timestamp,symbol,price\n2024-05-01,Zürich,1.5\n2024-05-02,Zürich,2\n"
TICKS = [
    {"timestamp": "2024-05-01T00:00:00Z", "symbol": "Zürich", "price": 1.5},
    {"timestamp": "2024-05-02T00:00:00Z", "symbol": "Zürich", "price": 2.0},
]


def decode(data, chunk=1 << 16):
    decoder, decoded = StreamDecoder("file"), []
    for start in range(0, len(data), chunk):
        decoded += decoder.feed(data[start : start + chunk])
    return decoded + decoder.finish()


def plain(decoded):
    return [
        (each.position, each.reason) if isinstance(each, Refusal) else native_fields(each)
        for each in decoded
    ]


SPELLINGS = {
    "clean": CLEAN.encode(),
    "no last line ending": CLEAN.strip().encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows line endings": CLEAN.replace("\n", "\r\n").encode(),
    "old mac line endings": CLEAN.replace("\n", "\r").encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces and blank rows": CLEAN.replace(",", " , ").replace("\n", "\n,,\n\n").encode(),
    "quotes": ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"'))[:-1].encode(),
    "other headings": CLEAN.replace("timestamp,symbol,price", "Date,Ticker,Close").encode(),
    "json lines": "".join(json.dumps(tick) + "\n" for tick in TICKS).encode(),
}


@pytest.mark.parametrize("chunk", [1, 7, 1 << 16])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_ticks_however_it_is_cut(spelling, chunk):
    assert plain(decode(SPELLINGS[spelling], chunk)) == TICKS


def test_quotes_returns_and_missing_columns():
    assert plain(decode(b"bid,ask\n1,2\n")) == [{"symbol": "file", "price": 1.5}]
    assert plain(decode(b"return\n-0.01\n")) == [{"symbol": "file", "return": -0.01}]
    assert plain(decode(b"date,time,close,adj close\n2024-05-01,09:30,4,2\n")) == [
        {"timestamp": "2024-05-01T09:30:00Z", "symbol": "file", "price": 2}
    ]


@pytest.mark.parametrize("chunk", [1, 1 << 16])
def test_bad_rows_are_refused_by_reason_and_line(chunk):
    rows = {
        b"1,A,NaN": "bad_price",
        b"1,A,abc": "bad_price",
        b"1,A,1_0": "bad_price",
        b"1,A,": "missing_price",
        b"1,A,0": "non_positive_price",
        b"1,A,-37": "non_positive_price",
        b"1,A,1,234.5": "malformed",
        b"1,A": "malformed",
        b'1,"A,2': "malformed",
        b"1,,2": "bad_symbol",
        b"1,Z\xfcrich,2": "bad_symbol",
        b"1," + b"A" * 257 + b",2": "bad_symbol",
        b"soon,A,2": "bad_timestamp",
        b",A,2": "bad_timestamp",
    }
    data = b"\r\n".join([b"A title", b"timestamp,symbol,price", *rows, b"1,A,2"])
    *refusals, last = decode(data, chunk)
    assert plain(refusals) == [(1, "malformed"), *enumerate(rows.values(), start=3)]
    assert [each.payload for each in refusals[1:]] == list(rows)
    assert last.value == 2


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (b"[1]", "malformed"),
        (b'{"price": NaN}', "malformed"),
        (b'{"price": true}', "malformed"),
        (b'{"price": 1, "symbol": "\\ud800"}', "malformed"),
        (b'{"price": 1, "symbol": "\xff"}', "malformed"),
        (b'{"x":' + b"[" * 100_000, "too_deep"),
        (b'{"price":1,"x":' + b"[" * 64 + b"]" * 64 + b"}", "too_deep"),
        (b'{"return": 0.01, "log_evidence": 3.2}', "malformed"),
        (b'{"price": null}', "missing_price"),
        (b'{"bid": 1}', "missing_price"),
        (b'{"bid": -1, "ask": 3}', "non_positive_price"),
        (b'{"price": "inf"}', "bad_price"),
        (b'{"return": 101}', "bad_return"),
        (b" " * LARGEST_MESSAGE + b'{"price": 1}', "too_large"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_messages_are_refused_by_reason(payload, reason):
    assert decode_message(payload, 7, "topic").reason == reason


def test_a_message_with_no_symbol_takes_its_key():
    assert decode_message(b'{"price": "1.5"}', 0, b"IBM").symbol == "IBM"


def test_an_endless_line_takes_bounded_memory_and_is_refused():
    refusal, tick = decode(b"price\n" + b"1" * (20 * LARGEST_MESSAGE) + b"\n2\n")
    assert refusal.reason == "too_large"
    assert len(refusal.payload) < 2 * LARGEST_MESSAGE
    assert tick.value == 2


def test_input_with_no_known_layout_is_an_error_that_shows_the_line():
    with pytest.raises(UsageError, match=r"line 1 is 'when,what'.*timestamp,symbol,price"):
        decode(b"when,what\n1,2\n")


FIELDS = st.dictionaries(
    st.sampled_from(["timestamp", "symbol", "price", "bid", "ask", "return"]),
    st.none() | st.integers() | st.floats() | st.text(st.characters(exclude_categories=())),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.binary() | FIELDS.map(lambda fields: json.dumps(fields).encode()))
def test_no_bytes_raise_anything_but_a_refusal(data):
    decoded = [decode_message(data, 0, data), *decode(b"timestamp,symbol,price\n" + data)]
    with contextlib.suppress(UsageError):
        decoded += decode(data)
    for each in decoded:
        text = each.symbol if isinstance(each, Tick) else each.detail
        assert text.encode()

"""The names under which files and messages give a tick's fields."""

import re
from collections.abc import Sequence

# Best first. A count since 1970 comes before a date, since it leaves no zone or order unsaid.
HEADINGS = {
    "symbol": (
        *("symbol", "ticker", "sym", "symbols", "tickers", "instrument", "instrumentid"),
        *("productid", "pair", "security", "stock", "asset", "isin"),
        *("ric", "tic", "symroot", "permno", "wertpapier"),
    ),
    "timestamp": (
        *("timestamp", "unix", "unixtimestamp", "unixtime", "epoch", "ts", "tsevent", "datetime"),
        *("transacttime", "tradetime", "opentime", "date", "observationdate", "tradedate"),
        *(
            "datadate",
            "gmttime",
            "datum",
            "fecha",
            "time",
            "localtime",
            "zeit",
            "uhrzeit",
            "closetime",
        ),
    ),
    "price": (
        *(
            "price",
            "adjclose",
            "adjustedclose",
            "closeadj",
            "adjusted",
            "close",
            "closelast",
            "closeprice",
        ),
        *("closingprice", "last", "lastprice", "pxlast", "tradeprice", "mid", "midprice"),
        *("settle", "kurs", "schluss", "schlusskurs", "zuletzt", "cierre", "precio", "prix"),
        *("prc", "prccd", "dernier", "clôture", "último"),
    ),
    "bid": ("bid", "bidprice", "bestbid", "bestbidprice", "bidpx", "pxbid"),
    "ask": ("ask", "askprice", "bestask", "bestaskprice", "askpx", "pxask", "offer"),
    "return": ("return", "logreturn", "returns", "logreturns"),
}
VALUES = ("price", "bid", "ask", "return")
EXTREMES = ("open", "high", "low")
SIZES = ("volume", "vol", "size", "qty", "quantity", "amount", "shares")
KNOWN = frozenset((*(name for names in HEADINGS.values() for name in names), *EXTREMES, *SIZES))

_ASIDE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNITS = frozenset(("utc", "gmt", "s", "ms", "us", "ns", "usd", "eur", "gbp"))


def plain(heading: str) -> str:
    """`<Adj. Close>`, `adj_close` and `AdjClose (USD)` are one heading."""
    words = re.findall(r"[^\W_]+", _ASIDE.sub(" ", heading[:100].lower()))
    return "".join(words[:1] + [word for word in words[1:] if word not in _UNITS])


def places(field: str, plain_headings: Sequence[str]) -> list[int]:
    """Where the field may be, best first."""
    return [n for name in HEADINGS[field] for n, each in enumerate(plain_headings) if each == name]


def names_a_value(plain_headings: Sequence[str]) -> bool:
    price, bid, ask, log_return = (places(field, plain_headings) for field in VALUES)
    return bool(price or log_return or (bid and ask))

"""CSV rows, read by the names in a header line."""

import csv

from streamsv.feeds.fields import make_tick
from streamsv.feeds.tick import BadTickError, Reason, Tick

_DELIMITERS = ",;\t|"

# For each field, the headings that may hold it, best first.
_HEADINGS = {
    "symbol": ("symbol", "ticker"),
    "timestamp": ("timestamp", "datetime", "date", "time"),
    "price": ("price", "adj close", "close"),
    "bid": ("bid",),
    "ask": ("ask",),
    "return": ("return",),
}


class Table:
    def __init__(self, headings: list[str], delimiter: str, default_symbol: str) -> None:
        self._headings = headings
        self._delimiter = delimiter
        self._default_symbol = default_symbol
        self._columns = {
            field: next((headings.index(name) for name in names if name in headings), None)
            for field, names in _HEADINGS.items()
        }
        # A `time` column beside a `date` column holds the rest of the timestamp.
        dated = self.columns_taken().get("timestamp") == "date"
        self._time_of_day = headings.index("time") if dated and "time" in headings else None

    @classmethod
    def from_header(cls, line: bytes, default_symbol: str) -> "Table | None":
        """The table that this line heads, if it names a price, quotes or a return."""
        for delimiter in _DELIMITERS:
            try:
                cells = _split(line, delimiter)
            except BadTickError:
                continue
            headings = [cell.strip().lower().replace("_", " ") for cell in cells]
            table = cls(headings, delimiter, default_symbol)
            taken = table.columns_taken().keys()
            if taken & {"price", "return"} or taken >= {"bid", "ask"}:
                return table
        return None

    def columns_taken(self) -> dict[str, str]:
        return {
            field: self._headings[column]
            for field, column in self._columns.items()
            if column is not None
        }

    def parse(self, line: bytes) -> Tick:
        cells = _split(line, self._delimiter)
        expected = len(self._headings)
        # A stray delimiter, as in 1,234.5, would otherwise be read as another price.
        if len(cells) < expected or any(cells[expected:]):
            raise BadTickError(
                Reason.MALFORMED, f"the row has {len(cells)} fields, and the header {expected}"
            )
        symbol, timestamp, price, bid, ask, log_return = (
            None if column is None else cells[column] for column in self._columns.values()
        )
        if timestamp and self._time_of_day is not None:
            timestamp = f"{timestamp.strip()} {cells[self._time_of_day].strip()}"
        if symbol is None:
            symbol = self._default_symbol
        elif not symbol.isascii():
            _require_utf8(symbol)
        return make_tick(symbol, timestamp, price, bid, ask, log_return)


def _require_utf8(symbol: str) -> None:
    try:
        symbol.encode()
    except UnicodeEncodeError:
        raise BadTickError(Reason.BAD_SYMBOL, "the symbol is not UTF-8: save it as such") from None


def _split(line: bytes, delimiter: str) -> list[str]:
    # Bytes that are not UTF-8 do no harm in a column that is not read.
    text = line.decode(errors="surrogateescape")
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as problem:
        raise BadTickError(Reason.MALFORMED, f"not a CSV row: {problem}") from None

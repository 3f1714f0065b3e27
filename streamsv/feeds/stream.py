"""A file or pipe to ticks. Its first lines tell CSV from JSON Lines."""

from collections.abc import Callable
from functools import partial

from streamsv.errors import UsageError
from streamsv.feeds.lines import LineSplitter
from streamsv.feeds.native import parse_json
from streamsv.feeds.table import Table
from streamsv.feeds.tick import Reason, Refusal, Tick, quote, tick_or_refusal

_MOST_LINES_BEFORE_A_HEADER = 20
_BLANK = b" \t,;"


class StreamDecoder:
    def __init__(self, default_symbol: str) -> None:
        self.layout: dict[str, str] | None = None
        """How the stream is being read, once that is known."""
        self.line_number = 0
        self._default_symbol = default_symbol
        self._splitter = LineSplitter()
        self._parse: Callable[[bytes], Tick] | None = None
        self._preamble: list[Refusal] = []

    def feed(self, chunk: bytes) -> list[Tick | Refusal]:
        return self._decode(self._splitter.feed(chunk))

    def skip(self, chunk: bytes) -> None:
        """Pass over bytes that an earlier run has read, taking only their layout."""
        lines = self._splitter.feed(chunk)
        if self.layout is None:
            self._decode(lines)
        else:
            self.line_number += len(lines)

    def finish(self) -> list[Tick | Refusal]:
        decoded = self._decode(self._splitter.finish())
        if self._preamble:
            raise self._unrecognised()
        return decoded

    def _decode(self, lines: list[bytes]) -> list[Tick | Refusal]:
        decoded: list[Tick | Refusal] = []
        for line in lines:
            self.line_number += 1
            if not line.strip(_BLANK):
                continue
            if self._parse is None:
                is_tick = self._recognise(line)
                if self.layout:
                    decoded += self._preamble
                    self._preamble = []
                if not is_tick:
                    continue
            assert self._parse is not None
            decoded.append(tick_or_refusal(self._parse, line, self.line_number))
        return decoded

    def _recognise(self, line: bytes) -> bool:
        """Look for the layout in this line. Returns whether the line is itself a tick."""
        if line.lstrip().startswith(b"{"):
            self._parse = partial(parse_json, default_symbol=self._default_symbol)
            self.layout = {"format": "json lines"}
            return True
        if table := Table.from_header(line, self._default_symbol):
            self._parse = table.parse
            self.layout = {"format": "csv", **table.columns_taken()}
            return False
        detail = "the line is neither a JSON tick nor a CSV header"
        self._preamble.append(Refusal(Reason.MALFORMED, detail, self.line_number, line))
        if len(self._preamble) > _MOST_LINES_BEFORE_A_HEADER:
            raise self._unrecognised()
        return False

    def _unrecognised(self) -> UsageError:
        first = self._preamble[0]
        return UsageError(
            f"cannot read the input, whose line {first.position} is "
            f"{quote(first.payload[:200].decode(errors='replace'))}: give one JSON object a line, "
            "or CSV with a header such as timestamp,symbol,price (or bid and ask, or return)"
        )

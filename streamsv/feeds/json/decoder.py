"""Decodes JSON messages, from a broker or from the lines of a file, into ticks."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec

from streamsv.errors import UsageError
from streamsv.feeds.diagnostics import ParseDiagnostics, describe_time
from streamsv.feeds.json import native
from streamsv.feeds.json.extractor import ABSENT, RawFields
from streamsv.feeds.json.format_detection import NATIVE, FormatDetector, Match, is_plugin
from streamsv.feeds.json.formats import vendor_formats
from streamsv.feeds.json.nesting import check_nesting
from streamsv.feeds.options import BAR_FIELDS, ParseOptions
from streamsv.feeds.parsing.bars import make_bar
from streamsv.feeds.parsing.fields import MIN_BULK_TICKS, make_tick
from streamsv.feeds.parsing.timestamps import is_too_small_for_epoch, join_date_and_time
from streamsv.feeds.tick import (
    BadTickError,
    Decoded,
    Reason,
    Rejection,
    Tick,
    check_size,
    short_repr,
)
from streamsv.plugins import import_plugin

_TEXT_HEARTBEATS = (b"ping", b"pong")
_ALLOWED_TYPES: dict[str, tuple[type, ...]] = {"symbol": (str, int), "time": (str, int)}
_BAR_FIELDS = frozenset(BAR_FIELDS)
_REASON_IF_ABSENT = {"symbol": Reason.BAD_SYMBOL, "timestamp": Reason.BAD_TIMESTAMP}


class TickDefaults(NamedTuple):
    """The symbol and time for a message that lacks its own, from the broker or the file name."""

    symbol: str | bytes
    time: int | None = None
    is_receipt: bool = False
    """Whether `time` is when we received it. Native ticks are then left evenly spaced instead."""


class MessageDecoder:
    """Decodes each message into ticks and rejections, or ignores it if it holds no tick."""

    def __init__(
        self, options: ParseOptions, diagnostics: ParseDiagnostics, accepts_records: bool
    ) -> None:
        self._options = options
        self._diagnostics = diagnostics
        self._rejects_records = not accepts_records
        self._detector = FormatDetector(options)
        name = options.format or ""
        self._plugin = _import_decoder(name) if is_plugin(name) else None
        self._described: set[tuple[str, ...]] = set()

    def decode_all(
        self,
        payloads: Sequence[bytes],
        positions: Sequence[int],
        all_defaults: Iterable[TickDefaults],
    ) -> Decoded:
        """The same as `decode` on each message, but faster for a batch of valid native ticks."""
        may_be_native = self._detector.accepts_native and not self._plugin
        is_worth_trying = may_be_native and len(payloads) >= MIN_BULK_TICKS
        if is_worth_trying and (ticks := native.decode_in_bulk(self._options, payloads, positions)):
            self.decode(payloads[0], positions[0], TickDefaults(""))  # Only to describe the layout.
            return [*ticks]
        decoded = map(self.decode, payloads, positions, all_defaults)
        return [each for several in decoded for each in several]

    def decode(self, payload: bytes, position: int, defaults: TickDefaults) -> Decoded:
        try:
            message = self._parse(payload)
        except BadTickError as error:
            return [error.rejection(position, payload)]
        # A list is a batch, unless the format describes one tick as a list, like [time, price].
        is_batch = isinstance(message, list) and (
            self._detector.accepts_native or all(isinstance(each, dict) for each in message)
        )
        elements = [] if message is None else message if is_batch else [message]
        decoded: Decoded = []
        candles: Decoded = []
        for element in elements:
            own_payload = payload if len(elements) == 1 else msgspec.json.encode(element)
            ticks, are_candles = self._decode_element(element, position, own_payload, defaults)
            (candles if are_candles else decoded).extend(ticks)
        if candles:  # By the time of its start, a candle would come before the trades it sums up.
            return _oldest_first(decoded) + _oldest_first(candles)
        if not decoded:
            self._diagnostics.ignore(payload)
        return _oldest_first(decoded) if len(decoded) > 1 else decoded

    def _parse(self, payload: bytes) -> Any:
        """The message as Python objects, or None if it is to be ignored."""
        check_size(payload)
        if self._plugin:
            try:
                decoded = self._plugin(payload)
                payload = msgspec.json.encode(decoded)
            except Exception as problem:  # The user's code may raise anything.
                detail = f"the decoder {self._options.format} failed: {short_repr(problem)}"
                raise BadTickError(Reason.MALFORMED, detail) from None
            if decoded is None:
                return None
        check_nesting(payload)
        if self._detector.accepts_native and (complete := native.decode_complete(payload)):
            return complete
        try:
            message = msgspec.json.decode(payload.removeprefix(codecs.BOM_UTF8))
        except UnicodeDecodeError:
            raise BadTickError(Reason.MALFORMED, "not UTF-8: give a file's --encoding") from None
        except msgspec.DecodeError as problem:
            if payload.strip() in _TEXT_HEARTBEATS:
                return None
            raise BadTickError(Reason.MALFORMED, f"not a JSON tick: {problem}") from None
        if message is None:
            raise BadTickError(Reason.MALFORMED, "not a JSON tick: null")
        return message

    def _decode_element(
        self, element: Any, position: int, payload: bytes, defaults: TickDefaults
    ) -> tuple[Decoded, bool]:
        """Its ticks, and whether they are a vendor's bars."""
        try:
            # An output record has a return, so a daemon could consume its own output for ever.
            if self._rejects_records and isinstance(element, dict) and "log_evidence" in element:
                detail = "this is a record: is the sink the source's topic?"
                raise BadTickError(Reason.MALFORMED, detail)
            match = self._detector.detect(element)
        except BadTickError as error:
            return [error.rejection(position, payload)], False
        if match is None:
            return [], False
        decoded: Decoded = []
        for fields in match.ticks:
            calendar = fields.pop("calendar", None)
            if len(match.ticks) > 1:  # Otherwise each dead letter would repeat the whole batch.
                payload = msgspec.json.encode({k: v for k, v in fields.items() if v is not ABSENT})
            try:
                tick = self._make_tick(match, fields, defaults)
            except BadTickError as error:
                decoded.append(error.rejection(position, payload, calendar))
            else:
                decoded.append(tick.read_from(position, payload, calendar))
        return decoded, "high" in match.paths and match.format_name in vendor_formats()

    def _make_tick(self, match: Match, fields: RawFields, defaults: TickDefaults) -> Tick:
        get = _check_types(fields, match.paths).get
        timestamp, symbol = get("timestamp"), get("symbol")
        if timestamp is not None and get("time") is not None:
            timestamp = join_date_and_time(str(timestamp), str(get("time")))
        is_dated = match.paths.get("timestamp", "").lower() in ("date", "datetime")
        if is_dated and not self._options.times.unit and is_too_small_for_epoch(str(timestamp)):
            detail = (
                f"the date {short_repr(timestamp)} would be in 1970: give --time-unit days, or s"
            )
            raise BadTickError(Reason.BAD_TIMESTAMP, detail)
        if symbol is None:
            symbol = self._options.symbol or _as_text(defaults.symbol)
        # An explicit null says that the ticks are evenly spaced.
        is_timed_by_defaults = "timestamp" not in fields and not (
            defaults.is_receipt and match.format_name == NATIVE
        )
        has_bar = "high" in fields or "open" in fields
        bar = make_bar(fields, get("price"), self._options.decimal) if has_bar else None
        try:
            values = get("price"), get("bid"), get("ask"), get("return")
            tick = make_tick(self._options, str(symbol), timestamp, *values, bar)
        except BadTickError as error:
            if error.tick and is_timed_by_defaults:
                error.tick.time, error.tick.has_own_time = defaults.time, defaults.time is None
            raise
        if is_timed_by_defaults:
            tick.time, tick.has_own_time = defaults.time, defaults.time is None
        self._describe(match, fields, timestamp, tick)
        return tick

    def _describe(self, match: Match, fields: RawFields, timestamp: Any, tick: Tick) -> None:
        layout = (match.format_name, *fields)
        if layout not in self._described:
            self._described.add(layout)
            paths = {field: match.paths[field].removesuffix("?") for field in fields}
            times = describe_time(timestamp, self._options.times)
            if timestamp is None and tick.time is not None:
                times = {"times": "the broker's"}
            self._diagnostics.describe({"format": match.format_name, **paths, **times})


def _check_types(fields: RawFields, paths: dict[str, str]) -> RawFields:
    for field, value in fields.items():
        if value is ABSENT:
            if field in _REASON_IF_ABSENT:
                raise BadTickError(_REASON_IF_ABSENT[field], f"the message has no {paths[field]}")
            fields[field] = None
        elif value is not None and type(value) not in _ALLOWED_TYPES.get(field, (str, int, float)):
            if field in _BAR_FIELDS:
                continue  # The tick is used without it.
            raise BadTickError(
                Reason.MALFORMED, f"not a JSON tick: its {field} is {short_repr(value)}"
            )
    return fields


def _as_text(symbol: str | bytes) -> str:
    try:
        return symbol.decode() if isinstance(symbol, bytes) else symbol
    except UnicodeDecodeError:
        raise BadTickError(Reason.MALFORMED, "the key that names the symbol is not UTF-8") from None


def _oldest_first(batch: Decoded) -> Decoded:
    """Vendors batch ticks in any order, and one out of order would be rejected as late."""
    ticks = [each for each in batch if isinstance(each, Tick)]
    times: dict[str, list[int]] = {}
    for tick in ticks:
        if tick.time is None:
            return batch
        times.setdefault(tick.symbol, []).append(tick.time)
    steps = [later - time for each in times.values() for time, later in pairwise(each)]
    if min(steps, default=0) >= 0:
        return batch
    if max(steps) <= 0:
        return batch[::-1]
    rejections = [each for each in batch if isinstance(each, Rejection)]
    return [*rejections, *sorted(ticks, key=lambda tick: tick.time or 0)]


def _import_decoder(reference: str) -> Callable[[bytes], Any]:
    decoder: Callable[[bytes], Any] = import_plugin(reference, "decoder", "function")
    if not callable(decoder):
        raise UsageError(f"the decoder {reference!r} must be a function of a message's bytes")
    return decoder

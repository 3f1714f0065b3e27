"""The native tick: one JSON object with a timestamp, a symbol and a price."""

import codecs

import msgspec

from streamsv.feeds.fields import Number, make_tick
from streamsv.feeds.nesting import check_nesting
from streamsv.feeds.tick import BadTickError, Reason, Refusal, Tick, tick_or_refusal
from streamsv.feeds.timestamps import format_time


class _Fields(msgspec.Struct, gc=False):
    timestamp: str | int | float | None = None
    symbol: str | int | None = None
    price: Number = None
    bid: Number = None
    ask: Number = None
    log_return: Number = msgspec.field(default=None, name="return")
    log_evidence: float | None = None  # Only a record has it.


_DECODER = msgspec.json.Decoder(_Fields)


def parse_json(payload: bytes, default_symbol: str | bytes, take_records: bool = True) -> Tick:
    check_nesting(payload)
    try:
        fields = _DECODER.decode(payload)
        symbol = default_symbol if fields.symbol is None else fields.symbol
        name = symbol.decode() if isinstance(symbol, bytes) else str(symbol)
    except (msgspec.DecodeError, UnicodeDecodeError) as problem:
        raise BadTickError(Reason.MALFORMED, f"not a JSON tick: {problem}") from None
    if fields.log_evidence is not None and not take_records:
        raise BadTickError(Reason.MALFORMED, "this is a record: is the sink the source's topic?")
    return make_tick(
        name, fields.timestamp, fields.price, fields.bid, fields.ask, fields.log_return
    )


def decode_message(payload: bytes, offset: int, default_symbol: str | bytes) -> Tick | Refusal:
    """Decode one message from a broker."""

    def parse(message: bytes) -> Tick:
        # A record reads as a tick of its return, so a daemon could feed on itself for ever.
        return parse_json(message.removeprefix(codecs.BOM_UTF8), default_symbol, take_records=False)

    return tick_or_refusal(parse, payload, offset)


def native_fields(tick: Tick) -> dict[str, str | float]:
    """The fields that read back as this tick."""
    time = {} if tick.time is None else {"timestamp": format_time(tick.time)}
    return {**time, "symbol": tick.symbol, "return" if tick.is_return else "price": tick.value}

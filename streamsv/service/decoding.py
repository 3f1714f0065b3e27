"""What a source delivers, to ticks."""

from collections.abc import Callable

import structlog

from streamsv.feeds.native import decode_message
from streamsv.feeds.stream import StreamDecoder
from streamsv.feeds.tick import Refusal, Tick
from streamsv.service.deliveries import Batch, Chunk, End, Input, Messages, Replay

log = structlog.get_logger(__name__)


class Decoder:
    def __init__(self, source_name: str, takes_any_price: Callable[[str], bool]) -> None:
        self._takes_any_price = takes_any_price
        self._source_name = source_name
        self._stream = StreamDecoder(source_name)

    @property
    def last_line(self) -> int:
        return self._stream.line_number

    def decode(self, delivery: Input | Replay) -> list[Tick | Refusal]:
        decoded = self._decode(delivery)
        for place, each in enumerate(decoded):
            if isinstance(each, Refusal) and each.tick and self._takes_any_price(each.tick.symbol):
                decoded[place] = each.tick
        return decoded

    def _decode(self, delivery: Input | Replay) -> list[Tick | Refusal]:
        if isinstance(delivery, Batch | Replay):
            return [
                decode_message(each.payload, each.offset, each.key or self._source_name)
                for each in delivery.messages
            ]
        if isinstance(delivery, Messages):
            return [
                decode_message(each.payload, place, each.key)
                for place, each in enumerate(delivery.messages)
            ]
        known = self._stream.layout
        decoded = self._from_stream(delivery)
        if self._stream.layout is not known:
            log.info("reading", layout=self._stream.layout)
        return decoded

    def _from_stream(self, delivery: Chunk | End) -> list[Tick | Refusal]:
        if isinstance(delivery, End):
            return self._finish(delivery)
        if delivery.is_seen:
            self._stream.skip(delivery.data)
            return []
        return self._stream.feed(delivery.data)

    def _finish(self, end: End) -> list[Tick | Refusal]:
        last = self._stream.finish()
        # 10 may be the start of 102. Only a JSON object shows that it is whole.
        is_whole = all(
            isinstance(each, Tick) and each.payload.lstrip()[:1] == b"{" for each in last
        )
        if is_whole or end.is_retractable or not end.may_grow:
            return last
        log.warning(
            "the last line may be unfinished, and waits for a run that finds its line end",
            line=last[-1].position,
        )
        return []

"""What a source delivers, to ticks."""

import structlog

from streamsv.feeds.native import decode_message
from streamsv.feeds.stream import StreamDecoder
from streamsv.feeds.tick import Refusal, Tick
from streamsv.service.deliveries import Batch, Chunk, End, Input, Messages, Replay

log = structlog.get_logger(__name__)


class Decoder:
    def __init__(self, source_name: str) -> None:
        self._source_name = source_name
        self._stream = StreamDecoder(source_name)

    def decode(self, delivery: Input | Replay) -> list[Tick | Refusal]:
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
            return self._stream.finish()
        if delivery.is_seen:
            self._stream.skip(delivery.data)
            return []
        return self._stream.feed(delivery.data)

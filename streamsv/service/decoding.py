"""What a source delivers, to ticks."""

import structlog

from streamsv.feeds.native import decode_message
from streamsv.feeds.stream import StreamDecoder
from streamsv.feeds.tick import Refusal, Tick
from streamsv.service.connector import Batch, Chunk, End

log = structlog.get_logger(__name__)


class Decoder:
    def __init__(self, source_name: str) -> None:
        self._source_name = source_name
        self._stream = StreamDecoder(source_name)

    def decode(self, delivery: Batch | Chunk | End) -> list[Tick | Refusal]:
        if isinstance(delivery, Batch):
            return [
                decode_message(payload, offset, key or self._source_name)
                for offset, key, payload in delivery.messages
            ]
        known = self._stream.layout
        if isinstance(delivery, Chunk):
            decoded = self._stream.feed(delivery.data)
        else:
            decoded = self._stream.finish()
        if self._stream.layout is not known:
            log.info("reading", layout=self._stream.layout)
        return decoded

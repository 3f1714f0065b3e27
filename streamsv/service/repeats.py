"""Messages that have come before, from a broker without offsets."""

import base64
import hashlib
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from streamsv.engine.checkpoint import Cursor
from streamsv.engine.tracker import Tracker
from streamsv.feeds.tick import Reason, Refusal, Tick
from streamsv.service.deliveries import Published

REMEMBERED = 1024

# An entry is a digest of the topic and payload, and then the packet's number.
_DIGEST_BYTES, _ENTRY_BYTES = 8, 10


class Repeats:
    def __init__(self, cursor: Cursor) -> None:
        self._entries: deque[bytes] = deque()
        self._counts: Counter[bytes] = Counter()  # Of the entries, and of their digests.
        packed = base64.b64decode(cursor.get("recent", ""))
        for start in range(0, len(packed), _ENTRY_BYTES):
            self._remember(packed[start : start + _ENTRY_BYTES])

    def cursor(self) -> Cursor:
        return {"recent": base64.b64encode(b"".join(self._entries)).decode()}

    def refuse(
        self,
        messages: Sequence[Published],
        inputs: Sequence[Tick | Refusal],
        trackers: Mapping[str, Tracker],
    ) -> list[Tick | Refusal]:
        """The decoded messages, with a refusal in place of each repeated tick."""
        screened, in_this_batch = list(inputs), set()
        for place, (message, tick) in enumerate(zip(messages, inputs, strict=True)):
            content = message.topic.encode() + b"\0" + message.payload
            digest = hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest()
            entry = digest + message.packet.to_bytes(_ENTRY_BYTES - _DIGEST_BYTES)
            if isinstance(tick, Tick):
                tracker, cause = trackers.get(tick.symbol), None
                if message.is_resent and entry in self._counts:
                    cause = "the broker has sent this message again"
                elif tick.time is not None and digest in self._counts:
                    cause = "the same message, with the same time, has just come"
                elif message.is_retained and (
                    tick.symbol in in_this_batch
                    or (tracker and tracker.series.has_reached(tick.time))
                ):
                    cause = "this retained message is no newer than the symbol's last tick"
                if cause:
                    screened[place] = tick.refused(Reason.DUPLICATE, cause)
                in_this_batch.add(tick.symbol)
            self._remember(entry)
        return screened

    def _remember(self, entry: bytes) -> None:
        self._entries.append(entry)
        self._counts.update((entry, entry[:_DIGEST_BYTES]))
        if len(self._entries) > REMEMBERED:
            oldest = self._entries.popleft()
            for key in (oldest, oldest[:_DIGEST_BYTES]):
                self._counts[key] -= 1
                if not self._counts[key]:
                    del self._counts[key]

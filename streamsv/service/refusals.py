"""Refused input: counted, logged, and written out as dead letters."""

import base64
from collections import Counter
from collections.abc import Iterable

import msgspec
import structlog

from streamsv.errors import UsageError
from streamsv.feeds.tick import Reason, Refusal
from streamsv.service.connector import Outgoing
from streamsv.service.logs import Throttle

log = structlog.get_logger(__name__)

# Even when escaping makes it six times as long, this fits in a broker's message.
_LONGEST_PAYLOAD = 128 * 1024


class RefusalLog:
    def __init__(self) -> None:
        self.counts: Counter[Reason] = Counter()
        self._first: dict[Reason, Refusal] = {}
        self._throttle = Throttle()

    def add(self, refusals: Iterable[Refusal], partition: int | None) -> None:
        for refusal in refusals:
            self.counts[refusal.reason] += 1
            self._first.setdefault(refusal.reason, refusal)
            if self._throttle.allows(refusal.reason):
                fields = _describe(refusal, partition)
                log.warning("refused", **fields, so_far=self.counts[refusal.reason])

    def check_usable(self, ticks: int, results: int) -> None:
        """A finite input that was mostly refused, and led to nothing, is an error."""
        if not results and self.counts.total() > ticks:
            reason, count = self.counts.most_common(1)[0]
            first = self._first[reason]
            raise UsageError(
                f"the input gave no usable data. Refused as {reason}: {count:,}, "
                f"first at line {first.position}: {first.detail}"
            )


def dead_letter(refusal: Refusal, partition: int | None) -> Outgoing:
    payload = refusal.payload[:_LONGEST_PAYLOAD]
    try:
        body = {"payload": payload.decode()}
    except UnicodeDecodeError:
        body = {"payload_base64": base64.b64encode(payload).decode()}
    truncated = len(payload) < len(refusal.payload)
    letter = {**_describe(refusal, partition), **body, "truncated": truncated}
    return Outgoing(None, msgspec.json.encode(letter))


def _describe(refusal: Refusal, partition: int | None) -> dict[str, str | int]:
    if partition is None:
        place = {"line": refusal.position}
    else:
        place = {"partition": partition, "offset": refusal.position}
    return {"reason": refusal.reason.value, "detail": refusal.detail, **place}

"""A partition that this worker holds: its input in, and commits out.

Only the computing thread calls these methods.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from streamsv.engine.engine import Shares
from streamsv.engine.ledger import Ledger
from streamsv.engine.outcome import Outcome
from streamsv.engine.record import Record
from streamsv.feeds.tick import Reason, Tick
from streamsv.service.decoding import Decoder
from streamsv.service.deliveries import Batch, Chunk, End, Input, Messages, Replay, Stored
from streamsv.service.partition import Commit, Partition
from streamsv.service.refusals import Refused
from streamsv.service.repeats import Repeats
from streamsv.service.sinks import Outgoing

# Snapshots ride with records, and this many bytes of them add little to the latency.
_SNAPSHOT_BYTES = 1 << 20


@dataclass
class Work:
    """A commit, and what to count and do once it has gone through."""

    commit: Commit
    outcome: Outcome[Outgoing] = field(default_factory=Outcome)
    refused: list[Refused] = field(default_factory=list)
    expired: Sequence[str] = ()
    gone: Sequence[str] = ()
    """Those, and the members of any baskets among them."""
    acknowledge: Callable[[], None] | None = None
    received: float = 0.0
    computing_seconds: float = 0.0
    ignored: int = 0


class Newcomers(NamedTuple):
    """Input that waits until its new symbols and baskets have been admitted or barred."""

    names: list[str]
    shares: Shares


class Holding:
    def __init__(
        self,
        partition: Partition,
        ledger: Ledger,
        stored: Stored,
        decoder: Decoder,
        letter_bytes: int | None,
    ) -> None:
        """`letter_bytes` is the most that a dead letter may take, or None if none is written."""
        self.partition = partition
        self.ledger = ledger
        self.committed_clock = ledger.clock
        self._cursor = stored.checkpoint.cursor
        self._letter_bytes = letter_bytes
        self._decoder = decoder
        self._repeats = Repeats(stored.receipts)
        self._moved: set[str] = set()
        self._decoding_seconds = 0.0

    def replay(self, replay: Replay) -> None:
        self.ledger.replay([*replay.ticks, *self._decoder.decode(replay)])

    def take(self, delivery: Input, snapshot_age: float) -> Work | Newcomers | None:
        """Decode it, and `process` it unless that has to wait."""
        started, engine = time.perf_counter(), self.ledger.engine
        inputs = self._decoder.decode(delivery)
        if isinstance(delivery, Chunk) and delivery.is_seen:
            return None
        if isinstance(delivery, Messages):
            inputs = self._repeats.refuse(delivery.messages, inputs, engine.has_reached)
        shares = Shares(inputs, engine.settings)
        self._decoding_seconds = time.perf_counter() - started
        if names := [name for name in shares.places if name not in engine.trackers]:
            return Newcomers(names, shares)
        return self.process(delivery, shares, {}, snapshot_age)

    def process(
        self,
        delivery: Input,
        shares: Shares,
        barred: Mapping[str, tuple[Reason, str]],
        snapshot_age: float,
    ) -> Work | None:
        """None if the input only rebuilds state."""
        started, ledger = time.perf_counter(), self.ledger
        if barred:
            inputs = [
                tick.refused(*barred[tick.symbol])
                if isinstance(tick, Tick) and tick.symbol in barred
                else tick
                for tick in shares.inputs
            ]
            shares = Shares(inputs, ledger.engine.settings)
        if isinstance(delivery, Batch | Chunk):
            self._cursor = self._cursor | delivery.cursor
        elif isinstance(delivery, Messages):
            self._cursor = self._cursor | {"has_session": True}

        if isinstance(delivery, Batch):
            outcome = ledger.process(shares, delivery.end, _encoded if delivery.publish else None)
            if not delivery.publish:
                return None
            commit = self.commit(snapshot_age)
        elif isinstance(delivery, End) and delivery.may_grow:
            commit = Commit(ledger.checkpoint(self._cursor), is_provisional=True)
            ends_at = self._decoder.last_line if delivery.is_retractable else None
            outcome = ledger.process(shares, ledger.position + 1, _encoded, ends_at)
            outcome.records += map(_encoded, ledger.engine.unpublished())
        else:
            outcome, commit = self._process_once(shares, isinstance(delivery, End), snapshot_age)

        refused = [Refused.within(delivery, self.partition.number, r) for r in outcome.refusals]
        if self._letter_bytes is not None:
            commit.letters = [each.dead_letter(self._letter_bytes) for each in refused]
        commit.records = outcome.records.copy()  # A commit grows by those that follow it.
        return Work(
            commit,
            outcome,
            refused,
            acknowledge=delivery.acknowledge if isinstance(delivery, Messages) else None,
            computing_seconds=self._decoding_seconds + time.perf_counter() - started,
            ignored=self._decoder.ignored,
        )

    def _process_once(
        self, shares: Shares, is_last: bool, snapshot_age: float
    ) -> tuple[Outcome[Outgoing], Commit]:
        """For input that will not be read again. Each delivery is one position."""
        position = self.ledger.position
        # With state, the next run's ticks can settle those that are held.
        ends_at = self._decoder.last_line if is_last and not self.partition.is_durable else None
        outcome = self.ledger.process(shares, position + 1, _encoded, ends_at)
        self._moved.update(each.record.symbol for each in outcome.latest)
        if is_last:  # The other symbols' last records came out at an earlier run's end.
            held_back = self.ledger.engine.unpublished()
            outcome.records += [_encoded(each) for each in held_back if each.symbol in self._moved]
        commit = self.commit(snapshot_age)
        if self.partition.is_durable:
            commit.journal[position] = [tick for tick in shares.inputs if isinstance(tick, Tick)]
        commit.receipts = self._repeats.take_receipts()
        return outcome, commit

    def tend(self, expired: Sequence[str], snapshot_age: float) -> Work:
        """A commit without input."""
        for symbol in expired:
            self.ledger.remove(symbol)
        gone = self.ledger.engine.settings.with_members(expired)
        self._moved.difference_update(gone)
        return Work(self.commit(snapshot_age), expired=expired, gone=gone)

    def commit(self, snapshot_age: float) -> Commit:
        self.committed_clock = self.ledger.clock
        changes = self.ledger.take_changes(snapshot_age, _SNAPSHOT_BYTES)
        return Commit(self.ledger.checkpoint(self._cursor), changes)


def _encoded(record: Record) -> Outgoing:
    return Outgoing(record.symbol.encode(), msgspec.json.encode(record))

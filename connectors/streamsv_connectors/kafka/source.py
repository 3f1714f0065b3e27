"""Reads a topic as a member of a consumer group.

Filters live in memory. So a partition that is new to this worker is read from its
start, and what lies before the group's committed offset is replayed: it rebuilds the
filters, and is not published again.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError, KafkaTimeoutError

from streamsv.errors import TransportError
from streamsv.service.connector import Batch, Incoming, Revoked, SourceOptions
from streamsv_connectors.kafka.client import Address, connected, producer_for

log = structlog.get_logger(__name__)

_MOST_MESSAGES = 2000
_POLL_MILLISECONDS = 200
_CALL_SECONDS = 5.0
_WATCH_SECONDS = 1.0
# How soon new partitions are noticed.
_METADATA_MILLISECONDS = 30_000


@dataclass
class _Progress:
    next_offset: int
    """All before this has been handed to the service."""
    published: int = 0
    """The output of all before this is stored."""


class KafkaSource(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: AIOKafkaConsumer, topic: str) -> None:
        self.name = topic
        self.lag: Mapping[int, int] = {}
        self._consumer = consumer
        self._progress: dict[int, _Progress] = {}
        self._deliveries: deque[Batch | Revoked] = deque()
        self._assignment: set[TopicPartition] | None = None
        """The latest assignment, for as long as its positions are not set."""
        self._settled = False
        self._reachable = True
        self._batches_in_flight = 0
        self._drained = asyncio.Event()

    @property
    def ready(self) -> bool:
        caught_up = all(
            each.next_offset >= each.published for each in self._progress.copy().values()
        )
        has_topic = bool(self._consumer.partitions_for_topic(self.name))
        return self._settled and self._reachable and has_topic and caught_up

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._settled, self._assignment = False, None
        # Whatever is not committed by now, the next owner publishes again.
        if self._batches_in_flight:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), _CALL_SECONDS)

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # No heartbeat is sent while this runs, so the slow part is left to `read`.
        self._settled, self._assignment = False, set(assigned)
        self._consumer.pause(*self._assignment)

    async def read(self) -> Batch | Revoked:
        if not self._consumer.subscription():
            # Not before: the service asks for input only once its kernels are compiled.
            self._consumer.subscribe([self.name], listener=self)
        while not self._deliveries:
            try:
                await (
                    self._fetch() if self._assignment is None else self._settle(self._assignment)
                )
            except KafkaError as problem:
                if not (problem.retriable or isinstance(problem, KafkaTimeoutError)):
                    raise TransportError(f"cannot read the topic {self.name}: {problem}") from None
                await asyncio.sleep(_WATCH_SECONDS)
        return self._deliveries.popleft()

    async def _settle(self, assignment: set[TopicPartition]) -> None:
        """Drop the partitions that have gone, and set the position of the others."""
        earliest = await self._consumer.beginning_offsets(list(assignment))
        committed = {each: await self._consumer.committed(each) or 0 for each in assignment}
        if assignment is not self._assignment:
            return  # The group has rebalanced again.

        for partition in self._progress.keys() - {each.partition for each in assignment}:
            del self._progress[partition]
            self._deliveries.append(Revoked(partition))
        for each in assignment:
            if each.partition not in self._progress:
                self._progress[each.partition] = _Progress(earliest[each])
                _log_takeover(each, earliest[each], committed[each])
            progress = self._progress[each.partition]
            progress.published = max(progress.published, committed[each])
            self._consumer.seek(each, progress.next_offset)
        self._consumer.resume(*assignment)
        self._settled, self._assignment = True, None
        self.lag = {key: lag for key, lag in self.lag.items() if key in self._progress}

    async def _fetch(self) -> None:
        fetched = await self._consumer.getmany(
            timeout_ms=_POLL_MILLISECONDS, max_records=_MOST_MESSAGES
        )
        if not self._settled:
            return  # `_settle` seeks back to these.
        for each, records in fetched.items():
            if records[0].offset < self._progress[each.partition].next_offset:
                log.warning(
                    "the topic was recreated: its filters start anew", partition=each.partition
                )
                self._progress[each.partition] = _Progress(0)
                self._deliveries.append(Revoked(each.partition))
            progress = self._progress[each.partition]
            progress.next_offset = records[-1].offset + 1
            messages = [_incoming(record) for record in records]
            seen = sum(message.offset < progress.published for message in messages)
            if seen:
                self._deliveries.append(Batch(each.partition, messages[:seen], replay=True))
            if seen < len(messages):
                self._deliveries.append(Batch(each.partition, messages[seen:]))
                self._batches_in_flight += 1
                self._drained.clear()

    async def commit(self, batch: Batch) -> bool:
        offset = batch.messages[-1].offset + 1
        try:
            position = {TopicPartition(self.name, batch.partition): offset}
            await asyncio.wait_for(self._consumer.commit(position), _CALL_SECONDS)
        except (KafkaError, IllegalStateError, TimeoutError) as problem:
            log.warning(
                "commit failed", partition=batch.partition, offset=offset, why=repr(problem)
            )
            return False
        finally:
            self._batches_in_flight -= 1
            if not self._batches_in_flight:
                self._drained.set()
        return True

    async def watch(self) -> None:
        """Measure the lag, also while reading is held back, and notice a lost broker."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if not self._settled:
                continue
            try:
                await asyncio.wait_for(self._measure_lag(), _CALL_SECONDS)
                self._reachable = True
            except (KafkaError, IllegalStateError, TimeoutError):
                self._reachable = False

    async def _measure_lag(self) -> None:
        ends = await self._consumer.end_offsets(list(self._consumer.assignment()))
        lag = {}
        for each, end in ends.items():
            position = await self._consumer.position(each)
            if self._settled and (progress := self._progress.get(each.partition)):
                # Transaction markers take up offsets, though no message comes of them.
                progress.next_offset = max(progress.next_offset, position)
                lag[each.partition] = max(end - position, 0)
        self.lag = lag


def _incoming(record: ConsumerRecord) -> Incoming:
    return Incoming(record.offset, record.key, record.value or b"")


def _log_takeover(partition: TopicPartition, earliest: int, committed: int) -> None:
    where = {"topic": partition.topic, "partition": partition.partition}
    log.info("assigned", **where, replay_from=earliest, publish_from=max(earliest, committed))
    if committed and earliest:
        log.warning(
            "input has expired: filters are rebuilt from what remains, and seq counts from there",
            **where,
            earliest_offset=earliest,
        )


@asynccontextmanager
async def open_source(url: str, options: SourceOptions) -> AsyncIterator[KafkaSource]:
    address = Address.parse(url)
    # A consumer that joined before its topic existed would look ready, and be given nothing.
    async with producer_for(address):
        pass
    consumer = AIOKafkaConsumer(
        bootstrap_servers=address.servers,
        client_id="streamsv",
        group_id=options.group or f"streamsv-{address.topic}",
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        metadata_max_age_ms=_METADATA_MILLISECONDS,
    )
    async with connected(consumer, address):
        source = KafkaSource(consumer, address.topic)
        watching = asyncio.create_task(source.watch())
        try:
            yield source
        finally:
            watching.cancel()

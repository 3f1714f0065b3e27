"""The service loop: read, compute and publish, joined by short queues.

A slow sink fills the queues and then halts the reader, so memory stays bounded.
"""

import asyncio
import time
from contextlib import closing
from dataclasses import dataclass, field

import msgspec
import structlog

from streamsv.engine.engine import Engine, Outcome
from streamsv.service.connector import Batch, Delivery, End, Outgoing, Revoked, Sink, Source
from streamsv.service.decoding import Decoder
from streamsv.service.health import Health
from streamsv.service.metrics import Metrics
from streamsv.service.refusals import RefusalLog, dead_letter
from streamsv.service.shutdown import unless_stopped
from streamsv.service.worker_thread import WorkerThread

log = structlog.get_logger(__name__)

QUEUE_LENGTH = 2


@dataclass
class _Work:
    """One delivery, on its way through."""

    delivery: Delivery
    received: float
    outcome: Outcome = field(default_factory=Outcome)
    messages: list[Outgoing] = field(default_factory=list)
    forgotten: list[str] = field(default_factory=list)
    computing_seconds: float = 0.0

    def is_left_for_later(self, stop: asyncio.Event) -> bool:
        """A broker delivers again what is not committed, so a stop need not wait for it."""
        return stop.is_set() and isinstance(self.delivery, Batch)


class Pipeline:
    def __init__(
        self,
        engine: Engine,
        source: Source,
        sink: Sink,
        dead_letters: Sink | None,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self._engine = engine
        self._source = source
        self._sink = sink
        self._dead_letters = dead_letters
        self._metrics = metrics
        self._health = health
        self._decoder = Decoder(source.name)
        self._refusals = RefusalLog()
        self._ticks = self._observations = self._records = 0
        # None follows the last piece of work.
        self._received: asyncio.Queue[_Work | None] = asyncio.Queue(QUEUE_LENGTH)
        self._computed: asyncio.Queue[_Work | None] = asyncio.Queue(QUEUE_LENGTH)

    async def run(self, stop: asyncio.Event) -> None:
        """Work until the source ends or `stop` is set, losing nothing that was read."""
        with closing(WorkerThread("compute")) as thread:
            await unless_stopped(thread.run(self._engine.warm_up), stop)
            self._health.source = self._source
            self._metrics.read_lag = lambda: self._source.lag
            try:
                async with asyncio.TaskGroup() as stages:
                    stages.create_task(self._read(stop))
                    stages.create_task(self._compute(thread, stop))
                    stages.create_task(self._publish(stop))
            except ExceptionGroup as failures:
                raise failures.exceptions[0] from None

        if not stop.is_set():
            self._refusals.check_usable(self._ticks, self._observations)
            # A sink that was given nothing must not be left with an earlier run's output.
            for sink in filter(None, (self._sink, self._dead_letters)):
                await sink.write([])
        log.info(
            "stopped" if stop.is_set() else "finished",
            ticks=self._ticks,
            observations=self._observations,
            records=self._records,
            refused=dict(self._refusals.counts),
        )

    async def _read(self, stop: asyncio.Event) -> None:
        while delivery := await unless_stopped(self._source.read(), stop):
            await self._received.put(_Work(delivery, time.perf_counter()))
            if isinstance(delivery, End):
                break
        await self._received.put(None)

    async def _compute(self, thread: WorkerThread, stop: asyncio.Event) -> None:
        while work := await self._received.get():
            if not work.is_left_for_later(stop):
                await thread.run(self._process, work)
                await self._computed.put(work)
        await self._computed.put(None)

    def _process(self, work: _Work) -> None:
        """Runs on the computing thread, which alone touches the engine and the decoder."""
        started, delivery = time.perf_counter(), work.delivery
        if isinstance(delivery, Revoked):
            work.forgotten = self._engine.forget(delivery.partition)
            return
        inputs = self._decoder.decode(delivery)
        if isinstance(delivery, Batch):
            work.outcome = self._engine.process(inputs, delivery.partition, not delivery.replay)
        else:
            work.outcome = self._engine.process(inputs)
        if isinstance(delivery, End):
            work.outcome.records += self._engine.unpublished()
        work.messages = [
            Outgoing(record.symbol.encode(), msgspec.json.encode(record))
            for record in work.outcome.records
        ]
        work.computing_seconds = time.perf_counter() - started

    async def _publish(self, stop: asyncio.Event) -> None:
        while work := await self._computed.get():
            if work.is_left_for_later(stop):
                continue
            if isinstance(work.delivery, Batch) and work.delivery.replay:
                self._metrics.replayed.inc(len(work.delivery.messages))
            else:
                await self._store(work)
                self._count(work)
            self._metrics.symbols.remove(work.forgotten)
            self._metrics.symbols.update(work.outcome.latest)

    async def _store(self, work: _Work) -> None:
        """Output first and position second: a crash between them repeats, and never loses."""
        batch = work.delivery if isinstance(work.delivery, Batch) else None
        partition, refusals = batch.partition if batch else None, work.outcome.refusals
        self._refusals.add(refusals, partition)

        self._health.writing_since = time.monotonic()
        if work.messages:
            await self._sink.write(work.messages)
        if self._dead_letters and refusals:
            await self._dead_letters.write([dead_letter(each, partition) for each in refusals])
        if batch:
            committed = await self._source.commit(batch)
            (self._metrics.commits if committed else self._metrics.failed_commits).inc()
        self._health.writing_since = None

    def _count(self, work: _Work) -> None:
        outcome, metrics = work.outcome, self._metrics
        self._ticks += outcome.ticks
        self._observations += outcome.observations
        self._records += len(outcome.records)
        metrics.ticks.inc(outcome.ticks)
        metrics.observations.inc(outcome.observations)
        metrics.records.inc(len(outcome.records))
        for refusal in outcome.refusals:
            metrics.rejected.labels(refusal.reason.value).inc()
        if count := outcome.observations:
            metrics.update_seconds.observe(work.computing_seconds / count, count)
            metrics.latency_seconds.observe(time.perf_counter() - work.received, count)

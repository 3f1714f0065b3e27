import asyncio
import threading
from itertools import count

import pytest

from streamsv.cli.config import SymbolOptions
from streamsv.cli.run import build_engine
from streamsv.errors import TransportError
from streamsv.service.connector import Chunk
from streamsv.service.health import Health
from streamsv.service.metrics import Metrics
from streamsv.service.pipeline import QUEUE_LENGTH, Pipeline

# Two queues, and one delivery in the hands of each of the three stages.
CAPACITY = 2 * QUEUE_LENGTH + 3


class EndlessSource:
    name, ready, lag = "A", True, None

    def __init__(self):
        self.reads = 0
        self.filled = asyncio.Event()
        self._returns = (f'{{"return": {0.001 * (1 + n % 7)}}}\n' for n in count())

    async def read(self):
        self.reads += 1
        if self.reads == CAPACITY:
            self.filled.set()
        return Chunk(next(self._returns).encode())


class GatedSink:
    def __init__(self):
        self.gate = asyncio.Event()
        self.messages = []

    async def write(self, messages):
        await self.gate.wait()
        self.messages += messages


def start(source, sink, engine=None):
    stop = asyncio.Event()
    engine = engine or build_engine(SymbolOptions(), {})
    pipeline = Pipeline(engine, source, sink, None, Metrics(10), Health(stop))
    return asyncio.create_task(pipeline.run(stop)), stop


async def test_a_stuck_sink_halts_reading_and_a_stop_loses_nothing_that_was_read():
    source, sink = EndlessSource(), GatedSink()
    running, stop = start(source, sink)
    await asyncio.wait_for(source.filled.wait(), 120)
    await asyncio.sleep(0.3)
    assert source.reads == CAPACITY

    stop.set()
    sink.gate.set()
    await running
    assert len(sink.messages) == source.reads == CAPACITY


async def test_computing_happens_off_the_event_loop():
    engine, threads = build_engine(SymbolOptions(), {}), set()
    process = engine.process
    engine.process = lambda *inputs: threads.add(threading.current_thread()) or process(*inputs)
    source, sink = EndlessSource(), GatedSink()
    running, stop = start(source, sink, engine)
    await asyncio.wait_for(source.filled.wait(), 120)
    stop.set()
    sink.gate.set()
    await running
    assert len(threads) == 1
    assert threading.current_thread() not in threads


async def test_a_failing_sink_ends_the_service_with_its_own_error():
    class FullDisk:
        async def write(self, messages):
            raise TransportError("no space")

    running, _ = start(EndlessSource(), FullDisk())
    with pytest.raises(TransportError, match="no space"):
        await asyncio.wait_for(running, 120)

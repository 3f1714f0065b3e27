"""Opens what the service loop needs, runs it, and closes it all again."""

import asyncio
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass

import structlog

from streamsv.engine.engine import Engine
from streamsv.service.connector import Sink, Source
from streamsv.service.health import Health
from streamsv.service.http import serve_http
from streamsv.service.metrics import Metrics
from streamsv.service.pipeline import Pipeline
from streamsv.service.shutdown import unless_stopped

log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class Daemon:
    engine: Engine
    source: AbstractAsyncContextManager[Source]
    sink: AbstractAsyncContextManager[Sink]
    dead_letters: AbstractAsyncContextManager[Sink] | None
    metrics_address: str | None
    metrics_symbols: int

    async def run(self, stop: asyncio.Event) -> None:
        metrics, health = Metrics(self.metrics_symbols), Health(stop)
        async with AsyncExitStack() as stack:
            stack.callback(asyncio.create_task(health.beat()).cancel)
            url = None
            if self.metrics_address is not None:
                url = stack.enter_context(serve_http(self.metrics_address, metrics, health))
            if pipeline := await unless_stopped(self._connect(stack, metrics, health), stop):
                log.info("started", metrics=url and f"{url}/metrics")
                await pipeline.run(stop)

    async def _connect(self, stack: AsyncExitStack, metrics: Metrics, health: Health) -> Pipeline:
        source = await stack.enter_async_context(self.source)
        sink = await stack.enter_async_context(self.sink)
        letters = await stack.enter_async_context(self.dead_letters) if self.dead_letters else None
        return Pipeline(self.engine, source, sink, letters, metrics, health)

"""`streamsv replay`: a file's ticks to a sink, in the native layout."""

import asyncio
import time

import msgspec
import structlog

from streamsv.cli.config import Config
from streamsv.cli.destinations import check_destinations
from streamsv.cli.progress import with_progress
from streamsv.cli.reading import build_reading
from streamsv.errors import UsageError
from streamsv.feeds.messages.native import native_fields
from streamsv.feeds.tick import Refusal, Tick
from streamsv.feeds.timestamps import SECOND
from streamsv.service.access import Access
from streamsv.service.connector import (
    SinkOptions,
    SourceOptions,
    find_connector,
    open_sink,
    scheme_of,
)
from streamsv.service.decoding import Decoder
from streamsv.service.deliveries import End
from streamsv.service.logs import configure_logs
from streamsv.service.refusals import RefusalLog, Refused
from streamsv.service.shutdown import run_job
from streamsv.service.sinks import Outgoing, Sink

log = structlog.get_logger(__name__)


_COLUMNS = ("timestamp", "symbol", "price", "return")


def replay_file(config: Config, speed: float) -> None:
    file, sink = config.options.source, config.options.sink
    if scheme_of(file) != "file":
        raise UsageError("replay reads a file: write streamsv replay FILE SINK")
    configure_logs("info")
    check_destinations(file, {"SINK": sink})
    run_job(_replay(config, speed))


async def _replay(config: Config, speed: float) -> None:
    options, reading = config.options, build_reading(config.options)
    access = Access.from_options(scheme_of(options.sink), msgspec.structs.asdict(options))
    opening = find_connector(options.source).open_source(
        options.source, SourceOptions(reading=reading)
    )
    refusals, published, ignored, ended = RefusalLog(), 0, 0, False
    async with (
        with_progress(opening, options.sink) as source,
        open_sink(options.sink, SinkOptions(access, columns=_COLUMNS)) as sink,
    ):
        decoder = Decoder(
            source.name, reading, lambda symbol: config.overrides.get(symbol, options).differences
        )
        pacer = _Pacer(sink, speed)
        while not ended:
            delivery = await source.read()
            decoded, ended = decoder.decode(delivery), isinstance(delivery, End)
            refusals.add(
                Refused.within(delivery, None, r) for r in decoded if isinstance(r, Refusal)
            )
            ticks = [each for each in decoded if isinstance(each, Tick)]
            await pacer.publish(ticks)
            published, ignored = published + len(ticks), ignored + decoder.ignored
        refusals.check_usable(published, published, ignored)
        await sink.write([])
    log.info("finished", ticks=published, ignored=ignored, refused=dict(refusals.counts))


class _Pacer:
    """Sends each tick when it is due. Times count from the first, so delays do not add up."""

    def __init__(self, sink: Sink, speed: float) -> None:
        self._sink = sink
        self._speed = speed
        self._first: tuple[int, float] | None = None

    async def publish(self, ticks: list[Tick]) -> None:
        due: list[Outgoing] = []
        for tick in ticks:
            if self._seconds_until(tick) > 0:
                await self._flush(due)
                await asyncio.sleep(self._seconds_until(tick))
            # The null keeps a broker's time from standing in.
            fields = {"timestamp": None, **native_fields(tick)}
            due.append(Outgoing(tick.symbol.encode(), msgspec.json.encode(fields)))
        await self._flush(due)

    async def _flush(self, due: list[Outgoing]) -> None:
        if due:
            await self._sink.write(due)
            due.clear()

    def _seconds_until(self, tick: Tick) -> float:
        if not self._speed or tick.time is None:
            return 0.0
        now = time.monotonic()
        first_time, started = self._first = self._first or (tick.time, now)
        return started + (tick.time - first_time) / SECOND / self._speed - now

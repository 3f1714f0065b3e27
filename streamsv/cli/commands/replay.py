"""`streamsv replay`: a file's ticks to a sink, in the native layout."""

import asyncio
import time
from collections.abc import AsyncIterator

import msgspec
import structlog

from streamsv.cli.config import Config
from streamsv.cli.destinations import check_destinations
from streamsv.cli.settings import basket_by_member, parse_baskets
from streamsv.cli.tick_file import open_ticks
from streamsv.errors import UsageError
from streamsv.feeds.json.native import native_fields
from streamsv.feeds.parsing.headings import BAR_HEADINGS
from streamsv.feeds.parsing.timestamps import SECOND
from streamsv.feeds.tick import Tick
from streamsv.service.observability.logs import configure_logs
from streamsv.service.shutdown import run_job
from streamsv.service.transport.credentials import BrokerCredentials
from streamsv.service.transport.interfaces import (
    Outgoing,
    SinkOptions,
    is_csv,
    open_sink,
    scheme_of,
)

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
    options, basket_of = config.options, basket_by_member(parse_baskets(config.options.basket))
    credentials = BrokerCredentials.from_options(scheme_of(options.sink), vars(options))
    is_table = is_csv(options.sink)  # Its columns are fixed, by the first ticks.
    async with open_ticks(options, config.allows_any_price, options.sink) as file:
        batches = file.batches()
        first = await _first_ticks(batches) if is_table else []
        bar_columns = BAR_HEADINGS if any(tick.bar for tick in first) else ()
        sink_options = SinkOptions(credentials, columns=_COLUMNS, optional_columns=bar_columns)
        async with open_sink(options.sink, sink_options) as sink:
            async for ticks in _when_due(_prepend(first, batches), speed):
                if ticks:
                    await sink.write([_message(tick, basket_of, not is_table) for tick in ticks])
            totals = file.totals()
            await sink.write([])
    log.info("finished", **totals)


async def _first_ticks(batches: AsyncIterator[list[Tick]]) -> list[Tick]:
    async for ticks in batches:
        if ticks:
            return ticks
    return []


async def _prepend(first: list[Tick], rest: AsyncIterator[list[Tick]]) -> AsyncIterator[list[Tick]]:
    yield first
    async for ticks in rest:
        yield ticks


async def _when_due(batches: AsyncIterator[list[Tick]], speed: float) -> AsyncIterator[list[Tick]]:
    """Hold each tick until it is due. Times count from the first, so delays do not add up."""
    first: tuple[int, float] | None = None
    async for ticks in batches:
        due: list[Tick] = []
        for tick in ticks:
            if speed and tick.time is not None:
                first_time, started = first = first or (tick.time, time.monotonic())
                due_at = started + (tick.time - first_time) / SECOND / speed
                if due_at > time.monotonic():
                    yield due
                    due = []
                    await asyncio.sleep(due_at - time.monotonic())
            due.append(tick)
        yield due


def _message(tick: Tick, basket_of: dict[str, str], has_calendars: bool) -> Outgoing:
    key = basket_of.get(tick.symbol, tick.symbol)
    # An explicit null stops the reader from using the broker's timestamp instead.
    fields = {"timestamp": None, **native_fields(tick)}
    if has_calendars and tick.calendar:
        fields["calendar"] = tick.calendar
    return Outgoing(key.encode(), msgspec.json.encode(fields))

"""What a source and a connector must do, and how a URL finds its connector."""

import re
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Protocol, TypeVar, cast, runtime_checkable
from urllib.parse import unquote

from streamsv.engine.checkpoint import Cursor
from streamsv.errors import UsageError
from streamsv.feeds.reading import Reading
from streamsv.service.access import Access
from streamsv.service.deliveries import Chunk, Delivery, End, Messages, Stored
from streamsv.service.partition import Outputs, Partition
from streamsv.service.sinks import Sink

Read = TypeVar("Read", covariant=True)


class Source(Protocol[Read]):
    @property
    def name(self) -> str:
        """The symbol of ticks that name none."""

    @property
    def ready(self) -> bool:
        """Whether new input would be read without delay."""

    @property
    def lag(self) -> Mapping[int, int]:
        """Messages not yet read, by partition. Replaced and never changed: threads read it."""

    async def read(self) -> Read:
        """Wait for input. Cancelled only when the service stops."""


class PlainSource(Source[Chunk | Messages | End], Protocol):
    @property
    def is_resumable(self) -> bool:
        """Whether a later run can read the same input again, as with a file and state."""


class PartitionedSource(Source[tuple[Partition, Delivery]], Protocol):
    async def start(self, outputs: Outputs) -> None:
        """Called once the kernels are compiled. Its partitions commit to these outputs."""


class StateStore(Protocol):
    """Stored state, as `streamsv state` sees it."""

    def partitions(self) -> AsyncIterator[tuple[int | None, Stored]]: ...

    async def reset(self, symbols: Sequence[str]) -> set[str]:
        """Remove these symbols' state. Returns those that had any."""


@dataclass(frozen=True)
class SourceOptions:
    access: Access = field(default_factory=Access)
    group: str | None = None
    cursor: Cursor | None = None
    """Where the last run stood. None if no state is kept."""
    accept_loss: bool = False
    exactly_once: bool = True
    session_seconds: float = 10.0
    reading: Reading = field(default_factory=Reading)


@dataclass(frozen=True)
class SinkOptions:
    access: Access = field(default_factory=Access)
    append: bool = False
    """The source commits its position, so what the sink holds will not be written again."""
    retain: bool = False
    """Each key's latest message is of use to a subscriber who comes later."""
    columns: Sequence[str] = ()
    """The messages' fields, for a sink that is a table."""


class Connector(Protocol):
    """What an entry point in the group `streamsv.connectors` names: a module with either will do.

    Opening raises UsageError, and reading or writing raises TransportError.
    """

    def open_source(
        self, url: str, options: SourceOptions
    ) -> AbstractAsyncContextManager[PlainSource]: ...

    def open_sink(self, url: str, options: SinkOptions) -> AbstractAsyncContextManager[Sink]: ...


@runtime_checkable
class StatefulConnector(Protocol):
    """A connector whose broker keeps the state. It has these in place of `open_source`."""

    def open_partitions(
        self, url: str, options: SourceOptions
    ) -> AbstractAsyncContextManager[PartitionedSource]: ...

    def open_state(
        self, url: str, options: SourceOptions
    ) -> AbstractAsyncContextManager[StateStore]: ...


def scheme_of(url: str) -> str:
    match = re.match(r"([A-Za-z][A-Za-z0-9+.-]*)://", url)
    return match[1].lower() if match else "file"


def local_path(url: str) -> Path | None:
    """The file that a URL names, if it names one."""
    if url == "-" or scheme_of(url) != "file":
        return None
    return Path(unquote(url[len("file://") :]) if url.lower().startswith("file://") else url)


def is_csv(url: str) -> bool:
    path = local_path(url)
    return path is not None and path.name.lower().removesuffix(".gz").endswith(".csv")


def find_connector(url: str) -> Connector:
    installed = entry_points(group="streamsv.connectors")
    scheme = scheme_of(url)
    if scheme not in installed.names:
        others = ", ".join(f"{name}://" for name in sorted(installed.names - {"file"}))
        raise UsageError(f"there is no connector for {scheme}://: give a path, -, or {others}")
    return cast(Connector, installed[scheme].load())


def open_source(url: str, options: SourceOptions) -> AbstractAsyncContextManager[PlainSource]:
    return _connector_for("source", url).open_source(url, options)


def open_sink(url: str, options: SinkOptions) -> AbstractAsyncContextManager[Sink]:
    return _connector_for("sink", url).open_sink(url, options)


def _connector_for(role: str, url: str) -> Connector:
    if not hasattr(connector := find_connector(url), f"open_{role}"):
        raise UsageError(f"{scheme_of(url)}:// cannot be a {role} here")
    return connector

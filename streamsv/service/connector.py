"""What a source and a sink must do, and how a URL finds its connector."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias, cast
from urllib.parse import unquote

from streamsv.errors import UsageError


class Incoming(NamedTuple):
    offset: int
    key: bytes | None
    payload: bytes


class Outgoing(NamedTuple):
    key: bytes | None
    payload: bytes


@dataclass(frozen=True)
class Chunk:
    """The next bytes of a file or pipe, cut anywhere."""

    data: bytes


@dataclass(frozen=True)
class Batch:
    """Messages from one partition of a broker, in order."""

    partition: int
    messages: Sequence[Incoming]
    replay: bool = False
    """Their records were published before, so they only rebuild state."""


@dataclass(frozen=True)
class Revoked:
    """The partition now belongs to another worker."""

    partition: int


@dataclass(frozen=True)
class End:
    """A finite source has no more."""


Delivery: TypeAlias = Chunk | Batch | Revoked | End


class Source(Protocol):
    @property
    def name(self) -> str:
        """The symbol of ticks that name none."""

    @property
    def ready(self) -> bool:
        """Whether new input would be read without delay."""

    @property
    def lag(self) -> Mapping[int, int]:
        """Messages not yet read, by partition. Replaced and never changed: threads read it."""

    async def read(self) -> Delivery:
        """Wait for input. Cancelled only when the service stops."""

    async def commit(self, batch: Batch) -> bool:
        """Note that the batch's output is stored. Returns False if a later commit must do so."""


class Sink(Protocol):
    async def write(self, messages: Sequence[Outgoing]) -> None:
        """Return once the messages are stored, in order. Waiting here slows the source.

        The list is empty only at the end of a finite source.
        """


@dataclass(frozen=True)
class SourceOptions:
    group: str | None = None


@dataclass(frozen=True)
class SinkOptions:
    append: bool = False
    """The source commits its position, so what the sink holds will not be written again."""


class Connector(Protocol):
    """What an entry point in the group `streamsv.connectors` names: a module will do.

    Opening raises UsageError, and reading or writing raises TransportError.
    """

    def open_source(
        self, url: str, options: SourceOptions
    ) -> AbstractAsyncContextManager[Source]: ...

    def open_sink(self, url: str, options: SinkOptions) -> AbstractAsyncContextManager[Sink]: ...


def scheme_of(url: str) -> str:
    match = re.match(r"([A-Za-z][A-Za-z0-9+.-]*)://", url)
    return match[1].lower() if match else "file"


def local_path(url: str) -> Path | None:
    """The file that a URL names, if it names one."""
    if url == "-" or scheme_of(url) != "file":
        return None
    return Path(unquote(url[len("file://") :]) if url.lower().startswith("file://") else url)


def open_source(url: str, group: str | None = None) -> AbstractAsyncContextManager[Source]:
    return _find_connector(url).open_source(url, SourceOptions(group))


def open_sink(url: str, append: bool = False) -> AbstractAsyncContextManager[Sink]:
    return _find_connector(url).open_sink(url, SinkOptions(append))


def _find_connector(url: str) -> Connector:
    installed = entry_points(group="streamsv.connectors")
    scheme = scheme_of(url)
    if scheme not in installed.names:
        others = ", ".join(f"{name}://" for name in sorted(installed.names - {"file"}))
        raise UsageError(f"there is no connector for {scheme}://: give a path, -, or {others}")
    return cast(Connector, installed[scheme].load())

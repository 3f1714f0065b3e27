"""What a sink must do."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from streamsv.engine.checkpoint import Cursor

NO_LIMIT = 1 << 30


class Outgoing(NamedTuple):
    key: bytes | None
    payload: bytes


class Sink(Protocol):
    @property
    def ready(self) -> bool:
        """Whether its broker, if it has one, can be reached."""

    @property
    def largest_message(self) -> int:
        """The bytes of a message that it is sure to take."""

    async def write(self, messages: Sequence[Outgoing]) -> None:
        """Return once the messages are stored, in order. Waiting here slows the source.

        Several partitions may write at once. The list is empty only at the end of a
        finite source.
        """


@runtime_checkable
class Rewindable(Protocol):
    """A sink that can take back what was written after a commit."""

    async def mark(self) -> Cursor | None:
        """Make all that is written durable, and describe it. None if it cannot be rewound."""

    async def rewind(self, mark: Cursor | None) -> bool:
        """Go on from the mark, or else from the end. Returns False if marked output is gone."""

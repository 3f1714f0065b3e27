"""The unit of ownership: a stream of input, whose output and state are committed together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamsv.engine.checkpoint import Checkpoint
from streamsv.engine.ledger import Changes
from streamsv.feeds.tick import Tick
from streamsv.service.sinks import Outgoing, Sink


@dataclass
class Commit:
    checkpoint: Checkpoint
    snapshots: Changes = field(default_factory=dict)
    records: list[Outgoing] = field(default_factory=list)
    letters: list[Outgoing] = field(default_factory=list)
    journal: dict[int, Sequence[Tick]] = field(default_factory=dict)
    """By position, the ticks of a source that cannot deliver them again."""
    receipts: dict[int, bytes] = field(default_factory=dict)
    """What `Repeats` must remember."""
    is_provisional: bool = False
    """The output lies beyond the checkpoint, so the next run makes it anew."""

    def extend(self, later: "Commit") -> None:
        self.checkpoint = later.checkpoint
        self.snapshots |= later.snapshots
        self.records += later.records
        self.letters += later.letters
        self.journal |= later.journal
        self.receipts |= later.receipts


class Outputs(NamedTuple):
    records: Sink
    letters: Sink | None

    def writes(self, commit: Commit) -> list[tuple[Sink, list[Outgoing]]]:
        pairs = ((self.records, commit.records), (self.letters, commit.letters))
        return [(sink, messages) for sink, messages in pairs if sink and messages]


class Partition(Protocol):
    """One tenure of a partition. Once lost, it comes back only as another object."""

    @property
    def number(self) -> int | None:
        """None if the source has no partitions."""

    @property
    def is_held(self) -> bool: ...

    @property
    def is_durable(self) -> bool:
        """Whether a commit stores state."""

    async def claim(self, symbols: Sequence[str]) -> Mapping[str, int]:
        """Make the symbols this partition's. Returns those that are another's, with its number."""

    async def release(self, symbols: Sequence[str]) -> None: ...

    async def commit(self, commit: Commit) -> bool:
        """Write the output and store the state. Returns False if the partition was lost."""

"""How far a partition has come. Each commit stores one."""

from typing import Any, TypeAlias

import msgspec

from streamsv.engine.envelope import seal, unseal

Cursor: TypeAlias = dict[str, Any]
"""A transport's own notes on where it stands, as JSON values."""


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    position: int = 0
    """The output of all input before this is stored."""
    replay_from: int = 0
    """The snapshots reflect all input before this."""
    symbols: int = 0
    """How many snapshots there must be."""
    observations: int | None = 0
    """The sum of the symbols' `seq`, which a replay must arrive at. None if not known."""
    clock: float = 0.0
    """The seconds for which the partition has been read, over all runs."""
    cursor: Cursor = {}

    def encode(self) -> bytes:
        return seal(msgspec.json.encode(self))

    @classmethod
    def decode(cls, sealed: bytes) -> "Checkpoint":
        return msgspec.json.decode(unseal(sealed), type=cls)

    def without_symbols(self, count: int) -> "Checkpoint":
        """Their `seq` is not known without a replay, and so the sum is not."""
        return msgspec.structs.replace(self, symbols=self.symbols - count, observations=None)

    def with_cursor(self, notes: Cursor) -> "Checkpoint":
        return msgspec.structs.replace(self, cursor=self.cursor | notes)

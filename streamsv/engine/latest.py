"""The newest that is known of a symbol, for the metrics."""

import math

import msgspec

from streamsv.engine.record import Record
from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles


class Latest(msgspec.Struct, gc=False):
    """A record, and how the recent one-step forecasts have fared."""

    record: Record
    weight: float
    """0 until one has been judged."""
    breach_rate: float
    coverage: float
    log_score: float
    tail_shift: float

    @classmethod
    def of(cls, record: Record, row: Doubles) -> "Latest":
        return cls(record, *row[protocol.JUDGED : protocol.TAIL_SHIFT + 1].tolist())

    @property
    def tail_factor(self) -> float:
        return math.exp(-self.tail_shift)

"""The newest that is known of a symbol, for the metrics."""

import math
from typing import NamedTuple

from streamsv.engine.record import Record
from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles


class Calibration(NamedTuple):
    """How the recent one-step forecasts have fared."""

    weight: float
    breach_rate: float
    coverage: float
    log_score: float
    tail_factor: float

    @classmethod
    def in_row(cls, row: Doubles) -> "Calibration | None":
        if not row[protocol.JUDGED]:
            return None
        *rates, tail_shift = row[protocol.JUDGED : protocol.TAIL_SHIFT + 1].tolist()
        return cls._make([*rates, math.exp(-tail_shift)])


class Latest(NamedTuple):
    record: Record
    calibration: Calibration | None

"""How well the one-step forecasts hold, and the correction of their lower tail."""

import math

from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import kernel

_RISK = 0.01
_HALF_LIFE = 500  # observations
_KEPT = 0.5 ** (1 / _HALF_LIFE)

_SHIFT_A_BREACH = 0.2
_LARGEST_SHIFT = math.log(5)


@kernel
def model_risk(row: Doubles) -> float:
    """The model's own chance of the outcomes that are given 1%."""
    return _RISK * math.exp(row[protocol.TAIL_SHIFT])


@kernel
def correct_tail(before: Doubles, row: Doubles) -> None:
    """Score the corrected distribution, and then move the correction by the outcome.

    Each breach pushes the tail out and each other return draws it in, so that they balance
    at 1% whatever the data (as in Gibbs and Candès 2021, here on a log scale).
    """
    risk, pit = model_risk(before), row[protocol.PIT]
    is_breach = pit < risk
    stretch = _RISK / risk if is_breach else (1 - _RISK) / (1 - risk)
    row[protocol.PIT] = stretch * pit if is_breach else 1 - stretch * (1 - pit)
    row[protocol.LOG_SCORE] += math.log(stretch)
    shift = before[protocol.TAIL_SHIFT] + _SHIFT_A_BREACH * (_RISK - is_breach)
    row[protocol.TAIL_SHIFT] = min(max(shift, -_LARGEST_SHIFT), _LARGEST_SHIFT)


@kernel
def carry(before: Doubles, row: Doubles) -> None:
    """For a return that says nothing of the forecasts: a stale one, or the first move."""
    row[protocol.PIT], row[protocol.JUMP] = 0.5, 0
    for column in range(protocol.JUDGED, protocol.TAIL_SHIFT + 1):
        row[column] = before[column]


@kernel
def add_outcome(before: Doubles, row: Doubles) -> None:
    pit = row[protocol.PIT]
    row[protocol.JUDGED] = judged = _KEPT * before[protocol.JUDGED] + 1
    for column, outcome in (
        (protocol.BREACH_RATE, 1.0 if pit < _RISK else 0.0),
        (protocol.COVERAGE, 1.0 if 0.05 <= pit <= 0.95 else 0.0),
        (protocol.MEAN_LOG_SCORE, row[protocol.LOG_SCORE]),
    ):
        row[column] = before[column] + (outcome - before[column]) / judged

"""The named layouts in which filters pass numbers to and from their kernels.

Each layout is declared as a named tuple of floats. An array of it is a NumPy structured array,
whose fields a kernel reads and writes as attributes, as in `posterior.log_score`. Snapshots store
such arrays with their field names, so a new field needs no migration. It keeps its initial value.
"""

import struct
from collections.abc import Iterable
from itertools import starmap
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from streamsv.numerics.arrays import Structs

Fields = TypeVar("Fields", bound=tuple[float, ...])


class ObservationContext(NamedTuple):
    """What is known of a return before it is seen.

    Times are in the model's unit: minutes on intraday data, and otherwise observations. Business
    time is time weighted by its usual activity, so exp(h) times it is a return's variance.
    """

    elapsed: float = 1.0
    business_time: float = 1.0
    noise_mean: float = 0.0
    """The expected reversal of the microstructure noise in the last price."""
    noise_variance: float = 0.0
    interval_business_time: float = 1.0
    """That of one bar interval at this time of day, for the published volatility."""
    interval: float = 1.0
    closure_variance: float = 0.0
    closure_variance_of_log: float = 0.0
    closure_nu: float = 0.0
    """If the return spans a closure that the calendar expected, these three are its forecast."""
    range: float = 0.0
    """From the lowest price to the highest, in the return's unit. It is 0 if there is none."""

    # The filter fills in the rest.
    stale_chance: float = 0.0
    cell_width: float = 0.0
    """The width of the interval whose probability is the likelihood, or 0 for a density."""
    is_stale: float = 0.0
    """Whether the return is part of a halt, so that the method does not see it."""
    is_missing: float = 0.0
    """Whether this member of a basket had no return in the round."""


class HorizonContext(NamedTuple):
    """What is known of the return over one horizon, which has a near and a far part.

    The filter's own posterior forecasts the near part, of so many steps. On intraday data, the
    far part is all that lies beyond a closure or is hours away, and its forecast is given.
    """

    steps: float = 1.0
    elapsed: float = 1.0
    business_time: float = 1.0
    noise_mean: float = 0.0
    noise_variance: float = 0.0
    far_variance: float = 0.0
    far_variance_of_log: float = 0.0
    far_correlation: float = 0.0
    """Of the far part's log-variance with its return."""
    far_nu: float = 0.0

    # The filter fills in the rest.
    stale_chance: float = 0.0
    volatility: float = 0.0

    @classmethod
    def even(cls, steps: float) -> "HorizonContext":
        """For evenly spaced returns."""
        return cls(steps, steps, steps)


class TailLosses(NamedTuple):
    """The value at risk and the expected shortfall at one level, of a long and a short position."""

    var: float
    es: float
    upper_var: float
    upper_es: float


class Support(NamedTuple):
    """The values that a return could take. All zeros stand for a continuous return."""

    value: float
    """The return, or 0 if its price counts as unchanged."""
    step_down: float
    step_up: float
    """From `value` to the possible values on either side."""
    draw: float
    """A uniform number, for the randomised pit."""
    scale: float
    """Roughly, the sd over a unit of business time."""

    # The rest is of the returns to come.
    bounce: float
    """The move between bid and ask that a stale price can still make."""
    bounce_variance: float
    tick_size: float
    is_even: float
    slack: float
    """These three are the price grid's."""


class Posterior(NamedTuple):
    """What a method reports of the state after one observation."""

    state_mean: float
    state_sd: float
    volatility_mean: float
    volatility_q05: float
    volatility_q50: float
    volatility_q95: float
    log_score: float
    ess: float
    acceptance: float
    recovering: float
    degenerate: float

    # The predicted next log-variance, the level that it reverts to, and their covariance. If a
    # method leaves them at 0, the forecaster derives them as for `sv`.
    next_mean: float
    next_variance: float
    level: float
    level_variance: float
    covariance: float
    # What that level reverts to, and the jump factor with its covariance with the log-variance.
    long_level: float
    long_variance: float
    jump_mean: float
    jump_variance: float
    jump_covariance: float

    # The filter fills in the rest.
    log_evidence: float
    warming_up: float


PREDICTION_FIELDS = Posterior._fields[
    Posterior._fields.index("next_mean") : Posterior._fields.index("log_evidence")
]


class ParameterPosterior(NamedTuple):
    """What a method reports of one parameter."""

    mean: float
    sd: float
    q05: float
    q50: float
    q95: float


class ForecastResult(NamedTuple):
    """The first horizon's forecast, and how the observation fitted the forecast before."""

    volatility: float
    var99: float
    es99: float
    pit: float
    jump: float
    unreliable: float
    alarm: float
    """What the self-check found at this observation, as one of the alarms of `self_check`."""


class Calibration(NamedTuple):
    """How a series' recent one-step forecasts have fared, as exponentially weighted means."""

    weight: float
    """The sum of the weights, which is 0 until a forecast has been scored."""
    breach_rate: float
    coverage: float
    mean_log_score: float
    tail_shift: float
    """The log of the factor by which the model's own tail probability is corrected."""
    upper_tail_shift: float


class Counters(NamedTuple):
    """What a filter keeps count of for each series."""

    has_estimate: float = 0.0
    """Whether there is a last row, for a stale return to repeat."""
    has_moved: float = 0.0
    """Whether any return has reached the method. Until then there is no scale to forecast with."""
    learned: float = 0.0
    """The observations that the method has seen since it started."""
    log_evidence: float = 0.0
    zeros_in_a_row: float = 0.0
    smallest_move: float = 0.0


class Layout(Generic[Fields]):
    """The dtype of one layout, and the conversion of its rows to and from named tuples.

    Rows go through bytes, since NumPy copies structured arrays field by field, which takes
    several microseconds even for one row.
    """

    def __init__(self, fields: type[Fields]) -> None:
        declared: Any = fields
        self.dtype = np.dtype([(name, np.float64) for name in declared._fields])
        self.codec = struct.Struct(f"{len(declared._fields)}d")
        self.zero = bytearray(self.codec.size)
        """The bytes of one row of zeros."""
        self._fields = fields

    def pack(self, rows: Iterable[Fields]) -> bytearray:
        return bytearray().join(starmap(self.codec.pack, rows))

    def read(self, array: Structs, index: int) -> Fields:
        return tuple.__new__(self._fields, self.codec.unpack(array[index : index + 1].tobytes()))


CONTEXT = Layout(ObservationContext)
HORIZON = Layout(HorizonContext)
TAIL = Layout(TailLosses)
SUPPORT = Layout(Support)
POSTERIOR = Layout(Posterior)
PARAMETER = Layout(ParameterPosterior)
FORECAST = Layout(ForecastResult)
CALIBRATION = Layout(Calibration)
COUNTERS = Layout(Counters)

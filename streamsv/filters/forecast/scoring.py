"""Each row's forecast, and its verdict on the forecast before it."""

import math

import numpy as np

from streamsv.filters import protocol
from streamsv.filters.forecast import calibration, horizon, predictive
from streamsv.filters.forecast.horizon import DRIFT, MU, NU, PHI, SIGMA
from streamsv.models.market import ABSENT
from streamsv.models.model import Model
from streamsv.models.sv import SV
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import brief_kernel, kernel

_JUMP = 6.0  # in predicted sds
_LARGEST_SPREAD = 25.0
_LARGEST_LOG_VARIANCE = 600.0


class Forecaster:
    def __init__(self, model: Model) -> None:
        places = {
            name: protocol.PARAMETERS + index * protocol.PARAMETER_WIDTH
            for index, name in enumerate(model.parameter_names)
        }
        # The median, for the two whose means are set by long tails that say little of returns.
        median = protocol.PARAMETER_FIELDS.index("q50")
        places |= {name: places[name] + median for name in ("mu", "nu") if name in places}
        self._columns = np.array([places.get(name, -1) for name in horizon.NAMES])
        self._means = np.array([ABSENT.get(name, 0.0) for name in horizon.NAMES])
        self._switches = (model is SV, model.corrects_tail, model.is_timed)

    def fill(self, returns: Doubles, rows: Doubles, row_before: Doubles) -> None:
        _fill(returns, rows, row_before, self._columns, self._means, self._switches)


@brief_kernel
def _fill(
    returns: Doubles,
    rows: Doubles,
    before: Doubles,
    columns: Doubles,
    absent: Doubles,
    switches: tuple[bool, bool, bool],
) -> None:
    needs_outlook, corrects_tail, is_timed = switches
    means, mixture = absent.copy(), np.empty((2, predictive.NODES))
    for t in range(returns.size):
        row = rows[t]
        _read_means(before, columns, means)
        if row[protocol.STALE] or not before[protocol.HAS_SCALE]:
            calibration.carry(before, row)
        else:
            _judge(returns[t], before, means, corrects_tail, mixture, row)
        row[protocol.HAS_SCALE] = before[protocol.HAS_SCALE] or not row[protocol.STALE]
        _read_means(row, columns, means)
        if needs_outlook:
            _look_ahead(means, row)
        _forecast(before, means, is_timed, mixture, row)
        before = row


@kernel
def _read_means(row: Doubles, columns: Doubles, means: Doubles) -> None:
    for index in range(means.size):
        if columns[index] >= 0:
            means[index] = row[columns[index]]


@kernel
def _look_ahead(means: Doubles, row: Doubles) -> None:
    """Without leverage, the posterior of h is all that the next step depends on."""
    row[protocol.NEXT_MEAN] = means[MU] + means[PHI] * (row[protocol.STATE_MEAN] - means[MU])
    row[protocol.NEXT_VARIANCE] = (means[PHI] * row[protocol.STATE_SD]) ** 2 + means[SIGMA] ** 2
    row[protocol.LEVEL] = means[MU]


@kernel
def _sd_and_noise_share(log_variance: float, exposure: float, noise: float) -> tuple[float, float]:
    bounded = min(max(log_variance, -_LARGEST_LOG_VARIANCE), _LARGEST_LOG_VARIANCE)
    variance = exposure * math.exp(bounded) + noise
    return math.sqrt(variance), noise / variance


@kernel
def _judge(
    value: float,
    before: Doubles,
    means: Doubles,
    corrects_tail: bool,
    mixture: Doubles,
    row: Doubles,
) -> None:
    spread = min(before[protocol.NEXT_VARIANCE], _LARGEST_SPREAD)
    sd, noise_share = _sd_and_noise_share(
        before[protocol.NEXT_MEAN] + spread / 2, row[protocol.EXPOSURE], row[protocol.NOISE]
    )
    error = min(max((value - row[protocol.EXPECTED]) / sd, -1e30), 1e30)
    predictive.mix(
        spread, 0.0, means[DRIFT] * math.sqrt(row[protocol.ELAPSED]), noise_share, mixture
    )
    row[protocol.PIT] = predictive.chance_below(error, means[NU], mixture)
    row[protocol.JUMP] = abs(error) > _JUMP
    if corrects_tail:
        calibration.correct_tail(before, row)
    calibration.add_outcome(before, row)


@kernel
def _forecast(
    before: Doubles, means: Doubles, is_timed: bool, mixture: Doubles, row: Doubles
) -> None:
    log_variance, spread, correlation = horizon.summed_variance(row, means)
    if is_timed:
        log_variance = horizon.steadied(log_variance, before, row)
    sd, noise_share = _sd_and_noise_share(
        log_variance, row[protocol.HORIZON_EXPOSURE], row[protocol.HORIZON_NOISE]
    )
    drift = means[DRIFT] * math.sqrt(row[protocol.HORIZON_ELAPSED])
    stretch = predictive.mix(min(spread, _LARGEST_SPREAD), correlation, drift, noise_share, mixture)
    nu = horizon.summed_nu(means[NU], row[protocol.HORIZON_STEPS])
    at_risk, shortfall = predictive.tail_losses(calibration.model_risk(row), nu, mixture)
    row[protocol.FORECAST_VOLATILITY] = sd * stretch
    # Over a long enough horizon, the drift outruns even a bad outcome.
    row[protocol.VAR99], row[protocol.ES99] = sd * max(at_risk, 0.0), sd * max(shortfall, 0.0)

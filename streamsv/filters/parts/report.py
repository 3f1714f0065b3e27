"""From weighted particles to the columns of a row."""

import numpy as np

from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.summaries import mean_and_sd, quantiles_by_search
from streamsv.numerics.vector_math import exp32

_LARGEST_HALF_STATE = 40.0


@kernel
def report_log_variance(
    states: Singles, weights: Singles, ess: float, origin: float, row: Doubles
) -> None:
    """Write the state h, and the volatility exp(h / 2)."""
    mean, sd = mean_and_sd(states, weights)
    row[protocol.STATE_MEAN], row[protocol.STATE_SD] = origin + mean, sd

    volatility = f32(0)
    for i in range(states.size):
        half = f32(0.5) * states[i]
        volatility += weights[i] * exp32(half, -_LARGEST_HALF_STATE, _LARGEST_HALF_STATE)
    unit = np.exp(origin / 2)
    row[protocol.VOLATILITY_MEAN] = unit * volatility

    quantiles = row[protocol.VOLATILITY_QUANTILES : protocol.VOLATILITY_QUANTILES + 3]
    quantiles_by_search(states, weights, mean, sd, ess * weights.size, quantiles)
    for index in range(3):
        exponent = min(max(quantiles[index] / 2, -_LARGEST_HALF_STATE), _LARGEST_HALF_STATE)
        quantiles[index] = unit * np.exp(exponent)


@kernel
def report_parameter(
    index: int,
    stored: Singles,
    offset: float,
    unit: float,
    weights: Singles,
    ess: float,
    row: Doubles,
) -> None:
    """Write the posterior of the parameter offset + unit * stored."""
    start = protocol.PARAMETERS + index * protocol.PARAMETER_WIDTH
    mean, sd = mean_and_sd(stored, weights)
    row[start], row[start + 1] = offset + unit * mean, unit * sd
    quantiles = row[start + 2 : start + 5]
    quantiles_by_search(stored, weights, mean, sd, ess * weights.size, quantiles)
    for level in range(3):
        quantiles[level] = offset + unit * quantiles[level]

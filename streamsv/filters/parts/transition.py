"""The autoregression that moves the state, in `sv` and the `ar1` models."""

from streamsv.filters.parts.storage import MU, PHI, SIGMA
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import clamp

WIDEST_LOG_VARIANCE = 1e3
"""The largest variance of h that a first step may have."""


@kernel
def predict(
    parameters: Singles, states: Singles, is_first: bool, means: Singles, variances: Singles
) -> None:
    """The mean and variance of each particle's next state. The first is stationary."""
    mu, phi_less_one, sigma = parameters[MU], parameters[PHI], parameters[SIGMA]
    if is_first:
        for i in range(states.size):
            means[i] = mu[i]
            variances[i] = sigma[i] * sigma[i] / (-phi_less_one[i] * (f32(2) + phi_less_one[i]))
        return
    for i in range(states.size):
        means[i] = states[i] + phi_less_one[i] * (states[i] - mu[i])
        variances[i] = sigma[i] * sigma[i]


@kernel
def predict_log_variance(
    parameters: Singles, states: Singles, is_first: bool, means: Singles, variances: Singles
) -> None:
    predict(parameters, states, is_first, means, variances)
    if is_first:
        for i in range(states.size):
            variances[i] = clamp(variances[i], 0, WIDEST_LOG_VARIANCE)

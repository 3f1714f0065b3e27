"""A proposal for h that has seen the return, and whose weights survive outliers.

The log-likelihood -(h + y^2 exp(-h)) / 2 is concave, so it lies under each of its
tangents. A normal times the exponential of a tangent is again normal, and the weight
that corrects for it is at most 1 (Pitt and Shephard 1999).

Their tangent touches at the predicted h. After a large return that is far from where
the state lands, and the lowest particle takes all the weight. Ours touches at the
posterior mode. The weights are exact wherever it touches.
"""

import numpy as np

from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import exp32, larger, log32
from streamsv.numerics.weights import normalize

_LARGEST_LOG_SQUARE = 30.0

# Up to here, z / (1 + z) is within 0.02 of W(z).
_LARGEST_ORDINARY_Z = 0.5


@kernel
def look_ahead(
    observation: np.float32,
    means: Singles,
    variances: Singles,
    slopes: Singles,
    scores: Singles,
    log_weights: Singles,
    weights: Singles,
) -> tuple[float, float]:
    """The first stage: weigh each particle by its score. Returns what `normalize` does."""
    find_tangents(observation, means, variances, slopes, scores)
    for i in range(scores.size):
        log_weights[i] += scores[i]
    return normalize(log_weights, weights)


@kernel
def find_tangents(
    observation: np.float32, means: Singles, variances: Singles, slopes: Singles, scores: Singles
) -> None:
    """Write each tangent's slope, and the log predictive density that it implies."""
    _find_modes(observation, means, variances, scores)
    for i in range(means.size):
        shift = scores[i]
        square = exp32(observation - means[i] - shift, -50, _LARGEST_LOG_SQUARE)
        # Where W is huge, its error would throw the state far beyond the mode.
        slope = min(f32(0.5) * (square - f32(1)), (shift + f32(0.25)) / variances[i])
        slopes[i] = slope
        height = f32(0.5) * (means[i] + shift + square)
        scores[i] = slope * (f32(0.5) * variances[i] * slope - shift) - height


@kernel
def _find_modes(
    observation: np.float32, means: Singles, variances: Singles, shifts: Singles
) -> None:
    """Write how far each mode lies above its mean: W(z) - variance / 2, with Lambert's W."""
    excess = f32(0)
    for i in range(means.size):
        half = f32(0.5) * variances[i]
        z = half * exp32(observation - means[i] + half, -30, 30)
        shifts[i] = z / (f32(1) + z) - half
        excess += larger(z - f32(_LARGEST_ORDINARY_Z), f32(0))
    if not excess:
        return
    # The approximation of Winitzki (2003) holds to 2% for any z.
    for i in range(means.size):
        half = f32(0.5) * variances[i]
        log_z = observation - means[i] + half + log32(half)
        shifts[i] = larger(log_z, log32(f32(1) + exp32(log_z, -30, 30)))
    for i in range(means.size):
        soft = shifts[i]
        w = soft * (f32(1) - log32(f32(1) + soft) / (f32(2) + soft))
        shifts[i] = w - f32(0.5) * variances[i]


@kernel
def propagate(
    observation: np.float32,
    means: Singles,
    variances: Singles,
    slopes: Singles,
    scores: Singles,
    shocks: Singles,
    states: Singles,
    log_weights: Singles,
) -> None:
    """The second stage: draw from the tilted normals, and put the scores right."""
    for i in range(states.size):
        sd = np.sqrt(variances[i])
        tilt = sd * slopes[i]
        state = means[i] + sd * (tilt + shocks[i])
        square = exp32(observation - state, -50, _LARGEST_LOG_SQUARE)
        states[i] = state
        log_ratio = tilt * (f32(0.5) * tilt + shocks[i])  # of the proposal to the transition
        log_weights[i] -= f32(0.5) * (state + square) + log_ratio + scores[i]

"""The observation equation of `sv`, as log y^2 = h + a mixture of ten normals.

The table is that of Omori, Chib, Shephard and Nakajima (2007). A particle's weight sums
over the components. Its state is drawn given one of them, chosen by its posterior.
"""

import numpy as np

from streamsv.filters.sufficient.level import update
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import exp32, log32

# Probability, mean and variance. The widest comes first.
COMPONENTS = np.array(
    [
        (0.00115, -14.65000, 7.33342),
        (0.01575, -8.68384, 4.16591),
        (0.05591, -5.55246, 2.54498),
        (0.12047, -3.46788, 1.57469),
        (0.18842, -1.97278, 0.98583),
        (0.22715, -0.85173, 0.62699),
        (0.20674, 0.02266, 0.40611),
        (0.13057, 0.73504, 0.26768),
        (0.04775, 1.34744, 0.17788),
        (0.00609, 1.92677, 0.11265),
    ],
    np.float32,
)


@kernel
def predictive(
    observation: np.float32, means: Singles, variances: Singles, shares: Singles, scores: Singles
) -> None:
    """Write log densities up to a constant, and running sums of each component's part."""
    # Exponents are measured from the widest component's, so that no outlier underflows.
    chance, shift, spread = COMPONENTS[0]
    for i in range(means.size):
        inverse_sd = f32(1) / np.sqrt(variances[i] + spread)
        surprise = (observation - shift - means[i]) * inverse_sd
        scores[i] = f32(-0.5) * surprise * surprise
        shares[0, i] = chance * inverse_sd
    for j in range(1, len(COMPONENTS)):
        chance, shift, spread = COMPONENTS[j]
        earlier, running = shares[j - 1], shares[j]
        for i in range(means.size):
            inverse_sd = f32(1) / np.sqrt(variances[i] + spread)
            surprise = (observation - shift - means[i]) * inverse_sd
            exponent = f32(-0.5) * surprise * surprise - scores[i]
            running[i] = earlier[i] + chance * inverse_sd * exp32(exponent, -50, 50)
    totals = shares[-1]
    for i in range(means.size):
        scores[i] += log32(totals[i])


@kernel
def draw_states(
    observation: np.float32,
    means: Singles,
    variances: Singles,
    shares: Singles,
    uniforms: Singles,
    normals: Singles,
    states: Singles,
) -> None:
    shifts, spreads, totals = np.empty_like(states), np.empty_like(states), shares[-1]
    for i in range(states.size):
        uniforms[i] *= totals[i]
        shifts[i], spreads[i] = COMPONENTS[0, 1], COMPONENTS[0, 2]
    for j in range(1, len(COMPONENTS)):
        shift, spread, earlier = COMPONENTS[j, 1], COMPONENTS[j, 2], shares[j - 1]
        for i in range(states.size):
            is_beyond = uniforms[i] > earlier[i]
            shifts[i] = shift if is_beyond else shifts[i]
            spreads[i] = spread if is_beyond else spreads[i]
    for i in range(states.size):
        states[i] = update(means[i], variances[i], observation - shifts[i], spreads[i], normals[i])

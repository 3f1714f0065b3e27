"""The chance that a return is an outlier, such as a split, and no draw from the t.

An outlier has about the same density at any parameters, so it leaves their posterior alone.
"""

import numpy as np

from streamsv.filters.quadrature_smc.inner.cornish_fisher import (
    MEAN,
    THIRD,
    VARIANCE,
)
from streamsv.filters.quadrature_smc.inner.student_t.rows import (
    HIGHEST,
    LOWEST,
    NEXT_MEAN,
    NEXT_THIRD,
    NEXT_VARIANCE,
)
from streamsv.filters.quadrature_smc.inner.student_t.transition import USUAL_CHANCE
from streamsv.models import market
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import exp32, log32, max32, min32

# As the t density is, it is multiplied by the root of 2 pi.
_PEAK = market.OUTLIER_CHANCE * (2 / np.pi) ** 0.5

# Within three sds, the chance of an outlier is under a thousandth.
_NEGLIGIBLE_SQUARE = 9.0


@kernel
def update(
    value: np.float32, noise: np.float32, moments: Singles, scratch: Singles, log_densities: Singles
) -> None:
    """Mix the density and the posterior of h, as the t gave them, with those of an outlier."""
    lowest = f32(HIGHEST)
    for i in range(moments.shape[1]):
        lowest = min32(lowest, moments[NEXT_MEAN, i])
    if value * value < _NEGLIGIBLE_SQUARE * (np.exp(lowest) + noise):
        return
    for i in range(moments.shape[1]):
        prior, variance = moments[NEXT_MEAN, i], moments[NEXT_VARIANCE, i]
        # Far out, the density grows as exp(h / 2). This is the square of the mean of that.
        own = exp32(prior + f32(0.25) * min32(variance, f32(8)), LOWEST, HIGHEST)
        scale = f32(market.OUTLIER_SCALE) * np.sqrt(own + noise)
        ratio = min32(abs(value) / scale, f32(1e12))
        closeness = f32(1) / (f32(1) + ratio * ratio)
        outlier, usual = log32(max32(f32(_PEAK) * closeness / scale, f32(1e-37))), log_densities[i]
        odds = exp32(-abs(outlier - usual), -20, 0)
        share = (f32(1) if outlier > usual else odds) / (f32(1) + odds)
        log_densities[i] = max32(outlier, usual) + log32(f32(1) + odds)

        rise = min32(variance, f32(8)) * (f32(0.5) - closeness) * own / (own + noise)
        gap, rest = prior + rise - moments[MEAN, i], f32(1) - share
        scratch[USUAL_CHANCE, i] = rest
        moments[MEAN, i] += share * gap
        moments[THIRD, i] = rest * moments[THIRD, i] + share * moments[NEXT_THIRD, i]
        moments[VARIANCE, i] = rest * (moments[VARIANCE, i] + share * gap * gap) + share * variance

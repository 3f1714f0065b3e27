"""The particles' predictions of h and its factors, pooled for the forecaster.

The forecaster has one slow level, so here it includes the long factor.
"""

import numpy as np

from streamsv.filters.quadrature_smc.inner.student_t.rows import (
    JUMP,
    LEVEL,
    LONG,
    NEXT_MEAN,
    NEXT_VARIANCE,
    ONE_MINUS_PHI,
    TARGET,
    between,
    coefficient,
    factor_count,
    mean_of,
    with_h,
)
from streamsv.numerics.arrays import Singles, Struct
from streamsv.numerics.jit import f32, kernel


@kernel
def predict(
    coefficients: Singles, moments: Singles, weights: Singles, origin: float, posterior: Struct
) -> None:
    mean = _average(moments[NEXT_MEAN], weights)
    variance = reversion = level = f32(0)
    for i in range(weights.size):
        offset = moments[NEXT_MEAN, i] - mean
        variance += weights[i] * (moments[NEXT_VARIANCE, i] + offset * offset)
        # Where phi is near 1 the level is anywhere, and has no say in the forecast.
        reversion += weights[i] * coefficients[ONE_MINUS_PHI, i]
        level += weights[i] * coefficients[ONE_MINUS_PHI, i] * moments[mean_of(LEVEL), i]

    posterior.next_mean, posterior.next_variance = origin + mean, variance
    posterior.level = origin + level / reversion
    posterior.level_variance = _average(moments[between(LEVEL, LEVEL)], weights)
    posterior.covariance = _average(moments[with_h(LEVEL)], weights)
    posterior.long_level = origin + _average(coefficients[coefficient(LEVEL, TARGET)], weights)
    if factor_count(len(coefficients)) > LONG:
        long_factor = _average(moments[mean_of(LONG)], weights)
        posterior.level += long_factor
        posterior.long_level += long_factor
        posterior.long_variance = _average(moments[between(LONG, LONG)], weights)
        both = _average(moments[between(LONG, LEVEL)], weights)
        posterior.level_variance += posterior.long_variance + 2 * both
        posterior.covariance += _average(moments[with_h(LONG)], weights)
        posterior.jump_mean = _average(moments[mean_of(JUMP)], weights)
        posterior.jump_variance = _average(moments[between(JUMP, JUMP)], weights)
        posterior.jump_covariance = _average(moments[with_h(JUMP)], weights)


@kernel
def _average(values: Singles, weights: Singles) -> np.float32:
    total = f32(0)
    for i in range(weights.size):
        total += weights[i] * values[i]
    return total

"""The update of `student_t` for a range R, once the return y has been observed.

    log R^2 = log((1 - w) exp(h + b) + w exp(mean of b) y^2) + error

So a range speaks of h + b, and only returns tell the two apart: a w that is a little wrong cannot
shift the level. The right side is expanded around the mean of h + b. The error is a mixture, so the
update is a mixture of Kalman updates, collapsed to its moments. It changes the state, and not the
particles' weights: docs/models.md says why.
"""

import numpy as np

from streamsv.filters.quadrature_smc.inner.cornish_fisher import (
    LARGEST_VARIANCE,
    LEAST_VARIANCE,
    MEAN,
    THIRD,
    VARIANCE,
)
from streamsv.filters.quadrature_smc.inner.student_t.rows import (
    BIAS,
    HIGHEST,
    LOWEST,
    MOST_FACTORS,
    RANGE_VARIANCE,
    between,
    mean_of,
    with_h,
)
from streamsv.models import market
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import clamp, exp32, log32, max32, min32

# Rows of `scratch`. The spread is the variance of the expected log range. The score and the
# information are the slope and minus the curvature of the log density in it. The last rows are its
# covariances with h and with each factor.
_SLOPE, _SURPRISE, _SPREAD, _SCORE, _INFORMATION, _H_SHARED, _SHARED = range(7)

_USUAL_CHANCE = 1 - market.THIN_RANGE_CHANCE - market.BAD_RANGE_CHANCE
# As the normal densities here, it is multiplied by the root of 2 pi.
_BAD_PEAK = market.BAD_RANGE_CHANCE * (2 / np.pi) ** 0.5 / market.BAD_RANGE_SCALE


@kernel
def update(
    measured: np.float32,
    value: np.float32,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
) -> None:
    _expect(f32(2) * np.log(measured), value * value, moments, scratch)
    _weigh(coefficients, scratch)
    for factor in range(MOST_FACTORS):
        covariance, with_bias = with_h(factor), between(factor, BIAS)
        for i in range(moments.shape[1]):
            shared = moments[covariance, i] + moments[with_bias, i]
            scratch[_SHARED + factor, i] = scratch[_SLOPE, i] * shared
    for factor in range(MOST_FACTORS):
        mean, covariance = mean_of(factor), with_h(factor)
        for i in range(moments.shape[1]):
            shared = scratch[_SHARED + factor, i]
            moments[mean, i] += shared * scratch[_SCORE, i]
            moments[covariance, i] -= shared * scratch[_INFORMATION, i] * scratch[_H_SHARED, i]
        for other in range(factor + 1):
            row = between(factor, other)
            for i in range(moments.shape[1]):
                shared = scratch[_SHARED + factor, i] * scratch[_INFORMATION, i]
                moments[row, i] -= shared * scratch[_SHARED + other, i]
    for i in range(moments.shape[1]):
        shared, before = scratch[_H_SHARED, i], moments[VARIANCE, i]
        moments[MEAN, i] = clamp(moments[MEAN, i] + shared * scratch[_SCORE, i], LOWEST, HIGHEST)
        after = before - shared * scratch[_INFORMATION, i] * shared
        moments[VARIANCE, i] = after = clamp(after, LEAST_VARIANCE, LARGEST_VARIANCE)
        kept = min32(after / before, f32(1))
        moments[THIRD, i] *= kept * kept * kept


@kernel
def _expect(log_square: np.float32, square: np.float32, moments: Singles, scratch: Singles) -> None:
    for i in range(moments.shape[1]):
        own = f32(1 - market.RETURN_WEIGHT) * exp32(moments[MEAN, i], LOWEST, HIGHEST)
        total = own + f32(market.RETURN_WEIGHT) * square
        slope = own / total
        scratch[_SLOPE, i] = slope
        scratch[_SURPRISE, i] = log_square - log32(total) - moments[mean_of(BIAS), i]
    for i in range(moments.shape[1]):
        slope, covariance = scratch[_SLOPE, i], moments[with_h(BIAS), i]
        shared = moments[VARIANCE, i] + covariance
        variance = max32(shared + covariance + moments[between(BIAS, BIAS), i], f32(0))
        # The expansion holds only so far from the mean.
        curvature_term = f32(0.5) * slope * (f32(1) - slope) * min32(variance, f32(4))
        scratch[_H_SHARED, i] = slope * shared
        scratch[_SURPRISE, i] -= curvature_term
        scratch[_SPREAD, i] = slope * slope * variance + f32(2) * curvature_term * curvature_term


@kernel
def _weigh(coefficients: Singles, scratch: Singles) -> None:
    for i in range(scratch.shape[1]):
        surprise, variance = scratch[_SURPRISE, i], coefficients[RANGE_VARIANCE, i]
        usual, usual_score, usual_precision = _normal(
            _USUAL_CHANCE, surprise, scratch[_SPREAD, i] + variance
        )
        thin, thin_score, thin_precision = _normal(
            market.THIN_RANGE_CHANCE,
            surprise - f32(market.THIN_RANGE_MEAN),
            scratch[_SPREAD, i] + f32(market.THIN_RANGE_VARIANCE) * variance,
        )
        # A bad range says nothing of the state.
        bad = f32(_BAD_PEAK) / (f32(1) + f32(market.BAD_RANGE_SCALE**-2) * surprise * surprise)
        share = f32(1) / (usual + thin + bad)
        scratch[_SCORE, i] = score = (usual * usual_score + thin * thin_score) * share
        curvature = usual * (usual_precision - usual_score * usual_score)
        curvature += thin * (thin_precision - thin_score * thin_score)
        scratch[_INFORMATION, i] = curvature * share + score * score


@inlined
def _normal(
    chance: float, error: np.float32, variance: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    """One part of the mixture: its weighted density, its score and its precision."""
    precision = f32(1) / variance
    score = precision * error
    density = f32(chance) * np.sqrt(precision) * exp32(f32(-0.5) * score * error, -40, 0)
    return density, score, precision

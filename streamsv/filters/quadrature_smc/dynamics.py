"""How the general inner filter carries the state from one observation to the next.

Only h, the sum of the two factors, is observed. So the slow level is learned by regression
on h, and the quadrature keeps its one dimension.
"""

import numpy as np

from streamsv.filters.quadrature_smc.bent import (
    LARGEST_VARIANCE,
    LEAST_VARIANCE,
    MEAN,
    THIRD,
    VARIANCE,
)
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import clamp, exp32, larger, smaller

# Rows of `moments` after the first three: the next h, the next level, and their covariance.
NEXT_MEAN, NEXT_VARIANCE, NEXT_THIRD, LEVEL, LEVEL_VARIANCE, COVARIANCE = range(3, 9)

# Rows of `coefficients`. A pull is 1 - phi, a rate -log phi, and a spread a stationary variance.
MU, PULL, RATE, SPREAD, SLOW_RATE, SLOW_SPREAD, RHO, DRIFT = range(8)
TAIL, POWER, LOG_CONSTANT, SHOCK_FACTOR = range(8, 12)
"""1 / (nu - 2), (nu + 1) / 2, the t density's constant, and what `_shock` needs."""

LOWEST, HIGHEST = -34.0, 70.0
"""The range of h, from the origin, in which float32 holds."""

# Only absurd parameters come near this slope of the level on h.
_STEEPEST = 10.0

# Rows of `work`.
_PULL, _SHOCK, _SLOPE, _CURVE, _SHOCK_VARIANCE = range(5)


@kernel
def predict(
    value: np.float32,
    elapsed: np.float32,
    noise: np.float32,
    coefficients: Singles,
    moments: Singles,
    work: Singles,
) -> None:
    """From the posterior of h after this observation, to the prediction for the next."""
    if elapsed == 1:
        for i in range(moments.shape[1]):
            work[_PULL, i] = coefficients[PULL, i]
    else:
        for i in range(moments.shape[1]):
            work[_PULL, i] = _pull(coefficients[RATE, i] * elapsed)
    _shock(value, np.sqrt(elapsed), noise, coefficients, moments, work)
    _learn_level(moments)
    _step(elapsed, coefficients, moments, work)


@inlined
def _pull(rate: np.float32) -> np.float32:
    """1 - exp(-rate), without the cancellation."""
    series = rate * (f32(1) - rate * (f32(1 / 2) - rate * f32(1 / 6)))
    return series if rate < f32(0.03) else f32(1) - exp32(-rate, -30, 0)


@inlined
def residual(
    value: np.float32, drift: np.float32, noise: np.float32, inverse_sd: np.float32
) -> tuple[np.float32, np.float32]:
    """The error in units of the state's sd, and the state's share of the variance."""
    return value * inverse_sd - drift, f32(1) / (f32(1) + noise * inverse_sd * inverse_sd)


@kernel
def _shock(
    value: np.float32,
    root_elapsed: np.float32,
    noise: np.float32,
    coefficients: Singles,
    moments: Singles,
    work: Singles,
) -> None:
    """What the return says of its normal shock, which leverage passes on to the state.

    Its expectation is expanded to second order around the posterior mean of h.
    """
    for i in range(moments.shape[1]):
        inverse_sd = exp32(f32(-0.5) * moments[MEAN, i], -HIGHEST / 2, -LOWEST / 2)
        drift = coefficients[DRIFT, i] * root_elapsed
        error, share = residual(value, drift, noise, inverse_sd)
        error = clamp(error, -1e6, 1e6) * share
        tail, factor = coefficients[TAIL, i], coefficients[SHOCK_FACTOR, i]
        ordinary = share / (share + tail * error * error + f32(1e-30))
        factor *= np.sqrt(ordinary)
        # Under normal errors, a return that the state has yet to catch up with has no bound.
        shock = clamp(error * factor, -30, 30)
        work[_SHOCK, i] = shock
        # A higher h shrinks the error, and gives the state a larger share of it.
        both, noise_share = ordinary * share, f32(1) - share
        growth = f32(0.5) * (noise_share - both)
        turn = share * noise_share * (f32(1) + ordinary) + both * share * (f32(1) - ordinary)
        work[_SLOPE, i] = shock * growth - f32(0.5) * drift * factor * both
        work[_CURVE, i] = shock * (growth * growth - f32(0.5) * turn)
        work[_SHOCK_VARIANCE, i] = f32(1) - share * (f32(0.5) + f32(0.5) * ordinary)


@kernel
def _learn_level(moments: Singles) -> None:
    for i in range(moments.shape[1]):
        before, after = moments[NEXT_VARIANCE, i], moments[VARIANCE, i]
        slope = clamp(moments[COVARIANCE, i] / before, -_STEEPEST, _STEEPEST)
        level = moments[LEVEL, i] + slope * (moments[MEAN, i] - moments[NEXT_MEAN, i])
        moments[LEVEL, i] = clamp(level, -1e3, 1e3)
        unexplained = larger(moments[LEVEL_VARIANCE, i] - slope * slope * before, f32(0))
        moments[LEVEL_VARIANCE, i] = smaller(
            unexplained + slope * slope * after, f32(LARGEST_VARIANCE)
        )
        moments[COVARIANCE, i] = slope * after


@kernel
def _step(elapsed: np.float32, coefficients: Singles, moments: Singles, work: Singles) -> None:
    for i in range(moments.shape[1]):
        pull, slow_pull = work[_PULL, i], _pull(coefficients[SLOW_RATE, i] * elapsed)
        fresh = coefficients[SPREAD, i] * pull * (f32(2) - pull)
        slow_fresh = coefficients[SLOW_SPREAD, i] * slow_pull * (f32(2) - slow_pull)
        leverage = coefficients[RHO, i] * np.sqrt(fresh)
        mean, variance = moments[MEAN, i], moments[VARIANCE, i]
        level, level_variance = moments[LEVEL, i], moments[LEVEL_VARIANCE, i]
        covariance = moments[COVARIANCE, i]

        # The next h is own h + other level + bow (h - mean)^2 + shocks.
        own, other = f32(1) - pull + leverage * work[_SLOPE, i], pull - slow_pull
        # The expansion holds only so far from the mean.
        bow = f32(0.5) * leverage * work[_CURVE, i] * smaller(variance, f32(2))
        level_move = slow_pull * (coefficients[MU, i] - level)
        move = pull * (level - mean) + level_move + leverage * work[_SHOCK, i] + bow
        moments[NEXT_MEAN, i] = clamp(mean + move, LOWEST, HIGHEST)
        shared = own * covariance + other * level_variance
        carried = own * (own * variance + other * covariance) + other * shared
        unseen = fresh - leverage * leverage * (f32(1) - work[_SHOCK_VARIANCE, i])
        moments[NEXT_VARIANCE, i] = clamp(
            carried + unseen + slow_fresh, LEAST_VARIANCE, LARGEST_VARIANCE
        )
        gain = own + other * covariance / variance
        moments[NEXT_THIRD, i] = gain * gain * (gain * moments[THIRD, i] + f32(6) * bow * variance)

        kept = f32(1) - slow_pull
        moments[LEVEL, i] = level + level_move
        moments[LEVEL_VARIANCE, i] = kept * kept * level_variance + slow_fresh
        moments[COVARIANCE, i] = kept * shared + slow_fresh

"""How `student_t` carries the state from one observation to the next.

Over an elapsed time d, each factor keeps the share phi^d of its deviation, and gains the variance
v (1 - phi^(2d)), where v is its stationary one. The return acts on two of them. Through leverage,
the fast factor's shock is rho e + sqrt(1 - rho^2) n, where e is the return's normal shock. That
depends on h, and is expanded to second order around the posterior mean. A large return also raises
the jump factor and the slow level.

A return shows only h, the sum of the factors. So they are learned by regression on h, and the
quadrature keeps its one dimension.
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
    DRIFT,
    FACTOR_RATE,
    FACTOR_VARIANCE,
    HIGHEST,
    JUMP,
    JUMP_SIZE,
    LEVEL,
    LOWEST,
    MOST_FACTORS,
    NEXT_MEAN,
    NEXT_THIRD,
    NEXT_VARIANCE,
    ONE_MINUS_PHI,
    RATE,
    RHO,
    SHOCK_FACTOR,
    STATIONARY_VARIANCE,
    TAIL_WEIGHT,
    TARGET,
    between,
    coefficient,
    mean_of,
    with_h,
)
from streamsv.models import market
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import clamp, exp32, log1p32, max32, min32

# Only absurd parameters come near this slope of a factor on h.
_MAX_SLOPE = 10.0

# Rows of `scratch`. A reversion is the share of a deviation that a step removes. The next h is
# _ON_H times h, plus a multiple of each factor, plus shocks, and _CARRIED is its covariance with h.
_REVERSION, _SHOCK, _SLOPE, _CURVE, _SHOCK_VARIANCE, _ON_H, _CARRIED, _OWN_REVERSION = range(8)
# From there, each name has a row for each factor. The last is its covariance with the next h.
_INNOVATION = _OWN_REVERSION + MOST_FACTORS
_WITH_NEXT = _INNOVATION + MOST_FACTORS
JUMP_MEAN = _WITH_NEXT + MOST_FACTORS
USUAL_CHANCE = JUMP_MEAN + 1
"""That the return was no outlier, which would say nothing of its shock."""
SCRATCH_ROWS = USUAL_CHANCE + 1


@kernel
def size_jump(
    move: np.float32, noise: np.float32, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    """Write the mean rise of h, from the move in sds of its prediction."""
    square = f32(move / market.SHOCK_SDS) ** 2
    for i in range(moments.shape[1]):
        log_variance = moments[NEXT_MEAN, i] + f32(0.5) * moments[NEXT_VARIANCE, i]
        ratio = square / (exp32(log_variance, LOWEST, HIGHEST) + noise)
        ratio = min32(ratio, f32((market.LARGEST_SHOCK_SDS / market.SHOCK_SDS) ** 2))
        scratch[JUMP_MEAN, i] = f32(0.5) * coefficients[JUMP_SIZE, i] * log1p32(ratio * ratio)


@kernel
def regress_factors(count: int, moments: Singles, scratch: Singles) -> None:
    """Bring the factors up to date with the posterior of h."""
    for factor in range(count):
        mean, covariance = mean_of(factor), with_h(factor)
        for i in range(moments.shape[1]):
            slope = moments[covariance, i] / moments[NEXT_VARIANCE, i]
            scratch[factor, i] = slope = clamp(slope, -_MAX_SLOPE, _MAX_SLOPE)
            moved = moments[mean, i] + slope * (moments[MEAN, i] - moments[NEXT_MEAN, i])
            moments[mean, i] = clamp(moved, -1e3, 1e3)
            moments[covariance, i] = slope * moments[VARIANCE, i]
        for other in range(factor + 1):
            row, least = between(factor, other), f32(-LARGEST_VARIANCE * (other < factor))
            for i in range(moments.shape[1]):
                both = scratch[factor, i] * scratch[other, i]
                unexplained = max32(moments[row, i] - both * moments[NEXT_VARIANCE, i], least)
                moments[row, i] = min32(
                    unexplained + both * moments[VARIANCE, i], f32(LARGEST_VARIANCE)
                )


@kernel
def step(
    value: np.float32,
    elapsed: np.float32,
    noise: np.float32,
    count: int,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
) -> None:
    """From the posterior of h and so many factors, to the prediction for the next observation."""
    if elapsed == 1:
        for i in range(moments.shape[1]):
            scratch[_REVERSION, i] = coefficients[ONE_MINUS_PHI, i]
    else:
        for i in range(moments.shape[1]):
            scratch[_REVERSION, i] = _reversion(coefficients[RATE, i] * elapsed)
    _shock(value, np.sqrt(elapsed), noise, coefficients, moments, scratch)
    _move_fast_factor(coefficients, moments, scratch)
    for factor in range(count):
        _move_factor(factor, elapsed if factor < JUMP else f32(1), coefficients, moments, scratch)
    if count > JUMP:
        for i in range(moments.shape[1]):
            rise = scratch[JUMP_MEAN, i]
            lasting = rise * rise / (rise + f32(market.HALF_LASTING_RISE))
            moments[NEXT_MEAN, i] += rise
            moments[mean_of(LEVEL), i] += lasting
            moments[mean_of(JUMP), i] += rise - lasting
            scratch[_INNOVATION + LEVEL, i] += f32(market.JUMP_DISPERSION) * lasting
            scratch[_INNOVATION + JUMP, i] = f32(market.JUMP_DISPERSION) * (rise - lasting)
    _add_up_h(count, moments, scratch)
    _move_covariances(count, moments, scratch)


@inlined
def _reversion(rate: np.float32) -> np.float32:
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
    scratch: Singles,
) -> None:
    """What the return says of its normal shock, which leverage passes on to the state.

    Its expectation is expanded to second order around the posterior mean of h.
    """
    for i in range(moments.shape[1]):
        inverse_sd = exp32(f32(-0.5) * moments[MEAN, i], -HIGHEST / 2, -LOWEST / 2)
        drift = coefficients[DRIFT, i] * root_elapsed
        error, share = residual(value, drift, noise, inverse_sd)
        error = clamp(error, -1e6, 1e6) * share
        tail, factor = coefficients[TAIL_WEIGHT, i], coefficients[SHOCK_FACTOR, i]
        t_weight = share / (share + tail * error * error + f32(1e-30))
        usual = scratch[USUAL_CHANCE, i]
        factor *= usual * np.sqrt(t_weight)
        # Under normal errors, a return that the state has yet to catch up with has no bound.
        shock = clamp(error * factor, -30, 30)
        scratch[_SHOCK, i] = shock
        # A higher h shrinks the error, and gives the state a larger share of it.
        both, noise_share = t_weight * share, f32(1) - share
        growth = f32(0.5) * (noise_share - both)
        second_order = share * noise_share * (f32(1) + t_weight) + both * share * (
            f32(1) - t_weight
        )
        scratch[_SLOPE, i] = shock * growth - f32(0.5) * drift * factor * both
        scratch[_CURVE, i] = shock * (growth * growth - f32(0.5) * second_order)
        scratch[_SHOCK_VARIANCE, i] = f32(1) - usual * share * (f32(0.5) + f32(0.5) * t_weight)


@kernel
def _move_fast_factor(coefficients: Singles, moments: Singles, scratch: Singles) -> None:
    """Begin the next h, as if all of it were the fast factor."""
    for i in range(moments.shape[1]):
        reversion, variance = scratch[_REVERSION, i], moments[VARIANCE, i]
        innovation = coefficients[STATIONARY_VARIANCE, i] * reversion * (f32(2) - reversion)
        leverage = coefficients[RHO, i] * np.sqrt(innovation)
        on_h = f32(1) - reversion + leverage * scratch[_SLOPE, i]
        # The expansion holds only so far from the mean.
        curvature_term = f32(0.5) * leverage * scratch[_CURVE, i] * min32(variance, f32(2))
        shift = leverage * scratch[_SHOCK, i] + curvature_term
        moments[NEXT_MEAN, i] = (f32(1) - reversion) * moments[MEAN, i] + shift
        explained = leverage * leverage * (f32(1) - scratch[_SHOCK_VARIANCE, i])
        moments[NEXT_VARIANCE, i] = innovation - explained
        scratch[_CURVE, i] = curvature_term
        scratch[_ON_H, i], scratch[_CARRIED, i] = on_h, on_h * variance


@kernel
def _move_factor(
    factor: int, elapsed: np.float32, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    own, mean, loading = coefficient(factor, 0), mean_of(factor), f32(factor < BIAS)
    for i in range(moments.shape[1]):
        reversion = _reversion(coefficients[own + FACTOR_RATE, i] * elapsed)
        stationary = coefficients[own + FACTOR_VARIANCE, i]
        scratch[_OWN_REVERSION + factor, i] = reversion
        scratch[_INNOVATION + factor, i] = stationary * reversion * (f32(2) - reversion)
    for i in range(moments.shape[1]):
        distance = coefficients[own + TARGET, i] - moments[mean, i]
        move = scratch[_OWN_REVERSION + factor, i] * distance
        moments[NEXT_MEAN, i] += loading * (scratch[_REVERSION, i] * moments[mean, i] + move)
        moments[mean, i] += move


@inlined
def _on_factor(factor: int, scratch: Singles, i: int) -> np.float32:
    return f32(scratch[_REVERSION, i] - scratch[_OWN_REVERSION + factor, i])


@kernel
def _add_up_h(count: int, moments: Singles, scratch: Singles) -> None:
    """Finish the next h, and find each factor's covariance with it."""
    parts = min(count, BIAS)
    for factor in range(count):
        covariance, with_next = with_h(factor), _WITH_NEXT + factor
        for i in range(moments.shape[1]):
            scratch[with_next, i] = scratch[_ON_H, i] * moments[covariance, i]
        for other in range(parts):
            row = between(factor, other)
            for i in range(moments.shape[1]):
                scratch[with_next, i] += _on_factor(other, scratch, i) * moments[row, i]
        for i in range(moments.shape[1] if factor < parts else 0):
            on_factor, innovation = _on_factor(factor, scratch, i), scratch[_INNOVATION + factor, i]
            moments[NEXT_VARIANCE, i] += on_factor * scratch[with_next, i] + innovation
            scratch[_CARRIED, i] += on_factor * moments[covariance, i]
    for i in range(moments.shape[1]):
        variance, carried = moments[VARIANCE, i], scratch[_CARRIED, i]
        total = moments[NEXT_VARIANCE, i] + scratch[_ON_H, i] * carried
        moments[NEXT_MEAN, i] = clamp(moments[NEXT_MEAN, i], LOWEST, HIGHEST)
        moments[NEXT_VARIANCE, i] = clamp(total, LEAST_VARIANCE, LARGEST_VARIANCE)
        gain = clamp(carried / variance, -_MAX_SLOPE, _MAX_SLOPE)
        third = gain * moments[THIRD, i] + f32(6) * scratch[_CURVE, i] * variance
        moments[NEXT_THIRD, i] = gain * gain * third


@kernel
def _move_covariances(count: int, moments: Singles, scratch: Singles) -> None:
    for factor in range(count):
        for other in range(factor):
            row = between(factor, other)
            for i in range(moments.shape[1]):
                kept = f32(1) - scratch[_OWN_REVERSION + factor, i]
                moments[row, i] *= kept * (f32(1) - scratch[_OWN_REVERSION + other, i])
        variance, covariance, loading = between(factor, factor), with_h(factor), f32(factor < BIAS)
        for i in range(moments.shape[1]):
            kept = f32(1) - scratch[_OWN_REVERSION + factor, i]
            innovation = scratch[_INNOVATION + factor, i]
            moments[variance, i] = kept * kept * moments[variance, i] + innovation
            moments[covariance, i] = kept * scratch[_WITH_NEXT + factor, i] + loading * innovation

"""The sum of the returns over a horizon, described as one return.

Given the path of h, the sum has the variance V = sum of exp(h[k]). Each h[k] is taken to be normal,
with the moments that the factors' autoregressions give it. To first order,

    E V = sum of w[k],    Var log V = sum of w[j] w[k] Cov(h[j], h[k]) / (E V)^2,

where w[k] = E exp(h[k]). Leverage correlates log V with the summed shocks, which skews the sum.

The level to which h reverts, and the drift, are known only as well as their posteriors say. Over
a long horizon their errors add up, where the shocks cancel.
"""

import math

from streamsv.models.market import JUMP_DISPERSION, PHI_JUMP, PHI_LONG
from streamsv.numerics.arrays import Doubles, Struct
from streamsv.numerics.jit import inlined, kernel

# The order of `estimates`, which holds a point estimate of each parameter.
POINT_ESTIMATES = (
    *("mu", "phi", "sigma", "nu", "rho", "drift"),
    *("phi_slow", "sigma_slow", "sigma_long", "jump_size"),
)
MU, PHI, SIGMA, NU, RHO, DRIFT, PHI_SLOW, SIGMA_SLOW, SIGMA_LONG, JUMP_SIZE = range(10)

# The mean and the variance of the size L of a shock are about a + b / nu, by simulation.
_SHOCK_MEAN, _SHOCK_VARIANCE = (0.016, 0.02), (0.0016, 0.032)

# It matters only over thousands of steps, where an intraday forecast has its far part instead.
_PHI_LONG = PHI_LONG[False]

_MAX_SEGMENTS = 64
_MAX_EXPONENT = 100.0
_MAX_CORRELATION = 0.9


@kernel
def summed_variance(
    horizon: Struct, posterior: Struct, estimates: Doubles, mu_variance: float
) -> tuple[float, float, float]:
    """The log of the mean variance over the horizon, the variance of the log of their sum,
    and its correlation with the summed shocks."""
    start, start_variance = posterior.next_mean, posterior.next_variance
    steps = horizon.steps
    if steps <= 1:
        return start + start_variance / 2, start_variance, 0.0

    segments = math.ceil(min(steps, _MAX_SEGMENTS))
    length = horizon.elapsed / segments
    persistence, innovation = _transition(estimates[PHI], estimates[SIGMA], length)
    # Without a slow factor, the level is mu itself, whose uncertainty does not fade.
    slow, slow_variance, target = posterior.level, mu_variance, estimates[MU]
    slow_persistence, slow_innovation = 1.0, 0.0
    if estimates[SIGMA_SLOW] or estimates[SIGMA_LONG]:
        slow_persistence, slow_innovation = _transition(
            estimates[PHI_SLOW], estimates[SIGMA_SLOW], length
        )
        slow_variance, target = posterior.level_variance, posterior.long_level
        # The long factor is part of the level, and does not revert with the rest of it.
        slow_innovation += (1 - slow_persistence**2) * posterior.long_variance
        slow_innovation += _transition(_PHI_LONG, estimates[SIGMA_LONG], length)[1]
    jump, jump_variance = posterior.jump_mean, posterior.jump_variance
    jump_persistence = PHI_JUMP ** (steps / segments)
    usual_jump, usual_jump_variance = _stationary_jump(estimates[JUMP_SIZE], estimates[NU])
    # The fast factor is the rest of h. Each cross term is a covariance with it.
    fast, cross = start - slow - jump, posterior.covariance - slow_variance
    jump_cross = posterior.jump_covariance - jump_variance
    fast_variance = start_variance - slow_variance - jump_variance - 2 * (cross + jump_cross)

    total = sum_variance = covariance = 0.0
    # Over the segments so far: their covariances with each factor now, and their shocks.
    with_fast = with_slow = with_jump = shocks = 0.0
    for _ in range(segments):
        variance = fast_variance + slow_variance + jump_variance + 2 * (cross + jump_cross)
        exponent = fast + slow + jump - start + (variance - start_variance) / 2
        weight = math.exp(min(exponent, _MAX_EXPONENT))
        total += weight
        sum_variance += weight * (weight * variance + 2 * (with_fast + with_slow + with_jump))
        covariance += weight * shocks
        with_fast = persistence * (with_fast + weight * (fast_variance + cross + jump_cross))
        with_jump = jump_persistence * (with_jump + weight * (jump_variance + jump_cross))
        with_slow = slow_persistence * (with_slow + weight * (slow_variance + cross))
        shocks = persistence * shocks + estimates[RHO] * math.sqrt(weight * innovation)

        fast, slow = persistence * fast, slow + (1 - slow_persistence) * (target - slow)
        fast_variance = persistence * persistence * fast_variance + innovation
        slow_variance = slow_persistence * slow_persistence * slow_variance + slow_innovation
        jump += (1 - jump_persistence) * (usual_jump - jump)
        jump_variance += (1 - jump_persistence**2) * (usual_jump_variance - jump_variance)
        cross *= persistence * slow_persistence
        jump_cross *= persistence * jump_persistence
    sum_variance = max(sum_variance, 1e-20)
    correlation = covariance / math.sqrt(sum_variance * total)
    return (
        start + start_variance / 2 + math.log(total / segments),
        sum_variance / total**2,
        min(max(correlation, -_MAX_CORRELATION), _MAX_CORRELATION),
    )


@inlined
def _transition(phi: float, sigma: float, elapsed: float) -> tuple[float, float]:
    """The share of a deviation that is kept, and the variance that is added."""
    persistence = max(phi, 0.0) ** elapsed
    return persistence, sigma * sigma * (1 - persistence * persistence) / max(1 - phi * phi, 1e-16)


@inlined
def _stationary_jump(size: float, nu: float) -> tuple[float, float]:
    """The mean and the variance at which coming shocks will hold the jump factor."""
    mean = size * (_SHOCK_MEAN[0] + _SHOCK_MEAN[1] / nu)
    variance = JUMP_DISPERSION * mean + size**2 * (_SHOCK_VARIANCE[0] + _SHOCK_VARIANCE[1] / nu)
    return mean / (1 - PHI_JUMP), variance / (1 - PHI_JUMP**2)


@inlined
def summed_nu(nu: float, steps: float) -> float:
    """A sum of t's as one t: of the same kurtosis, or with little of that, the same quantile."""
    count = max(steps, 1.0)
    return max(4 + count * (nu - 4), 2 + math.sqrt(count) * (nu - 2))

"""The sum of the returns over a horizon, described as one return."""

import math

from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import inlined, kernel

# The order of `means`, the posterior means of the parameters.
NAMES = ("mu", "phi", "sigma", "nu", "rho", "drift", "phi_slow", "sigma_slow")
MU, PHI, SIGMA, NU, RHO, DRIFT, PHI_SLOW, SIGMA_SLOW = range(len(NAMES))

_MOST_SEGMENTS = 64
_STEADY_HALF_LIFE = 30.0  # minutes
_LARGEST_EXPONENT = 100.0
_LARGEST_CORRELATION = 0.9


@kernel
def summed_variance(row: Doubles, means: Doubles) -> tuple[float, float, float]:
    """The log of the mean variance over the horizon, the variance of the log of their sum,
    and its correlation with the summed shocks. The last two are to first order."""
    start, start_variance = row[protocol.NEXT_MEAN], row[protocol.NEXT_VARIANCE]
    steps = row[protocol.HORIZON_STEPS]
    if steps <= 1:
        return start + start_variance / 2, start_variance, 0.0

    segments = math.ceil(min(steps, _MOST_SEGMENTS))
    length = row[protocol.HORIZON_ELAPSED] / segments
    keep, fresh = _transition(means[PHI], means[SIGMA], length)
    slow_keep, slow_fresh = _transition(means[PHI_SLOW], means[SIGMA_SLOW], length)
    slow, slow_variance = row[protocol.LEVEL], row[protocol.LEVEL_VARIANCE]
    fast, cross = start - slow, row[protocol.COVARIANCE] - slow_variance
    fast_variance = start_variance - slow_variance - 2 * cross

    total = spread = covariance = 0.0
    # Over the segments so far: their covariances with each factor now, and their shocks.
    with_fast = with_slow = shocks = 0.0
    for _ in range(segments):
        variance = fast_variance + slow_variance + 2 * cross
        exponent = fast + slow - start + (variance - start_variance) / 2
        weight = math.exp(min(exponent, _LARGEST_EXPONENT))
        total += weight
        spread += weight * (weight * variance + 2 * (with_fast + with_slow))
        covariance += weight * shocks
        with_fast = keep * (with_fast + weight * (fast_variance + cross))
        with_slow = slow_keep * (with_slow + weight * (slow_variance + cross))
        shocks = keep * shocks + means[RHO] * math.sqrt(weight * fresh)

        fast, slow = keep * fast, slow + (1 - slow_keep) * (means[MU] - slow)
        fast_variance = keep * keep * fast_variance + fresh
        slow_variance = slow_keep * slow_keep * slow_variance + slow_fresh
        cross *= keep * slow_keep
    spread = max(spread, 1e-20)
    correlation = covariance / math.sqrt(spread * total)
    return (
        start + start_variance / 2 + math.log(total / segments),
        spread / total**2,
        min(max(correlation, -_LARGEST_CORRELATION), _LARGEST_CORRELATION),
    )


@inlined
def _transition(phi: float, sigma: float, elapsed: float) -> tuple[float, float]:
    """The share of a deviation that is kept, and the variance that is added."""
    keep = max(phi, 0.0) ** elapsed
    return keep, sigma * sigma * (1 - keep * keep) / max(1 - phi * phi, 1e-16)


@kernel
def steadied(log_variance: float, before: Doubles, row: Doubles) -> float:
    """Draw an intraday forecast of several steps halfway to its own recent average.

    Bursts in short returns are partly microstructure, and do not carry over to longer ones.
    """
    steps = row[protocol.HORIZON_STEPS]
    kept = 0.5 ** (row[protocol.HORIZON_ELAPSED] / steps / _STEADY_HALF_LIFE)
    gain = max(1 - kept, 1 / max(row[protocol.JUDGED], 1.0))
    steady = before[protocol.STEADY_LOG_VARIANCE]
    row[protocol.STEADY_LOG_VARIANCE] = steady = steady + gain * (log_variance - steady)
    return float(log_variance + 0.5 * max(1 - steps**-2, 0.0) * (steady - log_variance))


@inlined
def summed_nu(nu: float, steps: float) -> float:
    """A sum of t's as one t: of the same kurtosis, or with little of that, the same quantile."""
    count = max(steps, 1.0)
    return max(4 + count * (nu - 4), 2 + math.sqrt(count) * (nu - 2))

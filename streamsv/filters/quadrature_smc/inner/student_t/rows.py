"""Where `student_t` keeps each number. Every array has a column for each particle.

The state is h and some *factors*: the slow level, and in `market` also the long factor, the jump
factor and the bias of ranges. The fast factor is what the others leave of h, so it has no rows.
"""

from streamsv.numerics.jit import inlined

# The factors before JUMP fade by the minute, and the rest by the observation. All but BIAS are
# part of h.
LEVEL, LONG, JUMP, BIAS, MOST_FACTORS = range(5)

# Rows of `moments`. After the posterior of h come its prediction and a block for each factor: its
# mean, its variance, and its covariances with h and with each earlier factor.
NEXT_MEAN, NEXT_VARIANCE, NEXT_THIRD, _FIRST_BLOCK = range(3, 7)

# Rows of `coefficients`. A rate is -log phi.
ONE_MINUS_PHI, RATE, STATIONARY_VARIANCE, RHO, DRIFT = range(5)
TAIL_WEIGHT, POWER, LOG_CONSTANT, SHOCK_FACTOR = range(5, 9)
"""1 / (nu - 2), (nu + 1) / 2, the t density's constant, and what leverage needs."""
JUMP_SIZE, RANGE_VARIANCE, ROUNDING = range(9, 12)
ROUNDING_ROWS = 7
_FIRST_FACTOR = ROUNDING + ROUNDING_ROWS

# Then for each factor: the mean that it reverts to, its rate and its stationary variance.
TARGET, FACTOR_RATE, FACTOR_VARIANCE, _FACTOR_ROWS = range(4)

LOWEST, HIGHEST = -34.0, 70.0
"""The range of h, from the origin, in which float32 holds."""


@inlined
def factor_count(coefficient_rows: int) -> int:
    return (coefficient_rows - _FIRST_FACTOR) // _FACTOR_ROWS


@inlined
def coefficient(factor: int, which: int) -> int:
    return _FIRST_FACTOR + _FACTOR_ROWS * factor + which


@inlined
def mean_of(factor: int) -> int:
    return _FIRST_BLOCK + factor * (factor + 5) // 2


@inlined
def with_h(factor: int) -> int:
    return mean_of(factor) + 2


@inlined
def between(factor: int, other: int) -> int:
    """The covariance of two factors, or the variance of one."""
    if factor == other:
        return mean_of(factor) + 1
    return mean_of(max(factor, other)) + 3 + min(factor, other)

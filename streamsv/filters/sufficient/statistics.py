"""The sufficient statistics of a particle's path, as float64 sums.

They are those of a regression of each change of state on the state before it. Sums of
changes lose fewer digits than sums of states when phi is near 1. Under t errors each
shock counts by its precision, which is 1 otherwise.
"""

import numpy as np

from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import inlined, kernel

f64 = np.float64

FIRST_STATE, FIRST_WEIGHT = range(2)
WEIGHT, BEFORE, CHANGE, BEFORE_SQUARED, PRODUCT, CHANGE_SQUARED, NOISE_SQUARED = range(2, 9)
SUM_ROWS = 9


@kernel
def add_transition(
    sums: Doubles, befores: Singles, states: Singles, precisions: Singles, is_first: bool
) -> None:
    if is_first:
        for i in range(states.size):
            sums[FIRST_STATE, i], sums[FIRST_WEIGHT, i] = states[i], precisions[i]
        return
    for i in range(states.size):
        weight, before = f64(precisions[i]), f64(befores[i])
        sums[WEIGHT, i] += weight
        sums[BEFORE, i] += weight * before
        sums[BEFORE_SQUARED, i] += weight * before * before
    for i in range(states.size):
        weight, before = f64(precisions[i]), f64(befores[i])
        change = f64(states[i]) - before
        sums[CHANGE, i] += weight * change
        sums[PRODUCT, i] += weight * before * change
        sums[CHANGE_SQUARED, i] += weight * change * change


@kernel
def add_noise(sums: Doubles, observation: np.float32, states: Singles, precisions: Singles) -> None:
    for i in range(states.size):
        sums[NOISE_SQUARED, i] += precisions[i] * f64(observation - states[i]) ** 2


@inlined
def about(mu: float, sums: Doubles, i: int) -> tuple[float, float, float]:
    """With states measured from mu: the sums of before^2 and before x change, and first^2."""
    squares = sums[BEFORE_SQUARED, i] + mu * (mu * sums[WEIGHT, i] - 2 * sums[BEFORE, i])
    first = sums[FIRST_WEIGHT, i] * (sums[FIRST_STATE, i] - mu) * (sums[FIRST_STATE, i] - mu)
    return max(squares, 0.0), sums[PRODUCT, i] - mu * sums[CHANGE, i], first

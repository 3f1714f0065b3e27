"""Choosing ancestors in proportion to their weights.

In every scheme a particle expects its weight's share of the offspring. They differ in
how much noise they add (Douc, Cappe and Moulines 2005). Ancestors come out in order.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from streamsv.numerics.arrays import Doubles, Indices, Singles
from streamsv.numerics.jit import kernel
from streamsv.numerics.random import fill_exponential, fill_uniform, uniform

Scheme = Literal["systematic", "stratified", "residual", "multinomial"]
SCHEMES = get_args(Scheme)
_SYSTEMATIC, _STRATIFIED, _RESIDUAL = range(3)


@kernel
def draw_ancestors(scheme: int, weights: Singles, seed: int, counter: int) -> Indices:
    """One ancestor for each weight, by the scheme at this place in SCHEMES."""
    count = weights.size
    ancestors = np.empty(count, np.uint32)
    if scheme == _SYSTEMATIC:
        systematic(weights, uniform(seed, counter), ancestors)
        return ancestors

    expected = weights.astype(np.float64)
    expected *= count / double_sum(weights)
    offspring = np.zeros(count, np.int64)
    if scheme == _STRATIFIED:
        _count_hits(expected, _one_in_each_stratum(count, seed, counter), offspring)
    else:
        left = count
        if scheme == _RESIDUAL:
            for i in range(count):
                offspring[i] = int(expected[i])
                expected[i] -= offspring[i]
                left -= offspring[i]
        _count_hits(expected, _ordered_uniforms(left, seed, counter), offspring)

    slot = 0
    for i in range(count):
        for _ in range(offspring[i]):
            ancestors[slot] = i
            slot += 1
    return ancestors


@kernel
def inherit(values: Singles | Doubles | Indices, ancestors: Indices) -> None:
    """Give each particle its ancestor's value, in place."""
    parents = values.copy()
    for i in range(values.size):
        values[i] = parents[ancestors[i]]


@kernel
def inherit_rows(rows: Singles | Doubles, ancestors: Indices) -> None:
    for row in range(rows.shape[0]):
        inherit(rows[row], ancestors)


@kernel
def double_sum(weights: Singles) -> float:
    """In float64."""
    total = 0.0
    for i in range(weights.size):
        total += np.float64(weights[i])
    return total


@kernel
def _one_in_each_stratum(count: int, seed: int, counter: int) -> Doubles:
    offsets, points = np.empty(count, np.float32), np.empty(count)
    fill_uniform(offsets, seed, counter)
    for i in range(count):
        points[i] = i + np.float64(offsets[i])
    return points


@kernel
def _ordered_uniforms(count: int, seed: int, counter: int) -> Doubles:
    """Independent draws from (0, count), sorted: their spacings are exponential."""
    spacings, points = np.empty(count + 1, np.float32), np.empty(count)
    fill_exponential(spacings, seed, counter)
    reached, stretch = 0.0, count / double_sum(spacings)
    for i in range(count):
        reached += spacings[i] * stretch
        points[i] = reached
    return points


@kernel
def _count_hits(lengths: Doubles, points: Doubles, hits: NDArray[np.int64]) -> None:
    """Lay the lengths end to end, and count the sorted points that fall in each."""
    # Rounding may leave a point beyond the end, where it must not hit an empty length.
    last = lengths.size - 1
    while last > 0 and lengths[last] == 0:
        last -= 1
    index, reached = 0, lengths[0]
    for point in points:
        while index < last and reached <= point:
            index += 1
            reached += lengths[index]
        hits[index] += 1


@kernel
def systematic(weights: Singles, offset: float, ancestors: Indices) -> None:
    """Systematic resampling (Kitagawa 1996), given one uniform `offset` in [0, 1).

    The usual merge of two sorted lists mispredicts a branch for each particle. Here
    each particle marks its first slot, and a running maximum fills the others.
    """
    count = ancestors.size
    slots_per_weight = count / double_sum(weights)

    ancestors[:] = 0
    reached = offset
    for i in range(weights.size):
        slot = int(reached)
        if slot >= count:
            break
        # A particle with no offspring is overwritten by the next.
        ancestors[np.uint32(slot)] = i
        reached += weights[i] * slots_per_weight

    latest = np.uint32(0)
    for slot in range(count):
        latest = max(latest, ancestors[slot])
        ancestors[slot] = latest

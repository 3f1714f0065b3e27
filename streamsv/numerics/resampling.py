"""Choosing ancestors in proportion to their weights."""

import numpy as np

from streamsv.numerics.arrays import Indices, Singles
from streamsv.numerics.jit import kernel


@kernel
def systematic(weights: Singles, offset: float, ancestors: Indices) -> None:
    """Systematic resampling (Kitagawa 1996), given one uniform `offset` in [0, 1).

    The usual merge of two sorted lists mispredicts a branch for each particle. Here
    each particle marks its first slot, and a running maximum fills the others.
    """
    count = ancestors.size
    total = 0.0
    for i in range(weights.size):
        total += np.float64(weights[i])
    slots_per_weight = count / total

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

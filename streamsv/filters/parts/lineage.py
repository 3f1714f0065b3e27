"""Telling when the particles' memory of the past has collapsed.

Resampling restores the effective sample size at the cost of ancestors. Once few are left
from half the stream ago, all that the particles know of the older half comes from those
few. Parameter posteriors are then too narrow, and off by about their true width.
"""

from typing import NamedTuple

import numpy as np

from streamsv.numerics.arrays import Doubles, Indices
from streamsv.numerics.jit import kernel
from streamsv.numerics.resampling import inherit

_FEWEST_LINEAGES = 5.0


class Lineage(NamedTuple):
    """Each particle's ancestor at the last two steps that were powers of two."""

    older: Indices
    newer: Indices
    fewest: Doubles
    """One number: the least effective count of older ancestors that there has been."""

    @classmethod
    def of(cls, count: int) -> "Lineage":
        everyone = np.arange(count, dtype=np.uint32)
        return cls(everyone, everyone.copy(), np.array([float(count)]))


@kernel
def is_degenerate_after(step: int, lineage: Lineage) -> bool:
    """Call it at the end of every step. What is lost stays lost, so it never turns back."""
    if step & (step + 1) == 0:
        for i in range(lineage.older.size):
            lineage.older[i], lineage.newer[i] = lineage.newer[i], i
    return bool(lineage.fewest[0] < _FEWEST_LINEAGES)


@kernel
def descend(lineage: Lineage, ancestors: Indices) -> None:
    inherit(lineage.older, ancestors)
    inherit(lineage.newer, ancestors)
    descendants, pairs = np.zeros(ancestors.size, np.uint32), 0.0
    for founder in lineage.older:
        descendants[founder] += 1
    for i in range(ancestors.size):
        pairs += np.float64(descendants[i]) ** 2
    lineage.fewest[0] = min(lineage.fewest[0], ancestors.size**2 / pairs)

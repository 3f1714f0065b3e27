"""Moves on a few parameters, for any target."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import inlined, kernel
from streamsv.numerics.proposal import cholesky_with_ridge
from streamsv.numerics.random import fill_exponential, fill_normal, fill_uniform

SliceMove: TypeAlias = Callable[[Doubles, int, float, Any, Generator], None]

_MOST_SHRINKS = 200
_BEST_ACCEPTANCE = 0.3


@kernel
def new_seed(rng: Generator) -> int:
    """For the vectorised streams, of which a `Generator` is only the source."""
    return int(rng.random() * 2.0**53)


@kernel
def normals(count: int, rng: Generator) -> Singles:
    out = np.empty(count, np.float32)
    fill_normal(out, new_seed(rng), 0)
    return out


@kernel
def uniforms(count: int, rng: Generator) -> Singles:
    out = np.empty(count, np.float32)
    fill_uniform(out, new_seed(rng), 0)
    return out


@kernel
def allowances(count: int, rng: Generator) -> Singles:
    """A Metropolis step accepts if its log ratio plus one of these is positive."""
    out = np.empty(count, np.float32)
    fill_exponential(out, new_seed(rng), 0)
    return out


@kernel
def accepts(log_ratio: float, rng: Generator) -> bool:
    return bool(log_ratio > np.log(1 - rng.random()))


def slice_move(log_density: Callable[[Doubles, Any], float]) -> SliceMove:
    """A kernel that redraws one coordinate, within a window that it shrinks (Neal 2003).

    It is reversible, needs no tuning, and suits any prior.
    """

    @inlined
    def move(point: Doubles, axis: int, width: float, given: Any, rng: Generator) -> None:
        start, level = point[axis], log_density(point, given) + np.log(1 - rng.random())
        low = start - width * rng.random()
        high = low + width
        for _ in range(_MOST_SHRINKS):
            point[axis] = low + (high - low) * rng.random()
            if log_density(point, given) >= level:
                return
            low, high = (point[axis], high) if point[axis] < start else (low, point[axis])
        point[axis] = start

    return move


class Walk:
    """A joint random walk whose shape and size adapt (Andrieu and Thoms 2008, algorithm 4).

    It adapts once a batch, and only during the warm-up, so the draws come from a fixed kernel.
    """

    def __init__(self, start: Doubles, sds: Doubles) -> None:
        """A coordinate with an sd of 0 stays put."""
        self._moves = sds > 0
        self._center, self._covariance = start.copy(), np.diag(sds**2)
        self._log_size, self._batches = 0.0, 0
        self.root = np.diag(sds)

    def adapt(self, points: Doubles, acceptance: float) -> None:
        self._batches += 1
        gain = (self._batches + 1) ** -0.6
        offsets = points - self._center
        self._center += gain * offsets.mean(axis=0)
        self._covariance += gain * (offsets.T @ offsets / len(points) - self._covariance)
        self._log_size += 4 * gain * (acceptance - _BEST_ACCEPTANCE)
        root = cholesky_with_ridge(self._covariance) * np.outer(self._moves, self._moves)
        self.root = np.ascontiguousarray(np.exp(self._log_size) * root)


@kernel
def walked(point: Doubles, first: int, root: Doubles, rng: Generator) -> Doubles:
    """A proposal that moves the coordinates from `first` on."""
    proposal = point.copy()
    for column in range(len(root)):
        shock = rng.standard_normal()
        for row in range(column, len(root)):
            proposal[first + row] += root[row, column] * shock
    return proposal

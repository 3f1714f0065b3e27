"""The single-move sampler (Jacquier, Polson and Rossi 1994; Kim, Shephard and Chib 1998).

Each x[t] takes a Metropolis step given its neighbours. All the even ones can do so at once,
and then all the odd ones.
"""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import exp32
from streamsv.offline.bayesian.autoregression import (
    LEVELS,
    PHI,
    SIGMA,
    PathChain,
    draw_common_level,
    draw_dynamics,
)
from streamsv.offline.bayesian.moves import allowances, normals


class SingleMove(PathChain):
    usual_thin: ClassVar = 100

    def run(self, count: int, thin: int, adapts: bool) -> Doubles:
        logs = np.log(self._squares[0])
        return self._values(_run(logs, self.point, self.path, self._priors, count, thin, self._rng))


@kernel
def _run(
    logs: Doubles,
    point: Doubles,
    path: Doubles,
    priors: Doubles,
    count: int,
    thin: int,
    rng: Generator,
) -> Doubles:
    draws, counts = np.empty((count, point.size)), np.ones(logs.size, np.float32)
    for sweep in range(count * thin):
        move_each_state(counts, logs - point[LEVELS], point, path, rng)
        draw_common_level(point, path, priors, rng)
        draw_dynamics(point, path, priors, rng)
        for row in range(point.size):
            draws[sweep // thin, row] = point[row]
    return draws


@kernel
def move_each_state(
    counts: Singles, logs: Doubles, point: Doubles, path: Doubles, rng: Generator
) -> None:
    """`logs[t]` is the log of a sum of `counts[t]` squared normals of log-variance path[t]."""
    for first in range(2):
        _move_every_other(first, counts, logs, point, path, rng)


@kernel
def _move_every_other(
    first: int, counts: Singles, logs: Doubles, point: Doubles, path: Doubles, rng: Generator
) -> None:
    phi, sigma, last = point[PHI], point[SIGMA], path.size - 1
    count = (path.size - first + 1) // 2
    means, sds = np.empty(count), np.empty(count, np.float32)
    offsets, excesses = np.empty_like(sds), np.empty_like(sds)
    slope, inner_sd = phi / (1 + phi * phi), sigma / np.sqrt(1 + phi * phi)
    for i in range(count):
        t = first + 2 * i
        if 0 < t < last:
            means[i], sds[i] = slope * (path[t - 1] + path[t + 1]), inner_sd
        else:
            means[i], sds[i] = phi * path[1 if t == 0 else last - 1], sigma
        offsets[i], excesses[i] = path[t] - means[i], logs[t] - means[i]
    _step(
        offsets, counts[first::2].copy(), sds, excesses, normals(count, rng), allowances(count, rng)
    )
    for i in range(count):
        path[first + 2 * i] = means[i] + offsets[i]


@kernel
def _step(
    offsets: Singles,
    counts: Singles,
    sds: Singles,
    excesses: Singles,
    shocks: Singles,
    allowed: Singles,
) -> None:
    """Offsets are from the mean that the neighbours give, and excesses are log y^2 from there."""
    for i in range(offsets.size):
        old, variance, square = offsets[i], sds[i] * sds[i], exp32(excesses[i], -40, 40)
        # A Newton step, where the papers' tangent would overshoot on a large return.
        slope = (square - counts[i]) / (f32(2) + variance * square)
        new = variance * slope + sds[i] * shocks[i]
        bend = square * (exp32(-new, -40, 40) - exp32(-old, -40, 40))
        log_ratio = -(f32(0.5) * counts[i] + slope) * (new - old) - f32(0.5) * bend
        offsets[i] = new if log_ratio + allowed[i] > 0 else old

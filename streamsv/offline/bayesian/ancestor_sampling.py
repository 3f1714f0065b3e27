"""A conditional particle filter with ancestor sampling. The last particle follows the old path.

One return says little of the state, so particles resample only after several. In between, they
move and are weighed in one vectorised loop.
"""

import numpy as np
from numpy.random import Generator

from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.random import fill_normal, fill_uniform
from streamsv.numerics.vector_math import exp32, larger
from streamsv.offline.bayesian.moves import new_seed


@kernel
def draw_path(
    counts: Singles,
    totals: Singles,
    phi: float,
    sigma: float,
    particles: int,
    stride: int,
    path: Doubles,
    rng: Generator,
) -> None:
    """`totals[t]` is the sum of `counts[t]` squared normals of log-variance path[t]."""
    size, held, seed = path.size, particles - 1, new_seed(rng)
    legs = (size + stride - 1) // stride
    states, levels = np.empty(size * particles, np.float32), np.empty(legs * particles, np.float32)
    fill_normal(states, seed, 0)
    fill_uniform(levels, seed, 1)
    grid, draws = states.reshape(size, particles), levels.reshape(legs, particles)
    parents = np.empty((legs, particles), np.uint16)
    # The particles' own log-weights, and then those with which each would parent the old path.
    scores, running = np.zeros(2 * particles, np.float32), np.empty(2 * particles, np.float32)
    before, precisions = np.zeros(particles, np.float32), np.empty(stride * particles, np.float32)
    slope, half_precision = f32(phi), f32(0.5 / sigma**2)

    for leg in range(legs):
        start, stop = leg * stride, min(leg * stride + stride, size)
        for t in range(start, stop):
            sd = f32(sigma if t else sigma / np.sqrt(1 - phi * phi))
            for i in range(particles):
                grid[t, i] = before[i] = slope * before[i] + sd * grid[t, i]
            grid[t, held] = before[held] = path[t]
        moved = states[start * particles : stop * particles]
        for place in range(moved.size):
            precisions[place] = exp32(-moved[place], -40, 40)
        following = f32(path[min(stop, size - 1)])
        for i in range(particles):
            misfit, shock = f32(0), following - slope * before[i]
            for t in range(start, stop):
                misfit += (
                    counts[t] * grid[t, i] + totals[t] * precisions[(t - start) * particles + i]
                )
            scores[i] = f32(-0.5) * misfit
            scores[particles + i] = scores[i] - half_precision * shock * shock
        _accumulate(scores, running)
        # The last leg's parents are draws of where the path ends.
        for i in range(particles):
            first = particles if i == held else 0
            level, parent = draws[leg, i] * running[first + held], 0
            for other in range(held):
                parent += running[np.uint32(first + other)] < level
            parents[leg, i], before[i] = parent, grid[stop - 1, parent]

    chosen = 0
    for leg in range(legs - 1, -1, -1):
        chosen = int(parents[leg, chosen])
        for t in range(leg * stride, min(leg * stride + stride, size)):
            path[t] = grid[t, chosen]


@kernel
def _accumulate(scores: Singles, running: Singles) -> None:
    """Write running sums of the weights, for each half of the scores."""
    half = scores.size // 2
    for first in (0, half):
        peak = scores[first]
        for i in range(half):
            peak = larger(peak, scores[np.uint32(first + i)])
        for i in range(half):
            scores[np.uint32(first + i)] -= peak
    for i in range(scores.size):
        running[i] = exp32(scores[i], -60, 0)
    own = other = f32(0)
    for i in range(half):
        own, other = own + running[i], other + running[np.uint32(half + i)]
        running[i], running[np.uint32(half + i)] = own, other

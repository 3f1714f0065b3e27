"""The modified diffusion bridge (Durham and Gallant 2002), for partly observed paths.

With k steps left, the observed coordinates take a kth of the way that remains, plus noise
with (k - 1) / k of an Euler step's variance. The hidden ones take an Euler step, given
that move. This is eq. 14 of Golightly and Wilkinson (2006), conditioned on the observation.

In terms of the Cholesky factor, the bridge only chooses the observed coordinates' shocks.
The factor's determinant then cancels from the weight of every step but the last.

It is written in NumPy over many paths at once, because it calls users' functions.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamsv.models.diffusion import Dynamics, Lanes, is_zero, less_products
from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.random import fill_normal


def cross_bridge(
    dynamics: Dynamics,
    values: Sequence[Lanes],
    hidden: Singles,
    start: Doubles,
    increment: Doubles,
    elapsed: float,
    steps: int,
    seed: int,
    counter: int,
) -> Singles:
    """Move `hidden` to the next observation, using one random counter a step.

    Returns the log of each path's Euler density over its proposal density. The mean of
    that ratio is the predictive density. It is NaN where a path left the model's domain.
    """
    observed, lanes = len(start), hidden.shape[1]
    dt = elapsed / steps
    root_dt = math.sqrt(dt)
    end = (start + increment).astype(np.float32)[:, None]
    # Kept apart from the position, whose float32 may not resolve one step.
    remaining = increment.astype(np.float32)[:, None].repeat(lanes, axis=1)
    shocks = np.empty((observed + len(hidden), lanes), np.float32)
    doubled = np.zeros(lanes, np.float32)  # Twice the log of the ratio.

    for left in range(steps, 0, -1):
        variables = dynamics.variables([*(end - remaining), *hidden], values)
        drift, root = dynamics.drift(variables), dynamics.root(variables)
        fill_normal(shocks.reshape(-1), seed, counter + left - 1)

        aims: list[Lanes] = []  # The shocks that would take exactly a kth of the way.
        for a in range(observed):
            shortfall = remaining[a] * (1 / (left * root_dt)) - drift[a] * root_dt
            aims.append(less_products(shortfall, root[a], aims) / root[a][a])
            if left > 1:
                doubled += shocks[a] * shocks[a]
            else:
                doubled -= 2 * np.log(root[a][a])
            shocks[a] *= math.sqrt(1 - 1 / left)
            shocks[a] += aims[a]
            doubled -= shocks[a] * shocks[a]

        # All moves are found before any is made: a term may be a view of a coordinate.
        moves = [
            _add_products(term * root_dt, row, shocks) * root_dt
            for term, row in zip(drift, root, strict=True)
        ]
        for own, move in zip(remaining, moves, strict=False):
            own -= move
        for own, move in zip(hidden, moves[observed:], strict=True):
            own += move

    return 0.5 * doubled - np.float32(observed * (LOG_ROOT_TWO_PI + math.log(elapsed) / 2))


def _add_products(total: Lanes, factors: Sequence[Lanes], terms: Lanes) -> Lanes:
    for factor, term in zip(factors, terms, strict=False):
        if not is_zero(factor):
            total = total + factor * term
    return total

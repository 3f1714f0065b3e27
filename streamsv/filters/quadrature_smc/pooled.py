"""The inner filter for `common-factor`.

Given a particle's betas, a round's returns are that many returns of one `sv` series. An observation
is one row of their squares, in units of the origin, with a negative number where one is missing.
"""

import numpy as np

from streamsv.filters.quadrature_smc import plain
from streamsv.filters.quadrature_smc.bent import MEAN
from streamsv.models.common_factor import FIRST_BETA
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import log32

LEVELS = 3
"""From this row on, `coefficients` has each member's log beta^2, and then each one's precision."""

_REACH = 35.0  # of a logarithm from the origin, within which products hold in float32


def encode(returns: Doubles, origin: float) -> Singles:
    squares = np.exp(np.clip(2 * np.log(np.abs(returns)) - origin, -_REACH, _REACH))
    return np.asarray(np.nan_to_num(squares, nan=-1), np.float32)[:, None, :]


def start(values: Doubles, origin: float) -> tuple[Singles, Singles]:
    dynamics, moments = plain.start(np.array([0 * values[0], *values[:FIRST_BETA]]), 0.0)
    levels = 2 * np.log(values[FIRST_BETA:]) - origin
    precisions = np.exp(np.clip(-levels, -_REACH, _REACH))
    return np.vstack([dynamics, levels, precisions], dtype=np.float32), moments


@kernel
def update(
    squares: Singles,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    pooled, levels = np.zeros_like(log_densities), np.zeros_like(log_densities)
    count = f32(0)
    for member in range(squares.size):
        square = squares[member]
        if square >= 0:
            count += f32(1)
            for i in range(pooled.size):
                levels[i] += coefficients[LEVELS + member, i]
                pooled[i] += square * coefficients[LEVELS + squares.size + member, i]
    plain.predict(coefficients, moments, scratch)
    # Each particle has its own pooled square, so x is measured from that for the update.
    for i in range(pooled.size):
        pooled[i] = log32(pooled[i] / count)
        moments[MEAN, i] -= pooled[i]
    plain.observe(f32(0), count, moments, scratch, log_densities)
    for i in range(pooled.size):
        moments[MEAN, i] += pooled[i]
        log_densities[i] -= f32(0.5) * (levels[i] + count * pooled[i])

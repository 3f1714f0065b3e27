"""The normal approximation to the path's posterior at its mode, and the likelihood that it implies.

x is h - mu, and `squares` are y^2 exp(-mu).
"""

import math
from typing import NamedTuple

import numpy as np

from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import kernel
from streamsv.offline import tridiagonal

_MOST_STEPS = 500


class Laplace(NamedTuple):
    mode: Doubles
    curvatures: Doubles
    """Of each return's log density, at the mode."""
    factored: tridiagonal.Factor
    log_likelihood: float


def approximate(returns: Doubles, mu: float, phi: float, sigma: float) -> Laplace:
    squares = np.square(returns) * math.exp(-mu)
    mode = find_mode(squares, phi, sigma)
    curvatures = squares * np.exp(-mode) / 2
    factored = tridiagonal.factor(phi, sigma, curvatures)
    shocks = np.square(mode[1:] - phi * mode[:-1]).sum() + (1 - phi * phi) * mode[0] ** 2
    of_path = (math.log1p(-phi * phi) - shocks / sigma**2) / 2 - len(mode) * math.log(sigma)
    of_returns = -np.sum(LOG_ROOT_TWO_PI + (mu + mode) / 2 + curvatures)
    volume = np.log(factored.variances).sum() / 2
    return Laplace(mode, curvatures, factored, float(of_path + of_returns + volume))


@kernel
def find_mode(squares: Doubles, phi: float, sigma: float) -> Doubles:
    """By Newton's method, with each step cut to where the exponential is nearly quadratic."""
    size = squares.size
    mode, curvatures, pulls, quiet = np.zeros(size), np.empty(size), np.empty(size), np.zeros(size)
    for _ in range(_MOST_STEPS):
        for t in range(size):
            curvatures[t] = squares[t] * np.exp(-mode[t]) / 2
            pulls[t] = curvatures[t] * (1 + mode[t]) - 0.5
        aim = tridiagonal.solve(tridiagonal.factor(phi, sigma, curvatures), pulls, quiet)
        farthest = 0.0
        for t in range(size):
            farthest = max(farthest, abs(aim[t] - mode[t]))
            mode[t] += max(aim[t] - mode[t], -1.0)
        if farthest < 1e-7:
            break
    return mode

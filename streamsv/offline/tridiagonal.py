"""A zero-mean autoregression x, given a normal reading of each x[t].

Its precision matrix is tridiagonal, and is factored as L D L'. Solving with that gives what
a Kalman smoother does, and a draw of the whole path (Rue 2001).
"""

from typing import NamedTuple

import numpy as np

from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import kernel


class Factor(NamedTuple):
    variances: Doubles
    """1 / D: the variance of x[t] given x[t+1] and the readings."""
    link: float
    """Times that variance, it is the slope of x[t] on x[t+1]."""


@kernel
def factor(phi: float, sigma: float, precisions: Doubles) -> Factor:
    """`precisions` are those of the readings."""
    inverse, last = 1 / (sigma * sigma), precisions.size - 1
    link, inner = phi * inverse, (1 + phi * phi) * inverse
    variances = np.empty(precisions.size)
    variances[0] = variance = 1 / (inverse + precisions[0])
    for t in range(1, last):
        variances[t] = variance = 1 / (inner + precisions[t] - link * link * variance)
    variances[last] = 1 / (inverse + precisions[last] - link * link * variance)
    return Factor(variances, link)


@kernel
def solve(factored: Factor, pulls: Doubles, noise: Doubles) -> Doubles:
    """The mean path, given each reading times its precision, plus `noise` at each step back."""
    variances, link = factored
    path, carried = np.empty(pulls.size), 0.0
    for t in range(pulls.size):
        total = pulls[t] + carried
        path[t] = total * variances[t] + noise[t]
        carried = total * (link * variances[t])
    for t in range(pulls.size - 2, -1, -1):
        path[t] += link * variances[t] * path[t + 1]
    return path


@kernel
def marginal_variances(factored: Factor) -> Doubles:
    variances, link = factored
    marginal = variances.copy()
    for t in range(marginal.size - 2, -1, -1):
        marginal[t] += (link * variances[t]) ** 2 * marginal[t + 1]
    return marginal

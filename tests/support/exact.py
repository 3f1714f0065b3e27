"""The exact answers for the sv model, from grids. Shares no code with streamsv.

A forward recursion on a grid of h gives the likelihood and the filtered density. A
grid over the parameters gives their posterior. Neither has Monte Carlo error.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
from scipy import special, stats

# The trapezoid rule's error on a normal kernel is exp(-2 pi^2 (sigma / step)^2).
STEPS_PER_SIGMA = 1.25


@numba.njit(fastmath=True, cache=True)
def _forward(returns, grid, mus, phi, sigma, reach, times):
    size, step = grid.size, grid[1] - grid[0]
    # moves[m, k, i] is the chance of reaching point i from point i + k - reach.
    moves = np.zeros((mus.size, 2 * reach + 1, size))
    density = np.zeros((mus.size, size + 2 * reach))
    for m, mu in enumerate(mus):
        for k in range(2 * reach + 1):
            shock = (grid - mu - phi * (grid + (k - reach) * step - mu)) / sigma
            moves[m, k] = np.exp(-np.minimum(shock**2 / 2, 200)) * step / sigma
    moves /= math.sqrt(2 * math.pi)

    precision, root_precision = np.exp(-grid), np.exp(-grid / 2) / math.sqrt(2 * math.pi)
    log_likelihood = np.zeros(mus.size)
    log_likelihoods = np.zeros((mus.size, times.size))
    densities = np.zeros((mus.size, times.size, size))
    predicted, recorded = np.zeros(size), 0
    for t, y in enumerate(returns):
        fit = root_precision * np.exp(-np.minimum(y * y * precision / 2, 200))
        for m, mu in enumerate(mus):
            if t == 0:
                variance = sigma**2 / (1 - phi**2)
                predicted[:] = np.exp(-np.minimum((grid - mu) ** 2 / (2 * variance), 200))
                predicted *= step / math.sqrt(2 * math.pi * variance)
            else:
                predicted[:] = 0
                for k in range(2 * reach + 1):
                    chances, sources = moves[m, k], density[m, k : k + size]
                    for i in range(size):
                        predicted[i] += chances[i] * sources[i]
            total = 0.0
            for i in range(size):
                total += predicted[i] * fit[i]
            filtered = density[m, reach : reach + size]
            for i in range(size):
                filtered[i] = max(predicted[i] * fit[i] / total, 1e-100)
            log_likelihood[m] += math.log(total)
        if recorded < times.size and t == times[recorded]:
            log_likelihoods[:, recorded] = log_likelihood
            densities[:, recorded] = density[:, reach : reach + size]
            recorded += 1
    return log_likelihoods, densities


@dataclass
class Filtered:
    """Arrays have one row for each mu, and one column for each time."""

    grid: np.ndarray
    log_likelihood: np.ndarray
    density: np.ndarray

    @property
    def mean(self):
        return self.density @ self.grid

    @property
    def sd(self):
        return np.sqrt(self.density @ self.grid**2 - self.mean**2)

    def quantile(self, level):
        """Of h, for the first mu. Interpolated on the probit scale, where the CDF is straight."""
        edges = self.grid + (self.grid[1] - self.grid[0]) / 2
        probits = special.ndtri(np.clip(self.density[0].cumsum(axis=1), 1e-12, 1 - 1e-12))
        return np.array([np.interp(special.ndtri(level), row, edges) for row in probits])


def grid_filter(returns, mu, phi, sigma, times=None, fineness=1, largest_shock=7):
    """Filter at known parameters. `mu` may be an array."""
    mus = np.atleast_1d(np.asarray(mu, float))
    times = np.arange(len(returns)) if times is None else np.asarray(times)
    window = min(10, len(returns))
    local_variance = np.convolve(returns**2, np.ones(window) / window, "valid")
    low = np.log(np.percentile(local_variance, 0.01)) - 2 - 6 * min(sigma, 1)
    high = np.log((returns**2).max()) + 1 + 20 / len(returns) ** 0.5 + 3 * min(sigma, 1)
    step = min(sigma, 0.5) / STEPS_PER_SIGMA / fineness
    grid = np.arange(low, high, step)
    drift = abs(1 - phi) * np.abs(grid[[0, -1], None] - mus).max()
    reach = min(int((largest_shock * sigma + drift) / step) + 1, grid.size)
    return Filtered(grid, *_forward(returns, grid, mus, phi, sigma, reach, times))


def log_prior(returns, mu, phi, sigma):
    """The documented default priors, as a density of (mu, atanh phi, log sigma)."""
    return (
        stats.norm.logpdf(mu, np.log(returns[0] ** 2) + 1.2704, 10)
        + stats.beta.logpdf((phi + 1) / 2, 20, 1.5)
        + np.log(1 - phi**2)
        + stats.invgamma.logpdf(sigma**2, 2.5, scale=0.025)
        + np.log(sigma**2)
    )


def laplace(returns, start=(0.97, 0.2), step=0.02, **grid_options):
    """The mode and covariance of (mu, atanh phi, log sigma), under the exact likelihood."""

    def loss(point):
        mu, phi, sigma = point[0], np.tanh(point[1]), np.exp(point[2])
        filtered = grid_filter(returns, mu, phi, sigma, [len(returns) - 1], **grid_options)
        return -(filtered.log_likelihood[0, 0] + log_prior(returns, mu, phi, sigma))

    mode = np.array([_typical_mu(returns), np.arctanh(start[0]), np.log(start[1])])
    steps = np.eye(3) * step
    for _ in range(30):
        here = loss(mode)
        up, down = (np.array([loss(mode + sign * each) for each in steps]) for sign in (1, -1))
        hessian = np.diag(up + down - 2 * here)
        for i, j in ((0, 1), (0, 2), (1, 2)):
            both = loss(mode + steps[i] + steps[j]) + loss(mode - steps[i] - steps[j]) - 2 * here
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        curvatures, axes = np.linalg.eigh(hessian / step**2)
        covariance = axes / np.abs(curvatures) @ axes.T
        move = covariance @ (down - up) / (2 * step)
        mode += move / max(1, np.abs(move).max() / 0.5)
        if (np.abs(move) < 0.05 * np.sqrt(covariance.diagonal())).all():
            return mode, covariance
    raise AssertionError("Newton's method did not converge")


def _typical_mu(returns):
    return np.log(returns[returns != 0] ** 2).mean() + 1.2704


@dataclass
class Posterior:
    """Each entry is a (mean, sd) pair of arrays, with one value for each of `times`."""

    times: np.ndarray
    mu: tuple
    phi: tuple
    sigma: tuple
    state: tuple


def posterior(returns, times=None, **grid_options):
    """The joint posterior at these times, which should lie in the series' second half.

    Cells of (atanh phi, log sigma) are added outward from the mode, until those on the
    edge have no weight at any time. Each holds a row of mus, as wide as mu is uncertain.
    """
    count = len(returns)
    times = np.array([count - 1] if times is None else times)
    mode, covariance = laplace(returns, **grid_options)
    axes = 1.1 * np.linalg.cholesky(covariance[1:, 1:])

    def evaluate(cell):
        arctanh_phi, log_sigma = mode[1:] + axes @ cell
        phi, sigma = np.tanh(arctanh_phi), np.exp(log_sigma)
        precision = (count * (1 - phi) ** 2 + 1 - phi**2) / sigma**2 + 0.01
        spacing = 1.2 * np.sqrt(1 / precision + 2 / count)
        mus = mode[0] + spacing * np.arange(-6, 7)
        filtered = grid_filter(returns, mus, phi, sigma, times, **grid_options)
        prior = log_prior(returns, mus, phi, sigma) + np.log(spacing)
        columns = (
            filtered.log_likelihood + prior[:, None],
            *(mus[:, None], phi, sigma),
            *(filtered.mean, filtered.sd),
        )
        return np.array(np.broadcast_arrays(*columns))

    cells, waiting, peak = {}, [(0, 0)], -np.inf
    while waiting:
        cell = waiting.pop(0)
        if cell not in cells:
            cells[cell] = evaluate(cell)
            height = special.logsumexp(cells[cell][0], axis=0)
            peak = np.maximum(peak, height)
            if (height > peak - 10).any():
                a, b = cell
                waiting += [(a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1)]

    log_weight, mu, phi, sigma, mean, sd = np.concatenate(list(cells.values()), axis=1)
    weight = special.softmax(log_weight, axis=0)

    def moments(values, own_sd=0):
        center = (weight * values).sum(axis=0)
        return center, np.sqrt((weight * ((values - center) ** 2 + own_sd**2)).sum(axis=0))

    return Posterior(times, moments(mu), moments(phi), moments(sigma), moments(mean, sd))


def dense_filter(grid, predicted, moves, fits):
    """Any one-dimensional model on an even grid, for short series.

    `predicted` is the first state's density, `moves[i, j]` that of going from point i to
    point j, and `fits[t]` the likelihood of observation t at each point.
    """
    step, densities, log_scores = grid[1] - grid[0], [], []
    for fit in fits:
        joint = predicted * fit * step
        log_scores.append(np.log(joint.sum()))
        densities.append(joint / joint.sum())
        predicted = densities[-1] @ moves
    return Filtered(grid, np.cumsum(log_scores)[None], np.array(densities)[None])

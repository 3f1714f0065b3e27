"""The exact answers for sv with t errors, leverage and drift. Shares no code with streamsv.

    y = exp(h / 2) (drift + x),    x = e sqrt((nu - 2) / chi2(nu))

Given x, the normal e is x chi(nu + 1) / sqrt(nu - 2 + x^2). So the step to the next h is a
mixture of normals over that chi, and a grid of h carries the whole filter.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
from scipy import linalg, special, stats
from scipy.signal import lfilter

_CHI_NODES = 10

NO_ADDITIONS = {"sigma_slow": 0, "sigma_long": 0, "jump_size": 0, "range_noise": 1}
"""Fixed at these values, `market` is the model of `Truth`."""


@dataclass(frozen=True)
class Truth:
    mu: float
    phi: float
    sigma: float
    nu: float | None = None
    rho: float = 0.0
    drift: float = 0.0

    @property
    def error(self):
        """The distribution of x."""
        return stats.t(self.nu, scale=math.sqrt(1 - 2 / self.nu)) if self.nu else stats.norm()

    @property
    def stationary_sd(self):
        return self.sigma / math.sqrt(1 - self.phi**2)

    def draw(self, rng, size):
        """Errors x, and the standard shocks to the next h."""
        normal, own = rng.standard_normal((2, size))
        scale = np.sqrt((self.nu - 2) / rng.chisquare(self.nu, size)) if self.nu else 1
        return scale * normal, self.rho * normal + math.sqrt(1 - self.rho**2) * own

    def returns(self, count, seed=0):
        rng = np.random.default_rng(seed)
        errors, shocks = self.draw(rng, count)
        steps = np.r_[self.stationary_sd * rng.standard_normal(), self.sigma * shocks[:-1]]
        return np.exp((self.mu + lfilter([1], [1, -self.phi], steps)) / 2) * (self.drift + errors)

    def summed_returns(self, starts, steps, rng):
        """A path's total return from each of these log-variances."""
        h, total = starts, 0
        for _ in range(steps):
            errors, shocks = self.draw(rng, len(starts))
            total += np.exp(h / 2) * (self.drift + errors)
            h = self.mu + self.phi * (h - self.mu) + self.sigma * shocks
        return total


@numba.njit(fastmath=True, cache=True)
def _forward(grid, start, fits, centres, pushes, chis, chances, sd):
    count, step = len(fits), grid[1] - grid[0]
    predicted, filtered = np.zeros((count + 1, grid.size)), np.zeros((count, grid.size))
    predicted[0], scores = start / start.sum(), np.zeros(count)
    for t in range(count):
        joint = predicted[t] * fits[t]
        scores[t], filtered[t] = math.log(joint.sum()), joint / joint.sum()
        for i in np.flatnonzero(filtered[t] > 1e-22):
            for node in range(chis.size):
                centre = centres[i] + pushes[t, i] * chis[node]
                mass = filtered[t, i] * chances[node]
                first = max(int((centre - 9 * sd - grid[0]) / step), 0)
                # Each height of a normal on an even grid is a multiple of the one before.
                z, dz = (grid[0] + first * step - centre) / sd, step / sd
                height, ratio = mass * math.exp(-z * z / 2), math.exp(-z * dz - dz * dz / 2)
                decay = math.exp(-dz * dz)
                for j in range(first, min(int((centre + 9 * sd - grid[0]) / step), grid.size)):
                    predicted[t + 1, j] += height
                    height, ratio = height * ratio, ratio * decay
        predicted[t + 1] /= predicted[t + 1].sum()
    return scores, filtered, predicted


def _chi_rule(degrees):
    """Gauss-Laguerre nodes and weights, in a form that does not overflow."""
    k, alpha = np.arange(_CHI_NODES), degrees / 2 - 1
    nodes, vectors = linalg.eigh_tridiagonal(2 * k + 1 + alpha, np.sqrt(k * (k + alpha))[1:])
    return np.sqrt(2 * nodes), vectors[0] ** 2


class GridFilter:
    """Row t of `filtered` is h[t] after return t, and of `predicted`, before it."""

    def __init__(self, returns, truth, fineness=1.5, cell=None, stale=0.0):
        """With a `cell`, returns are whole numbers of it, and have this chance of being `stale`."""
        self.truth, mu, nu = truth, truth.mu, truth.nu
        own_sd = truth.sigma * math.sqrt(1 - truth.rho**2)
        reach = 6 * truth.stationary_sd
        high = max(mu + reach, np.log((returns**2).max()) + 1)
        self.grid = grid = np.arange(mu - reach, high, min(own_sd, 0.4) / fineness)
        errors = self._errors(returns)
        pushes, chis, chances = truth.sigma * truth.rho * errors, np.ones(1), np.ones(1)
        if nu and truth.rho:
            pushes, (chis, chances) = pushes / np.sqrt(nu - 2 + errors**2), _chi_rule(nu + 1)
        fits = truth.error.pdf(errors) * np.exp(-grid / 2)
        if cell:
            fits = (1 - stale) * self.cell_chances(returns, cell) + stale * (returns == 0)[:, None]
            fits /= cell
        self.log_scores, self.filtered, self.predicted = _forward(
            grid,
            stats.norm.pdf(grid, mu, truth.stationary_sd),
            fits,
            mu + truth.phi * (grid - mu),
            *(pushes, chis, chances, own_sd),
        )
        self.mean = self.filtered @ grid
        self.sd = np.sqrt(self.filtered @ grid**2 - self.mean**2)

    def _errors(self, values):
        return np.multiply.outer(values, np.exp(-self.grid / 2)) - self.truth.drift

    def cell_chances(self, values, cell):
        """For each h, by averaging over where in its cell the price began."""
        distinct, places = np.unique(values, return_inverse=True)
        starts = cell * ((np.arange(200) + 0.5) / 200 - 0.5)
        low, high = (
            self._errors(distinct[:, None] + end - starts) for end in (-cell / 2, cell / 2)
        )
        return (self.truth.error.cdf(high) - self.truth.error.cdf(low)).mean(axis=1)[places]

    def log_density(self, t, value):
        fit = self.truth.error.pdf(self._errors(value)) * np.exp(-self.grid / 2)
        return np.log(self.predicted[t] @ fit)

    def chance_below(self, times, values):
        return (self.predicted[times] * self.truth.error.cdf(self._errors(values))).sum(axis=1)

    def volatility(self, times):
        """The sd of the returns at these times, before they are seen."""
        variance, sd = (self.predicted[times] @ np.exp(self.grid / k) for k in (1, 2))
        return np.sqrt(variance + self.truth.drift**2 * (variance - sd**2))

    def tail_losses(self, times, risks):
        """The value at risk and the expected shortfall, by bisection."""
        low, high = np.zeros(len(times)), 20 * self.volatility(times)
        for _ in range(20):
            loss = (low + high) / 2
            is_short = self.chance_below(times, -loss) > risks
            low, high = np.where(is_short, loss, low), np.where(is_short, high, loss)
        x, nu, error = self._errors(-loss), self.truth.nu, self.truth.error
        below = self.truth.drift * error.cdf(x) - error.pdf(x) * (
            (nu - 2 + x**2) / (nu - 1) if nu else 1
        )
        return loss, -(self.predicted[times] * below) @ np.exp(self.grid / 2) / risks


def undo_tail_correction(pit):
    """The model's own pits, what was added to its log scores, and its own chance of the
    outcomes that were given 1%: before each return, and after the last."""
    shifts = [0.0, 0.0]  # The first return has no forecast.
    for each in pit[1:]:
        shifts.append(np.clip(shifts[-1] + 0.2 * (0.01 - (each < 0.01)), -np.log(5), np.log(5)))
    risks = 0.01 * np.exp(shifts)
    stretch = np.where(pit < 0.01, 0.01 / risks[:-1], 0.99 / (1 - risks[:-1]))
    return np.where(pit < 0.01, pit / stretch, 1 - (1 - pit) / stretch), np.log(stretch), risks


@dataclass(frozen=True)
class TwoFactors:
    """The intraday form: h is the sum of two autoregressions in continuous time.

    A return is a t of variance business_time exp(h) + noise, whose normal part is shared between
    the price and the noise. Leverage acts on the price's part and the fast factor.
    """

    mu: float
    phi: float
    sigma: float
    nu: float
    rho: float
    drift: float
    phi_slow: float
    sigma_slow: float

    def _start(self, rng, size):
        return np.sqrt(self._spreads()) * rng.standard_normal((2, size))

    def _spreads(self):
        return np.array(
            [[self.sigma**2 / (1 - self.phi**2)], [self.sigma_slow**2 / (1 - self.phi_slow**2)]]
        )

    def _step(self, factors, elapsed, normal, signal, noise, rng):
        shocks = rng.standard_normal(factors.shape)
        rho = self.rho * np.sqrt(signal / (signal + noise))
        shocks[0] = rho * normal + np.sqrt(1 - rho**2) * shocks[0]
        kept = np.array([[self.phi], [self.phi_slow]]) ** elapsed
        return kept * factors + np.sqrt(self._spreads() * (1 - kept**2)) * shocks

    def returns(self, elapsed, business_time, noise, seed=0):
        rng, returns = np.random.default_rng(seed), []
        factors = self._start(rng, 1)
        for span, weight, extra in zip(elapsed, business_time, noise, strict=True):
            signal, normal = weight * np.exp(self.mu + factors.sum()), rng.standard_normal()
            error = normal * np.sqrt((self.nu - 2) / rng.chisquare(self.nu))
            returns.append(self.drift * np.sqrt(signal * span) + np.sqrt(signal + extra) * error)
            factors = self._step(factors, span, normal, signal, extra, rng)
        return np.array(returns)

    def particle_filter(self, returns, elapsed, business_time, noise, size, seed=0):
        """The mean and sd of h, the log score and the pit, for each return."""
        rng, nu, rows = np.random.default_rng(seed), self.nu, []
        factors, log_weights = self._start(rng, size), np.full(size, -np.log(size))
        log_peak = stats.t.logpdf(0, nu, scale=math.sqrt(1 - 2 / nu))
        for value, span, weight, extra in zip(returns, elapsed, business_time, noise, strict=True):
            h = self.mu + factors.sum(axis=0)
            signal = weight * np.exp(h)
            sd = np.sqrt(signal + extra)
            x = (value - self.drift * np.sqrt(signal * span)) / sd
            heights, edges = np.histogram(x, 200, weights=np.exp(log_weights))
            middles = (edges[1:] + edges[:-1]) / 2
            pit = heights @ special.stdtr(nu, middles / math.sqrt(1 - 2 / nu))
            log_weights += log_peak - (nu + 1) / 2 * np.log1p(x * x / (nu - 2)) - np.log(sd)
            score = np.log(np.exp(log_weights).sum())
            log_weights -= score
            weights = np.exp(log_weights)
            mean = weights @ h
            rows.append((mean, np.sqrt(weights @ (h - mean) ** 2), score, pit))
            if weights @ weights > 1.5 / size:
                kept = weights.cumsum().searchsorted((np.arange(size) + rng.random()) / size)
                factors, x, signal = factors[:, kept], x[kept], signal[kept]
                log_weights[:] = -np.log(size)
            normal = x * np.sqrt(rng.chisquare(nu + 1, size) / (nu - 2 + x * x))
            factors = self._step(factors, span, normal, signal, extra, rng)
        return np.array(rows).T

"""The whole of `market`, by a bootstrap particle filter. Shares no code with streamsv.

    h       = mu + fast + slow + long + jump
    y       = drift sqrt(signal elapsed) + sqrt(signal + noise) x,    signal = business_time exp(h)
    log R^2 = log(0.65 exp(bias) signal + 0.35 exp(E bias) y^2) + error
    rise    = jump_size log(1 + (z / 3)^4) / 2

The slow factor gains N(m, 2.5 m) with m = rise^2 / (rise + 3), and the jump factor the like with
the rest of the rise. E bias is its mean, given y and all before.

x is a t of unit variance, whose normal part drives the fast factor through leverage. One return in
10,000 is instead a Cauchy draw on a scale of 10 sds. z is min(|y|, 2 R) in sds of the prediction,
so it takes a filter to simulate the model.

Arrays have a row for each series, and a column for each particle. So one pass serves many
simulated series, many values of the parameters, or many paths from one posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

_FAST, _SLOW, _LONG, _JUMP, _BIAS = range(5)
_OUTLIER_SCALE = 10
_BIAS_MEAN, _BIAS_SD, _PHI_BIAS = 0.5, 0.8, 0.9998
_USUAL, _THIN, _BAD = 0.795, 0.2, 0.005  # the kinds of range
_BAD_SCALE = 4


class Step(NamedTuple):
    elapsed: float = 1.0
    business_time: float = 1.0
    noise: float = 0.0


class Filtered(NamedTuple):
    """Of h after each observation, and the predictive density of its return alone."""

    mean: np.ndarray
    sd: np.ndarray
    log_score: np.ndarray


class Simulated(NamedTuple):
    returns: np.ndarray
    ranges: np.ndarray
    states: np.ndarray


@dataclass(frozen=True)
class Market:
    """Each parameter is a number, or a column with a value for each series."""

    mu: float
    phi: float
    sigma: float
    nu: float
    rho: float
    drift: float
    phi_slow: float
    sigma_slow: float
    sigma_long: float
    jump_size: float
    range_noise: float
    is_intraday: bool = False
    outlier_chance: float = 1e-4

    def autoregressions(self):
        """The persistence and the stationary sd of the fast, the slow and the long factor."""
        phis = self.phi, self.phi_slow, 0.9998 if self.is_intraday else 0.9995
        sigmas = self.sigma, self.sigma_slow, self.sigma_long
        return [(phi, sigma / np.sqrt(1 - phi**2)) for phi, sigma in zip(phis, sigmas, strict=True)]

    def start(self, series, size, seed=0):
        """Particles from the stationary distribution, but with no jump so far."""
        rng = np.random.default_rng(seed)
        factors = rng.standard_normal((5, series, size))
        for index, (_, sd) in enumerate(self.autoregressions()):
            factors[index] *= sd
        factors[_JUMP], factors[_BIAS] = 0, _BIAS_MEAN + _BIAS_SD * factors[_BIAS]
        return Particles(self, factors, rng)

    def simulate(self, steps, has_ranges, series=1, size=1000, seed=0):
        """Each result has a row for each series. `size` is that of the filter which predicts."""
        truth, belief = self.start(series, 1, [seed, 1]), self.start(series, size, [seed, 2])
        return truth.simulate(belief, steps, has_ranges)


class Particles:
    """Weighted draws of the factors at the coming observation."""

    def __init__(self, market, factors, rng):
        self.market, self.factors, self.rng = market, factors, rng
        self.weights = np.full(factors.shape[1:], 1 / factors.shape[2])

    @property
    def h(self):
        return self.market.mu + self.factors[:_BIAS].sum(axis=0)

    def filter(self, returns, ranges, steps):
        """Observe one series in every row. A range of 0 is none."""
        rows = [self._observe(*each)[0] for each in zip(returns, ranges, steps, strict=True)]
        return Filtered(*np.concatenate(rows, axis=-1))

    def paths(self, count, steps, has_ranges, size):
        """Continuations of the one series, each with its own filter of `size` particles."""
        picks = self.rng.choice(self.weights.size, (count, 1 + size), p=self.weights[0])
        truth, belief = (
            Particles(self.market, self.factors[:, 0, part], self.rng)
            for part in np.hsplit(picks, [1])
        )
        return truth.simulate(belief, steps, has_ranges)

    def simulate(self, belief, steps, has_ranges):
        """Take each row's one particle for the truth, which the filter `belief` watches."""
        market, rng, shape, rows = self.market, self.rng, self.weights.shape, []
        for step in steps:
            h, normal = self.h, rng.standard_normal(shape)
            signal = step.business_time * np.exp(h)
            sd = np.sqrt(signal + step.noise)
            x = normal * np.sqrt((market.nu - 2) / rng.chisquare(market.nu, shape))
            value = np.where(
                rng.random(shape) < market.outlier_chance,
                _OUTLIER_SCALE * sd * rng.standard_cauchy(shape),
                market.drift * np.sqrt(signal * step.elapsed) + sd * x,
            )
            error = market.range_noise * rng.standard_normal(shape)
            bad = np.clip(_BAD_SCALE * rng.standard_cauchy(shape), -100, 100)  # or exp overflows
            error = np.choose(
                rng.choice(3, shape, p=[_USUAL, _THIN, _BAD]), [error, np.sqrt(3) * error - 1, bad]
            )

            def measure(mean_bias, signal=signal, value=value, error=error):
                usual = self._usual_log_range(signal, value, mean_bias)
                return has_ranges * np.exp((usual + error) / 2)

            _, rise, measured = belief._observe(value, measure, step)
            self._move(normal, signal, rise, step)
            rows.append((value, measured, h))
        return Simulated(*np.concatenate(rows, axis=-1))

    def _usual_log_range(self, signal, value, mean_bias):
        own = 0.65 * np.exp(self.factors[_BIAS]) * signal
        return np.log(own + 0.35 * np.exp(mean_bias) * value**2)

    def _average(self, values):
        return np.einsum("ij,ij->i", self.weights, values)[:, None]

    def _reweigh(self, densities):
        total = self._average(densities)
        self.weights *= densities / total
        return total

    def _observe(self, value, measured, step):
        """Gives a column of `Filtered`, the mean rise of h, and the range.

        To simulate, `measured` is a function that draws the range from the mean of the bias.
        """
        market, nu, h = self.market, self.market.nu, self.h
        signal = step.business_time * np.exp(h)
        predicted_sd, sd = np.sqrt(self._average(signal) + step.noise), np.sqrt(signal + step.noise)
        x = (value - market.drift * np.sqrt(signal * step.elapsed)) / sd
        usual = np.exp(-special.betaln(nu / 2, 0.5) - (nu + 1) / 2 * np.log1p(x * x / (nu - 2)))
        usual *= (1 - market.outlier_chance) / np.sqrt(nu - 2) / sd
        outlier = market.outlier_chance * _cauchy(value, _OUTLIER_SCALE * sd)
        log_score, move = np.log(self._reweigh(usual + outlier)), np.abs(value)
        mean_bias = self._average(self.factors[_BIAS])
        measured = measured(mean_bias) if callable(measured) else measured
        if np.any(measured):
            error = 2 * np.log(measured) - self._usual_log_range(signal, value, mean_bias)
            self._reweigh(
                _USUAL * _normal(error, market.range_noise)
                + _THIN * _normal(error + 1, np.sqrt(3) * market.range_noise)
                + _BAD * _cauchy(error, _BAD_SCALE)
            )
            move = np.minimum(move, 2 * measured)
        mean = self._average(h)
        column = mean, np.sqrt(self._average((h - mean) ** 2)), log_score

        is_outlier = self.rng.random(h.shape) * (usual + outlier) < outlier
        x, signal, is_outlier = self._resample(x, signal, is_outlier)
        # Given x, its normal part is x times a chi. An outlier says nothing of that part.
        normal = x * np.sqrt(self.rng.chisquare(nu + 1, h.shape) / (nu - 2 + x * x))
        normal[is_outlier] = self.rng.standard_normal(is_outlier.sum())
        rise = market.jump_size * np.log1p((np.minimum(move / predicted_sd, 300) / 3) ** 4) / 2
        self._move(normal, signal, rise, step)
        return column, rise, measured

    def _resample(self, *others):
        """Systematically, in the rows that need it. Gives `others` in the new order."""
        series, size = self.weights.shape
        rows = np.flatnonzero(self._average(self.weights) > 1.5 / size)
        if rows.size:
            ends = self.weights[rows].cumsum(axis=1)
            ends = np.ceil(size * (ends / ends[:, -1:]) - self.rng.random((rows.size, 1)))
            copies = np.diff(ends.astype(int), prepend=0).ravel()
            kept = np.arange(series * size).reshape(series, size)[rows].ravel().repeat(copies)
            for array in (*self.factors, *others):
                array[rows] = array.take(kept).reshape(-1, size)
            self.weights[rows] = 1 / size
        return others

    def _move(self, normal, signal, rise, step):
        factors, shocks = self.factors, self.rng.standard_normal(self.factors.shape)
        # Leverage acts on the price's part of the normal, and not on the noise's.
        rho = self.market.rho * np.sqrt(signal / (signal + step.noise))
        shocks[_FAST] = rho * normal + np.sqrt(1 - rho**2) * shocks[_FAST]
        for index, (phi, sd) in enumerate(self.market.autoregressions()):
            kept = phi**step.elapsed
            factors[index] = kept * factors[index] + sd * np.sqrt(1 - kept**2) * shocks[index]
        lasting = rise**2 / (rise + 3)
        factors[_SLOW] += lasting + np.sqrt(2.5 * lasting) * self.rng.standard_normal(normal.shape)
        passing = rise - lasting
        factors[_JUMP] = 0.9 * factors[_JUMP] + passing + np.sqrt(2.5 * passing) * shocks[_JUMP]
        factors[_BIAS] += (1 - _PHI_BIAS) * (_BIAS_MEAN - factors[_BIAS])
        factors[_BIAS] += _BIAS_SD * np.sqrt(1 - _PHI_BIAS**2) * shocks[_BIAS]


def _normal(value, sd):
    return np.exp(-0.5 * (value / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)


def _cauchy(value, scale):
    return scale / np.pi / (scale**2 + value**2)

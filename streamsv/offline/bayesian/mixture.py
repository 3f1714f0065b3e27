"""The multi-move sampler (Kim, Shephard and Chib 1998), with interweaving (Kastner and
Frühwirth-Schnatter 2014).

log y^2 - h is taken for a mixture of normals, so that given the components the model is linear
and normal. That only makes proposals: each is accepted by the ratio of the true density to the
mixture's, which leaves the exact posterior.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from streamsv.filters.sufficient.mixture import COMPONENTS
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.resampling import double_sum
from streamsv.numerics.vector_math import clamp, exp32, log32
from streamsv.offline import tridiagonal
from streamsv.offline.bayesian.autoregression import (
    LEVELS,
    PHI,
    SIGMA,
    PathChain,
    draw_common_level,
    draw_dynamics,
)
from streamsv.offline.bayesian.moves import accepts, normals, slice_move, uniforms
from streamsv.offline.bayesian.prior_table import is_free, log_prior

_MEANS = COMPONENTS[:, 1].copy()
_PRECISIONS = 1 / COMPONENTS[:, 2]
_HEIGHTS = COMPONENTS[:, 0] * np.sqrt(_PRECISIONS)
# A fit has a running sum of the components' densities in each row, and then the log ratios.
_LOG_RATIOS = len(COMPONENTS)

# The path is accepted in blocks, so that a crash, where the mixture is poor, holds up only its own.
_BLOCK = 400
_PINNED = 1e16  # the precision that holds the ends of a block in place


class Mixture(PathChain):
    usual_thin: ClassVar = 8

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
    draws = np.empty((count, point.size))
    fit = np.empty((_LOG_RATIOS + 1, logs.size), np.float32)
    readings, precisions = np.empty(logs.size), np.empty(logs.size)
    _fit(logs, point[LEVELS], path, fit)
    for sweep in range(count * thin):
        _draw_components(logs, fit, rng, readings, precisions)
        log_ratio = _draw_path(logs, readings, precisions, point, path, fit, rng)
        draw_common_level(point, path, priors, rng)
        draw_dynamics(point, path, priors, rng)
        _draw_uncentred(logs, readings, precisions, point, path, priors, log_ratio, fit, rng)
        for row in range(point.size):
            draws[sweep // thin, row] = point[row]
    return draws


@kernel
def _fit(logs: Doubles, level: float, path: Doubles, fit: Singles) -> None:
    # Exponents are measured from the widest component's, so that no outlier underflows.
    errors, ratios = np.empty(logs.size, np.float32), fit[_LOG_RATIOS]
    for t in range(logs.size):
        errors[t] = logs[t] - level - path[t]
    for t in range(logs.size):
        ratios[t] = f32(0.5) * _PRECISIONS[0] * (errors[t] - _MEANS[0]) * (errors[t] - _MEANS[0])
        fit[0, t] = _HEIGHTS[0]
    for j in range(1, _LOG_RATIOS):
        mean, half_precision, height = _MEANS[j], f32(0.5) * _PRECISIONS[j], _HEIGHTS[j]
        earlier, running = fit[j - 1], fit[j]
        for t in range(logs.size):
            exponent = ratios[t] - half_precision * (errors[t] - mean) * (errors[t] - mean)
            running[t] = earlier[t] + height * exp32(exponent, -50, 50)
    totals = fit[_LOG_RATIOS - 1]
    for t in range(logs.size):
        exact = f32(0.5) * (errors[t] - exp32(errors[t], -60, 60))
        ratios[t] = clamp(ratios[t] + exact - log32(totals[t]), -1e30, 1e30)


@kernel
def _draw_components(
    logs: Doubles, fit: Singles, rng: Generator, readings: Doubles, precisions: Doubles
) -> None:
    """Write the normal reading of each h that the drawn component gives."""
    levels, totals = uniforms(logs.size, rng), fit[_LOG_RATIOS - 1]
    means, own = np.empty_like(levels), np.empty_like(levels)
    for t in range(logs.size):
        levels[t] *= totals[t]
        means[t], own[t] = _MEANS[0], _PRECISIONS[0]
    for j in range(1, _LOG_RATIOS):
        mean, precision, earlier = _MEANS[j], _PRECISIONS[j], fit[j - 1]
        for t in range(logs.size):
            is_beyond = levels[t] > earlier[t]
            means[t] = mean if is_beyond else means[t]
            own[t] = precision if is_beyond else own[t]
    for t in range(logs.size):
        readings[t], precisions[t] = logs[t] - means[t], own[t]


@kernel
def _draw_path(
    logs: Doubles,
    readings: Doubles,
    precisions: Doubles,
    point: Doubles,
    path: Doubles,
    fit: Singles,
    rng: Generator,
) -> float:
    """Returns the new path's log ratio. `fit` is left as the proposal's."""
    size, first_pin = path.size, int(_BLOCK * rng.random())
    weights, pulls, noise = precisions.copy(), np.empty(size), np.empty(size)
    for t in range(size):
        pulls[t] = precisions[t] * (readings[t] - point[LEVELS])
    for t in range(first_pin, size, _BLOCK):
        weights[t], pulls[t] = _PINNED, _PINNED * path[t]
    factored, shocks = tridiagonal.factor(point[PHI], point[SIGMA], weights), normals(size, rng)
    for t in range(size):
        noise[t] = np.sqrt(f32(factored.variances[t])) * shocks[t]
    proposal, old_ratios = tridiagonal.solve(factored, pulls, noise), fit[_LOG_RATIOS].copy()
    _fit(logs, point[LEVELS], proposal, fit)

    log_ratio = 0.0
    for pin in range(first_pin - _BLOCK, size, _BLOCK):
        start, stop = max(pin, 0), min(pin + _BLOCK, size)
        old, new = double_sum(old_ratios[start:stop]), double_sum(fit[_LOG_RATIOS, start:stop])
        is_taken = accepts(new - old, rng)
        log_ratio += new if is_taken else old
        if is_taken:
            for t in range(start, stop):
                path[t] = proposal[t]
    return log_ratio


@kernel
def _log_uncentred(point: Doubles, given: Any) -> float:
    """A weighted regression of the readings on the standardised path."""
    (weight, along, spread, pull, push), old, priors = given
    rise, stretch = point[LEVELS] - old[LEVELS], point[SIGMA] / old[SIGMA] - 1
    squares = weight * rise * rise + 2 * along * rise * stretch + spread * stretch * stretch
    prior = log_prior(priors, LEVELS, point[LEVELS]) + log_prior(priors, SIGMA, point[SIGMA])
    return float(prior + pull * rise + push * stretch - squares / 2)


_slice_uncentred = slice_move(_log_uncentred)


@kernel
def _draw_uncentred(
    logs: Doubles,
    readings: Doubles,
    precisions: Doubles,
    point: Doubles,
    path: Doubles,
    priors: Doubles,
    log_ratio: float,
    fit: Singles,
    rng: Generator,
) -> None:
    """mu and sigma again, with x / sigma held. It leaves `fit` true to the path."""
    weight = along = spread = pull = push = 0.0
    for t in range(path.size):
        error = precisions[t] * (readings[t] - point[LEVELS] - path[t])
        weight += precisions[t]
        along += precisions[t] * path[t]
        spread += precisions[t] * path[t] * path[t]
        pull += error
        push += error * path[t]
    proposal, given = point.copy(), ((weight, along, spread, pull, push), point, priors)
    # In a random order, so that the proposal is reversible.
    for row in (LEVELS, SIGMA) if rng.random() < 0.5 else (SIGMA, LEVELS):
        if is_free(priors, row):
            _slice_uncentred(proposal, row, 0.5, given, rng)

    stretched = path * (proposal[SIGMA] / point[SIGMA])
    _fit(logs, proposal[LEVELS], stretched, fit)
    if accepts(double_sum(fit[_LOG_RATIOS]) - log_ratio, rng):
        point[LEVELS], point[SIGMA] = proposal[LEVELS], proposal[SIGMA]
        for t in range(path.size):
            path[t] = stretched[t]
    else:
        _fit(logs, point[LEVELS], path, fit)

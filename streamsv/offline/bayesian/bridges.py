"""Metropolis moves on the Euler path of `diffusion`, between fixed ends.

Arrays have a row for each Euler step, and a column for each stretch that moves at once. Z is
measured from an origin, and the steps of X in the unit that goes with it.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.vector_math import exp32, log32
from streamsv.offline.bayesian.moves import allowances, normals


class Euler(NamedTuple):
    """The coefficients of one step. Its X has the variance v = dt exp(Z)."""

    dt: np.float32
    growth: np.float32
    convexity: np.float32
    """X rises by growth - convexity v."""
    level: np.float32
    pull: np.float32
    noise: np.float32


@kernel
def move_stretches(z: Singles, dx: Singles, segment: int, euler: Euler, rng: Generator) -> None:
    """Redraw all but the first and last rows of `z`, and the steps of X.

    Each run of `segment` steps keeps its sum, which ends on an observation or a fixed point.
    The proposal is the modified diffusion bridge (Durham and Gallant 2002).
    """
    steps, lanes = dx.shape
    new_z, new_dx, rest = z.copy(), np.empty_like(dx), np.empty(lanes, np.float32)
    for k in range(steps - 1):
        share, shocks = f32(1 / (steps - k)), normals(lanes, rng)
        sd = euler.noise * np.sqrt(f32(1) - share)
        here, following, end = new_z[k], new_z[k + 1], z[steps]
        for j in range(lanes):
            following[j] = here[j] + share * (end[j] - here[j]) + sd * shocks[j]
    for start in range(0, steps, segment):
        _add_rows(dx[start : start + segment], rest)
        for k in range(start, start + segment - 1):
            share, shocks = f32(1 / (start + segment - k)), normals(lanes, rng)
            sd, here, step = np.sqrt(euler.dt * (f32(1) - share)), new_z[k], new_dx[k]
            for j in range(lanes):
                step[j] = share * rest[j] + sd * exp32(f32(0.5) * here[j], -25, 25) * shocks[j]
                rest[j] -= step[j]
        for j in range(lanes):
            new_dx[start + segment - 1, j] = rest[j]

    verdicts = allowances(lanes, rng)
    _add_log_ratios(new_z, new_dx, segment, euler, f32(1), verdicts)
    _add_log_ratios(z, dx, segment, euler, f32(-1), verdicts)
    for k in range(steps):
        _take(z[k], new_z[k], verdicts)
        _take(dx[k], new_dx[k], verdicts)


@kernel
def _take(old: Singles, new: Singles, verdicts: Singles) -> None:
    for j in range(old.size):
        old[j] = new[j] if verdicts[j] > 0 else old[j]


@kernel
def _add_rows(rows: Singles, totals: Singles) -> None:
    totals[:] = 0
    for k in range(len(rows)):
        for j in range(totals.size):
            totals[j] += rows[k, j]


@kernel
def _add_log_ratios(
    z: Singles, dx: Singles, segment: int, euler: Euler, sign: np.float32, totals: Singles
) -> None:
    """Of the Euler density to the proposal's, up to a constant."""
    rest, precision = np.empty_like(totals), f32(1) / (euler.noise * euler.noise)
    for k in range(len(dx)):
        left = segment - k % segment
        if left == segment:
            _add_rows(dx[k : k + segment], rest)
        # The last step of a segment is forced, so no proposal density cancels its variance.
        share, is_forced = f32(1 / left), f32(left == 1)
        tightness = f32(left / (left - 1)) if left > 1 else f32(0)
        here, following, step = z[k], z[k + 1], dx[k]
        for j in range(totals.size):
            drift = euler.pull * (euler.level - here[j])
            of_z = precision * drift * (following[j] - here[j] - f32(0.5) * drift)
            variance = euler.dt * exp32(here[j], -50, 50)
            error = step[j] - euler.growth + euler.convexity * variance
            proposed = step[j] - share * rest[j]
            of_x = (tightness * proposed * proposed - error * error) / variance - is_forced * here[
                j
            ]
            totals[j] += sign * (of_z + f32(0.5) * of_x)
            rest[j] -= step[j]


@kernel
def log_marginal(z: Singles, returns: Singles, euler: Euler, shift: float, stretch: float) -> float:
    """Of the returns given shift + stretch Z, with the X between them integrated out."""
    variances, steps = _variances(z, euler.dt, f32(shift), f32(stretch)), f32(len(z) - 1)
    terms = np.empty_like(variances)
    for j in range(returns.size):
        error = returns[j] - steps * euler.growth + euler.convexity * variances[j]
        terms[j] = log32(variances[j]) + error * error / variances[j]
    total = 0.0
    for j in range(terms.size):
        total += np.float64(terms[j])
    return -total / 2


@kernel
def _variances(z: Singles, dt: np.float32, shift: np.float32, stretch: np.float32) -> Singles:
    variances = np.zeros(z.shape[1], np.float32)
    for k in range(len(z) - 1):
        here = z[k]
        for j in range(variances.size):
            variances[j] += dt * exp32(shift + stretch * here[j], -50, 50)
    return variances


@kernel
def growth_evidence(z: Singles, returns: Singles, euler: Euler) -> tuple[float, float]:
    """The mean and precision that the returns give an interval's growth."""
    variances, total, precision = _variances(z, euler.dt, f32(0), f32(1)), 0.0, 0.0
    for j in range(returns.size):
        weight = 1 / np.float64(variances[j])
        total += weight * returns[j] + euler.convexity
        precision += weight
    return total / precision, precision


@kernel
def draw_steps(z: Singles, returns: Singles, euler: Euler, dx: Singles, rng: Generator) -> None:
    """X between the observations, from its exact conditional."""
    variances, excess = np.empty_like(dx), returns.copy()
    for k in range(len(dx)):
        shocks, here, step, own = normals(returns.size, rng), z[k], dx[k], variances[k]
        for j in range(returns.size):
            own[j] = euler.dt * exp32(here[j], -50, 50)
            step[j] = euler.growth - euler.convexity * own[j] + np.sqrt(own[j]) * shocks[j]
            excess[j] -= step[j]
    totals = np.empty_like(excess)
    _add_rows(variances, totals)
    for k in range(len(dx)):
        for j in range(returns.size):
            dx[k, j] += excess[j] * variances[k, j] / totals[j]

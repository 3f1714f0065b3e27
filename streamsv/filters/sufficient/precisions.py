"""The gamma precisions that turn the t errors of `ar1-t` into normal ones.

Johannes and Polson draw them blindly, and then no particle can explain a large outlier.
Here half of the particles do so. Each of the others blames the whole surprise on the noise
or on the state, and draws that precision from its posterior. Weights correct for this.
"""

import math

import numpy as np

from streamsv.filters.parts.storage import TAU
from streamsv.filters.sufficient.particles import (
    MEAN,
    NOISE_PRECISION,
    STATE_PRECISION,
    VARIANCE,
    Particles,
    Plan,
)
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.random import fill_gamma, fill_normal, fill_uniform
from streamsv.numerics.vector_math import clamp, exp32, larger, log32

# A smaller one would take a variance beyond float32.
_LEAST_PRECISION = 1e-12


@kernel
def draw_precisions(
    observation: np.float32, plan: Plan, particles: Particles, counter: int
) -> None:
    """Draw both, and weigh by their prior over their proposal. Uses four random counters."""
    parameters, latents, _, log_weights = particles
    count, tau = log_weights.size, parameters[TAU]
    # Each has a row for the state's shock, then one for the noise.
    precisions = latents[STATE_PRECISION : NOISE_PRECISION + 1]
    freedoms = plan.state_freedom, plan.noise_freedom
    scratch = np.empty((3, 2, count), np.float32)
    squares, log_densities, chances = scratch[0], scratch[1], scratch[2]
    for i in range(count):
        surprise = observation - latents[MEAN, i]
        squares[0, i] = clamp(surprise / np.sqrt(latents[VARIANCE, i]), -1e9, 1e9) ** 2
        squares[1, i] = clamp(surprise / tau[i], -1e9, 1e9) ** 2
    for k in range(2):
        _log_student(squares[k], freedoms[k], log_densities[k])
    for i in range(count):
        odds = exp32(log_densities[0, i] - log_densities[1, i], -30, 30)
        odds *= tau[i] / np.sqrt(latents[VARIANCE, i])
        chances[1, i] = f32(0.5) / (f32(1) + odds)
        chances[0, i] = f32(0.5) - chances[1, i]

    uniforms, normals = np.empty(count, np.float32), np.empty(count, np.float32)
    fill_uniform(uniforms, plan.seed, counter)
    fill_normal(normals, plan.seed, counter + 1)
    ratios = np.full(count, 0.5, np.float32)  # Of the proposal to the prior.
    for k in range(2):
        fill_gamma(precisions[k], freedoms[k] / 2, plan.seed, counter + 2 + k)
        _blame(f32(freedoms[k]), squares[k], chances[k], uniforms, normals, precisions[k])
        _add_ratio(squares[k], log_densities[k], chances[k], precisions[k], ratios)
        for i in range(count):  # The two causes take the two ends of the uniform.
            uniforms[i] = f32(1) - uniforms[i]
    for i in range(count):
        log_weights[i] -= log32(ratios[i])


@kernel
def _log_student(squares: Singles, freedom: float, out: Singles) -> None:
    """The log of the t density, times the root of 2 pi."""
    half = freedom / 2
    constant = f32(math.lgamma(half + 0.5) - math.lgamma(half) - math.log(half) / 2)
    power, inverse = f32(half + 0.5), f32(1 / freedom)
    for i in range(out.size):
        out[i] = constant - power * log32(f32(1) + squares[i] * inverse)


@kernel
def _blame(
    freedom: np.float32,
    squares: Singles,
    chances: Singles,
    uniforms: Singles,
    normals: Singles,
    precisions: Singles,
) -> None:
    """Turn some prior draws into posterior ones: a squared normal adds a degree of freedom."""
    for i in range(precisions.size):
        posterior = (freedom * precisions[i] + normals[i] * normals[i]) / (freedom + squares[i])
        chosen = posterior if uniforms[i] < chances[i] else precisions[i]
        precisions[i] = larger(chosen, f32(_LEAST_PRECISION))


@kernel
def _add_ratio(
    squares: Singles, log_densities: Singles, chances: Singles, precisions: Singles, ratios: Singles
) -> None:
    """A precision's posterior over its prior is the normal density over the t density."""
    for i in range(ratios.size):
        exponent = f32(-0.5) * precisions[i] * squares[i] - log_densities[i]
        ratios[i] += chances[i] * np.sqrt(precisions[i]) * exp32(exponent, -50, 80)

"""The compiled loops that take particles through observations, and update their weights.

    log w <- log w + f (log w0 - log w) + log p(y | earlier observations, parameters)

Under a half-life, the forgetting rate f draws each weight back to w0, its value without evidence.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from streamsv.filters.quadrature_smc.inner import INNER_FILTERS
from streamsv.filters.quadrature_smc.particles import Arrays
from streamsv.filters.quadrature_smc.summaries import summarize
from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles, Structs
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.weights import normalize


class Loops(NamedTuple):
    """The kernels of `loops_for`."""

    track: Callable[..., tuple[int, float]]
    report: Callable[..., None]
    replay: Callable[..., None]


@cache
def loops_for(inner_filter: str) -> Loops:
    """The loops, compiled around the inner filter of this name.

    They close over its module, because numba cannot cache a kernel that takes another as an
    argument.
    """
    inner = INNER_FILTERS[inner_filter]

    def specialized(function: Callable[..., object]) -> Callable[..., Any]:
        function.__qualname__ = f"{function.__name__}_{inner_filter.replace('-', '_')}"
        return kernel(function)

    @specialized
    def track(
        observations: Singles,
        start: int,
        stop: int,
        particles: Arrays,
        origin: float,
        least_ess: float,
        forgetting_rate: float,
        contexts: Structs,
        posteriors: Structs,
        parameters: Structs,
    ) -> tuple[int, float]:
        """Observe and fill rows from `start`, until the ESS falls under `least_ess` or `stop`.

        Returns where it stopped, and the ESS.
        """
        _, _, coefficients, moments, stored_log_weights, prior_log_weights = particles
        log_weights = stored_log_weights.astype(np.float32)
        count = log_weights.size
        scratch = np.empty((inner.SCRATCH_ROWS, count), np.float32)
        log_densities = np.empty(count, np.float32)
        weights = np.empty(count, np.float32)

        t, ess = start, 1.0
        while t < stop and ess >= least_ess:
            observation, context, posterior = observations[t], contexts[t], posteriors[t]
            if forgetting_rate:
                for i in range(count):
                    log_weights[i] += f32(forgetting_rate * (prior_log_weights[i] - log_weights[i]))
                normalize(log_weights, weights)

            inner.update(observation, coefficients, moments, scratch, log_densities)
            for i in range(count):
                log_weights[i] += log_densities[i]
            log_total, ess = normalize(log_weights, weights)
            log_unit = (origin + np.log(context.business_time)) / 2
            posterior.log_score = log_total - log_unit - LOG_ROOT_TWO_PI
            posterior.ess = ess
            summarize(
                particles, log_weights, weights, ess, origin, context, posterior, parameters[t]
            )
            inner.predict(coefficients, moments, weights, origin, posterior)
            t += 1

        for i in range(count):
            stored_log_weights[i] = log_weights[i]
        return t, ess

    @specialized
    def report(
        particles: Arrays,
        log_weights: Singles,
        weights: Singles,
        ess: float,
        origin: float,
        t: int,
        contexts: Structs,
        posteriors: Structs,
        parameters: Structs,
    ) -> None:
        """Write row t anew from other particles."""
        _, _, coefficients, moments, _, _ = particles
        posterior = posteriors[t]
        summarize(
            particles, log_weights, weights, ess, origin, contexts[t], posterior, parameters[t]
        )
        inner.predict(coefficients, moments, weights, origin, posterior)

    @specialized
    def replay(
        observations: Singles, particles: Arrays, log_weights: Doubles, forgetting_rate: float
    ) -> None:
        """Run through past observations, adding each particle's log-likelihood to `log_weights`."""
        _, _, coefficients, moments, _, prior_log_weights = particles
        count = log_weights.size
        scratch = np.empty((inner.SCRATCH_ROWS, count), np.float32)
        log_densities = np.empty(count, np.float32)
        for t in range(len(observations)):
            inner.update(observations[t], coefficients, moments, scratch, log_densities)
            if forgetting_rate:
                for i in range(count):
                    log_weights[i] += forgetting_rate * (prior_log_weights[i] - log_weights[i])
            for i in range(count):
                log_weights[i] += log_densities[i]

    return Loops(track, report, replay)

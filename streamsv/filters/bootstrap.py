"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), for known parameters."""

import math
from typing import ClassVar

import numpy as np

from streamsv.filters import protocol
from streamsv.filters.protocol import Setup, State
from streamsv.models.priors import Fixed
from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.random import fill_normal, uniform
from streamsv.numerics.resampling import systematic
from streamsv.numerics.summaries import mean_and_sd, quantiles_by_search
from streamsv.numerics.vector_math import exp32
from streamsv.numerics.weights import normalize

_RESAMPLE_BELOW_ESS = 0.5

# Bounds on |y| / exp(mu / 2) and |h - mu| / 2 that keep a squared residual within float32.
_LARGEST_RATIO = 1e9
_LARGEST_HALF_DEVIATION = 20.0


class Bootstrap:
    models: ClassVar[tuple[str, ...]] = ("sv",)
    default_particles: ClassVar[int] = 1000
    learns_parameters: ClassVar[bool] = False

    def __init__(self, setup: Setup, first_return: float) -> None:
        priors = (setup.priors[name] for name in setup.model.parameter_names)
        self._values = np.array([prior.value for prior in priors if isinstance(prior, Fixed)])
        self._seed = setup.seed
        self._steps = 0
        # Particles hold h - mu, which float32 resolves whatever the unit of the returns.
        self._deviations = np.zeros(setup.particles, np.float32)
        self._log_weights = np.full(setup.particles, -math.log(setup.particles), np.float32)

    def advance(self, returns: Doubles, rows: Doubles) -> None:
        _advance(
            returns,
            self._values,
            self._deviations,
            self._log_weights,
            self._seed,
            self._steps,
            rows,
        )
        self._steps += len(returns)

    def save(self) -> State:
        return {
            "steps": self._steps,
            "deviations": self._deviations.copy(),
            "log_weights": self._log_weights.copy(),
        }

    def load(self, state: State) -> None:
        self._steps = int(state["steps"])
        self._deviations[:] = state["deviations"]
        self._log_weights[:] = state["log_weights"]


@kernel
def _advance(
    returns: Doubles,
    values: Doubles,
    deviations: Singles,
    log_weights: Singles,
    seed: int,
    steps_before: int,
    rows: Doubles,
) -> None:
    mu, phi, sigma = values[0], values[1], values[2]
    unit = np.exp(mu / 2)
    count = deviations.size
    shocks = np.empty(count + count % 2, np.float32)
    weights = np.empty(count, np.float32)
    volatilities = np.empty(count, np.float32)

    for t in range(returns.size):
        step, row = steps_before + t, rows[t]
        fill_normal(shocks, seed, 2 * step)
        shock_sd = sigma if step > 0 else sigma / np.sqrt(1 - phi * phi)
        ratio = min(abs(returns[t]) / unit, _LARGEST_RATIO)
        _move(deviations, shocks, f32(1 - phi), f32(shock_sd), volatilities)
        _weigh(f32(ratio), deviations, volatilities, log_weights)
        log_total, ess = normalize(log_weights, weights)

        row[protocol.LOG_SCORE] = log_total - mu / 2 - LOG_ROOT_TWO_PI
        row[protocol.ESS] = ess
        _summarize(deviations, volatilities, weights, ess, values, row)
        if ess < _RESAMPLE_BELOW_ESS:
            _resample(deviations, log_weights, weights, uniform(seed, 2 * step + 1))


@kernel
def _move(
    deviations: Singles, shocks: Singles, pull: np.float32, sd: np.float32, volatilities: Singles
) -> None:
    for i in range(deviations.size):
        deviations[i] += sd * shocks[i] - pull * deviations[i]
        half = f32(0.5) * deviations[i]
        volatilities[i] = exp32(half, -_LARGEST_HALF_DEVIATION, _LARGEST_HALF_DEVIATION)


@kernel
def _weigh(
    ratio: np.float32, deviations: Singles, volatilities: Singles, log_weights: Singles
) -> None:
    for i in range(deviations.size):
        residual = ratio / volatilities[i]
        log_weights[i] -= f32(0.5) * (deviations[i] + residual * residual)


@kernel
def _summarize(
    deviations: Singles,
    volatilities: Singles,
    weights: Singles,
    ess: float,
    values: Doubles,
    row: Doubles,
) -> None:
    mu = values[0]
    mean, sd = mean_and_sd(deviations, weights)
    row[protocol.STATE_MEAN] = mu + mean
    row[protocol.STATE_SD] = sd

    volatility = f32(0)
    for i in range(weights.size):
        volatility += weights[i] * volatilities[i]
    row[protocol.VOLATILITY_MEAN] = np.exp(mu / 2) * volatility

    quantiles = row[protocol.VOLATILITY_QUANTILES : protocol.VOLATILITY_QUANTILES + 3]
    quantiles_by_search(deviations, weights, mean, sd, ess * weights.size, quantiles)
    for index in range(3):
        half = min(max(quantiles[index] / 2, -_LARGEST_HALF_DEVIATION), _LARGEST_HALF_DEVIATION)
        quantiles[index] = np.exp(mu / 2 + half)

    for index in range(values.size):
        start = protocol.PARAMETERS + index * protocol.PARAMETER_WIDTH
        row[start : start + protocol.PARAMETER_WIDTH] = values[index]
        row[start + 1] = 0.0


@kernel
def _resample(deviations: Singles, log_weights: Singles, weights: Singles, offset: float) -> None:
    ancestors = np.empty(deviations.size, np.uint32)
    systematic(weights, offset, ancestors)
    parents = deviations.copy()
    for i in range(deviations.size):
        deviations[i] = parents[ancestors[i]]
    log_weights[:] = -np.log(deviations.size)

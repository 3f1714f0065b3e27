"""The inner filter for the models of `models/market.py`.

`density_update` or `rounded_update` conditions on a return, `outlier_update` and `range_update` add
what `market` allows for, and `transition` predicts the next log-variance.

An observation is the return, then on intraday data its elapsed time and its noise variance, and
then in `market` its range, its cell and the odds that it is stale. All are scaled so that the
variance without the noise is exp(h - origin).
"""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
from scipy import special

from streamsv.filters.quadrature_smc.inner import cornish_fisher
from streamsv.filters.quadrature_smc.inner.student_t import (
    density_update,
    outlier_update,
    prediction,
    range_update,
    rounded_update,
    rows,
    transition,
)
from streamsv.models import market
from streamsv.models.base import Model
from streamsv.numerics.arrays import Doubles, Singles, Structs
from streamsv.numerics.jit import f32, inlined, kernel, kernel_with_gil

SCRATCH_ROWS = max(density_update.SCRATCH_ROWS, transition.SCRATCH_ROWS)

# Columns of an observation. The range is 0 where there is none, the cell is 0 for a return that has
# a density, and the odds are 0 for a price that changed.
_VALUE, _ELAPSED, _NOISE = range(3)
_RANGE, _CELL, _STALE_ODDS = -3, -2, -1
_VALUE_ONLY, _WITH_CELL, _WITH_TIME = 1, 4, 6  # widths

_MAX_VALUE = 1e13  # keeps every product within float32
_MIN_PHI_IN_TIME = 0.01
_WIDEST_START = cornish_fisher.LARGEST_VARIANCE / 3  # For each of three factors.

predict = prediction.predict

_Each: TypeAlias = Doubles | float
"""A value for each particle, or one for all."""


def observation_width(model: Model) -> int:
    return (
        _WITH_TIME if model.is_intraday else _WITH_CELL if model.explains_repeats else _VALUE_ONLY
    )


def encode(
    model: Model, returns: Doubles, elapsed: Doubles, contexts: Structs, origin: float
) -> Singles:
    return _encode(returns, elapsed, contexts, origin, observation_width(model))


@kernel_with_gil
def _encode(
    returns: Doubles, elapsed: Doubles, contexts: Structs, origin: float, width: int
) -> Singles:
    observations = np.zeros((returns.size, width), np.float32)
    for t in range(returns.size):
        context = contexts[t]
        unit = np.exp(origin / 2) * np.sqrt(context.business_time)
        value = (returns[t] - context.noise_mean) / unit
        observations[t, _VALUE] = min(max(value, -_MAX_VALUE), _MAX_VALUE)
        if width == _WITH_TIME:
            observations[t, _ELAPSED] = elapsed[t]
            observations[t, _NOISE] = min(
                context.noise_variance / unit**2, density_update.LARGEST_NOISE
            )
        if context.range and width > _VALUE_ONLY:
            observations[t, _RANGE] = min(max(context.range / unit, 1 / _MAX_VALUE), _MAX_VALUE)
        cell, stale = context.cell_width, context.stale_chance
        if cell:
            observations[t, _CELL] = min(max(cell / unit, 1 / _MAX_VALUE), _MAX_VALUE)
            observations[t, _STALE_ODDS] = 0.0 if returns[t] else stale / (1 - stale)
    return observations


@inlined
def _decode(observation: Singles) -> tuple[np.float32, np.float32, np.float32]:
    """The value, the elapsed time and the noise."""
    if observation.size == _WITH_TIME:
        return observation[_VALUE], observation[_ELAPSED], observation[_NOISE]
    return observation[_VALUE], f32(1), f32(0)


def start(model: Model, values: Doubles, origin: float) -> tuple[Singles, Singles]:
    named = market.by_name(model.parameter_names, values)
    mu, phi, nu = named["mu"] - origin, named["phi"], named["nu"]
    zero, fast = np.zeros_like(mu), _stationary(phi, named["sigma"])
    # log (gamma(nu / 2 + 1 / 2) / gamma(nu / 2)), which stays exact for a huge nu.
    log_ratio = special.gammaln(0.5) - special.betaln(nu / 2, 0.5)
    log_root = 0.5 * np.log((nu - 2) / 2)
    coefficients = [
        *(1 - phi, _rate(phi), fast, named["rho"], named["drift"]),
        *(1 / (nu - 2), (nu + 1) / 2, log_ratio - log_root, nu / 2 * np.exp(-log_ratio - log_root)),
        *(named["jump_size"], named["range_noise"] ** 2),
        *(
            rounded_update.coefficients_for(nu)
            if model.explains_repeats
            else [zero] * rows.ROUNDING_ROWS
        ),
    ]
    variance, blocks = np.minimum(fast, _WIDEST_START), []
    for factor, (target, persistence, stationary) in enumerate(_factors(model, named, mu)):
        coefficients += [zero + target, zero + _rate(persistence), zero + stationary]
        own = zero + np.minimum(stationary, _WIDEST_START)
        in_h = own if factor < rows.BIAS else zero
        variance = variance + in_h
        blocks += [zero + target, own, in_h, *[zero] * factor]
    return np.array(coefficients, np.float32), np.array(
        [mu, variance, zero] * 2 + blocks, np.float32
    )


def _factors(
    model: Model, named: Mapping[str, Doubles], mu: Doubles
) -> Iterator[tuple[_Each, _Each, _Each]]:
    """The mean, the persistence and the stationary variance of each, in the order of `rows`."""
    yield mu, named["phi_slow"], _stationary(named["phi_slow"], named["sigma_slow"])
    if market.RANGE_NOISE in model.parameters:
        phi_long = market.PHI_LONG[model.is_intraday]
        yield 0.0, phi_long, _stationary(phi_long, named["sigma_long"])
        yield 0.0, market.PHI_JUMP, 0.0
        yield market.BIAS_MEAN, market.PHI_BIAS, market.BIAS_SD**2


def _stationary(phi: _Each, sigma: Doubles) -> Doubles:
    return sigma**2 / np.maximum(1 - phi**2, 1e-16)


def _rate(phi: _Each) -> _Each:
    return -np.log(np.maximum(phi, _MIN_PHI_IN_TIME))


@kernel
def update(
    observation: Singles,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    value, elapsed, noise = _decode(observation)
    count, cell, measured = rows.factor_count(len(coefficients)), f32(0), f32(0)
    if observation.size > _VALUE_ONLY:
        cell, measured = observation[_CELL], observation[_RANGE] if count > rows.BIAS else f32(0)
    for i in range(moments.shape[1]):
        scratch[transition.USUAL_CHANCE, i] = 1
    if cell > 0:
        odds = observation[_STALE_ODDS]
        rounded_update.update(
            value, elapsed, noise, cell, odds, coefficients, moments, scratch, log_densities
        )
        noise = rounded_update.noise_in_shock(noise, cell, odds)
    else:
        density_update.update(value, elapsed, noise, coefficients, moments, scratch, log_densities)
        if coefficients[rows.JUMP_SIZE, 0]:
            outlier_update.update(value, noise, moments, scratch, log_densities)
    if count > rows.JUMP:
        move = min(abs(value), f32(market.MOST_SHOCK_IN_RANGES) * measured) if measured else value
        transition.size_jump(move, noise, coefficients, moments, scratch)
    # Until the first range, the bias stays as it started, and needs no work.
    if count > rows.BIAS and not (measured or moments[rows.with_h(rows.BIAS), 0]):
        count = rows.BIAS
    transition.regress_factors(count, moments, scratch)
    if measured:
        range_update.update(measured, value, coefficients, moments, scratch)
    transition.step(value, elapsed, noise, count, coefficients, moments, scratch)

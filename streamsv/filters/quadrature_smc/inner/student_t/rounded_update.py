"""The update of `student_t` for a return that is rounded or unchanged, and so has a probability.

A price that is rounded to a step of d, from anywhere in its cell alike, moves by y with

    P(y) = (G(y - d) - 2 G(y) + G(y + d)) / d,    G(x) = E max(move - x, 0).

An unchanged price may also be stale, which adds the odds of that. The sum is bounded whatever h
is, so no number of zeros can draw the variance to nothing.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from streamsv.filters.quadrature_smc.inner import cornish_fisher
from streamsv.filters.quadrature_smc.inner.cornish_fisher import MEAN
from streamsv.filters.quadrature_smc.inner.student_t import density_update
from streamsv.filters.quadrature_smc.inner.student_t.density_update import (
    FARTHEST_NODE,
    INVERSE_SD,
    LINEAR,
    MODE,
    NODE_SPACING,
    QUADRATIC,
    SCALE,
    SKEW,
    SPACING,
    SUM0,
    SUM1,
    SUM2,
    SUM3,
)
from streamsv.filters.quadrature_smc.inner.student_t.rows import (
    DRIFT,
    HIGHEST,
    LOWEST,
    NEXT_MEAN,
    NEXT_THIRD,
    NEXT_VARIANCE,
    POWER,
    ROUNDING,
    TAIL_WEIGHT,
)
from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import clamp, exp32, log1p32, max32, min32

# Further rows of `coefficients`: G(0), and the terms of a ratio of two cubics.
_AT_ZERO, _ABOVE, _BELOW = ROUNDING, ROUNDING + 1, ROUNDING + 4
_MATCHED_AT = np.array([[0.7], [1.8], [3.5]])  # in the t's own scale

# Rows of the scratch array that `density_update` leaves free between its stages.
_OFFSET, _PROBABILITY = density_update.PENALTY, density_update.ROOT_SHARE

# Gauss-Hermite, whose five nodes leave the moments as they are after a stale price.
_DEVIATES, _WEIGHTS = hermegauss(5)
_NODES = (_DEVIATES / NODE_SPACING).astype(np.float32)
_NODE_WEIGHTS = (_WEIGHTS * np.exp(_DEVIATES**2 / 2) / NODE_SPACING).astype(np.float32)

# A narrower cell's probability is in proportion to its width, and differences would cancel.
_NARROWEST = 0.125  # sds
_WIDEST = 1e4
_MIN_PROBABILITY = 1e-20
_MAY_BE_STALE = 0.02  # odds

# In cells. For a larger move, the nodes go where a density puts them at the near side of its cell.
_SMALL_MOVE = 1.5
_INNER_EDGE = 0.75


def coefficients_for(nu: Doubles) -> Singles:
    """G(x) is E[T; T > x] times a ratio of cubics. That has the right slope and curvature at 0,
    the right limit of 1 / nu, and the right value at three points, which puts each cell's
    probability within 1%."""
    at_zero = np.exp(special.gammaln(0.5) - special.betaln(nu / 2, 0.5))
    at_zero *= np.sqrt((nu - 2) / np.pi) / (nu - 1)
    slope, curve = -0.5 / at_zero, (nu - 1) / (nu - 2)
    x = _MATCHED_AT * np.sqrt((nu - 2) / nu)
    tail_mean = at_zero * np.exp((1 - nu) / 2 * np.log1p(_MATCHED_AT**2 / nu))
    ratio = 1 - x * special.stdtr(nu, -_MATCHED_AT) / tail_mean
    terms = np.array([x * (ratio - 1 - slope * x), x**2 * (ratio - 1), x**3 * (ratio - 1 / nu)])
    wanted = 1 + x * (slope + x * curve) - ratio
    first, second, third = np.linalg.solve(terms.T, wanted.T[..., None])[..., 0].T
    above = (first + slope, second + first * slope + curve, third / nu)
    return np.array([at_zero, *above, first, second, third], np.float32)


@kernel
def update(
    value: np.float32,
    elapsed: np.float32,
    noise: np.float32,
    cell: np.float32,
    odds: np.float32,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    if odds or abs(value) < f32(_SMALL_MOVE) * cell:
        _place_at_prior(moments, scratch)  # Such a return says too little to move the mode far.
    else:
        nearest = np.copysign(abs(value) - f32(_INNER_EDGE) * cell, value)
        density_update.place_at_mode(
            (nearest, np.sqrt(elapsed), noise), coefficients, moments, scratch
        )
    density_update.prepare_nodes(scratch)
    scratch[SUM0] = 0
    decoded, is_central = (value, np.sqrt(elapsed), noise), not (value or coefficients[DRIFT, 0])
    for node in range(len(_NODES)):
        if is_central:
            _central_cell_probability(_NODES[node], cell, noise, coefficients, scratch)
        else:
            _cell_probability(_NODES[node], cell, decoded, coefficients, scratch)
        _add_node(_NODES[node], _NODE_WEIGHTS[node], odds, scratch)
    constant = f32(LOG_ROOT_TWO_PI - np.log(cell))
    for i in range(moments.shape[1]):
        log_densities[i] = constant - f32(0.5) * scratch[MODE, i] * scratch[MODE, i]
    density_update.store_moments(moments, scratch, log_densities)


@inlined
def noise_in_shock(noise: np.float32, cell: np.float32, odds: np.float32) -> np.float32:
    """For leverage and jumps, rounding is noise, and a stale price shows nothing of its shock."""
    largest = f32(density_update.LARGEST_NOISE)
    return largest if odds > _MAY_BE_STALE else min32(noise + cell * cell / f32(6), largest)


@kernel
def _place_at_prior(moments: Singles, scratch: Singles) -> None:
    for i in range(moments.shape[1]):
        scale, skew = cornish_fisher.scale_and_skew(
            moments[NEXT_VARIANCE, i], moments[NEXT_THIRD, i]
        )
        skew = max32(skew, f32(0))
        moments[MEAN, i] = h = clamp(moments[NEXT_MEAN, i] - scale * skew, LOWEST, HIGHEST)
        scratch[SCALE, i], scratch[SKEW, i] = scale, skew
        scratch[MODE, i], scratch[SPACING, i] = 0, NODE_SPACING
        scratch[INVERSE_SD, i] = exp32(f32(-0.5) * h, -HIGHEST / 2, -LOWEST / 2)


@inlined
def _at_node(
    k: np.float32, noise: np.float32, scratch: Singles, i: int
) -> tuple[np.float32, np.float32, np.float32]:
    """How far h is from the mode, one over the state's sd, and the state's share of the sd."""
    offset = k * (scratch[LINEAR, i] + k * scratch[QUADRATIC, i])
    offset = clamp(offset, -FARTHEST_NODE, FARTHEST_NODE)
    inverse_sd = scratch[INVERSE_SD, i] * exp32(f32(-0.5) * offset, -FARTHEST_NODE, FARTHEST_NODE)
    noise = min32(noise, f32(density_update.LARGEST_NOISE))
    return offset, inverse_sd, f32(1) / np.sqrt(f32(1) + noise * inverse_sd * inverse_sd)


@inlined
def _mean_excess(x: np.float32, coefficients: Singles, i: int) -> np.float32:
    """G(x) of a t with unit variance, for x of 0 or more."""
    decay = (f32(1) - coefficients[POWER, i]) * log1p32(coefficients[TAIL_WEIGHT, i] * x * x)
    ratio = _cubic(x, coefficients, _ABOVE, i) / _cubic(x, coefficients, _BELOW, i)
    return f32(coefficients[_AT_ZERO, i] * exp32(decay, -50, 0) * ratio)


@inlined
def _cubic(x: np.float32, coefficients: Singles, row: int, i: int) -> np.float32:
    higher = coefficients[row + 1, i] + x * coefficients[row + 2, i]
    return f32(f32(1) + x * (coefficients[row, i] + x * higher))


@kernel
def _central_cell_probability(
    k: np.float32, cell: np.float32, noise: np.float32, coefficients: Singles, scratch: Singles
) -> None:
    """As `_cell_probability` for the commonest case, in which by symmetry one value of G serves."""
    for i in range(scratch.shape[1]):
        scratch[_OFFSET, i], inverse_sd, root_share = _at_node(k, noise, scratch, i)
        width = min32(cell * inverse_sd * root_share, f32(_WIDEST))
        step = max32(width, f32(_NARROWEST))
        fall = coefficients[_AT_ZERO, i] - _mean_excess(step, coefficients, i)
        scratch[_PROBABILITY, i] = (step - f32(2) * fall) * width / (step * step)


@kernel
def _cell_probability(
    k: np.float32,
    cell: np.float32,
    decoded: density_update.Decoded,
    coefficients: Singles,
    scratch: Singles,
) -> None:
    value, root_elapsed, noise = decoded
    for i in range(scratch.shape[1]):
        scratch[_OFFSET, i], inverse_sd, root_share = _at_node(k, noise, scratch, i)
        unit = min32(inverse_sd * root_share, f32(_WIDEST) / cell)
        error = abs(value * unit - coefficients[DRIFT, i] * root_elapsed * root_share)
        error, step = min32(error, f32(1e6)), max32(cell * unit, f32(_NARROWEST))
        # G(-x) = G(x) + x
        total = max32(step - error, f32(0)) + _mean_excess(abs(error - step), coefficients, i)
        total += _mean_excess(error + step, coefficients, i)
        total -= f32(2) * _mean_excess(error, coefficients, i)
        scratch[_PROBABILITY, i] = total * cell * unit / (step * step)


@kernel
def _add_node(k: np.float32, node_weight: np.float32, odds: np.float32, scratch: Singles) -> None:
    for i in range(scratch.shape[1]):
        step, offset = k * scratch[SPACING, i], scratch[_OFFSET, i]
        prior = exp32(f32(-0.5) * step * (step + f32(2) * scratch[MODE, i]), -20, 20)
        likelihood = max32(scratch[_PROBABILITY, i], f32(_MIN_PROBABILITY)) + odds
        weight = node_weight * prior * likelihood
        scratch[SUM0, i] += weight
        scratch[SUM1, i] += weight * offset
        scratch[SUM2, i] += weight * offset * offset
        scratch[SUM3, i] += weight * offset * offset * offset

"""The update of `student_t` for a return that has a density.

    p(y) = integral of t(y; drift sqrt(elapsed) exp(h / 2), exp(h) + noise, nu) N(z; 0, 1) dz

Here h is h(z) from `cornish_fisher`. The stages are those of `gaussian`, with this function at the
nodes.
"""

import numpy as np

from streamsv.filters.quadrature_smc.inner import cornish_fisher
from streamsv.filters.quadrature_smc.inner.cornish_fisher import MEAN, THIRD, VARIANCE
from streamsv.filters.quadrature_smc.inner.student_t.rows import (
    DRIFT,
    HIGHEST,
    LOG_CONSTANT,
    LOWEST,
    NEXT_MEAN,
    NEXT_THIRD,
    NEXT_VARIANCE,
    POWER,
    TAIL_WEIGHT,
)
from streamsv.filters.quadrature_smc.inner.student_t.transition import residual
from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import (
    clamp,
    exp32,
    log1p32,
    log32,
    max32,
    min32,
    rough_log32,
)

# Rows of the scratch array.
SCALE, SKEW, MODE, INVERSE_SD, SPACING, PENALTY, ROOT_SHARE = range(7)
LINEAR, QUADRATIC, SUM0, SUM1, SUM2, SUM3 = range(7, 13)
SCRATCH_ROWS = 13

_NEWTON_STEPS = 1
_LONGEST_STEP = 3.0  # in h
_NODES_EACH_SIDE = 3
NODE_SPACING = 1.3  # in posterior sds

# These keep every product within float32.
LARGEST_NOISE = 1e12
_MAX_ERROR = 1e15
FARTHEST_NODE = 20.0
_NORMAL_PEAK = (2 * np.pi) ** -0.5


@kernel
def update(
    value: np.float32,
    elapsed: np.float32,
    noise: np.float32,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    decoded = (value, np.sqrt(elapsed), noise)
    place_at_mode(decoded, coefficients, moments, scratch)
    _density_at_mode(decoded, coefficients, moments, scratch, log_densities)
    prepare_nodes(scratch)
    for node in range(1, _NODES_EACH_SIDE + 1):
        _add_node(f32(node), decoded, coefficients, scratch)
        _add_node(f32(-node), decoded, coefficients, scratch)
    store_moments(moments, scratch, log_densities)


Decoded = tuple[np.float32, np.float32, np.float32]
"""The value, the root of the elapsed time, and the noise."""


@kernel
def place_at_mode(
    decoded: Decoded, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    _guess_mode(f32(np.log(decoded[0] * decoded[0] + 1e-30)), coefficients, moments, scratch)
    for _ in range(_NEWTON_STEPS):
        _newton_step(decoded, coefficients, moments, scratch)
    _place_nodes(decoded, coefficients, moments, scratch)


@kernel
def _guess_mode(
    log_square: np.float32, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    for i in range(moments.shape[1]):
        variance, power = moments[NEXT_VARIANCE, i], coefficients[POWER, i]
        scale, skew = cornish_fisher.scale_and_skew(variance, moments[NEXT_THIRD, i])
        skew = max32(skew, f32(0))
        excess = log_square - moments[NEXT_MEAN, i]
        excess += rough_log32(f32(2) * power * coefficients[TAIL_WEIGHT, i])
        # However large the return, a t pulls only so hard.
        rise = min32(cornish_fisher.rise_to_mode(excess, variance), variance * (power - f32(0.5)))
        scratch[SCALE, i], scratch[SKEW, i] = scale, skew
        scratch[MODE, i] = cornish_fisher.deviate_of(rise, scale, skew, f32(1))


@inlined
def _squared_error(
    decoded: Decoded, drift: np.float32, inverse_sd: np.float32
) -> tuple[np.float32, np.float32]:
    """The squared error in units of its variance, and the state's share of that."""
    value, root_elapsed, noise = decoded
    error, share = residual(value, drift * root_elapsed, noise, inverse_sd)
    error = clamp(error, -_MAX_ERROR, _MAX_ERROR)
    return error * error * share, share


@inlined
def _local_shape(
    decoded: Decoded, coefficients: Singles, moments: Singles, scratch: Singles, i: int
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """As in `gaussian`: h, exp(-h / 2), and the gradient and curvature times the stretch."""
    scale, skew, z = scratch[SCALE, i], scratch[SKEW, i], scratch[MODE, i]
    h = moments[NEXT_MEAN, i] + scale * (z + skew * (z * z - f32(1)))
    h = clamp(h, LOWEST, HIGHEST)
    inverse_sd = exp32(f32(-0.5) * h, -HIGHEST / 2, -LOWEST / 2)
    square, share = _squared_error(decoded, coefficients[DRIFT, i], inverse_sd)
    square *= coefficients[TAIL_WEIGHT, i]
    t_weight = f32(1) / (f32(1) + square)
    t_score = coefficients[POWER, i] * square * t_weight
    stretch = f32(1) + f32(2) * skew * z
    slope = scale * stretch * share
    gradient = slope * (t_score - f32(0.5)) - z
    return h, inverse_sd, stretch * gradient, f32(1) + stretch * slope * slope * t_score * t_weight


@kernel
def _newton_step(
    decoded: Decoded, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    for i in range(moments.shape[1]):
        _, _, gradient, curvature = _local_shape(decoded, coefficients, moments, scratch, i)
        scale = scratch[SCALE, i]
        step = gradient / max32(curvature, abs(gradient) * scale * f32(1 / _LONGEST_STEP))
        lowest = cornish_fisher.lowest_mode(scale, scratch[SKEW, i])
        scratch[MODE, i] = max32(scratch[MODE, i] + step, lowest)


@kernel
def _place_nodes(
    decoded: Decoded, coefficients: Singles, moments: Singles, scratch: Singles
) -> None:
    for i in range(moments.shape[1]):
        h, inverse_sd, _, curvature = _local_shape(decoded, coefficients, moments, scratch, i)
        stretch = f32(1) + f32(2) * scratch[SKEW, i] * scratch[MODE, i]
        moments[MEAN, i] = h
        scratch[INVERSE_SD, i] = inverse_sd
        scratch[SPACING, i] = f32(NODE_SPACING) * np.sqrt(stretch / curvature)


@kernel
def _density_at_mode(
    decoded: Decoded,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    for i in range(moments.shape[1]):
        square, share = _squared_error(decoded, coefficients[DRIFT, i], scratch[INVERSE_SD, i])
        penalty = coefficients[POWER, i] * log1p32(coefficients[TAIL_WEIGHT, i] * square)
        z = scratch[MODE, i]
        scratch[PENALTY, i], scratch[ROOT_SHARE, i] = penalty, np.sqrt(share)
        log_densities[i] = (
            coefficients[LOG_CONSTANT, i] - penalty - f32(0.5) * (z * z + moments[MEAN, i])
        )


@kernel
def prepare_nodes(scratch: Singles) -> None:
    """Node k lies linear k + quadratic k^2 above the mode, in h. The sums start at node 0."""
    for i in range(scratch.shape[1]):
        skew, step = scratch[SKEW, i], scratch[SCALE, i] * scratch[SPACING, i]
        scratch[LINEAR, i] = step * (f32(1) + f32(2) * skew * scratch[MODE, i])
        scratch[QUADRATIC, i] = step * skew * scratch[SPACING, i]
        scratch[SUM0, i] = scratch[ROOT_SHARE, i]
        scratch[SUM1, i] = scratch[SUM2, i] = scratch[SUM3, i] = 0


@kernel
def _add_node(k: np.float32, decoded: Decoded, coefficients: Singles, scratch: Singles) -> None:
    for i in range(scratch.shape[1]):
        step = k * scratch[SPACING, i]
        offset = k * (scratch[LINEAR, i] + k * scratch[QUADRATIC, i])
        offset = clamp(offset, -FARTHEST_NODE, FARTHEST_NODE)
        factor = exp32(f32(-0.5) * offset, -FARTHEST_NODE, FARTHEST_NODE)
        inverse_sd = scratch[INVERSE_SD, i] * factor
        square, share = _squared_error(decoded, coefficients[DRIFT, i], inverse_sd)
        penalty = coefficients[POWER, i] * log1p32(coefficients[TAIL_WEIGHT, i] * square)
        drop = f32(0.5) * (step * (step + f32(2) * scratch[MODE, i]) + offset)
        weight = np.sqrt(share) * exp32(scratch[PENALTY, i] - penalty - drop, -40, 20)
        scratch[SUM0, i] += weight
        scratch[SUM1, i] += weight * offset
        scratch[SUM2, i] += weight * offset * offset
        scratch[SUM3, i] += weight * offset * offset * offset


@kernel
def store_moments(moments: Singles, scratch: Singles, log_densities: Singles) -> None:
    for i in range(moments.shape[1]):
        shift, moments[VARIANCE, i], moments[THIRD, i] = cornish_fisher.central_moments(
            scratch[SUM0, i], scratch[SUM1, i], scratch[SUM2, i], scratch[SUM3, i]
        )
        moments[MEAN, i] += shift
        log_densities[i] += log32(scratch[SUM0, i] * scratch[SPACING, i] * f32(_NORMAL_PEAK))

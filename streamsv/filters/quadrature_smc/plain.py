"""The inner filter for the `sv` model.

An update finds the posterior mode of z, the deviate of `bent`, and integrates
around it on evenly spaced nodes. For so smooth an integrand they do as well as
Gauss-Hermite nodes, and exp(-h) passes from one to the next by multiplication.

An observation is log y^2, or the log of the mean of `count` such squares. It, mu and h are all
measured from one origin near the data.
Each stage is a loop of its own: short loops let the CPU overlap their iterations.
"""

import numpy as np

from streamsv.filters.quadrature_smc import bent
from streamsv.filters.quadrature_smc.bent import MEAN, THIRD, VARIANCE
from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import exp32, larger, log32

# Rows of `coefficients` and of the scratch array.
_MU, _PULL, _SHOCK_VARIANCE = range(3)
_SCALE, _BEND, _MODE, _SQUARE, _SPACING, _LINEAR, _QUADRATIC = range(7)
_RISE, _FLATTEN, _SUM0, _SUM1, _SUM2, _SUM3 = range(7, 13)
SCRATCH_ROWS = 13

_NEWTON_STEPS = 2
_NODES_EACH_SIDE = 4
_NODE_SPACING = 1.15  # in posterior sds

_LARGEST_LOG_SQUARE = 30.0


def start(values: Doubles, origin: float) -> tuple[Singles, Singles]:
    mu, phi, sigma = values[0] - origin, values[1], values[2]
    # 1 - phi keeps the digits that phi itself would lose in float32.
    coefficients = np.array([mu, 1 - phi, sigma**2], np.float32)
    variance = np.minimum(sigma**2 / (1 - phi**2), bent.LARGEST_VARIANCE)
    return coefficients, np.array([mu, variance, np.zeros_like(mu)], np.float32)


@kernel
def update(
    observation: np.float32,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    predict(coefficients, moments, scratch)
    observe(observation, f32(1), moments, scratch, log_densities)


@kernel
def observe(
    observation: np.float32,
    count: np.float32,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    _guess_mode(observation, count, moments, scratch)
    for _ in range(_NEWTON_STEPS):
        _newton_step(observation, count, moments, scratch)
    _place_nodes(observation, count, moments, scratch, log_densities)
    _prepare_sums(scratch)
    _add_nodes(f32(1), count, scratch)
    _add_nodes(f32(-1), count, scratch)
    _take_moments(moments, scratch, log_densities)


@kernel
def predict(coefficients: Singles, moments: Singles, scratch: Singles) -> None:
    for i in range(moments.shape[1]):
        pull = coefficients[_PULL, i]
        phi = f32(1) - pull
        variance = phi * phi * moments[VARIANCE, i] + coefficients[_SHOCK_VARIANCE, i]
        moments[MEAN, i] += pull * (coefficients[_MU, i] - moments[MEAN, i])
        moments[VARIANCE, i] = variance
        scale, bend = bent.shape(variance, phi * phi * phi * moments[THIRD, i])
        scratch[_SCALE, i] = scale
        # Only a negative phi skews h to the left, and then too little to matter.
        scratch[_BEND, i] = larger(bend, f32(0))


@kernel
def _guess_mode(
    observation: np.float32, count: np.float32, moments: Singles, scratch: Singles
) -> None:
    """Start near the mode however large the return, so that a few Newton steps will do."""
    for i in range(moments.shape[1]):
        rise = bent.rise_to_mode(observation - moments[MEAN, i], count * moments[VARIANCE, i])
        scratch[_MODE, i] = bent.deviate_of(rise, scratch[_SCALE, i], scratch[_BEND, i], count)


@inlined
def _local_shape(
    observation: np.float32,
    count: np.float32,
    mean: np.float32,
    scale: np.float32,
    bend: np.float32,
    z: np.float32,
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """At z: h, the squared residual, and the log posterior's gradient and curvature.

    The last two are multiplied by the stretch 1 + 2 bend z. The curvature takes the
    form that it has at the mode, which is positive everywhere.
    """
    h = mean + scale * (z + bend * (z * z - f32(1)))
    square = exp32(observation - h, -_LARGEST_LOG_SQUARE, _LARGEST_LOG_SQUARE)
    stretch = f32(1) + f32(2) * bend * z
    slope = scale * stretch
    gradient = f32(0.5) * count * slope * (square - f32(1)) - z
    return (
        h,
        square,
        stretch * gradient,
        f32(1) + f32(0.5) * count * stretch * slope * slope * square,
    )


@kernel
def _newton_step(
    observation: np.float32, count: np.float32, moments: Singles, scratch: Singles
) -> None:
    for i in range(moments.shape[1]):
        scale, bend, z = scratch[_SCALE, i], scratch[_BEND, i], scratch[_MODE, i]
        _, _, gradient, curvature = _local_shape(
            observation, count, moments[MEAN, i], scale, bend, z
        )
        scratch[_MODE, i] = larger(z + gradient / curvature, bent.lowest_mode(count * scale, bend))


@kernel
def _place_nodes(
    observation: np.float32,
    count: np.float32,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    for i in range(moments.shape[1]):
        scale, bend, z = scratch[_SCALE, i], scratch[_BEND, i], scratch[_MODE, i]
        h, square, _, curvature = _local_shape(observation, count, moments[MEAN, i], scale, bend, z)
        moments[MEAN, i] = h
        scratch[_SQUARE, i] = square
        scratch[_SPACING, i] = f32(_NODE_SPACING) * np.sqrt(
            (f32(1) + f32(2) * bend * z) / curvature
        )
        log_densities[i] = f32(-0.5) * (z * z + count * (h + square))


@kernel
def _prepare_sums(scratch: Singles) -> None:
    """Node k lies linear k + quadratic k^2 above the mode, in h. The sums start at node 0."""
    for i in range(scratch.shape[1]):
        bend, step = scratch[_BEND, i], scratch[_SCALE, i] * scratch[_SPACING, i]
        linear = step * (f32(1) + f32(2) * bend * scratch[_MODE, i])
        quadratic = step * bend * scratch[_SPACING, i]
        scratch[_LINEAR, i] = linear
        scratch[_QUADRATIC, i] = quadratic
        # The bounds keep the powers of these factors within float32.
        scratch[_RISE, i] = exp32(linear, 0, 8)
        scratch[_FLATTEN, i] = exp32(-quadratic, -1, 0)
        scratch[_SUM0, i] = 1
        scratch[_SUM1, i] = scratch[_SUM2, i] = scratch[_SUM3, i] = 0


@kernel
def _add_nodes(side: np.float32, count: np.float32, scratch: Singles) -> None:
    """Add the nodes on one side of the mode, with density and h relative to it."""
    for i in range(scratch.shape[1]):
        flatten, rise = scratch[_FLATTEN, i], scratch[_RISE, i]
        factor = flatten / rise if side > 0 else flatten * rise
        square = scratch[_SQUARE, i]
        sum0 = sum1 = sum2 = sum3 = f32(0)
        for node in range(1, _NODES_EACH_SIDE + 1):
            k = side * f32(node)
            square *= factor
            factor *= flatten * flatten
            step = k * scratch[_SPACING, i]
            offset = k * (scratch[_LINEAR, i] + k * scratch[_QUADRATIC, i])
            drop = step * (step + f32(2) * scratch[_MODE, i]) + count * (
                offset + square - scratch[_SQUARE, i]
            )
            weight = exp32(f32(-0.5) * drop, -50, 20)
            sum0 += weight
            sum1 += weight * offset
            sum2 += weight * offset * offset
            sum3 += weight * offset * offset * offset
        scratch[_SUM0, i] += sum0
        scratch[_SUM1, i] += sum1
        scratch[_SUM2, i] += sum2
        scratch[_SUM3, i] += sum3


@kernel
def _take_moments(moments: Singles, scratch: Singles, log_densities: Singles) -> None:
    for i in range(moments.shape[1]):
        shift, moments[VARIANCE, i], moments[THIRD, i] = bent.central_moments(
            scratch[_SUM0, i], scratch[_SUM1, i], scratch[_SUM2, i], scratch[_SUM3, i]
        )
        moments[MEAN, i] += shift
        log_densities[i] += log32(scratch[_SUM0, i] * scratch[_SPACING, i]) - f32(LOG_ROOT_TWO_PI)

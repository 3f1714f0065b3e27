"""The deterministic filter inside each parameter particle, for the `sv` model.

A particle carries the mean, variance and third central moment of h. Its prediction
is taken to be a bent normal,

    h = mean + scale (z + bend (z^2 - 1)),    z ~ N(0, 1),

which matches all three and, unlike a series expansion, has no negative density in
the tail where a shock lands. An update finds the posterior mode of z and integrates
around it on evenly spaced nodes. For so smooth an integrand they do as well as
Gauss-Hermite nodes, and exp(-h) passes from one to the next by multiplication.

An observation is log y^2. It, mu and h are all measured from one origin near the data.
Each stage is a loop of its own: short loops let the CPU overlap their iterations.
"""

import numpy as np

from streamsv.models.sv import LOG_ROOT_TWO_PI
from streamsv.numerics.arrays import Doubles, Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import clamp, exp32, larger, log32, rough_log32

# Rows of `coefficients`, of `moments` and of the scratch array.
_MU, _PULL, _SHOCK_VARIANCE = range(3)
MEAN, VARIANCE, THIRD = range(3)
_SCALE, _BEND, _MODE, _SQUARE, _SPACING, _LINEAR, _QUADRATIC = range(7)
_RISE, _FLATTEN, _SUM0, _SUM1, _SUM2, _SUM3 = range(7, 13)
SCRATCH_ROWS = 13

_NEWTON_STEPS = 2
_NODES_EACH_SIDE = 4
_NODE_SPACING = 1.15  # in posterior sds

_LARGEST_BEND = 0.3
_LEAST_VARIANCE = 1e-10
_LARGEST_VARIANCE = 1e3
_LARGEST_LOG_SQUARE = 30.0


def start(values: Doubles, origin: float) -> tuple[Singles, Singles]:
    """The coefficients for these rows of (mu, phi, sigma), and the stationary moments."""
    mu, phi, sigma = values[0] - origin, values[1], values[2]
    # 1 - phi keeps the digits that phi itself would lose in float32.
    coefficients = np.array([mu, 1 - phi, sigma**2], np.float32)
    variance = np.minimum(sigma**2 / (1 - phi**2), _LARGEST_VARIANCE)
    return coefficients, np.array([mu, variance, np.zeros_like(mu)], np.float32)


@inlined
def shape(variance: np.float32, third: np.float32) -> tuple[np.float32, np.float32]:
    """The scale and bend of the bent normal with these moments."""
    sd = np.sqrt(variance)
    bend = clamp(third / (f32(6) * variance * sd), -_LARGEST_BEND, _LARGEST_BEND)
    # Skewness is 6 bend (1 - 5 bend^2 / 3), to third order.
    bend *= f32(1) + f32(5 / 3) * bend * bend
    return sd / np.sqrt(f32(1) + f32(2) * bend * bend), bend


@kernel
def update(
    observation: np.float32,
    coefficients: Singles,
    moments: Singles,
    scratch: Singles,
    log_densities: Singles,
) -> None:
    """Advance every particle, and write its predictive log density up to a constant."""
    _predict(coefficients, moments, scratch)
    _guess_mode(observation, moments, scratch)
    for _ in range(_NEWTON_STEPS):
        _newton_step(observation, moments, scratch)
    _place_nodes(observation, moments, scratch, log_densities)
    _prepare_sums(scratch)
    _add_nodes(f32(1), scratch)
    _add_nodes(f32(-1), scratch)
    _take_moments(moments, scratch, log_densities)


@kernel
def replay(
    observations: Singles, coefficients: Singles, moments: Singles, log_likelihoods: Doubles
) -> None:
    """Run through past observations, adding to each particle's log-likelihood."""
    count = log_likelihoods.size
    scratch = np.empty((SCRATCH_ROWS, count), np.float32)
    log_densities = np.empty(count, np.float32)
    for observation in observations:
        update(observation, coefficients, moments, scratch, log_densities)
        for i in range(count):
            log_likelihoods[i] += log_densities[i]


@kernel
def _predict(coefficients: Singles, moments: Singles, scratch: Singles) -> None:
    for i in range(moments.shape[1]):
        pull = coefficients[_PULL, i]
        phi = f32(1) - pull
        variance = phi * phi * moments[VARIANCE, i] + coefficients[_SHOCK_VARIANCE, i]
        moments[MEAN, i] += pull * (coefficients[_MU, i] - moments[MEAN, i])
        moments[VARIANCE, i] = variance
        scale, bend = shape(variance, phi * phi * phi * moments[THIRD, i])
        scratch[_SCALE, i] = scale
        # Only a negative phi skews h to the left, and then too little to matter.
        scratch[_BEND, i] = larger(bend, f32(0))


@kernel
def _guess_mode(observation: np.float32, moments: Singles, scratch: Singles) -> None:
    """Start near the mode however large the return, so that a few Newton steps will do."""
    for i in range(moments.shape[1]):
        scale, bend = scratch[_SCALE, i], scratch[_BEND, i]
        # Without the bend, the mode is mean - variance / 2 + w, where w + log w = x.
        half_variance = f32(0.5) * moments[VARIANCE, i]
        x = observation - moments[MEAN, i] + half_variance + rough_log32(half_variance)
        w = larger(x - rough_log32(larger(x, f32(1))), f32(0))
        level = (w - half_variance) / scale + bend
        root = np.sqrt(larger(f32(1) + f32(4) * bend * level, f32(0)))
        scratch[_MODE, i] = larger(f32(2) * level / (f32(1) + root), _mode_at_zero(scale, bend))


@inlined
def _mode_at_zero(scale: np.float32, bend: np.float32) -> np.float32:
    """The mode after a return of zero, which is the lowest that it can be."""
    return f32(-0.5) * scale / (f32(1) + scale * bend)


@inlined
def _local_shape(
    observation: np.float32, mean: np.float32, scale: np.float32, bend: np.float32, z: np.float32
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """At z: h, the squared residual, and the log posterior's gradient and curvature.

    The last two are multiplied by the stretch 1 + 2 bend z. The curvature takes the
    form that it has at the mode, which is positive everywhere.
    """
    h = mean + scale * (z + bend * (z * z - f32(1)))
    square = exp32(observation - h, -_LARGEST_LOG_SQUARE, _LARGEST_LOG_SQUARE)
    stretch = f32(1) + f32(2) * bend * z
    slope = scale * stretch
    gradient = f32(0.5) * slope * (square - f32(1)) - z
    return h, square, stretch * gradient, f32(1) + f32(0.5) * stretch * slope * slope * square


@kernel
def _newton_step(observation: np.float32, moments: Singles, scratch: Singles) -> None:
    for i in range(moments.shape[1]):
        scale, bend, z = scratch[_SCALE, i], scratch[_BEND, i], scratch[_MODE, i]
        _, _, gradient, curvature = _local_shape(observation, moments[MEAN, i], scale, bend, z)
        scratch[_MODE, i] = larger(z + gradient / curvature, _mode_at_zero(scale, bend))


@kernel
def _place_nodes(
    observation: np.float32, moments: Singles, scratch: Singles, log_densities: Singles
) -> None:
    for i in range(moments.shape[1]):
        scale, bend, z = scratch[_SCALE, i], scratch[_BEND, i], scratch[_MODE, i]
        h, square, _, curvature = _local_shape(observation, moments[MEAN, i], scale, bend, z)
        moments[MEAN, i] = h
        scratch[_SQUARE, i] = square
        scratch[_SPACING, i] = f32(_NODE_SPACING) * np.sqrt(
            (f32(1) + f32(2) * bend * z) / curvature
        )
        log_densities[i] = f32(-0.5) * (z * z + h + square)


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
def _add_nodes(side: np.float32, scratch: Singles) -> None:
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
            drop = (
                step * (step + f32(2) * scratch[_MODE, i]) + offset + square - scratch[_SQUARE, i]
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
        share = f32(1) / scratch[_SUM0, i]
        shift = scratch[_SUM1, i] * share
        variance = scratch[_SUM2, i] * share - shift * shift
        moments[MEAN, i] += shift
        moments[VARIANCE, i] = clamp(variance, _LEAST_VARIANCE, _LARGEST_VARIANCE)
        moments[THIRD, i] = scratch[_SUM3, i] * share - shift * (f32(3) * variance + shift * shift)
        log_densities[i] += log32(scratch[_SUM0, i] * scratch[_SPACING, i]) - f32(LOG_ROOT_TWO_PI)

"""Widens the stored state of `market` from before it had a long factor, jumps and ranges.

Nothing stored is dropped. The particles keep their values and weights, and draw the added
parameters from their priors, as no evidence on those has been counted yet. The added factors start
at 0. The next rejuvenation replays the history under the whole model.
"""

import math
from dataclasses import asdict

import numpy as np

from streamsv.filters.layouts import PARAMETER, POSTERIOR
from streamsv.filters.method import Setup
from streamsv.filters.quadrature_smc.history import SPARSE_COLUMNS
from streamsv.filters.quadrature_smc.inner import INNER_FILTERS
from streamsv.filters.quadrature_smc.inner.student_t import rows
from streamsv.models import market
from streamsv.models.parameter_space import ParameterSpace
from streamsv.models.sv import log_square
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.quadratic import Quadratic
from streamsv.state import (
    COUNTS,
    State,
    nest,
    read_array,
    read_float,
    read_like,
    read_structs,
    unnest,
)

_DAILY_NAMES = (*market.ONE_FACTOR, "drift")
_INTRADAY_NAMES = (*_DAILY_NAMES, "phi_slow", "sigma_slow")
_MOMENT_ROWS = 9  # of h and the slow level
_SPARSE_COLUMNS = 2  # the cell and the odds, which the range now precedes
_QUANTILES = (0.05, 0.5, 0.95)


def with_added_factors(state: State, setup: Setup) -> State:
    """A filter's state, which is returned as it is unless it is such a one."""
    model, stored = setup.model, state.get("last.parameters")
    names = _INTRADAY_NAMES if model.is_intraday else _DAILY_NAMES
    if market.RANGE_NOISE not in model.parameters or getattr(stored, "shape", None) != (
        1,
        len(names),
    ):
        return state
    first_move = read_float(state, "first_move")
    space = ParameterSpace(model, setup.priors, first_move or 1.0)
    # A filter with no free parameter has one particle.
    points = space.prior_points(
        setup.particles if space.dimensions else 1, np.random.default_rng([setup.seed, 0])
    )
    state = state | _last_row(state, len(names), space.evaluate(points)[0])
    if not first_move:
        return state

    free = [model.parameter_names[row] for row in space.free_rows]
    # `phi_slow` was fixed, unless it was given a prior.
    axes = [
        axis
        for axis, name in enumerate(free)
        if name in names and (name != "phi_slow" or name in setup.priors)
    ]
    for prefix in ("method.live", "method.draft"):
        if particles := unnest(prefix, state):
            state |= nest(prefix, _particles(particles, space, points, axes, first_move))
    history = unnest("method.history", state)
    return state | nest("method.history", _history(history, space.dimensions, axes))


def _last_row(state: State, count: int, values: Doubles) -> State:
    """A stale return repeats this row, so it must describe what was added too."""
    added = [(each.mean(), each.std(), *np.quantile(each, _QUANTILES)) for each in values[count:]]
    stored = read_array(state, "last.parameters", PARAMETER.dtype, (1, count))
    posterior = np.zeros(1, POSTERIOR.dtype)
    read_structs(state, {"last.posterior": posterior})
    posterior["long_level"] = stored["q50"][:, 0]  # mu
    return {
        "last.parameters": np.hstack([stored, np.array([added], PARAMETER.dtype)]),
        "last.posterior": posterior,
    }


def _particles(
    state: State, space: ParameterSpace, prior_points: Doubles, axes: list[int], first_move: float
) -> State:
    points = prior_points.copy()
    count = points.shape[1] if axes else 1
    points[axes] = read_array(state, "points", np.float64, (len(axes), count))
    inner = INNER_FILTERS[space.model.inner_filter]
    _, moments = inner.start(space.model, space.evaluate(points)[0], log_square(first_move))
    moments[_MOMENT_ROWS : rows.mean_of(rows.BIAS)] = 0
    moments[:_MOMENT_ROWS] = read_array(state, "moments", np.float32, (_MOMENT_ROWS, count))
    weights: State = {
        name: np.resize(read_array(state, name, np.float64, [count]), points.shape[1])
        for name in ("log_weights", "prior_log_weights")
        if name in state
    }
    return {"points": points, "moments": moments, **weights}


def _history(state: State, dimensions: int, axes: list[int]) -> State:
    """The compressed evidence is flat along the added parameters, and no return has a range."""
    narrow, wide = asdict(Quadratic.zero(len(axes))), asdict(Quadratic.zero(dimensions))
    for name, array in wide.items():
        array[np.ix_(*[axes] * array.ndim)] = read_like(state, f"folded.{name}", narrow[name])
    widened = nest("folded", wide)
    if "is_listed" in state:
        length = len(read_array(state, "observations", np.float32, (COUNTS, COUNTS)))
        size = length * _SPARSE_COLUMNS
        bits = read_array(state, "is_listed", np.uint8, [math.ceil(size / 8)])
        is_listed = np.unpackbits(bits, count=size).reshape(length, _SPARSE_COLUMNS)
        padding = ((0, 0), (SPARSE_COLUMNS - _SPARSE_COLUMNS, 0))
        widened["is_listed"] = np.packbits(np.pad(is_listed, padding))
    return widened

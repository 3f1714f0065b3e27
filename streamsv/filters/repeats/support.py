"""The values that each return could take, and those that the returns over its horizons can.

    P(unchanged) = p + (1 - p) P(the move rounds to nothing)
    P(k ticks)   =     (1 - p) P(the move rounds to k ticks)

This module gives the method p and the width of each return's cell on the price grid. The method
supplies the probabilities, since they depend on its state.
"""

import numpy as np

from streamsv.filters.repeats import price_grid, reversals, staleness
from streamsv.filters.repeats.price_grid import ticks_away
from streamsv.filters.zero_returns import SMALLEST_RETURN
from streamsv.numerics.arrays import Doubles, Struct, Structs
from streamsv.numerics.jit import inlined, kernel, kernel_with_gil
from streamsv.numerics.random import uniform
from streamsv.state import State, read_structs, save_structs

# Tiny moves mislead a density as much as zeros do. So where they are more common than this, they
# count as no change.
_RARELY_TINY = 0.01
_RARELY_STALE = 0.002
_MOSTLY_FRESH = 0.05  # chance of a stale price
_MIN_MOVE_SIZE = 0.3  # of a fresh move between sticky quotes, in moves of the quotes

# Rounding adds tick^2 / 6 to the variance. Past this mean size of a move, that is under 2%,
# and a density stands for the probability of a move.
_COARSE = 2.5  # ticks
_MAX_TICKS = 12.5
# Where more steps than this bring a move, the noise of intraday prices accounts for reversals.
_SELDOM_MOVING = 0.3
_ONE_TICK = 1.5  # ticks, halfway between one and two

_PAUSE_STEPS = 8.0  # a longer gap is a pause in trading
_SURELY_STALE = 0.95
_SD_PER_MEAN_SIZE = 1.3


class RepeatedPrices:
    """Rewrites the context of each return for stale prices and the price grid."""

    def __init__(self, seed: int, are_differences: bool) -> None:
        self._seed = seed
        self._are_differences = are_differences
        self._grid = np.zeros(1, price_grid.PRICE_GRID)
        self._staleness = staleness.start(0.0)
        self._reversals = np.zeros(1, reversals.REVERSALS)

    def assume_scale(self, scale: float) -> None:
        """For a filter that was stored without this part. It stands until the next move."""
        self._grid["large_move"] = self._grid["small_move"] = scale
        self._staleness = staleness.start(scale)

    def explain(
        self, returns: Doubles, contexts: Structs, supports: Structs, horizons: Structs
    ) -> None:
        """Fill in the supports, and set to 0 each return whose price counts as unchanged.

        In the contexts, every long run of zeros comes flagged stale. The flag is cleared where
        rounding may be the cause. A range that would mislead is dropped.
        """
        parts = (self._grid, self._staleness, self._reversals)
        _explain(returns, contexts, supports, horizons, *parts, self._seed, self._are_differences)

    def _arrays(self) -> dict[str, Structs]:
        return {"grid": self._grid, "staleness": self._staleness, "reversals": self._reversals}

    def save(self) -> State:
        return save_structs(self._arrays())

    def load(self, state: State) -> None:
        read_structs(state, self._arrays())


@kernel_with_gil
def _explain(
    returns: Doubles,
    contexts: Structs,
    supports: Structs,
    horizons: Structs,
    grids: Structs,
    states: Structs,
    reversal_states: Structs,
    seed: int,
    are_differences: bool,
) -> None:
    grid, state, reversal_state = grids[0], states[0], reversal_states[0]
    for t in range(returns.size):
        context, support = contexts[t], supports[t]
        move = support.value = returns[t] if abs(returns[t]) >= SMALLEST_RETURN else 0.0
        business_time, has_repeated = context.business_time, state.steps > grid.count
        is_pause = context.elapsed > _PAUSE_STEPS * state.usual_elapsed
        state.usual_elapsed = staleness.usual_span(state.usual_elapsed, context.elapsed)
        if grid.large_move:
            support.draw = uniform(~seed, int(state.steps))
            if _is_very_coarse(grid, state, reversal_state) and not is_pause:
                variance = _rough_sd(state, business_time) ** 2 * staleness.usual_variance(state)
                reversals.add_coarse_step(reversal_state, move, grid.tick_size, variance)
            _observe(move, grid, state, reversal_state, support, context)
        elif move:
            staleness.add_to_scale(state, abs(move), business_time, 1.0, abs(move))
            state.steps += 1
        if not _has_useful_range(grid, state, context):
            context.range = 0.0
        if move:
            price_grid.add_move(grid, move, has_repeated, are_differences)
        if not is_pause:
            reversals.add_return(reversal_state, move)
        if grid.large_move:
            _describe_price(grid, state, reversal_state, support, context)
            for index in range(horizons.shape[1]):
                _describe_horizon(grid, state, reversal_state, horizons[t, index])
        returns[t] = support.value


@kernel
def _observe(
    move: float,
    grid: Struct,
    state: Struct,
    reversal_state: Struct,
    support: Struct,
    context: Struct,
) -> None:
    """Describe a return by what was known before it, and then learn from it."""
    business_time, quote_move = context.business_time, reversals.sticky_quote_move(reversal_state)
    context.business_time += staleness.deferred_business_time(state)
    context.stale_chance = state.chance
    size, large_move = abs(move), max(grid.large_move, quote_move)
    if grid.tick_size and not quote_move:
        tick_size = width = grid.tick_size
        size = size if grid.is_even else abs(np.expm1(min(move, 100.0)))
        _place_on_grid(move, grid, state, support, context)
    else:
        width = 2 * price_grid.TINY_MOVE * large_move
        tick_size = min(grid.small_move, width)
        if quote_move:
            tick_size = width = max(width, 2 * reversals.LARGEST_BOUNCE * reversal_state.bounce)
            staleness.raise_scale(state, _MIN_MOVE_SIZE * quote_move, context.business_time)
        cell = width if state.chance * state.near_share > _RARELY_TINY else tick_size
        if size < cell / 2 and (state.chance > _RARELY_STALE or quote_move or not move):
            support.value = 0.0
            context.cell_width = support.step_down = support.step_up = cell
    stale = staleness.observe(state, size, business_time, tick_size, width, large_move)
    context.is_stale *= stale > _SURELY_STALE


@kernel
def _place_on_grid(
    move: float, grid: Struct, state: Struct, support: Struct, context: Struct
) -> None:
    up = ticks_away(grid.tick_size, grid.is_even, 0.0, 1.0)
    value = support.value = 0.0 if abs(move) < up / 2 else move
    support.step_down = value - ticks_away(grid.tick_size, grid.is_even, value, -1.0)
    support.step_up = ticks_away(grid.tick_size, grid.is_even, value, 1.0) - value
    is_coarse = _is_coarse(grid, state, context.business_time)
    if is_coarse:
        context.noise_variance, context.noise_mean = _without_rounding(
            up, context.noise_variance, context.noise_mean
        )
    if not value:
        context.cell_width = min((support.step_down + support.step_up) / 2, 2 * up)
    elif is_coarse and abs(value) < _MAX_TICKS * up:
        context.cell_width = support.step_down if value > 0 else support.step_up


@kernel
def _describe_price(
    grid: Struct, state: Struct, reversal_state: Struct, support: Struct, context: Struct
) -> None:
    """What holds of the price from now on, over any horizon."""
    context.interval_business_time *= staleness.usual_variance(state)
    if _is_very_coarse(grid, state, reversal_state):
        context.interval_business_time *= reversals.lasting_share(reversal_state)
    if reversals.sticky_quote_move(reversal_state):
        support.bounce, support.bounce_variance = (
            reversal_state.bounce,
            reversal_state.bounce_variance,
        )
    support.scale = _rough_sd(state, 1.0)
    support.tick_size, support.is_even, support.slack = grid.tick_size, grid.is_even, grid.slack


@kernel
def _describe_horizon(grid: Struct, state: Struct, reversal_state: Struct, horizon: Struct) -> None:
    if not horizon.steps:
        return  # It starts with a closure, whose variance was measured with the repeats in it.
    # Trades can be much further apart than the interval, and a step is from one to the next.
    steps = max(min(horizon.elapsed / state.usual_elapsed, horizon.steps), 1.0)
    one_step, deferred = horizon.business_time / steps, staleness.deferred_business_time(state)
    # The first step is stale with today's chance. Later ones hold the usual variance, and bring
    # out what is held back beyond the usual.
    later_chance = max(state.chance, state.usual_stale_steps / (1 + state.usual_stale_steps))
    all_stale = 0.0 if horizon.far_variance else state.chance * later_chance ** (steps - 1)
    first = (1 - state.chance) * (one_step + deferred)
    backlog = (state.chance - all_stale) * (deferred - state.usual_catch_up * one_step)
    later = max((steps - 1) * staleness.usual_variance(state) * one_step + backlog, 0.0)
    horizon.stale_chance, horizon.business_time = all_stale, (first + later) / (1 - all_stale)
    if _is_very_coarse(grid, state, reversal_state):
        horizon.business_time *= reversals.lasting_share(reversal_state) ** (1 - 1 / steps)
    if grid.tick_size and _is_coarse(grid, state, one_step + deferred):
        up = ticks_away(grid.tick_size, grid.is_even, 0.0, 1.0)
        horizon.noise_variance, horizon.noise_mean = _without_rounding(
            up, horizon.noise_variance, horizon.noise_mean
        )


@inlined
def _rough_sd(state: Struct, business_time: float) -> float:
    return _SD_PER_MEAN_SIZE * staleness.mean_size(state, business_time)


@inlined
def _is_coarse(grid: Struct, state: Struct, business_time: float) -> bool:
    return bool(staleness.mean_size(state, business_time) < _COARSE * grid.tick_size)


@inlined
def _has_useful_range(grid: Struct, state: Struct, context: Struct) -> bool:
    """The range of a stale price, or of one that moves by a tick or two, is only the spread."""
    is_coarse = _is_coarse(grid, state, context.business_time)
    return bool(context.stale_chance < _MOSTLY_FRESH and not is_coarse)


@inlined
def _is_very_coarse(grid: Struct, state: Struct, reversal_state: Struct) -> bool:
    """Whether few steps bring a move, and few moves are of more than a tick."""
    is_one_tick = grid.large_move < _ONE_TICK * grid.tick_size and not reversals.sticky_quote_move(
        reversal_state
    )
    return bool(is_one_tick and state.moving_share < _SELDOM_MOVING)


@inlined
def _without_rounding(step: float, variance: float, mean: float) -> tuple[float, float]:
    """The noise was measured with the rounding in it, which the grid now accounts for."""
    if not variance:
        return variance, mean
    share = max(1 - step * step / 6 / variance, 0.0)
    # The reversal is what bounce adds. Rounding alone has its own, which is not a shift.
    return variance * share, mean * min(2 * share, 1.0)

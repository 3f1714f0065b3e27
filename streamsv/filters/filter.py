"""A filter on one series: what every method needs done before and after its update."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamsv.errors import UsageError
from streamsv.filters import protocol
from streamsv.filters.estimate import Estimate, columns_from_rows, estimate_from_row
from streamsv.filters.protocol import Method, Setup, State, nest, unnest
from streamsv.numerics.arrays import Doubles
from streamsv.numerics.jit import kernel

WARM_UP_OBSERVATIONS = 100
STALE_AFTER_ZEROS = 10

_LARGEST_RETURN = 1e100

# A smaller return is rounding error in the logarithms of two equal prices: a zero.
_SMALLEST_RETURN = 1e-14

# Stands for the zeros of a series that has not moved yet, and so has no scale.
_NEGLIGIBLE_RETURN = 1e-12

# Places in the tally.
_LEARNED, _ZEROS_IN_A_ROW, _SMALLEST_MOVE, _LOG_EVIDENCE = range(4)


class Filter:
    """Takes log returns in order, and gives the posterior after each.

    Make one with `streamsv.create_filter`. It is not safe to share between threads.
    """

    def __init__(self, method: type[Method], setup: Setup) -> None:
        self._method_type = method
        self._setup = setup
        self._names = setup.model.parameter_names
        self._width = protocol.PARAMETERS + protocol.PARAMETER_WIDTH * len(self._names)
        self._method: Method | None = None
        self._first_move = 0.0
        # A series is stale until its first move.
        self._tally = np.array([0.0, STALE_AFTER_ZEROS, _LARGEST_RETURN, 0.0])
        self._last_row = np.zeros(self._width)

    def update(self, log_return: float) -> Estimate:
        """Observe one decimal log return. A bad one raises ValueError and changes nothing."""
        try:
            value = float(log_return)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not abs(value) <= _LARGEST_RETURN:
            raise UsageError(f"a return must be a finite number, and {log_return!r} is not")
        return self.estimate(self.advance(np.array([value]))[0])

    def update_many(self, log_returns: ArrayLike) -> dict[str, NDArray[Any]]:
        """Observe an array or Series of returns. Gives the numbers of `update`, as columns."""
        try:
            returns = np.array(log_returns, dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as problem:
            raise UsageError(f"returns must be numbers: {problem}") from None
        if returns.ndim != 1:
            raise UsageError(f"returns must have one dimension, not the shape {returns.shape}")
        if (bad := np.flatnonzero(~(np.abs(returns) <= _LARGEST_RETURN))).size:
            raise UsageError(
                f"a return must be a finite number, and {returns[bad[0]]} at position {bad[0]} "
                "is not: drop missing values first"
            )
        return columns_from_rows(self.advance(returns), self._names)

    def advance(self, returns: Doubles) -> Doubles:
        """Observe returns known to be finite, and give a row for each. Not public."""
        rows = np.zeros((len(returns), self._width))
        moves = _screen(returns, self._tally, rows)
        if len(moves) == len(returns):
            self._learn(moves, rows)
        else:
            self._learn_around_stale(moves, rows)
        _add_up(self._tally, rows, self._last_row)
        return rows

    def estimate(self, row: Doubles) -> Estimate:
        """Read one row of `advance`. Not public."""
        return estimate_from_row(row, self._names)

    def _learn(self, moves: Doubles, rows: Doubles) -> None:
        if self._method is None and len(moves):
            self._start(float(moves[0]))
        if self._method:
            self._method.advance(moves, rows)

    def _learn_around_stale(self, moves: Doubles, rows: Doubles) -> None:
        if rows[0, protocol.STALE] and not self._last_row.any():
            # There is no estimate to repeat yet, and no scale to make one with.
            scratch_method = self._method_type(self._setup, _NEGLIGIBLE_RETURN)
            scratch_method.advance(np.array([_NEGLIGIBLE_RETURN]), self._last_row[None])
        learned = rows[:, protocol.STALE] == 0
        learned_rows = rows[learned]
        self._learn(moves, learned_rows)
        rows[learned] = learned_rows

    def _start(self, first_move: float) -> None:
        self._first_move = first_move
        self._method = self._method_type(self._setup, first_move) if first_move else None

    def save(self) -> State:
        """The whole state, as named arrays and numbers. Not public."""
        method_state = self._method.save() if self._method else {}
        return {
            "first_move": self._first_move,
            "tally": self._tally.copy(),
            "last_row": self._last_row.copy(),
            **nest("method", method_state),
        }

    def load(self, state: State) -> None:
        """Go on from what a filter with the same options saved. Not public."""
        self._start(float(state["first_move"]))
        self._tally[:] = state["tally"]
        self._last_row[:] = state["last_row"]
        if self._method:
            self._method.load(unnest("method", state))


@kernel
def _screen(returns: Doubles, tally: Doubles, rows: Doubles) -> Doubles:
    """Flag the stale returns, and give the others with no zero left among them.

    The density of an exact zero grows without bound as volatility falls, so zeros would
    drive sigma to infinity. A few in a row are moves too small for the price grid, for
    which the smallest move so far stands. Many in a row are a market that has halted.
    """
    moves, count = np.empty(returns.size), 0
    for t in range(returns.size):
        move = returns[t]
        if abs(move) >= _SMALLEST_RETURN:
            tally[_SMALLEST_MOVE] = min(tally[_SMALLEST_MOVE], abs(move))
            tally[_ZEROS_IN_A_ROW] = 0
        else:
            tally[_ZEROS_IN_A_ROW] += 1
            if tally[_ZEROS_IN_A_ROW] >= STALE_AFTER_ZEROS:
                rows[t, protocol.STALE] = 1
                continue
            move = tally[_SMALLEST_MOVE] / np.sqrt(12)  # the RMS of what rounds to zero
        moves[count] = move
        count += 1
    return moves[:count]


@kernel
def _add_up(tally: Doubles, rows: Doubles, last_row: Doubles) -> None:
    """Fill in the running totals. A stale row repeats the estimate before it, unscored."""
    for t in range(rows.shape[0]):
        row = rows[t]
        if row[protocol.STALE]:
            for column in range(row.size):
                row[column] = last_row[column]
            row[protocol.STALE], row[protocol.LOG_SCORE] = 1, 0
        else:
            tally[_LEARNED] += 1
        tally[_LOG_EVIDENCE] += row[protocol.LOG_SCORE]
        row[protocol.LOG_EVIDENCE] = tally[_LOG_EVIDENCE]
        row[protocol.WARMING_UP] = tally[_LEARNED] <= WARM_UP_OBSERVATIONS
        for column in range(row.size):
            last_row[column] = row[column]

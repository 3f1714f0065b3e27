"""A filter on one series: what every method needs done before and after its update.

A batch of returns passes four steps, each of which fills its part of the rows:

1. `zero_returns` finds halts, and for `market`, `repeats` explains unchanged prices.
2. The method writes the posterior of each return that is not stale.
3. The forecaster scores each return against the last forecast, and makes the next.
4. `SeriesState` adds up the evidence, and keeps the last row.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamsv.errors import UsageError
from streamsv.filters.base_filter import BaseFilter
from streamsv.filters.forecast.forecaster import Forecaster
from streamsv.filters.forecast.self_check import MANY_ZEROS, ZEROS_WARNING
from streamsv.filters.layouts import PREDICTION_FIELDS, HorizonContext, ObservationContext
from streamsv.filters.method import Method, Setup
from streamsv.filters.quadrature_smc.migration import with_added_factors
from streamsv.filters.repeats.support import RepeatedPrices
from streamsv.filters.results import Estimate, RowFormat, Rows
from streamsv.filters.series_state import SeriesState
from streamsv.filters.zero_returns import LARGEST_RETURN, NEGLIGIBLE_RETURN, impute_zeros
from streamsv.numerics.arrays import Doubles
from streamsv.state import State, nest, read_float, unnest

_ELAPSED_RANGE = (1e-6, 1e3)
_ONE_INTERVAL = np.ones(1)

# A filter that starts again first sees these made-up returns, in units of the known scale. They
# keep the prior's long tail out of its next forecasts, and let it tell a jump at once.
_PRIMING_RETURNS = np.array([1.4, -0.5, 0.5, -1.4, 0.9, -0.9])

# The observations of a batch that follow a restart are filtered twice, so a batch is cut up.
_MAX_AT_ONCE = 2048


class Filter(BaseFilter):
    """Takes log returns in order, and gives the posterior after each.

    Make one with `streamsv.create_filter`. It is not safe to share between threads.
    """

    def __init__(
        self,
        method: type[Method],
        setup: Setup,
        horizons: Sequence[float] = (1.0,),
        differences: bool = False,
        levels: Sequence[float] = (),
    ) -> None:
        self._arguments = (method, setup, horizons, differences, levels)
        self._method_type = method
        self._setup = setup
        model = setup.model
        self._format = RowFormat(model, setup.priors, method.traits.diagnostics, horizons, levels)
        self._forecaster = Forecaster(model, levels) if model.has_forecast else None
        self._repeats = RepeatedPrices(setup.seed, differences) if model.explains_repeats else None
        self._series = SeriesState(self._format)
        self._method: Method | None = None
        self._first_move = 0.0

    def update(self, log_return: ArrayLike, elapsed: float | None = None) -> Estimate:
        """Observe one decimal log return. A bad one raises ValueError and changes nothing.

        >>> import streamsv
        >>> f = streamsv.create_filter(model="sv", fix={"mu": -9, "phi": 0.9, "sigma": 0.1})
        >>> calm, shocked = f.update(0.001), f.update(-0.05)
        >>> shocked.forecast.var99 > calm.forecast.var99
        True
        """
        is_plain = isinstance(log_return, float) and self._setup.model.observed == 1
        if is_plain and abs(log_return) <= LARGEST_RETURN:  # type: ignore[arg-type]
            returns = np.array([log_return])
        else:
            returns = self._checked_returns([log_return])  # type: ignore[arg-type]
        spans = _ONE_INTERVAL if elapsed is None else self._checked_elapsed([elapsed], 1)
        rows = self.advance(returns, spans)
        if rows.forecast["alarm"].item() == MANY_ZEROS:
            warnings.warn(ZEROS_WARNING, stacklevel=2)
        return rows.estimate(0)

    def update_many(
        self, log_returns: ArrayLike, elapsed: ArrayLike | None = None
    ) -> dict[str, NDArray[Any]]:
        """Observe an array or Series of returns. Gives the numbers of `update`, as columns.

        >>> import streamsv
        >>> f = streamsv.create_filter(model="sv", fix={"mu": -9, "phi": 0.9, "sigma": 0.1})
        >>> f.update_many([0.001, -0.05])["volatility_mean"].round(3)
        array([0.011, 0.013])
        """
        returns = self._checked_returns(log_returns)
        rows = self.advance(returns, self._checked_elapsed(elapsed, len(returns)))
        if MANY_ZEROS in rows.alarms().values():
            warnings.warn(ZEROS_WARNING, stacklevel=2)
        return rows.columns()

    def _checked_returns(self, log_returns: ArrayLike) -> Doubles:
        returns, observed = as_doubles("returns", log_returns), self._setup.model.observed
        if not returns.ndim or returns.shape[1:] != (() if observed == 1 else (observed,)):
            wanted = "one number" if observed == 1 else f"a row of {observed} numbers"
            raise UsageError(
                f"each return must be {wanted}, and these have the shape {returns.shape}"
            )
        if len(bad := np.argwhere(~(np.abs(returns) <= LARGEST_RETURN))):
            raise UsageError(
                f"a return must be a finite number, and {returns[bad[0, 0]]} at position "
                f"{bad[0, 0]} is not: drop missing values first"
            )
        return returns

    def _checked_elapsed(self, elapsed: ArrayLike | None, count: int) -> Doubles:
        if elapsed is None:
            return _ONE_INTERVAL.repeat(count)
        if not self._method_type.traits.uses_elapsed:
            raise UsageError("only simulation-filter takes elapsed: other methods step evenly")
        spans, (least, most) = as_doubles("elapsed times", elapsed), _ELAPSED_RANGE
        if spans.shape != (count,) or not ((least <= spans) & (spans <= most)).all():
            raise UsageError(
                f"elapsed takes one number for each return, from {least:g} to {most:g} intervals"
            )
        return spans

    def advance(
        self,
        returns: Doubles,
        elapsed: Doubles,
        contexts: Iterable[ObservationContext] | None = None,
        horizons: Iterable[HorizonContext] | None = None,
        ranges: Sequence[float] = (),
    ) -> Rows:
        """Observe returns known to be finite, and give a row for each. Not public."""
        count = len(returns)
        rows = self._format.new_rows(count, contexts, horizons)
        if any(ranges):
            rows.context["range"] = ranges
        # The forecaster scores the raw returns. The method sees `moves`, whose zeros are treated.
        moves, has_stale = returns.copy(), False
        if returns.ndim == 1:
            keeps_zeros = self._setup.model.keeps_zeros
            has_stale = impute_zeros(moves, keeps_zeros, self._series.counters, rows.context)
        if self._repeats:
            self._repeats.explain(moves, rows.context, rows.support, rows.horizons)
        # Slicing would cost a single update a tenth of its time.
        done = self._observe(returns, moves, elapsed, rows, has_stale) if count == 1 else 0
        while done < count:
            part = slice(done, done + _MAX_AT_ONCE)
            done += self._observe(returns[part], moves[part], elapsed[part], rows[part], has_stale)
        return rows

    def _observe(
        self, returns: Doubles, moves: Doubles, elapsed: Doubles, rows: Rows, has_stale: bool
    ) -> int:
        """Fill rows, up to the first after which the filter starts again. Returns how many."""
        if has_stale:
            self._learn_around_stale(moves, elapsed, rows)
        else:
            self._learn(moves, elapsed, rows)
        if self._forecaster is None:
            self._series.accumulate(rows)
            return len(returns)
        if restart := self._forecaster.finish(returns, rows, self._series):
            self._restart(float(rows.support["scale"][restart - 1]) or abs(self._first_move))
        return restart or len(returns)

    def _learn(self, moves: Doubles, elapsed: Doubles, rows: Rows) -> None:
        if self._method is None:
            scale = float(moves.flat[0]) / math.sqrt(rows.context["business_time"][0])
            self._method = self._new_method(scale or NEGLIGIBLE_RETURN)
        self._method.advance(moves, elapsed, rows)

    def _learn_around_stale(self, moves: Doubles, elapsed: Doubles, rows: Rows) -> None:
        is_stale = rows.context["is_stale"]
        if is_stale[0] and not self._series.counters["has_estimate"][0]:
            # There is no estimate to repeat yet, and no scale to make one with.
            self._series.last = self._format.new_rows(1)
            placeholder = self._method_type(self._setup, NEGLIGIBLE_RETURN)
            placeholder.advance(np.array([NEGLIGIBLE_RETURN]), _ONE_INTERVAL, self._series.last)
            self._series.last.posterior["degenerate"] = 0
        edges = np.flatnonzero(np.diff(np.concatenate([_ONE_INTERVAL, is_stale, _ONE_INTERVAL])))
        for start, stop in edges.reshape(-1, 2).tolist():
            self._learn(moves[start:stop], elapsed[start:stop], rows[start:stop])
        self._series.repeat_last_in_stale(rows)

    def _restart(self, scale: float) -> None:
        """Start the method again from its prior, after an alarm of the self-check."""
        self._method = self._new_method(scale)
        rows = self._format.new_rows(len(_PRIMING_RETURNS))
        self._method.advance(scale * _PRIMING_RETURNS, np.ones(len(rows)), rows)
        for name in PREDICTION_FIELDS:
            self._series.last.posterior[name] = rows.posterior[name][-1]
        self._series.counters["learned"] = 0
        self._series.calibration[:] = 0

    def _new_method(self, first_move: float) -> Method:
        self._first_move = first_move
        return self._method_type(self._setup, first_move)

    def continue_evidence_of(self, other: "Filter") -> None:
        """Go on with another filter's running evidence. Not public."""
        self._series.counters["log_evidence"] = other._series.counters["log_evidence"]

    def save(self) -> State:
        """The whole state, as named arrays and numbers. Not public."""
        return {
            "first_move": self._first_move,
            **self._series.save(),
            **nest("repeats", self._repeats.save() if self._repeats else {}),
            **nest("method", self._method.save() if self._method else {}),
        }

    def load(self, state: State) -> None:
        """Go on from what a filter with the same options saved. Not public."""
        state = with_added_factors(state, self._setup)
        self._first_move, self._method = read_float(state, "first_move"), None
        self._series.load(state)
        if self._repeats and (repeats := unnest("repeats", state)):
            self._repeats.load(repeats)
        elif self._repeats:
            self._repeats.assume_scale(abs(self._first_move))
        if self._first_move:
            self._method = self._new_method(self._first_move)
            self._method.load(unnest("method", state))


def as_doubles(name: str, numbers: ArrayLike) -> Doubles:
    try:
        return np.array(numbers, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as problem:
        raise UsageError(f"{name} must be numbers: {problem}") from None

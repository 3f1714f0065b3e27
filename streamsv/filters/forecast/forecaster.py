"""For each observation: score it against the last forecast, make the next, and check both."""

import math
from collections.abc import Sequence

import numpy as np

from streamsv.filters.forecast import discrete, horizon_risk, multi_step, predictive, self_check
from streamsv.filters.forecast.calibration import add_outcome, correct_tail, is_breach
from streamsv.filters.forecast.horizon_risk import MAX_VARIANCE_OF_H, sd_and_noise_share
from streamsv.filters.forecast.multi_step import DRIFT, MU, NU, PHI, POINT_ESTIMATES, SIGMA
from streamsv.filters.results import Rows
from streamsv.filters.series_state import SeriesState, accumulate
from streamsv.models.base import Model
from streamsv.models.market import ABSENT
from streamsv.numerics.arrays import Doubles, Struct, Structs
from streamsv.numerics.jit import inlined, kernel, kernel_with_gil

_JUMP_SDS = 6.0
_JUMP_TICKS = 1.5  # on top of those, since rounding alone can add a tick
_WARM_UP_MOVES = 20
_SDS_IN_90_PERCENT = 3.29


# What the kernel needs of the model. It is one array, since each argument adds to a call's cost.
_SWITCHES = ("corrects_tail", "keeps_zeros", "restarts")
_MODEL = np.dtype(
    [
        ("columns", "i8", len(POINT_ESTIMATES)),  # of those parameters in a row, or -1 if absent
        ("absent", "f8", len(POINT_ESTIMATES)),  # the values that absent ones take
        *((name, "?") for name in _SWITCHES),
    ],
    align=True,
)


class Forecaster:
    """Fills in the forecasts of a model's rows, once a method has written their posteriors."""

    def __init__(self, model: Model, levels: Sequence[float]) -> None:
        self._risks = np.round(1 - np.array(levels, float), 12)  # So that 0.99 gives just 0.01.
        names = model.parameter_names
        columns = [names.index(name) if name in names else -1 for name in POINT_ESTIMATES]
        absent = [ABSENT.get(name, 0.0) for name in POINT_ESTIMATES]
        self._model = np.array([(columns, absent, *(getattr(model, n) for n in _SWITCHES))], _MODEL)

    def finish(self, returns: Doubles, rows: Rows, state: SeriesState, series: int = 0) -> int:
        """Fill in the rows and accumulate them in `state`.

        Returns 0, or the number of rows after which it stopped for the filter to restart.
        """
        last = state.last
        return _finish(
            self._model, self._risks, returns, rows.support, rows.horizons, rows.tails,
            rows.context, rows.posterior, rows.parameters, rows.forecast,
            last.context, last.posterior, last.parameters, last.forecast,
            state.counters, state.calibration, state.checks, series,
        )  # fmt: skip


@kernel_with_gil
def _finish(
    models: Structs,
    risks: Doubles,
    returns: Doubles,
    supports: Structs,
    horizons: Structs,
    tails: Structs,
    contexts: Structs,
    posteriors: Structs,
    parameters: Structs,
    forecasts: Structs,
    last_contexts: Structs,
    last_posteriors: Structs,
    last_parameters: Structs,
    last_forecasts: Structs,
    all_counters: Structs,
    calibrations: Structs,
    checks: Structs,
    series: int,
) -> int:
    model, columns, restart = models[0], models[0].columns, 0
    counters, calibration, check = all_counters[series], calibrations[series], checks[series]
    previous, estimates = last_posteriors[series], model.absent.copy()
    _read_point_estimates(previous, last_parameters[series], columns, estimates)
    mixture = np.empty((2, predictive.NODES))
    for t in range(returns.size):
        context, posterior, forecast = contexts[t], posteriors[t], forecasts[t]
        value, support = returns[t], supports[t]

        # The first move says nothing of the forecasts, nor does a stale price that had no chance.
        variance, forecast.pit, forecast.jump = 0.0, 0.5, False
        if counters.has_moved and context.closure_variance and not context.is_stale:
            _score_closure(value, support, context, mixture, posterior, forecast)
            add_outcome(forecast.pit, posterior.log_score, calibration)
        elif counters.has_moved and (context.stale_chance or not context.is_stale):
            low, high, variance = _score(
                value, support, context, previous, estimates, mixture, forecast
            )
            _calibrate(
                low, high, support, context, model.corrects_tail, posterior, forecast, calibration
            )
        counters.has_moved = counters.has_moved or not context.is_stale

        _read_point_estimates(posterior, parameters[t], columns, estimates)
        if not posterior.next_variance:
            _derive_prediction(estimates, posterior)
        mu_variance = _variance_of(parameters[t], columns[MU])
        drift_variance = _variance_of(parameters[t], columns[DRIFT])
        for index in range(horizons.shape[1] - 1, -1, -1):  # The first horizon's results stay.
            horizon = horizons[t, index]
            log_variance, variance_of_log, correlation = multi_step.summed_variance(
                horizon, posterior, estimates, mu_variance
            )
            near = (log_variance, variance_of_log, correlation, drift_variance)
            forecast.var99, forecast.es99 = horizon_risk.forecast(
                near, horizon, support, estimates, calibration, mixture, risks, tails[t, index]
            )
            forecast.volatility = horizon.volatility

        alarm = self_check.NO_ALARM
        # A night's forecast is not the filter's, which starting again would not mend.
        if (variance or not context.is_stale) and not context.closure_variance:
            coming = _predicted_variance(posterior, context.interval_business_time, 0.0)
            outcome = (value, variance, coming, support.bounce)
            alarm = self_check.observe(
                check, outcome, is_breach(forecast.pit), context, model.restarts
            )
        if not (model.keeps_zeros or alarm or context.is_missing):
            alarm = self_check.count_zeros(check, value)
        forecast.unreliable, forecast.alarm = check.cause > 0, alarm
        posterior.warming_up = model.restarts and check.moves < _WARM_UP_MOVES
        if alarm and model.restarts:
            restart = t + 1
            break
        previous = posterior
    rows = (contexts, posteriors, parameters, forecasts)
    last = (last_contexts, last_posteriors, last_parameters, last_forecasts)
    accumulate(restart or returns.size, rows, last, all_counters, series)
    return restart


@kernel
def _read_point_estimates(
    posterior: Struct, parameters: Structs, columns: Doubles, estimates: Doubles
) -> None:
    estimates[MU] = posterior.level  # It stands for a basket's member, which has no mu.
    for index in range(estimates.size):
        if columns[index] >= 0:
            summary = parameters[columns[index]]
            # The means of mu and nu are set by long tails that say little of returns.
            estimates[index] = summary.q50 if index in (MU, NU) else summary.mean


@inlined
def _variance_of(parameters: Structs, column: int) -> float:
    """From the quantiles, since a long tail can set the sd. It is 0 for an absent parameter."""
    if column < 0:
        return 0.0
    return float(((parameters[column].q95 - parameters[column].q05) / _SDS_IN_90_PERCENT) ** 2)


@kernel
def _derive_prediction(estimates: Doubles, posterior: Struct) -> None:
    """Without leverage, the posterior of h is all that the next step depends on."""
    posterior.next_mean = estimates[MU] + estimates[PHI] * (posterior.state_mean - estimates[MU])
    posterior.next_variance = (estimates[PHI] * posterior.state_sd) ** 2 + estimates[SIGMA] ** 2
    posterior.level = estimates[MU]


@inlined
def _predicted_variance(posterior: Struct, business_time: float, noise_variance: float) -> float:
    """Of the next fresh price's move, as it is published: with no limit on the variance of h."""
    log_variance = posterior.next_mean + posterior.next_variance / 2
    return sd_and_noise_share(log_variance, business_time, noise_variance)[0] ** 2


@kernel
def _score(
    value: float,
    support: Struct,
    context: Struct,
    previous: Struct,
    estimates: Doubles,
    mixture: Doubles,
    forecast: Struct,
) -> tuple[float, float, float]:
    """Flag a jump. Gives the forecast's chances of a lower return and of one no higher, and its
    variance."""
    variance_of_h, nu = min(previous.next_variance, MAX_VARIANCE_OF_H), estimates[NU]
    sd, noise_share = sd_and_noise_share(
        previous.next_mean + variance_of_h / 2, context.business_time, context.noise_variance
    )
    step, stale = support.step_up, context.stale_chance
    value = support.value if step else value
    drift = estimates[DRIFT] * math.sqrt(context.elapsed)
    predictive.fill_mixture(variance_of_h, 0.0, drift, noise_share, mixture)
    variance = _predicted_variance(previous, context.business_time, context.noise_variance)
    low, high = _chances(value - context.noise_mean, sd, nu, support, mixture, forecast)
    if step:
        variance += discrete.rounding_variance(step, sd)
    low = (1 - stale) * low + stale * (value > 0)
    high = (1 - stale) * high + stale * (value >= 0)
    return low, high, (1 - stale) * variance + support.bounce_variance


@kernel
def _score_closure(
    value: float,
    support: Struct,
    context: Struct,
    mixture: Doubles,
    posterior: Struct,
    forecast: Struct,
) -> None:
    """Score a night by the forecast that was published for it."""
    sd, nu = math.sqrt(context.closure_variance), context.closure_nu
    predictive.fill_mixture(context.closure_variance_of_log, 0.0, 0.0, 0.0, mixture)
    low, high = _chances(value, sd, nu, support, mixture, forecast)
    forecast.pit = low + support.draw * (high - low)
    if context.cell_width and high > low:
        posterior.log_score = math.log((high - low) / context.cell_width)
    else:
        density = predictive.density(_in_sds(value, sd), nu, mixture)
        posterior.log_score = math.log(max(density, 1e-300)) - math.log(sd)


@inlined
def _in_sds(value: float, sd: float) -> float:
    return min(max(value / sd, -1e30), 1e30)


@kernel
def _chances(
    surprise: float, sd: float, nu: float, support: Struct, mixture: Doubles, forecast: Struct
) -> tuple[float, float]:
    """Flag a jump. Gives a fresh price's chances of a lower return, and of one no higher."""
    error, step = _in_sds(surprise, sd), support.step_up / sd
    forecast.jump = abs(error) > _JUMP_SDS + _JUMP_TICKS * step
    if not step:
        chance = predictive.chance_below(error, nu, mixture)
        return chance, chance
    low = discrete.mean_chance_below(error - support.step_down / sd, error, nu, mixture)
    return low, max(discrete.mean_chance_below(error, error + step, nu, mixture), low)


@kernel
def _calibrate(
    low: float,
    high: float,
    support: Struct,
    context: Struct,
    corrects_tail: bool,
    posterior: Struct,
    forecast: Struct,
    calibration: Struct,
) -> None:
    """Write the pit, complete the method's log score, and count both."""
    forecast.pit = low + support.draw * (high - low)
    if not context.is_stale:
        posterior.log_score += math.log1p(-context.stale_chance)
    if corrects_tail:
        forecast.pit, factor = correct_tail(low, high, support.draw, calibration)
        posterior.log_score += 0.0 if context.is_stale else math.log(factor)
    log_score = calibration.mean_log_score if context.is_stale else posterior.log_score
    add_outcome(forecast.pit, log_score, calibration)

"""Out-of-sample one-day forecasts by EWMA and three GARCH models. Nothing here uses streamsv."""

import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats
from scipy.signal import lfilter

from tests.support import range_garch
from tests.support.blocks import block_error
from tests.support.data import daily_file

RIVALS = {"ewma": "EWMA", "gjr": "GJR-GARCH-t", "egarch": "EGARCH-t"}
WARM_UP = 500
REFIT_EVERY = 250

_RISKMETRICS = 0.94
_PROCESSES = {"gjr": "GARCH", "egarch": "EGARCH"}
# Mean, omega, alpha, gamma, beta and nu for unit variance. They stand in for the previous
# parameters at the first fit, where the optimiser can also claim success at an absurd point.
_TYPICAL = {"gjr": (0, 0.025, 0.05, 0.05, 0.9, 8), "egarch": (0, 0, 0.1, 0, 0.95, 8)}


def returns_by_symbol(name):
    """Each symbol's log returns in a daily series, without the prices that have no logarithm."""
    return {
        symbol: rows["return"].to_numpy()
        if "return" in rows
        else np.diff(np.log(rows["price"][rows["price"] > 0]))
        for symbol, rows in pd.read_csv(daily_file(name)).groupby("symbol")
    }


def forecasts(returns, rivals=RIVALS):
    """`return`, and each rival's `_score` and `_var`, for the days after the warm-up."""
    returns = np.asarray(returns)
    table = {"return": returns[WARM_UP:]}
    for rival in rivals:
        pair = _ewma(returns) if rival == "ewma" else _refitted(returns, rival)
        table[f"{rival}_score"], table[f"{rival}_var"] = pair
    return pd.DataFrame(table, pd.RangeIndex(WARM_UP, len(returns), name="seq") + 1)


def forecasts_from_bars(bars, rivals=RIVALS):
    """The same from `open`, `high`, `low` and `close`, with the rival `gjr_range` as well."""
    returns, ranges = np.diff(np.log(bars["close"])), range_garch.range_variances(bars)
    scores, var = range_garch.refitted(returns, ranges, WARM_UP, REFIT_EVERY)
    return forecasts(returns, rivals).assign(gjr_range_score=scores, gjr_range_var=var)


def compare(records, rivals):
    """One symbol's records against `forecasts` of the same returns.

    A gain is in nats a day, and positive when the records win. It counts stale days at their
    score of 0, and `_live_gain` leaves them out. Breaches are shares of days.
    """
    assert len(records) == WARM_UP + len(rivals), "the records miss or add returns"
    scored = records.iloc[WARM_UP:]
    returns, scores = rivals["return"].to_numpy(), scored["log_score"].to_numpy()
    assert np.allclose(scored["return"], returns, rtol=0, atol=1e-9), "the returns differ"
    # A record's forecast is for the next return.
    var = records["forecast.var99"].to_numpy(float)[WARM_UP - 1 : -1]
    assert np.isfinite(var).all(), "a record has no forecast"
    stale = np.array(["stale" in flags for flags in scored["flags"]])
    result = {
        "days": len(returns),
        "stale": stale.sum(),
        "score": scores.mean(),
        "breaches": np.mean(returns < -var),
        "breaches_se": block_error(returns < -var),
    }
    for rival in (each.removesuffix("_score") for each in rivals if each.endswith("_score")):
        gains = scores - rivals[f"{rival}_score"].to_numpy()
        result[f"{rival}_gain"] = gains.mean()
        result[f"{rival}_se"] = block_error(gains)
        result[f"{rival}_live_gain"] = gains[~stale].mean()
        result[f"{rival}_breaches"] = np.mean(returns < -rivals[f"{rival}_var"].to_numpy())
    return result


def _smoothed(squares, start):
    """For each day, the RiskMetrics average of the days before it."""
    after, _ = lfilter([1 - _RISKMETRICS], [1, -_RISKMETRICS], squares, zi=[_RISKMETRICS * start])
    return np.r_[start, after[:-1]]


def _ewma(returns):
    sd = np.sqrt(_smoothed(returns**2, np.mean(returns[:WARM_UP] ** 2)))[WARM_UP:]
    return stats.norm.logpdf(returns[WARM_UP:], scale=sd), stats.norm.isf(0.01, scale=sd)


def _refitted(returns, rival):
    scores, var, params, unit = [], [], _TYPICAL[rival], returns[:WARM_UP].std()
    for known in range(WARM_UP, len(returns), REFIT_EVERY):
        last_unit, unit = unit, returns[:known].std()
        scaled = returns[: known + REFIT_EVERY] / unit
        model = arch_model(scaled[:known], vol=_PROCESSES[rival], o=1, dist="t", rescale=False)
        params = _fit(model, _rescaled(params, last_unit / unit, rival))
        mean, nu = params[0], params[-1]
        variance = _variances(model.volatility, params[1:-1], scaled - mean, known)
        predictive = stats.t(nu, unit * mean, unit * np.sqrt(variance * (nu - 2) / nu))
        scores.append(predictive.logpdf(returns[known : known + REFIT_EVERY]))
        var.append(-predictive.ppf(0.01))
    return np.concatenate(scores), np.concatenate(var)


def _rescaled(params, factor, rival):
    """The same model, for returns multiplied by `factor`."""
    mean, omega, alpha, gamma, beta, nu = params
    omega = omega * factor**2 if rival == "gjr" else omega + (1 - beta) * np.log(factor**2)
    return np.array([mean * factor, omega, alpha, gamma, beta, nu])


def _fit(model, previous):
    """The likeliest of a fresh fit, a fit from the previous parameters, and those themselves."""
    with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fits = [
            model.fit(disp="off", starting_values=start, options={"maxiter": 500})
            for start in (None, previous)
        ]
        candidates = [model.fix(previous), *(fit for fit in fits if fit.convergence_flag == 0)]
        best = max(candidates, key=lambda c: np.nan_to_num(c.loglikelihood, nan=-np.inf))
    return best.params.to_numpy()


def _variances(process, params, residuals, known):
    """One-day variances after the first `known` days, each from earlier residuals alone."""
    past = residuals[:known]
    # arch's own bounds, a million times either side of an EWMA, but blind to the future.
    bounds = np.outer(_smoothed(residuals**2, past.var()), [1e-6, 1e6])
    bounds = np.maximum(bounds, [past.var() / 1e8, 1 + np.max(past**2)])
    bounds[:known] = process.variance_bounds(past)
    variances = np.empty(len(residuals))
    process.compute_variance(params, residuals, variances, process.backcast(past), bounds)
    return variances[known:]

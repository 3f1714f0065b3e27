"""GJR-GARCH-t with the range in place of the squared return. Nothing here uses streamsv.

    v[t + 1] = omega + (alpha + gamma [r[t] < 0]) range[t] + beta v[t]

The range may be a biased measure of the variance, so alpha and beta are not tied to each other.
"""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.signal import lfilter
from scipy.special import betaln

_CLIP, _MEDIAN_DAYS = (0.03, 30), 60
# Mean, omega, the weights of the range after a rise and after a fall, beta and 1 / nu, for returns
# of unit variance.
_TYPICAL = (0, 0.02, 0.12, 0.18, 0.83, 0.15)
_BOUNDS = ((-1, 1), (1e-6, 5), (0, 5), (0, 5), (0, 0.999), (0.002, 0.48))


def range_variances(bars):
    """For each return, the night's squared plus Garman and Klass's (1980) variance of the day.

    Bad highs and lows, and holidays' stubs, are clipped against the median of the days before.
    """
    first, high, low, close = (np.log(bars[each]) for each in ("open", "high", "low", "close"))
    day = 0.5 * (high - low) ** 2 - (2 * np.log(2) - 1) * (close - first) ** 2
    whole = ((first - close.shift()) ** 2 + day).fillna(close.diff() ** 2)
    variances = pd.Series(whole.to_numpy()[1:]).clip(lower=0)
    median = variances.where(variances > 0).rolling(_MEDIAN_DAYS, 5).median().shift()
    return variances.clip(_CLIP[0] * median, _CLIP[1] * median).to_numpy()


def refitted(returns, ranges, warm_up, refit_every):
    """The log score and the 99% VaR of each day after the warm-up, from fits to earlier days."""
    scores, var, params = [], [], _TYPICAL
    for known in range(warm_up, len(returns), refit_every):
        unit, end = returns[:known].std(), known + refit_every
        scaled, measured = returns[:end] / unit, ranges[:end] / unit**2
        params = fit(scaled[:known], measured[:known], params)
        mean, nu = params[0], 1 / params[-1]
        variances = _variances(params, scaled, measured)[known:]
        predictive = stats.t(nu, unit * mean, unit * np.sqrt(variances * (nu - 2) / nu))
        scores.append(predictive.logpdf(returns[known:end]))
        var.append(-predictive.ppf(0.01))
    return np.concatenate(scores), np.concatenate(var)


def fit(returns, ranges, previous=_TYPICAL):
    """The likelier of a fresh fit and one from the previous parameters, for about unit variance."""
    fits = [
        optimize.minimize(_loss, start, (returns, ranges), "L-BFGS-B", bounds=_BOUNDS, tol=1e-12)
        for start in (_TYPICAL, previous)
    ]
    return min(fits, key=lambda each: each.fun).x


def _variances(params, returns, ranges):
    """Each day's, from the days before it."""
    mean, omega, after_rise, after_fall, beta, _ = params
    # By the sign of the return and not of the residual, so the likelihood is smooth in the mean.
    news = omega + np.where(returns < 0, after_fall, after_rise) * ranges
    start = np.mean((returns[:_MEDIAN_DAYS] - mean) ** 2)
    return lfilter([1], [1, -beta], np.r_[start, news[:-1]])


def _loss(params, returns, ranges):
    nu = 1 / params[-1]
    spreads = (nu - 2) * _variances(params, returns, ranges)
    tails = (nu + 1) * np.log1p((returns - params[0]) ** 2 / spreads)
    return betaln(nu / 2, 0.5) + np.mean(np.log(spreads) + tails) / 2

"""`sv` with what real returns add to it. docs/models.md gives the reasons.

    y[t] = exp(h[t] / 2) (drift + sqrt(tau[t]) e[t])
    h[t] = mu + fast[t] + slow[t] + long[t] + jump[t]

tau is inverse gamma, so that the error is a Student t of unit variance with nu degrees of freedom.
Each factor of h is an autoregression, and rho correlates e[t] with the next shock of the fast one.
Each model is a choice of these parts: t errors (NU), leverage (RHO), a drift (DRIFT), the slow
factor (SLOW_FACTOR), and the long factor with jumps and ranges (JUMPS_AND_RANGES).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from streamsv.models.base import Model, Parameter
from streamsv.models.priors import (
    POSITIVE,
    UNBOUNDED,
    Beta,
    Exponential,
    Fixed,
    InverseGamma,
    LogUniform,
    Normal,
    Prior,
    Uniform,
)
from streamsv.models.sv import PHI, SV, autoregress
from streamsv.numerics.arrays import Doubles

ABSENT = {
    "nu": 1e7,
    "rho": 0.0,
    "drift": 0.0,
    "phi_slow": 1.0,
    "sigma_slow": 0.0,
    "sigma_long": 0.0,
    "jump_size": 0.0,
    "range_noise": 1.0,
}
"""The value at which each part has no effect."""

NU = Parameter("nu", (2, math.inf), computable=(2.01, ABSENT["nu"]), typical=10.0)
RHO = Parameter("rho", (-1, 1), computable=(-0.9999, 0.9999), typical=-0.5)
DRIFT = Parameter("drift", UNBOUNDED, computable=(-5, 5), typical=0.0)
PHI_SLOW = Parameter("phi_slow", (-1, 1), computable=PHI.computable, typical=0.999)
SIGMA_SLOW = Parameter("sigma_slow", POSITIVE, computable=(0, 20), typical=0.03)
SLOW_FACTOR = (PHI_SLOW, SIGMA_SLOW)
SIGMA_LONG = Parameter("sigma_long", POSITIVE, computable=(0, 20), typical=0.0)
JUMP_SIZE = Parameter("jump_size", POSITIVE, computable=(0, 2), typical=0.0)
RANGE_NOISE = Parameter("range_noise", POSITIVE, computable=(0.05, 100), typical=0.8)
JUMPS_AND_RANGES = (SIGMA_LONG, JUMP_SIZE, RANGE_NOISE)

# The constants below were chosen by the forecasts on the tuning series of benchmarks/rivals.py.

PHI_LONG = {False: 0.9995, True: 0.9998}
"""By the day and by the minute. The history that a filter keeps is too short to learn it."""

# A return of z predicted sds is a shock of size L = log(1 + (z / SHOCK_SDS)^4) / 2. It adds a
# normal draw to h, whose mean is the rise `jump_size` L and whose variance is JUMP_DISPERSION times
# that. The draw is so uncertain that the next returns soon confirm it or undo it.
SHOCK_SDS, LARGEST_SHOCK_SDS = 3.0, 300.0
JUMP_DISPERSION = 2.5
# The jump factor takes most of a small rise. A broken peg lasts, so the slow factor takes the share
# rise / (rise + HALF_LASTING_RISE) of the mean and of the variance.
HALF_LASTING_RISE = 3.0
PHI_JUMP = 0.9  # By the observation, so that a jump outlasts a bar of any length.
# The rest of a return is a gap that trading did not follow, as in a split.
MOST_SHOCK_IN_RANGES = 2.0
# Where volatility jumps, so can the price: a return may be a Cauchy draw on a scale of so many sds.
OUTLIER_CHANCE, OUTLIER_SCALE = 1e-4, 10.0

# A range spans its own return, which therefore has this weight in it beside the variance.
RETURN_WEIGHT = 0.35
# The bias of the log of a squared range: about 1 for a Brownian path, and less for few trades.
BIAS_MEAN, BIAS_SD, PHI_BIAS = 0.5, 0.8, 0.9998
# The error of that log is normal with the sd `range_noise`, but for two kinds of range. A thin
# bar's is lower, with a multiple of the variance. A bad one is a Cauchy draw.
THIN_RANGE_CHANCE, THIN_RANGE_MEAN, THIN_RANGE_VARIANCE = 0.2, -1.0, 3.0
BAD_RANGE_CHANCE, BAD_RANGE_SCALE = 0.005, 4.0

_PRIORS: dict[str, Prior] = {
    "nu": Exponential(0.1),
    "rho": Beta(4, 4),
    "drift": Normal(0, 0.05),
    "phi_slow": Fixed(0.999),
    "sigma_slow": InverseGamma(2.5, 0.0015),
    "sigma_long": Fixed(0.02),
    "jump_size": Uniform(0.2, 0.6),
    "range_noise": LogUniform(0.3, 4),
}

_DAILY_PRIORS: dict[str, Prior] = _PRIORS | {
    "sigma": InverseGamma(2.5, 0.06),
    "phi_slow": Fixed(0.995),  # Learning it gains nothing, even from decades.
    "sigma_slow": InverseGamma(2.5, 0.005),
}

# By the minute.
_INTRADAY_PRIORS: dict[str, Prior] = _PRIORS | {
    "phi": Beta(20, 1.5),
    "sigma": InverseGamma(1.0, 0.01),
    # Bursts and stray prints would drive nu to 2, where the variance says little of the returns.
    "nu": Uniform(4, 60),
    "drift": Fixed(0.0),
    "phi_slow": Beta(600, 3),
    "sigma_slow": InverseGamma(1.5, 0.003),
    "sigma_long": Fixed(0.012),
}

ONE_FACTOR = ("mu", "phi", "sigma", "nu", "rho")
"""A user who fixes all of these has given a whole model, to which `market` adds nothing."""


def by_name(names: Sequence[str], values: Doubles) -> dict[str, Doubles]:
    """The values of all parameters of the family, whichever of them a model has."""
    absent = {name: np.full_like(values[0], value) for name, value in ABSENT.items()}
    return absent | dict(zip(names, values, strict=True))


def _default_priors(added: Mapping[str, Prior], first_return: float) -> dict[str, Prior]:
    return {**SV.default_priors(first_return), **added}


def _implied_priors(is_intraday: bool, chosen: Mapping[str, Prior]) -> dict[str, Prior]:
    if not all(isinstance(chosen.get(name), Fixed) for name in ONE_FACTOR):
        return {}
    slow: dict[str, Prior] = (
        {"phi_slow": Fixed(0.999)} if is_intraday else {"sigma_slow": Fixed(0.0)}
    )
    return slow | {each.name: Fixed(each.typical) for each in JUMPS_AND_RANGES}


def _likelihood_coordinates(
    names: Sequence[str], values: Doubles, origin: float, is_level_slow: bool = True
) -> Doubles:
    """Stored history is in these coordinates, so those of a parameter must not change."""
    rows = dict(zip(names, values, strict=True))
    level, rows["phi"], rows["sigma"] = SV.likelihood_coordinates(values[:3], origin)
    if "nu" in rows:
        rows["nu"] = np.log((rows["nu"] - 1) / (rows["nu"] + 5))
    if "sigma_slow" in rows:
        slow = np.stack([rows["mu"], rows["phi_slow"], rows["sigma_slow"]])
        slow_level, rows["phi_slow"], rows["sigma_slow"] = SV.likelihood_coordinates(slow, origin)
        level = slow_level if is_level_slow else level
    if "range_noise" in rows:
        rows["range_noise"] = np.log(rows["range_noise"])
    return np.stack(list((rows | {"mu": level}).values()))


def _simulate(
    names: Sequence[str], values: Doubles, rng: np.random.Generator, block: int
) -> Iterator[tuple[Doubles, Doubles]]:
    given = by_name(names, values)
    mu, phi, sigma, nu, rho, drift = (
        float(given[name]) for name in ("mu", "phi", "sigma", "nu", "rho", "drift")
    )
    deviation = rng.standard_normal() * sigma / math.sqrt(1 - phi * phi)
    slow_factor = SV.simulate(np.array([mu, given["phi_slow"], given["sigma_slow"]]), rng, block)
    long_factor = SV.simulate(np.array([0.0, PHI_LONG[False], given["sigma_long"]]), rng, block)
    levels = (states for _, states in slow_factor) if given["sigma_slow"] else repeat(mu)
    jumps = np.zeros((2, 1))  # What shocks have added to the jump factor, and to the slow one.
    for level in levels:
        own_shocks, errors = rng.standard_normal((2, block))
        shocks = sigma * (rho * errors + math.sqrt(1 - rho * rho) * own_shocks)
        following = autoregress(deviation, phi, shocks)
        states = level + np.r_[deviation, following[:-1]]
        deviation = float(following[-1])
        errors *= np.sqrt((nu - 2) / rng.chisquare(nu, block))
        if given["sigma_long"]:
            states += next(long_factor)[1]
        if given["jump_size"]:
            # No filter predicts here, so a shock is measured in true sds.
            rises = given["jump_size"] * np.log1p((errors / SHOCK_SDS) ** 4) / 2
            lasting = rises**2 / (rises + HALF_LASTING_RISE)
            means = np.array([rises - lasting, lasting])
            draws = rng.normal(means, np.sqrt(JUMP_DISPERSION * means))
            ends, persistences = jumps[:, -1], (PHI_JUMP, float(given["phi_slow"]))
            jumps = np.array(list(map(autoregress, ends, persistences, draws)))
            states += np.c_[ends, jumps[:, :-1]].sum(axis=0)
        yield np.exp(states / 2) * (drift + errors), states


def variant(name: str, parts: Sequence[Parameter], priors: Mapping[str, Prior] = _PRIORS) -> Model:
    """`sv` with any choice of the parts. Each parameter of a part brings the others with it.

    >>> variant("sv-t-slow", (NU, SIGMA_SLOW)).parameter_names
    ('mu', 'phi', 'sigma', 'nu', 'phi_slow', 'sigma_slow')
    """
    for group in (SLOW_FACTOR, JUMPS_AND_RANGES):
        if not set(parts).isdisjoint(group):
            parts = (*(each for each in parts if each not in group), *group)
    parameters = (*SV.parameters, *parts)
    names = [each.name for each in parameters]
    return Model(
        name=name,
        parameters=parameters,
        default_priors=partial(_default_priors, priors),
        likelihood_coordinates=partial(_likelihood_coordinates, names),
        simulate=partial(_simulate, names),
        methods_of="market",
        inner_filter="student-t",
        has_forecast=True,
    )


def for_real_prices(model: Model) -> Model:
    """With the defences against bad prints, repeated prices and its own errors."""
    return replace(
        model,
        cleans_ticks=True,
        keeps_zeros=True,
        explains_repeats=True,
        corrects_tail=True,
        restarts=True,
    )


SV_T = variant("sv-t", (NU,))
SV_LEVERAGE = variant("sv-leverage", (RHO,))

_PARTS = (NU, RHO, DRIFT, *SLOW_FACTOR, *JUMPS_AND_RANGES)
_DAILY = for_real_prices(variant("market", _PARTS, _DAILY_PRIORS))
MARKET = replace(
    _DAILY,
    # Unless it is given more, the simulator has one factor.
    parameters=tuple(replace(p, typical=0.0) if p == SIGMA_SLOW else p for p in _DAILY.parameters),
    implied_priors=partial(_implied_priors, False),
    likelihood_coordinates=partial(
        _likelihood_coordinates, _DAILY.parameter_names, is_level_slow=False
    ),
    intraday=replace(
        for_real_prices(variant("market", _PARTS, _INTRADAY_PRIORS)),
        implied_priors=partial(_implied_priors, True),
        is_intraday=True,
    ),
)

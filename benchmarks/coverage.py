"""Prints how often the 90% bands of `market` cover the truth, on series simulated from it.

Each series has its own parameters, which are drawn from the default priors. The prior of mu is all
but flat, so mu is drawn around a usual level instead.
"""

import numpy as np

from streamsv.filters.factory import FilterSpec
from streamsv.models.market import MARKET
from streamsv.models.priors import Fixed, Normal
from streamsv.numerics.arrays import Doubles
from tests.support.exact_jumps import Market, Step

SERIES, LENGTH = 300, 1000
_WARM_UP = 100
_PREDICTING_PARTICLES = 300

# Whether the series are intraday, whether they have ranges, and their usual mu.
CASES = {
    "Daily, with ranges": (False, True, -9.0),
    "Daily closes": (False, False, -9.0),
    "Intraday, with ranges": (True, True, -15.0),
}


def draw_parameters(is_intraday: bool, mu: float) -> dict[str, Doubles]:
    """A column of values for each parameter."""
    model, rng = (is_intraday and MARKET.intraday) or MARKET, np.random.default_rng(0)
    priors = {**model.default_priors(1.0), "mu": Normal(mu, 1)}
    columns = {}
    for parameter in model.parameters:
        prior, levels = priors[parameter.name], rng.random((SERIES, 1))
        columns[parameter.name] = (
            np.full_like(levels, prior.value)
            if isinstance(prior, Fixed)
            else prior.quantile(levels, prior.support(parameter.allowed))
        )
    return columns


def coverage(is_intraday: bool, has_ranges: bool, mu: float) -> dict[str, Doubles]:
    """For each series, the share of the time that the state is covered, and whether each learned
    parameter is covered at the end."""
    truth = draw_parameters(is_intraday, mu)
    simulated = Market(**truth, is_intraday=is_intraday).simulate(
        [Step()] * LENGTH, has_ranges, SERIES, _PREDICTING_PARTICLES
    )
    learned = [name for name, column in truth.items() if column.std() > 1e-9]
    if not has_ranges:
        learned.remove("range_noise")
    covered = {name: np.empty(SERIES) for name in ("state", *learned)}
    for index, (returns, ranges, states) in enumerate(zip(*simulated, strict=True)):
        f = FilterSpec.from_options(seed=index).build("", is_intraday)
        table = f.advance(returns, np.ones(LENGTH), ranges=ranges).columns()
        volatility = np.exp(states / 2)
        is_inside = (table["volatility_q05"] < volatility) & (volatility < table["volatility_q95"])
        covered["state"][index] = is_inside[_WARM_UP:].mean()
        for name in learned:
            low, high = table[f"{name}_q05"][-1], table[f"{name}_q95"][-1]
            covered[name][index] = low < truth[name][index, 0] < high
    return covered


def _cell(shares: Doubles | None) -> str:
    if shares is None:
        return ""
    return f"{100 * shares.mean():.1f} ± {100 * shares.std(ddof=1) / np.sqrt(shares.size):.1f}"


if __name__ == "__main__":
    results = [coverage(*case) for case in CASES.values()]
    print(f"\nPercent covered, with its standard error, in {SERIES} series of {LENGTH:,} returns.")
    print(f"\n| | {' | '.join(CASES)} |\n|---|{'---|' * len(CASES)}")
    for name in ("state", *MARKET.parameter_names):
        if any(name in each for each in results):
            print(f"| {name} | {' | '.join(_cell(each.get(name)) for each in results)} |")

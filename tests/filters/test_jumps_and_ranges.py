"""The whole of `market` against a large particle filter.

Posterior means must be within 0.3 sd of the exact ones. For the state, that is the limit at every
observation from a shock on, and half of it is the limit of the RMS error. The particles' own error,
about 0.02 sd, counts against both.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from streamsv.filters.factory import FilterSpec
from streamsv.filters.layouts import ObservationContext
from tests.support.exact_jumps import Market, Step
from tests.support.exact_market import undo_tail_correction
from tests.support.monte_carlo import assert_centred_on

DAILY = {
    **{"mu": -9, "phi": 0.93, "sigma": 0.2, "nu": 10, "rho": -0.5, "drift": 0.05},
    **{"phi_slow": 0.995, "sigma_slow": 0.05, "sigma_long": 0.02},
    **{"jump_size": 0.5, "range_noise": 0.7},
}
INTRADAY = DAILY | {
    **{"mu": -14, "phi": 0.9, "nu": 7, "rho": -0.3, "drift": 0},
    **{"phi_slow": 0.99, "sigma_slow": 0.06, "sigma_long": 0.012},
}
COUNT, SHOCK = 130, 80

with_and_without_ranges = pytest.mark.parametrize(
    "has_ranges", [False, True], ids=["closes", "ranges"]
)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def uneven_steps(count):
    """With a time of day, and noise."""
    rng = np.random.default_rng(1)
    elapsed = rng.choice([0.25, 1, 1.7, 10], count, p=[0.5, 0.3, 0.17, 0.03])
    business_time = elapsed * np.exp(np.cos(np.arange(count) / 30))
    noise = 0.5 * np.exp(INTRADAY["mu"]) * rng.uniform(0.1, 1, count)
    return list(map(Step, elapsed, business_time, noise))


def series(market, steps, has_ranges, event=None):
    """Returns and ranges from the model, but for the event at `SHOCK`."""
    returns, ranges, states = (each[0] for each in market.simulate(steps, has_ranges))
    sd = np.sqrt(np.exp(states[SHOCK]) * steps[SHOCK].business_time + steps[SHOCK].noise)
    if event == "jump":  # Volatility rises tenfold, and fades.
        growth = 10 ** (0.97 ** np.arange(len(steps) - SHOCK))
        returns[SHOCK:] *= growth
        ranges[SHOCK:] *= growth
        returns[SHOCK], ranges[SHOCK] = -15 * sd, 17 * sd * has_ranges
    elif event == "outlier":  # As in a split, the range is an ordinary one.
        returns[SHOCK] = -60 * sd
    return returns, ranges


def run(returns, ranges, steps, is_intraday=False, horizons=(1.0,), levels=(), **options):
    f = FilterSpec.from_options(**options).build("", is_intraday, horizons, levels=levels)
    contexts = [ObservationContext(span, weight, 0, noise) for span, weight, noise in steps]
    return f.advance(returns, np.array([step.elapsed for step in steps]), contexts, ranges=ranges)


@with_and_without_ranges
def test_the_reference_is_calibrated_on_its_own_simulations(has_ranges):
    """Its simulator draws what its filter weighs, so a slip in either would show here."""
    market, steps = Market(**INTRADAY, is_intraday=True, outlier_chance=0.02), uneven_steps(20)
    errors = []
    for seed, (returns, ranges, states) in enumerate(
        zip(*market.simulate(steps, has_ranges, series=150), strict=True)
    ):
        exact = market.start(1, 1000, seed).filter(returns, ranges, steps)
        errors.append((states - exact.mean[0]) / exact.sd[0])
    assert_centred_on(0, np.mean(errors, axis=1))
    assert_centred_on(1, np.mean(np.square(errors), axis=1))


# Just after a shock the posterior is wide and skewed, and the factors are taken to be normal.
MISSES = {
    (False, True, "jump"): "for six observations, the mean is 0.3 to 0.6 sd too low",
    (True, True, "jump"): "for six observations, the mean is up to 0.84 sd too low",
    (True, False, "outlier"): "the mean is within 0.15 sd, but the sd is up to 16% too small",
}


@pytest.mark.parametrize("event", ["ordinary", "jump", "outlier"])
@with_and_without_ranges
@pytest.mark.parametrize("is_intraday", [False, True], ids=["daily", "intraday"])
def test_the_state_and_the_scores_are_exact_at_known_parameters(
    is_intraday, has_ranges, event, request
):
    if reason := MISSES.get((is_intraday, has_ranges, event)):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    values = INTRADAY if is_intraday else DAILY
    steps = uneven_steps(COUNT) if is_intraday else [Step()] * COUNT
    market = Market(**values, is_intraday=is_intraday)
    returns, ranges = series(market, steps, has_ranges, event)
    mean, sd, scores = (each[0] for each in market.start(1, 30_000).filter(returns, ranges, steps))
    rows = run(returns, ranges, steps, is_intraday, fix=values)

    errors = (rows.posterior["state_mean"] - mean) / sd
    assert rms(errors) < 0.15
    assert np.abs(errors[SHOCK:]).max() < 0.3
    assert rms(rows.posterior["state_sd"] / sd - 1) < 0.05
    own_scores = rows.posterior["log_score"] - undo_tail_correction(rows.forecast["pit"])[1]
    assert rms(own_scores - scores) < 0.05
    assert own_scores.sum() == pytest.approx(scores.sum(), abs=1)


@pytest.mark.long
def test_the_posterior_of_two_parameters_matches_a_grid_of_particle_filters():
    """Both weigh parameters by the predictive density of the returns alone.

    The series is short, as the particles' error in a log-likelihood grows with its length.
    """
    values, steps = DAILY | {"sigma": 0.45}, [Step()] * 200
    returns, ranges = series(Market(**values), steps, has_ranges=True)
    # The cells are even in the logarithms, and those of `range_noise` fill its prior.
    sigmas, noises = np.meshgrid(np.geomspace(0.09, 0.9, 9), np.geomspace(0.3, 4, 13)[1::2])
    cells = {"sigma": sigmas.ravel(), "range_noise": noises.ravel()}
    grid = Market(**values | {name: each[:, None] for name, each in cells.items()})
    scores = grid.start(sigmas.size, 12_000).filter(returns, ranges, steps).log_score.sum(axis=1)
    variances = cells["sigma"] ** 2
    log_prior = stats.invgamma.logpdf(variances, 2.5, scale=0.06) + np.log(variances)
    weights = special.softmax(scores + log_prior)

    fix = {name: value for name, value in values.items() if name not in cells}
    for seed in range(5):
        table = run(returns, ranges, steps, fix=fix, seed=seed).columns()
        for name, points in cells.items():
            mean = weights @ points
            sd = np.sqrt(weights @ (points - mean) ** 2)
            assert table[f"{name}_mean"][-1] == pytest.approx(mean, abs=0.3 * sd), name
            assert 0.8 < table[f"{name}_sd"][-1] / sd < 1.25, name


@pytest.mark.long
@pytest.mark.parametrize(
    ("has_ranges", "event"),
    [
        (False, "ordinary"),
        pytest.param(
            True,
            "jump",
            marks=pytest.mark.xfail(
                reason="a forecast is 21% too low", raises=AssertionError, strict=True
            ),
        ),
    ],
    ids=["calm", "after a jump"],
)
def test_longer_forecasts_match_simulated_paths(has_ranges, event):
    """Within 10%, of which the paths' own error takes up to 3%.

    Forecasts leave outliers out, as a Cauchy has no variance. Even so, a few bursts would set the
    variance of the paths, so it is compared with the top thousandth winsorized.
    """
    market, steps = Market(**DAILY), [Step()] * (SHOCK + 1)
    returns, ranges = series(market, steps, has_ranges, event)
    horizons, levels = (10, 60), np.array([0.9, 0.975])
    rows = run(returns, ranges, steps, horizons=horizons, levels=levels, fix=DAILY)
    posterior = market.start(1, 30_000)
    posterior.filter(returns, ranges, steps)
    posterior.market = replace(market, outlier_chance=0)
    paths = posterior.paths(6000, [Step()] * max(horizons), has_ranges, size=150)

    # The model's own chances of the losses that are published at those levels.
    own_levels = levels / 0.99 * (1 - undo_tail_correction(rows.forecast["pit"])[2][-1])
    for index, horizon in enumerate(horizons):
        totals = paths.returns[:, :horizon].sum(axis=1)
        variances = np.exp(paths.states[:, :horizon]).sum(axis=1)
        volatility = np.sqrt(np.minimum(variances, np.quantile(variances, 0.999)).mean())
        assert rows.horizons["volatility"][-1, index] == pytest.approx(volatility, rel=0.1)
        tails = rows.tails[-1, index]
        assert tails["var"] == pytest.approx(np.quantile(-totals, own_levels), rel=0.1)
        assert tails["upper_var"][0] == pytest.approx(np.quantile(totals, levels[0]), rel=0.1)


def test_the_variance_of_a_step_settles_over_the_longest_horizons():
    """Every factor is stationary. The long one's variance of 0.4 may count twice, which is 10%."""
    steps, horizons = [Step()] * COUNT, np.array([1e4, 1e6])
    returns, ranges = series(Market(**DAILY), steps, has_ranges=False)
    rows = run(returns, ranges, steps, horizons=horizons, fix=DAILY | {"drift": 0})
    long, longest = rows.horizons["volatility"][-1] / np.sqrt(horizons)
    assert longest == pytest.approx(long, rel=0.15)

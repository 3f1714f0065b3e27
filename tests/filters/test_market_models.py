"""sv-t, sv-leverage and market against the exact answer.

At known parameters, the filtered mean must be within 0.05 sd and the sd within 5%, as RMS
errors, and the log-likelihood within a nat in 1,000 returns. Posterior means must be within
0.5 sd.
"""

from dataclasses import asdict
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import streamsv
from streamsv.filters.factory import FilterSpec
from streamsv.filters.layouts import ObservationContext
from streamsv.models import find_model
from tests.support import exact
from tests.support.data import demeaned_returns
from tests.support.exact_market import (
    NO_ADDITIONS,
    GridFilter,
    Truth,
    TwoFactors,
    undo_tail_correction,
)

COUNT = 2000
BASE = {"mu": -9, "phi": 0.98, "sigma": 0.15}
STOCK = BASE | {"nu": 8, "rho": -0.6, "drift": 0.05}

KNOWN = {
    "t": ("sv-t", BASE | {"nu": 8}),
    "t, small nu": ("sv-t", BASE | {"nu": 2.5}),
    "t, large sigma": ("sv-t", {"mu": -9, "phi": 0.9, "sigma": 0.7, "nu": 5}),
    "leverage": ("sv-leverage", BASE | {"rho": -0.6}),
    "leverage, strong": ("sv-leverage", BASE | {"rho": -0.9}),
    "leverage, large sigma": ("sv-leverage", {"mu": -9, "phi": 0.9, "sigma": 0.6, "rho": 0.7}),
    "market": ("market", STOCK),
    "market, small nu": ("market", STOCK | {"nu": 3}),
    "market, strong leverage": ("market", STOCK | {"rho": -0.9}),
    "market, large sigma": ("market", STOCK | {"phi": 0.9, "sigma": 0.6}),
    "market, large drift": ("market", STOCK | {"drift": 0.3}),
}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def run(model, returns, **options):
    """With the model's own log scores."""
    table = streamsv.create_filter(model=model, **options).update_many(returns)
    if model == "market":
        table["log_score"] -= undo_tail_correction(table["pit"])[1]
    return table


def assert_follows(table, mean, sd, log_scores, places=slice(None)):
    assert rms(((table["state_mean"] - mean) / sd)[places]) < 0.05
    assert rms((table["state_sd"] / sd - 1)[places]) < 0.05
    assert table["log_score"].sum() == pytest.approx(log_scores.sum(), abs=max(len(sd) / 1000, 1))


def test_the_grid_agrees_with_the_plain_one_and_with_particles():
    returns = Truth(**BASE).returns(200)
    plain = exact.grid_filter(returns, **BASE).log_likelihood[0, -1]
    assert GridFilter(returns, Truth(**BASE)).log_scores.sum() == pytest.approx(plain, abs=1e-3)

    values, ones = STOCK | {"phi": 0.9, "sigma": 0.5, "nu": 4, "rho": -0.8}, np.ones(100)
    returns = Truth(**values).returns(100)
    grid, particles = GridFilter(returns, Truth(**values)), 20_000
    mean, *_ = TwoFactors(**values, phi_slow=0, sigma_slow=0).particle_filter(
        returns, ones, ones, 0 * ones, particles
    )
    assert rms((mean - grid.mean) / grid.sd) < 3 / np.sqrt(particles)


@pytest.mark.parametrize("case", KNOWN)
def test_the_inner_filter_follows_the_grid_at_known_parameters(case):
    model, values = KNOWN[case]
    returns = Truth(**values).returns(COUNT)
    grid = GridFilter(returns, Truth(**values))
    assert_follows(run(model, returns, fix=values), grid.mean, grid.sd, grid.log_scores)


def with_crash(truth, size):
    """Return 200 is a fall of so many predicted sds."""
    returns = truth.returns(300)
    returns[200] = -size * GridFilter(returns[:200], truth).volatility([200])[0]
    return returns


@pytest.mark.parametrize(
    ("case", "size"), [("t", 50), ("leverage", 10), ("market", 15), ("market", 200)]
)
def test_it_follows_the_grid_through_a_crash(case, size):
    model, values = KNOWN[case]
    returns = with_crash(Truth(**values), size)
    table, grid = run(model, returns, fix=values), GridFilter(returns, Truth(**values))
    assert np.flatnonzero(table["jump"]).tolist() == [200]
    assert_follows(table, grid.mean, grid.sd, grid.log_scores, slice(200, None))


def test_market_scores_an_outlier_as_it_came_and_learns_nothing_of_its_parameters():
    smaller, larger = (run("market", with_crash(Truth(**STOCK), size)) for size in (200, 2000))
    # Far out, a Cauchy density falls as the square.
    fall = smaller["log_score"][200] - larger["log_score"][200]
    assert fall == pytest.approx(np.log(100), abs=0.1)
    for name in STOCK:
        before, after = larger[f"{name}_mean"][199:201]
        assert after == pytest.approx(before, abs=0.3 * larger[f"{name}_sd"][199]), name


@pytest.mark.parametrize("noise_ratio", [0.5, 3])
def test_the_intraday_form_follows_a_large_particle_filter(noise_ratio):
    truth, count = TwoFactors(-14, 0.9, 0.25, 6, -0.4, 0.05, 0.999, 0.03), 500
    rng = np.random.default_rng(1)
    elapsed = rng.choice([0.25, 1, 1.7, 10], count, p=[0.5, 0.3, 0.17, 0.03])
    business_time = elapsed * np.exp(np.cos(np.arange(count) / 30))
    noise = noise_ratio * np.exp(truth.mu) * rng.uniform(0.1, 1, count)
    expected = np.sqrt(noise) * rng.standard_normal(count)
    returns = truth.returns(elapsed, business_time, noise)
    contexts = list(map(ObservationContext, elapsed, business_time, expected, noise))
    f = FilterSpec.from_options(model="market", fix=asdict(truth)).build("", is_intraday=True)
    rows = f.advance(returns + expected, elapsed, contexts)
    own_pit, added, _ = undo_tail_correction(rows.forecast["pit"])
    table = {
        "state_mean": rows.posterior["state_mean"],
        "state_sd": rows.posterior["state_sd"],
        "log_score": rows.posterior["log_score"] - added,
    }
    # The particles' own error counts against the limits.
    mean, sd, log_scores, pit = truth.particle_filter(
        returns, elapsed, business_time, noise, 30_000
    )
    assert_follows(table, mean, sd, log_scores)
    assert rms((own_pit - pit)[1:]) < 0.005


@pytest.mark.parametrize(
    ("model", "name", "value", "points", "prior"),
    [
        ("sv-t", "nu", 5, 2 + np.geomspace(0.5, 60, 14), stats.expon(2, 10)),
        ("sv-leverage", "rho", -0.6, np.linspace(-0.9, 0.1, 14), stats.beta(4, 4, -1, 2)),
    ],
)
def test_the_posterior_matches_a_grid_of_parameters(model, name, value, points, prior):
    fix = {"mu": -9, "phi": 0.95}
    returns = Truth(**fix, sigma=0.3, **{name: value}).returns(600)
    cells = np.array(list(product(np.geomspace(0.1, 0.55, 12), points)))
    log_weights = np.array(
        [
            GridFilter(returns, Truth(**fix, sigma=sigma, **{name: other}), 1).log_scores.sum()
            for sigma, other in cells
        ]
    )
    log_weights += stats.invgamma.logpdf(cells[:, 0] ** 2, 2.5, scale=0.025)
    log_weights += 2 * np.log(cells[:, 0]) + prior.logpdf(cells[:, 1])
    weights = special.softmax(log_weights + np.tile(np.log(np.gradient(points)), 12))
    means = weights @ cells
    sds = np.sqrt(weights @ (cells - means) ** 2)
    for seed in range(5):
        table = run(model, returns, fix=fix, seed=seed)
        for each, mean, sd in zip(("sigma", name), means, sds, strict=True):
            assert table[f"{each}_mean"][-1] == pytest.approx(mean, abs=0.5 * sd), each
            assert 0.8 < table[f"{each}_sd"][-1] / sd < 1.25, each


@pytest.mark.parametrize("fix", [{"drift": 0}, {}], ids=["no drift", "drift"])
def test_market_agrees_with_stochvol_on_the_sp500(fix):
    # The posterior means and sds of stochvol 3.2.9, with t errors and leverage.
    stochvol = {
        "phi": (0.983, 0.004),
        "sigma": (0.187, 0.023),
        "nu": (16, 6.5),
        "rho": (-0.74, 0.05),
    }
    returns, prior = demeaned_returns("sp500_2005_2011"), {"sigma": "invgamma(2.5,0.025)"}
    for seed in range(5):
        table = run("market", returns, fix=fix | NO_ADDITIONS, prior=prior, seed=seed)
        for name, (mean, sd) in stochvol.items():
            assert table[f"{name}_mean"][-1] == pytest.approx(mean, abs=0.5 * sd), (name, seed)


@pytest.mark.parametrize("case", ["t", "leverage", "market"])
def test_the_simulator_follows_the_equations(case):
    model, values = KNOWN[case]
    truth, chosen = Truth(**values), find_model(model)
    numbers, rng = chosen.values_or_typical(values), np.random.default_rng(0)
    # Short blocks, so that a slip where they join would show.
    blocks = chosen.simulate(numbers, rng, 10)
    returns, h = np.concatenate([next(blocks) for _ in range(5000)], axis=1)
    errors = (returns * np.exp(-h / 2) - truth.drift)[:-1]
    shocks = (h[1:] - truth.mu - truth.phi * (h[:-1] - truth.mu)) / truth.sigma
    starts = [next(chosen.simulate(numbers, rng, 1))[1][0] for _ in range(1000)]
    other_errors, other_shocks = truth.draw(rng, len(errors))
    for sample, reference in (
        (errors, truth.error.cdf),
        (shocks, stats.norm.cdf),
        (errors * shocks, other_errors * other_shocks),
        (errors[1:] * shocks[:-1], other_errors[1:] * other_shocks[:-1]),
        (starts, stats.norm(truth.mu, truth.stationary_sd).cdf),
    ):
        assert stats.kstest(sample, reference).pvalue > 1e-4


def test_parameters_are_recovered_after_history_is_compressed():
    table = run("market", Truth(**STOCK).returns(60_000), fix=NO_ADDITIONS)
    for name, value in STOCK.items():
        sd = table[f"{name}_sd"]
        # One of six estimates is 4 sds from the truth less than once in a thousand runs.
        assert table[f"{name}_mean"][-1] == pytest.approx(value, abs=4 * sd[-1]), name
        # With six times the data. Had the folded part been lost, this would be 2.4.
        assert 0.5 < sd[-1] / sd[9_999] * np.sqrt(6) < 1.5, name

import numpy as np
import pytest
from scipy import special

import streamsv
from tests.support import exact
from tests.support.data import simulated_returns

FIX = {"mu": -9.0, "phi": 0.97, "sigma": 0.25}
RETURNS = simulated_returns(300, **FIX)


def runs(count, particles):
    filters = (
        streamsv.create_filter("bootstrap", particles=particles, seed=seed, fix=FIX)
        for seed in range(count)
    )
    tables = [f.update_many(RETURNS) for f in filters]
    return {name: np.array([table[name] for table in tables]) for name in tables[0]}


@pytest.mark.parametrize("particles", [255, 1000])
def test_the_likelihood_estimate_is_unbiased(particles):
    truth = exact.grid_filter(RETURNS, **FIX).log_likelihood[0, -1]
    ratios = np.exp(runs(400, particles)["log_evidence"][:, -1] - truth)
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(len(ratios)))
    assert ratios.std() < 1


def test_the_filtered_distribution_matches_the_grid_within_monte_carlo_error():
    grid, count = exact.grid_filter(RETURNS, **FIX, fineness=6), 30
    tables = runs(count, 10_000)
    truths = {
        "state_mean": grid.mean[0],
        "state_sd": grid.sd[0],
        "volatility_mean": grid.density[0] @ np.exp(grid.grid / 2),
        **{f"volatility_q{q:02}": np.exp(grid.quantile(q / 100) / 2) for q in (5, 50, 95)},
    }
    for name, truth in truths.items():
        # Each run's error is mostly noise, so the mean of the runs is that much closer.
        errors = tables[name] - truth
        scores = errors.mean(axis=0) / errors.std(axis=0, ddof=1) * np.sqrt(count)
        assert np.sqrt(np.mean(scores**2)) < 1.5, name
        assert np.abs(scores).max() < -special.stdtrit(count - 1, 1e-3 / scores.size), name


def test_without_fixed_parameters_it_says_how_to_get_some():
    with pytest.raises(ValueError, match=r"no value for phi, sigma.*quadrature-smc.*--fix"):
        streamsv.create_filter("bootstrap", fix={"mu": -9})

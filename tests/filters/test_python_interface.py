import numpy as np
import pandas as pd
import pytest
from scipy import stats

import streamsv
from tests.support import exact
from tests.support.data import simulated_returns


def test_a_series_goes_in_and_columns_come_out():
    returns = pd.Series(simulated_returns(150), index=pd.date_range("2024-01-01", periods=150))
    original = returns.copy()
    frame = pd.DataFrame(streamsv.create_filter().update_many(returns), index=returns.index)
    assert frame["warming_up"].sum() == 100
    np.testing.assert_allclose(frame["log_evidence"], frame["log_score"].cumsum())
    pd.testing.assert_series_equal(returns, original)
    assert streamsv.create_filter().update_many([])["ess"].shape == (0,)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "abc", 1e300, 10**400])
def test_a_bad_return_is_refused_and_changes_nothing(bad):
    f = streamsv.create_filter()
    with pytest.raises(ValueError, match="return"):
        f.update(bad)
    with pytest.raises(ValueError, match="return"):
        f.update_many([0.02, bad])
    assert f.update(0.01) == streamsv.create_filter().update(0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "choose from quadrature-smc"),
        ({"model": "garch"}, "choose from sv"),
        ({"particles": 0}, "whole number from"),
        ({"particles": 300.5}, "whole number from"),
        ({"seed": "x"}, "seed must be a whole number"),
        ({"fix": {"rho": 0}}, "it has mu, phi, sigma"),
        ({"fix": {"phi": 1}}, "cannot fix phi"),
        ({"fix": {"sigma": np.nan}}, "cannot fix sigma"),
        ({"fix": {"mu": -9}, "prior": {"mu": "normal(0,1)"}}, "both fixed and given a prior"),
        ({"prior": {"phi": "cauchy(0,1)"}}, "write one of normal"),
        ({"prior": {"phi": "beta(1)"}}, r"write beta\(a,b\)"),
        ({"prior": {"mu": "beta(1,1)"}}, "only a bounded parameter"),
        ({"prior": {"phi": "invgamma(1,1)"}}, "only a positive parameter"),
        ({"prior": {"phi": "uniform(2,3)"}}, "no mass between -1 and 1"),
        ({"prior": {"mu": "normal(0,-1)"}}, "sd must be positive"),
        ({"prior": {"sigma": "invgamma(0.001,0.001)"}}, "most of its mass"),
        ({"prior": {"phi": "beta(0.01,0.01)"}}, "most of its mass"),
        ({"prior": {"mu": "normal(-9,1e-200)"}}, "fix the parameter instead"),
        ({"prior": "phi=beta(1,1)"}, "takes a dict"),
        ({"fix": {"mu": 10**400}}, "cannot fix mu"),
        ({"method": []}, "choose from"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        streamsv.create_filter(**options)


@pytest.mark.parametrize(
    ("name", "text", "grid", "density"),
    [
        ("phi", "beta(5,2)", np.linspace(-1, 1, 401)[1:-1], stats.beta(5, 2, -1, 2).pdf),
        ("phi", "uniform(0.5,3)", np.linspace(0.50125, 0.99875, 200), np.ones_like),
        ("sigma", "normal(0,0.3)", np.linspace(0.005, 1.495, 150), stats.norm(0, 0.3).pdf),
        (
            "sigma",
            "invgamma(3,0.3)",
            np.linspace(0.05, 2, 200),
            lambda x: x * stats.invgamma.pdf(x**2, 3, scale=0.3),
        ),
        ("mu", "normal(-8,0.5)", np.linspace(-11, -6, 200), stats.norm(-8, 0.5).pdf),
    ],
)
def test_each_prior_leads_to_its_own_posterior(name, text, grid, density):
    returns = simulated_returns(200, -9, 0.9, 0.4)
    fix = {key: value for key, value in {"mu": -9, "phi": 0.9, "sigma": 0.4}.items() if key != name}
    log_likelihood = np.array(
        [
            exact.grid_filter(returns, **fix, **{name: value}, times=[199]).log_likelihood[0, 0]
            for value in grid
        ]
    )
    weights = np.exp(log_likelihood - log_likelihood.max()) * density(grid)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))

    table = streamsv.create_filter(fix=fix, prior={name: text}, particles=4096).update_many(returns)
    error = 4 / np.sqrt(4096 * table["ess"][-1])
    assert table[f"{name}_mean"][-1] == pytest.approx(mean, abs=error * sd)
    assert table[f"{name}_sd"][-1] == pytest.approx(sd, rel=error)
    for key, value in fix.items():
        assert (table[f"{key}_q05"][-1], table[f"{key}_sd"][-1]) == (value, 0)

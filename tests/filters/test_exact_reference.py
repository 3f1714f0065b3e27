"""The grids that judge the product are first held against figures from elsewhere."""

import pytest

from tests.support import exact
from tests.support.data import demeaned_returns


@pytest.mark.parametrize(
    ("name", "parameters", "log_likelihood", "state"),
    [
        ("gbpusd_1981_1985_returns", (-10.1, 0.978, 0.158), 3433.157, (-9.0206, 0.3787)),
        ("tbill3m_weekly_1967_1996", (-7.66, 0.952, 0.342), 3476.601, (-8.8463, 0.6105)),
        ("nasdaq100_1999_2006", (-8.1, 0.997, 0.075), 4940.815, (-9.1169, 0.3477)),
        ("sp500_gr_2005_2011_returns", (-9.2, 0.99, 0.158), 5406.290, (-8.1215, 0.4574)),
    ],
)
def test_grid_filter_matches_another_implementation(name, parameters, log_likelihood, state):
    filtered = exact.grid_filter(demeaned_returns(name), *parameters)
    assert filtered.log_likelihood[0, -1] == pytest.approx(log_likelihood, abs=1e-3)
    assert (filtered.mean[0, -1], filtered.sd[0, -1]) == pytest.approx(state, abs=1e-4)


def test_grid_posterior_matches_stochvol():
    # 100,000 draws of stochvol 3.2.9. The tolerances assume 1,000 effective ones.
    posterior = exact.posterior(demeaned_returns("gbpusd_1981_1985_returns"))
    for (mean, sd), (their_mean, their_sd) in (
        (posterior.phi, (0.9786, 0.0106)),
        (posterior.sigma, (0.156, 0.030)),
    ):
        assert mean[0] == pytest.approx(their_mean, abs=3 * their_sd / 1000**0.5)
        assert sd[0] == pytest.approx(their_sd, rel=3 / 2000**0.5)

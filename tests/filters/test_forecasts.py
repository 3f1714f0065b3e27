"""Forecasts against the grid and against simulation.

One step ahead, as RMS errors, the pit must be within 0.005, the volatility within 2%, and the
value at risk and the shortfall within 3%. Further ahead, the volatility must be within 5% and
the two losses within 10%, which moves a breach rate of 1% by about a third.
"""

import numpy as np
import pytest
from scipy import stats

import streamsv
from tests.support.exact_market import GridFilter, Truth, undo_tail_correction

BASE = {"mu": -9, "phi": 0.98, "sigma": 0.15}
STOCK = BASE | {"nu": 8, "rho": -0.6, "drift": 0.05}
CASES = {
    "sv": (BASE, {"model": "sv"}),
    "sv, bootstrap": (BASE, {"model": "sv", "method": "bootstrap", "particles": 20_000}),
    "sv, large sigma": ({"mu": -9, "phi": 0.9, "sigma": 0.6}, {"model": "sv"}),
    "t": (BASE | {"nu": 8}, {"model": "sv-t"}),
    "t, small nu": (BASE | {"nu": 3}, {"model": "sv-t"}),
    "leverage": (BASE | {"rho": -0.8}, {"model": "sv-leverage"}),
    "market": (STOCK, {"model": "market"}),
    "market, large sigma": (STOCK | {"phi": 0.9, "sigma": 0.6}, {"model": "market"}),
}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def own_pits_and_risks(table, model):
    if model == "market":
        pit, _, risks = undo_tail_correction(table["pit"])
        return pit, risks
    return table["pit"], np.full(len(table["pit"]) + 1, 0.01)


def skewed_returns(count, shape=8, sign=-1):
    """With a long tail on one side, which no model here has."""
    rng = np.random.default_rng(0)
    errors = sign * (rng.gamma(shape, size=count) - shape) / np.sqrt(shape)
    return 0.01 * np.exp(0.5 * np.sin(np.arange(count) / 100)) * errors


@pytest.mark.parametrize("case", CASES)
def test_one_step_forecasts_match_the_grid(case):
    values, options = CASES[case]
    returns = Truth(**values).returns(600)
    grid = GridFilter(returns, Truth(**values))
    table = streamsv.create_filter(fix=values, **options).update_many(returns)
    pit, risks = own_pits_and_risks(table, options["model"])
    times = np.arange(1, len(returns))
    assert rms(pit[times] - grid.chance_below(times, returns[times])) < 0.005

    times = times[::10]
    answers = grid.volatility(times), *grid.tail_losses(times, risks[times])
    for name, answer, limit in zip(
        ("volatility", "var99", "es99"), answers, (0.02, 0.03, 0.03), strict=True
    ):
        assert rms(table[f"forecast_{name}"][times - 1] / answer - 1) < limit, name


@pytest.mark.parametrize("horizon", [10, 250])
@pytest.mark.parametrize("case", ["sv", "sv, large sigma", "t", "leverage", "market"])
def test_longer_forecasts_match_simulated_paths(case, horizon):
    values, options = CASES[case]
    truth, rng = Truth(**values), np.random.default_rng(0)
    returns = truth.returns(600)
    grid = GridFilter(returns, truth)
    table = streamsv.create_filter(fix=values, horizon=horizon, **options).update_many(returns)
    _, risks = own_pits_and_risks(table, options["model"])
    for t in (grid.mean.argmin(), grid.mean.argmax()):
        # The paths' own error, up to 2% in the losses, counts against the limits.
        starts = rng.choice(grid.grid, 50_000, p=grid.predicted[t + 1])
        totals = truth.summed_returns(starts, horizon, rng)
        loss = -np.quantile(totals, risks[t + 1])
        assert table["forecast_volatility"][t] == pytest.approx(totals.std(), rel=0.05)
        assert table["forecast_var99"][t] == pytest.approx(loss, rel=0.1)
        assert table["forecast_es99"][t] == pytest.approx(-totals[totals < -loss].mean(), rel=0.1)


@pytest.mark.parametrize("model", ["sv", "sv-t", "sv-leverage", "market"])
def test_a_pit_under_one_percent_is_a_breach_of_the_last_value_at_risk(model):
    returns = skewed_returns(6000)
    table = streamsv.create_filter(model=model).update_many(returns)
    depth = -returns[1:] / table["forecast_var99"][:-1]
    is_clear = np.abs(depth - 1) > 1e-3
    assert (depth > 1).sum() > 50
    np.testing.assert_array_equal((table["pit"][1:] < 0.01)[is_clear], (depth > 1)[is_clear])
    assert (table["forecast_es99"] > table["forecast_var99"]).all()


@pytest.mark.parametrize("fix", [STOCK, {}], ids=["known", "learned"])
def test_the_corrected_density_is_the_one_behind_the_pit_and_the_losses(fix):
    f = streamsv.create_filter(model="market", fix=fix)
    table = f.update_many(skewed_returns(1000, shape=2))
    assert undo_tail_correction(table["pit"])[2][-1] < 0.007, "there is too little to correct"
    state, loss = f.save(), table["forecast_var99"][-1]

    def outcome(value):
        f.load(state)
        estimate = f.update(float(value))
        return np.exp(estimate.log_score), estimate.pit

    # The density has a step at the value at risk, so that is an edge of the pieces.
    edges = loss * np.array([-50, -10, -3, -1.5, -1, -0.5, -0.2, 0.1, 0.5, 1, 3, 10, 50])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    values = edges[:-1, None] + halves * (1 + nodes)
    masses = np.vectorize(outcome)(values)[0] * halves * weights
    below = masses.sum(axis=1).cumsum()
    assert below[-1] == pytest.approx(1, abs=0.001)
    np.testing.assert_allclose(np.vectorize(outcome)(edges[1:])[1], below, atol=0.005)
    # A value at risk that is 3% out moves its chance by a tenth.
    assert below[3] == pytest.approx(0.01, rel=0.1)
    shortfall = -(masses * values)[:4].sum() / below[3]
    assert table["forecast_es99"][-1] == pytest.approx(shortfall, rel=0.03)


@pytest.mark.parametrize(("shape", "sign"), [(8, -1), (60, 1)], ids=["long below", "long above"])
def test_the_correction_brings_a_skewed_stream_to_one_percent(shape, sign):
    returns = skewed_returns(20_000, shape, sign)
    table = streamsv.create_filter(model="market").update_many(returns)
    low, high = stats.binom.interval(0.999, len(returns) - 1, 0.01)
    assert low <= (returns[1:] < -table["forecast_var99"][:-1]).sum() <= high
    assert not low <= (undo_tail_correction(table["pit"])[0] < 0.01).sum() <= high


@pytest.mark.parametrize("horizon", [0, -1, 2.5, "10", None, 10**7])
def test_a_bad_horizon_is_named(horizon):
    with pytest.raises(ValueError, match="as a horizon: give a whole number"):
        streamsv.create_filter(horizon=horizon)

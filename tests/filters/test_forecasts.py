"""Forecasts against the grid and against simulation.

One step ahead, as RMS errors, the pit must be within 0.005, the volatility within 2%, and the
value at risk and the shortfall within 3%. Further ahead, the volatility must be within 5% and
the two losses within 10%, which moves a breach rate of 1% by about a third.
"""

import numpy as np
import pytest
from scipy import special, stats

import streamsv
from streamsv.filters.factory import FilterSpec
from tests.support.exact_market import NO_ADDITIONS, GridFilter, Truth, undo_tail_correction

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


@pytest.mark.parametrize(
    "fix", [STOCK, {"jump_size": 0}, {}], ids=["known", "learned", "with outliers"]
)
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
    if table["jump_size_mean"][-1]:  # The density has outliers, whose mean loss is infinite.
        assert table["forecast_es99"][-1] < shortfall
    else:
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


def tails_of(returns, levels, horizons=(1.0,), **options):
    f = FilterSpec.from_options(**options).build("", horizons=horizons, levels=levels)
    return f.advance(returns, np.ones(len(returns)))


@pytest.mark.parametrize("case", ["sv", "t, small nu", "leverage"])
def test_every_level_of_both_tails_matches_simulated_paths(case):
    (values, options), levels, horizons = CASES[case], (0.9, 0.975, 0.99), (1, 10)
    truth, rng = Truth(**values), np.random.default_rng(0)
    returns = truth.returns(300)
    grid = GridFilter(returns, truth)
    tails = tails_of(returns, levels, horizons, fix=values, **options).tails[-1]
    starts = rng.choice(grid.grid, 400_000, p=grid.predicted[-1])
    for row, horizon, limit in zip(tails, horizons, (0.03, 0.1), strict=True):
        totals = truth.summed_returns(starts, horizon, rng)
        for tail, level in zip(row, levels, strict=True):
            for side, losses in (("", -totals), ("upper_", totals)):
                at_risk = np.quantile(losses, level)
                assert tail[f"{side}var"] == pytest.approx(at_risk, rel=limit)
                assert tail[f"{side}es"] == pytest.approx(
                    losses[losses > at_risk].mean(), rel=limit
                )


@pytest.mark.parametrize("sign", [-1, 1], ids=["long below", "long above"])
def test_each_tail_is_corrected_by_its_own_breaches(sign):
    returns, levels = skewed_returns(20_000, 20, sign), (0.95, 0.99, 0.998)
    rows = tails_of(returns, levels)
    tails, pits = rows.tails[:-1, 0], rows.forecast["pit"][1:]
    low, high = stats.binom.interval(0.999, len(tails), 0.01)
    assert low <= (returns[1:] > tails["upper_var"][:, 1]).sum() <= high
    np.testing.assert_array_equal(tails["var"][:, 1], rows.forecast["var99"][:-1])
    for column, level in enumerate(levels):
        depth = -returns[1:] / tails["var"][:, column]
        is_clear = np.abs(depth - 1) > 2e-3
        np.testing.assert_array_equal((pits < 1 - level)[is_clear], (depth > 1)[is_clear])


def test_the_shortfall_at_a_lower_level_is_the_mean_of_the_values_at_risk_beyond_it():
    returns, (nodes, weights) = skewed_returns(1000, shape=2), np.polynomial.legendre.leggauss(8)
    tails = tails_of(returns, (0.95, 0.99, *(0.97 + 0.02 * nodes))).tails[-1, 0]
    for side in ("", "upper_"):
        expected = 0.2 * tails[f"{side}es"][1] + 0.8 * weights @ tails[f"{side}var"][2:] / 2
        assert tails[f"{side}es"][0] == pytest.approx(expected, rel=1e-3)


def test_a_horizons_forecast_does_not_depend_on_the_others():
    returns = skewed_returns(300)
    together = tails_of(returns, (0.95, 0.99), (5, 1, 20))
    np.testing.assert_array_equal(
        together.tails[:, 2, 1], tails_of(returns, (0.99,), (20,)).tails[:, 0, 0]
    )
    np.testing.assert_array_equal(together.forecast, tails_of(returns, (), (5,)).forecast)


@pytest.mark.parametrize(("name", "grid"), [("mu", (-11, -7)), ("drift", (-0.6, 0.6))])
def test_a_long_horizon_carries_the_uncertainty_of_a_parameter(name, grid):
    values = STOCK | {"phi": 0.8, "sigma": 0.3, "rho": 0, "drift": 0}
    returns, rng = Truth(**values).returns(25), np.random.default_rng(0)
    prior = stats.norm(values[name], (grid[1] - grid[0]) / 8)
    points = np.linspace(*grid, 41)
    grids = [GridFilter(returns, Truth(**values | {name: each})) for each in points]
    weights = special.softmax([each.log_scores.sum() for each in grids] + prior.logpdf(points))
    totals = [
        each.truth.summed_returns(rng.choice(each.grid, count, p=each.predicted[-1]), 100, rng)
        for each, count in zip(grids, rng.multinomial(100_000, weights), strict=True)
    ]
    totals = np.concatenate(totals)

    def forecast(fix, **options):
        table = streamsv.create_filter(fix=fix, horizon=100, particles=4096, **options).update_many(
            returns
        )
        loss = -np.quantile(totals, undo_tail_correction(table["pit"])[2][-1])
        return table["forecast_volatility"][-1] / totals.std(), table["forecast_var99"][-1] / loss

    others = {key: value for key, value in values.items() if key != name} | NO_ADDITIONS
    volatility, at_risk = forecast(others, prior={name: f"normal({prior.mean()},{prior.std()})"})
    assert (volatility, at_risk) == (pytest.approx(1, abs=0.05), pytest.approx(1, abs=0.1))
    assert forecast(others | {name: weights @ points})[1] < at_risk - 0.04

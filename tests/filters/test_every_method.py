"""What every registered method must do."""

import numpy as np
import pytest

import streamsv
from streamsv.filters.registry import METHODS
from tests.support.data import simulated_returns


@pytest.fixture(params=METHODS)
def create(request):
    def create(seed=1, mu=-9.0):
        learns = METHODS[request.param].learns_parameters
        fix = {} if learns else {"mu": mu, "phi": 0.98, "sigma": 0.15}
        return streamsv.create_filter(request.param, seed=seed, fix=fix)

    return create


@pytest.fixture(scope="module")
def eventful():
    """Long enough to fold history, with zeros at the start and shocks on the way."""
    returns = simulated_returns(13_000)
    returns[[0, 1, 2, 50, 51]] = 0
    returns[300:400] = 0
    returns[[700, 10_240, 12_288]] = 0.6, -0.9, 2.0
    return returns


def joined(tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def assert_identical(table, other):
    assert table.keys() == other.keys()
    for name in table:
        np.testing.assert_array_equal(table[name], other[name], err_msg=name)


def test_equal_seeds_agree_and_others_differ(create):
    returns = simulated_returns(300)
    table = create().update_many(returns)
    assert_identical(table, create().update_many(returns))
    assert table["state_mean"][-1] != create(seed=2).update_many(returns)["state_mean"][-1]


def test_one_at_a_time_equals_a_batch(create, eventful):
    table, f = create().update_many(eventful), create()
    for t, value in enumerate(eventful):
        estimate = f.update(value)
        assert estimate.state.mean == table["state_mean"][t]
        assert estimate.volatility.q95 == table["volatility_q95"][t]
        assert estimate.params["phi"].q05 == table["phi_q05"][t]
        assert estimate.log_evidence == table["log_evidence"][t]
        assert estimate.ess == table["ess"][t]
        assert estimate.flags == tuple(
            flag for flag in ("warming_up", "stale", "recovering") if table[flag][t]
        )


def test_saving_and_loading_anywhere_changes_nothing(create, eventful):
    cuts = sorted({0, 1, 3, 4, 701, 10_241, 10_243, 12_289, *range(37, len(eventful), 61)})
    f, tables = create(), []
    for part in np.split(eventful, cuts):
        tables.append(f.update_many(part))
        state = f.save()
        f.update(0.3)  # What was saved must be a copy.
        for value in state.values():
            assert isinstance(value, int | float) or value.dtype.kind in "fiu"
        f = create()
        f.load(state)
    assert_identical(joined(tables), create().update_many(eventful))


@pytest.mark.parametrize("factor", [100, 0.001])
def test_rescaled_data_gives_rescaled_answers(create, factor):
    returns = simulated_returns(1000)
    table = create().update_many(returns)
    scaled = create(mu=-9 + 2 * np.log(factor)).update_many(returns * factor)
    np.testing.assert_allclose(scaled["volatility_mean"], factor * table["volatility_mean"], 1e-4)
    np.testing.assert_allclose(scaled["log_score"], table["log_score"] - np.log(factor), atol=1e-4)
    for name in ("phi_mean", "sigma_mean", "sigma_sd"):
        np.testing.assert_allclose(scaled[name], table[name], 1e-4)


ORDINARY = simulated_returns(100)
AWKWARD = {
    "a 50 sd move": [*ORDINARY, 0.55],
    "zeros first": np.zeros(2000),
    "zeros later": [*ORDINARY, *np.zeros(2000)],
    "rounding dust first": [1e-17],
    "the extremes": [*ORDINARY, 1e100, -1e100, 5e-324, 2e-14],
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_returns_leave_it_finite_and_in_order(create, case):
    table = create().update_many([*AWKWARD[case], *ORDINARY])
    assert all(np.isfinite(column).all() for column in table.values())
    assert ((table["ess"] > 0) & (table["ess"] <= 1)).all()
    assert (table["volatility_q05"] > 0).all()
    for name in ("volatility", "mu", "phi", "sigma"):
        assert (np.diff([table[f"{name}_{q}"] for q in ("q05", "q50", "q95")], axis=0) >= 0).all()
    if case != "the extremes":
        undisturbed = create().update_many(ORDINARY)["volatility_mean"][-1]
        assert 0.5 < table["volatility_mean"][-1] / undisturbed < 2


def test_a_frozen_price_is_flagged_stale(create):
    table = create().update_many([0, 0, 0.01, *np.zeros(12), 0.01])
    assert np.flatnonzero(table["stale"]).tolist() == [0, 1, 12, 13, 14]
    assert table["log_evidence"][1] == 0


def test_a_long_halt_teaches_no_more_than_a_short_one(create):
    short, long = (
        create().update_many([*ORDINARY, *np.zeros(zeros), *ORDINARY]) for zeros in (9, 2000)
    )
    learned = ~long["stale"]
    assert_identical(short, {name: column[learned] for name, column in long.items()})
    assert (long["volatility_mean"][~learned] == short["volatility_mean"][108]).all()

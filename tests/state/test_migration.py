"""Older formats open as the present one, and a layout can gain or lose a field."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import streamsv
from streamsv.cli.options import SymbolOptions
from streamsv.cli.settings import symbol_settings
from streamsv.engine.settings import Settings
from streamsv.engine.state import format as state_format
from streamsv.engine.state.format import Snapshot
from streamsv.engine.state.migration import from_format_1, from_format_2
from streamsv.engine.state.restore import Restorer
from streamsv.errors import DamagedStateError
from streamsv.feeds.tick import Tick
from streamsv.market.closure_variance import ClosureVariance
from streamsv.state import nest, unnest
from tests.support.data import simulated_returns
from tests.support.samples import SAMPLES, advance, by_field


def sealed(version, name):
    path = SAMPLES / f"format-{version}" / name
    if path.suffix == ".snapshot":
        return path.read_bytes()
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        return database.execute("SELECT value FROM snapshots").fetchone()[0]


@pytest.fixture
def unmigrated(monkeypatch):
    monkeypatch.setattr(state_format, "from_format_1", lambda state: state)
    return lambda name: Snapshot.decode(sealed(1, name)).state


@pytest.mark.parametrize("name", ["quadrature-smc_market_rounded.snapshot", "basket.sqlite"])
def test_each_column_arrives_in_the_field_that_format_2_writes(name):
    """The samples of both formats were made from the same ticks, by the same equations."""
    old, new = (by_field(Snapshot.decode(sealed(version, name)).state) for version in (1, 2))
    parts = ("filter.last.", "filter.counters.", "filter.calibration.", "filter.repeats.")
    names = [each for each in old if each.startswith(parts)]
    assert len(names) > 45
    for each in names:
        np.testing.assert_allclose(old[each], new[each], rtol=1e-9, err_msg=each)


@pytest.mark.parametrize(
    "name", sorted(path.name for path in (SAMPLES / "format-1").glob("*.snapshot"))
)
def test_no_stored_number_is_lost(unmigrated, name):
    def numbers(state):
        values = by_field(state).values()
        return np.concatenate([np.ravel(each).astype(float) for each in values])

    old = unmigrated(name)
    assert np.isin(numbers(old), numbers(from_format_1(old))).all()


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("kalman_sv.snapshot", "filter.tally"),
        ("kalman_sv.snapshot", "filter.last_row"),
        ("quadrature-smc_market.snapshot", "filter.last_ending"),
        ("basket.sqlite", "filter.tallies"),
        ("basket.sqlite", "filter.last_rows"),
    ],
)
def test_a_row_of_the_wrong_width_or_type_is_damage(unmigrated, name, entry):
    state = unmigrated(name)
    for wrong in (state[entry][..., 1:], state[entry][None], state[entry].astype("f4"), 1.0):
        with pytest.raises(DamagedStateError):
            from_format_1(state | {entry: wrong})


def test_stored_fields_are_read_by_name():
    """As from a release whose layouts had another order, one field more and one fewer."""
    past, coming = np.split(simulated_returns(400), 2)
    original, restored = streamsv.create_filter(), streamsv.create_filter()
    original.update_many(past)
    state = original.save()
    for name, value in state.items():
        if fields := getattr(getattr(value, "dtype", None), "names", None):
            kept = [each for each in reversed(fields) if each != "is_missing"]
            state[name] = np.ones(
                value.shape, [("other", "f4"), *((n, value.dtype[n]) for n in kept)]
            )
            for each in kept:
                state[name][each] = value[each]
    restored.load(Snapshot.decode(Snapshot("A", 0, 0, {}, state).encode()).state)
    np.testing.assert_equal(restored.update_many(coming), original.update_many(coming))


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "sv"}, {"method": "kalman", "fix": {"mu": -9, "phi": 0.9, "sigma": 0.1}}],
    ids=["market", "sv", "kalman"],
)
def test_a_filter_that_had_seen_no_return_goes_on_as_a_new_one(options):
    """Format 1 stored its last row as zeros, which are no valid context or fixed parameters."""
    new, restored = streamsv.create_filter(**options), streamsv.create_filter(**options)
    old = {
        "first_move": 0.0,
        "tally": np.array([0, 10, 1e100, 0]),
        "last_row": np.zeros(14 + 5 * new.last.parameters.size),
        "last_ending": np.zeros(26),
    }
    restored.load(unnest("filter", from_format_1(nest("filter", old))))
    returns = [0, 0, 0.01, -0.02]
    np.testing.assert_equal(restored.update_many(returns), new.update_many(returns))


@pytest.mark.parametrize("version", [1, 2])
def test_intraday_state_with_no_days_goes_on_from_its_filter_and_not_from_one_return(version):
    path = SAMPLES / f"format-{version}" / "quadrature-smc_market.snapshot"
    notes, snapshot = (
        json.loads(path.with_suffix(".json").read_text()),
        Snapshot.decode(path.read_bytes()),
    )
    options = SymbolOptions(**notes["options"], calendar="24/7", horizon="1d")
    tracker = Restorer(Settings(symbol_settings(options)), "stop").restore(snapshot)
    price = notes["next tick"][1] / np.exp(notes["next record"]["return"]) * (1 + 1e-7)
    (record,) = advance(tracker, [Tick(snapshot.symbol, notes["next tick"][0], price, False)])
    daily = notes["last record"]["volatility"]["mean"] * np.sqrt(1440)
    assert 0.5 < record.forecast.volatility / daily < 2
    assert 0.5 < record.annualized_volatility / daily / np.sqrt(365) < 2


def test_the_variance_of_nights_that_format_2_had_learned_is_kept():
    stored = {
        "series.intraday.gaps.factor": 3.0,
        "series.intraday.gaps.closures": 50,
        "series.intraday.season.pattern.precisions": np.r_[np.ones(78), np.zeros(210)],
    }
    nights = ClosureVariance()
    nights.load(unnest("series.intraday.days.nights", from_format_2(stored)))
    # It took a night for 30 (1050 / 30)^0.3 minutes, times the factor.
    assert nights.forecast(1050).days == pytest.approx(3 * 30 * 35**0.3 / 390, rel=0.01)


def restored_market(name):
    path = SAMPLES / "format-3" / f"quadrature-smc_{name}.snapshot"
    notes, snapshot = (
        json.loads(path.with_suffix(".json").read_text()),
        Snapshot.decode(path.read_bytes()),
    )
    settings = Settings(symbol_settings(SymbolOptions(**notes["options"])))
    return Restorer(settings, "stop").restore(snapshot), snapshot.state, notes


MARKETS = pytest.mark.parametrize("name", ["market", "market_daily", "market_rounded"])


@MARKETS
def test_market_goes_on_with_its_posterior_and_gains_the_added_parameters(name):
    tracker, _, notes = restored_market(name)
    (record,) = advance(tracker, [Tick("SAMPLE", *notes["next tick"], False)])
    assert "warming_up" not in record.flags
    for each, old in notes["next record"]["params"].items():
        if old["sd"]:
            assert record.params[each].mean == pytest.approx(old["mean"], abs=0.1 * old["sd"])
            assert record.params[each].sd == pytest.approx(old["sd"], rel=0.1)
    assert record.params["jump_size"].sd > 0


@MARKETS
def test_market_goes_on_through_a_replay_of_its_stored_history(name):
    tracker, state, notes = restored_market(name)
    time, price = notes["next tick"]
    gap = 10**9 * round(notes["next record"]["interval"])
    values = (price * np.exp(simulated_returns(1500, seed=1).cumsum())).round(
        0 if "rounded" in name else 9
    )
    records = advance(
        tracker, [Tick("SAMPLE", time + n * gap, v, False) for n, v in enumerate(values.tolist())]
    )
    assert tracker.save()["filter.method.draws"] > state["filter.method.draws"]
    assert not {"warming_up", "unreliable"} & {flag for each in records for flag in each.flags}
    old, new = notes["next record"]["params"]["rho"], records[-1].params["rho"]
    assert new.mean == pytest.approx(old["mean"], abs=3 * old["sd"])


def test_the_cells_of_stored_returns_stay_in_their_columns():
    tracker, state, _ = restored_market("market_rounded")
    length = len(state["filter.method.history.observations"])
    old, new = (
        np.unpackbits(each["filter.method.history.is_listed"], count=length * n).reshape(-1, n)
        for each, n in ((state, 2), (tracker.save(), 3))
    )
    assert old.any()
    np.testing.assert_array_equal(new, np.c_[np.zeros(length), old])

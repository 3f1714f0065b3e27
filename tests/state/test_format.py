"""Snapshots, and the samples of them that every release must open."""

import json
import math
import shutil
import struct
import zlib

import msgspec
import numpy as np
import pytest

from streamsv.cli.options import SymbolOptions
from streamsv.cli.settings import symbol_settings
from streamsv.engine.settings import Settings
from streamsv.engine.state.format import FORMAT_VERSION, Snapshot, seal, unseal
from streamsv.engine.state.restore import Restorer
from streamsv.engine.symbol_tracker import SymbolTracker
from streamsv.errors import DamagedStateError, StateError
from streamsv.feeds.tick import Tick
from streamsv.filters.factory import METHODS, models_of
from tests.support.command import as_lines, by_symbol, json_lines, streamsv, undisturbed
from tests.support.samples import (
    BASKET_OPTIONS,
    LAYOUT_OPTIONS,
    LAYOUT_TICKS,
    SAMPLES,
    advance,
    assert_carries_on,
    by_field,
    prices,
)


@pytest.fixture(
    params=sorted(SAMPLES.glob("*/*.snapshot")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def sample(request):
    notes = json.loads(request.param.with_suffix(".json").read_text())
    settings = Settings(symbol_settings(SymbolOptions(**notes["options"])))
    return Snapshot.decode(request.param.read_bytes()), settings, notes


def as_json(record):
    return json.loads(msgspec.json.encode(record))


# `market` has gained parameters, factors and ranges. test_migration.py checks where these go.
WIDENED = (".points", ".moments", ".is_listed", ".folded.", ".last.parameters.")


def assert_kept(name, stored, saved):
    if np.shape(stored) == np.shape(saved):
        np.testing.assert_array_equal(saved, stored, name)
    else:
        assert any(part in name for part in WIDENED), name
        assert name.endswith("is_listed") or np.isin(stored, saved).all(), name


def test_every_method_and_model_has_a_sample():
    stored = {path.stem for path in (SAMPLES / f"format-{FORMAT_VERSION}").glob("*.snapshot")}
    assert stored >= {f"{name}_{model}" for name in METHODS for model in models_of(name)}


def test_a_sample_loads_whole_and_continues(sample):
    snapshot, settings, notes = sample
    tracker = Restorer(settings, "stop").restore(snapshot)
    assert (snapshot.position, snapshot.last_active) == (7, 1.5)
    saved = by_field(tracker.save())
    for name, value in by_field(snapshot.state).items():
        if not name.startswith("observed."):  # It is stored as part of the last record.
            assert_kept(name, value, saved[name])
    given = {name: value for name, value in notes["last record"].items() if value is not None}
    latest = as_json(tracker.latest)
    assert latest["params"].items() >= given.pop("params").items()
    assert latest.items() >= given.items()

    (record,), expected = (
        advance(tracker, [Tick(snapshot.symbol, *notes["next tick"], False)]),
        notes["next record"],
    )
    assert (record.seq, record.interval) == (expected["seq"], expected["interval"])
    assert record.log_return == pytest.approx(expected["return"])
    assert record.log_evidence - record.log_score == pytest.approx(
        notes["last record"]["log_evidence"]
    )
    # Another kind of processor may take other draws, so these are two Monte Carlo estimates.
    effective = notes["options"]["particles"] * (expected["ess"] or 1)
    error = expected["state"]["sd"] * math.sqrt(2 / effective)
    assert record.state.mean == pytest.approx(expected["state"]["mean"], abs=4 * error)


@pytest.mark.parametrize(
    "database", sorted(SAMPLES.glob("*/basket.sqlite")), ids=lambda p: p.parent.name
)
def test_a_stored_basket_continues_in_mid_round(database, tmp_path):
    shutil.copy(database, tmp_path / "state.sqlite")
    records = undisturbed(LAYOUT_TICKS[21:], "--state", tmp_path, *BASKET_OPTIONS)
    for symbol, whole in undisturbed(LAYOUT_TICKS, *BASKET_OPTIONS).items():
        for record, expected in zip(records[symbol], whole[9:], strict=True):
            assert (record["seq"], record["return"]) == (expected["seq"], expected["return"])
            error = expected["state"]["sd"] * math.sqrt(2 / 256 / expected["ess"])
            assert record["state"]["mean"] == pytest.approx(
                expected["state"]["mean"], abs=4 * error
            )


def test_state_from_when_sv_was_the_default_continues_as_sv():
    snapshot = Snapshot.decode((SAMPLES / "format-1/quadrature-smc_sv.snapshot").read_bytes())
    restorer = Restorer(Settings(symbol_settings(SymbolOptions())), "stop")
    assert restorer.restore(snapshot).latest.model == "sv"
    assert not restorer.changed
    with pytest.raises(StateError, match="--model sv, and this run has --model market"):
        Restorer(Settings(symbol_settings(SymbolOptions(model="market"))), "stop").restore(snapshot)


def test_a_snapshot_at_any_point_changes_no_record(sample):
    _, settings, _ = sample
    ticks = prices(40, first_second=10**11)  # In nanoseconds, past 64 bits.
    ticks[1].value = ticks[2].value = ticks[0].value
    ticks[20].value *= 3
    tracker, records = SymbolTracker("SAMPLE", settings.common), []
    for tick in ticks:
        sealed = Snapshot("SAMPLE", 0, 0, settings.common.options, tracker.save()).encode()
        tracker = Restorer(settings, "stop").restore(Snapshot.decode(sealed))
        assert tracker.latest == (records[-1] if records else None)
        records += advance(tracker, [tick])
    assert records == advance(SymbolTracker("SAMPLE", settings.common), ticks)


@pytest.mark.parametrize(
    "database", sorted(SAMPLES.glob("*/state.sqlite")), ids=lambda path: path.parent.name
)
def test_a_sample_state_directory_opens(database, tmp_path):
    shutil.copy(database, tmp_path)
    done = streamsv(
        "run", "-", "--state", tmp_path, *LAYOUT_OPTIONS, input=as_lines(LAYOUT_TICKS[20:])
    )
    assert_carries_on(
        by_symbol(json_lines(done.stdout)), undisturbed(LAYOUT_TICKS, *LAYOUT_OPTIONS)
    )


def test_every_cut_and_every_flipped_bit_is_caught():
    state = {"big": 2**70, "edge": -math.inf, "rows": np.arange(6.0).reshape(2, 3).T}
    sealed = Snapshot("A", 1, 0, {}, state).encode()
    np.testing.assert_equal(Snapshot.decode(sealed).state, state)
    whole = int.from_bytes(sealed)
    flipped = [(whole ^ 1 << bit).to_bytes(len(sealed)) for bit in range(8 * len(sealed))]
    for damaged in (*flipped, *(sealed[:length] for length in range(len(sealed)))):
        with pytest.raises(DamagedStateError):
            Snapshot.decode(damaged)


def test_a_newer_format_is_not_taken_for_damage():
    framed = seal(b"body")[:4] + struct.pack("<I", FORMAT_VERSION + 1) + b"body"
    with pytest.raises(StateError, match="upgrade streamsv") as raised:
        unseal(framed + struct.pack("<I", zlib.crc32(framed)))
    assert not isinstance(raised.value, DamagedStateError)

"""The columns that releases have added to a CSV sink, and files that were begun without them."""

import csv
import gzip
from pathlib import Path

import pytest

from streamsv.cli.charts.record_file import read_records
from tests.support.command import as_lines, json_lines, streamsv

PARAMETERS = ("mu", "phi", "sigma", "nu", "rho", "drift", "phi_slow", "sigma_slow")
OLDER_HEADER = ",".join(
    [
        "schema,symbol,timestamp,seq,method,model,return,interval,state_mean,state_sd",
        "volatility_mean,volatility_q05,volatility_q50,volatility_q95,annualized_volatility",
        *(f"{name}_{part}" for name in PARAMETERS for part in ("mean", "sd", "q05", "q50", "q95")),
        "forecast_horizon,forecast_volatility,forecast_var99,forecast_es99",
        "log_score,log_evidence,pit,ess,acceptance,flags",
    ]
)
HEADER_WITH_FORECASTS = OLDER_HEADER + (
    ",forecast_1_horizon,forecast_1_until,forecast_1_volatility"
    ",forecast_1_var99,forecast_1_es99,forecast_1_upper_var99,forecast_1_upper_es99"
)
LATER_PARAMETERS = "".join(
    f",{name}_{part}"
    for name in ("sigma_long", "jump_size", "range_noise")
    for part in ("mean", "sd", "q05", "q50", "q95")
)
TICKS = [
    {"timestamp": f"2024-05-{day:02}", "symbol": symbol, "price": 100 + day * day % 7}
    for day in range(1, 11)
    for symbol in "AB"
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings(done):
    return [line["event"] for line in json_lines(done.stderr) if line["level"] == "warning"]


def test_every_symbols_horizons_and_levels_follow_the_other_columns():
    Path("o.toml").write_text(
        'horizon = "1d"\nlevels = 0.975\n[symbols.B]\nhorizon = ["1d", 3]\nlevels = 0.9\n'
    )
    for sink in ("out.csv", "out.jsonl"):
        done = streamsv("run", "-", "--config", "o.toml", "--sink", sink, input=as_lines(TICKS))
        assert warnings(done) == []
    lines = Path("out.csv").read_text().splitlines()
    assert lines[0] == OLDER_HEADER + (
        ",forecast_1d_horizon,forecast_1d_until,forecast_1d_volatility"
        ",forecast_1d_var97.5,forecast_1d_es97.5,forecast_1d_upper_var97.5,forecast_1d_upper_es97.5"
        ",forecast_1d_var90,forecast_1d_es90,forecast_1d_upper_var90,forecast_1d_upper_es90"
        ",forecast_3_horizon,forecast_3_until,forecast_3_volatility"
        ",forecast_3_var90,forecast_3_es90,forecast_3_upper_var90,forecast_3_upper_es90"
        f"{LATER_PARAMETERS}"
    )
    *_, a, b = csv.DictReader(lines)
    _, forecast = json_lines(Path("out.jsonl").read_text())[-1]["forecasts"]
    assert b["forecast_3_until"] == forecast["until"]
    assert float(b["forecast_3_upper_es90"]) == forecast["tails"][0]["upper_es"]
    assert a["forecast_3_volatility"] == a["forecast_1d_var90"] == b["forecast_1d_var97.5"] == ""
    assert list(read_records("out.csv")) == list(read_records("out.jsonl"))


@pytest.mark.parametrize("name", ["older.csv", "older.csv.gz"])
@pytest.mark.parametrize(
    "header", [OLDER_HEADER, HEADER_WITH_FORECASTS], ids=["flags", "forecasts"]
)
def test_a_file_without_them_goes_on_with_its_own_columns(name, header):
    data = f"{header}\n".encode()
    is_gzip = name.endswith(".gz")
    Path(name).write_bytes(gzip.compress(data, compresslevel=3, mtime=0) if is_gzip else data)
    streamsv("run", "-", "--state", "state", "--sink", "first.csv", input=as_lines(TICKS[:2]))
    for part in (TICKS[2:10], TICKS[10:]):
        done = streamsv("run", "-", "--state", "state", "--sink", name, input=as_lines(part))
        assert warnings(done) == []
        assert "the CSV keeps its older columns" in done.stderr

    streamsv("run", "-", "--sink", "whole.csv", input=as_lines(TICKS))
    width = header.count(",") + 1
    with (gzip.open if is_gzip else open)(name, "rt") as older, Path("whole.csv").open() as whole:
        assert list(csv.reader(older)) == [row[:width] for row in csv.reader(whole)]


@pytest.mark.parametrize("options", [("--horizon", "1,1w"), ("--levels", "0.95")])
@pytest.mark.parametrize("is_older", [False, True])
def test_a_file_with_other_horizons_or_levels_is_not_appended_to(options, is_older):
    command = ("run", "-", "--state", "state", "--sink", "out.csv")
    streamsv(*command[:-1], "first.csv" if is_older else "out.csv", input=as_lines(TICKS[:10]))
    if is_older:
        Path("out.csv").write_text(f"{HEADER_WITH_FORECASTS}\n")
    before = Path("out.csv").read_text()
    done = streamsv(*command, *options, input=as_lines(TICKS[10:]), status=2)
    assert "out.csv has other columns" in done.stderr
    assert Path("out.csv").read_text() == before

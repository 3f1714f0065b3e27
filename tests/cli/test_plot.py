"""`streamsv plot`, and the charts that it draws."""

import gzip
import json
from xml.etree import ElementTree

import msgspec
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamsv.cli.charts.downsample import MAX_POINTS, SymbolCurves
from streamsv.cli.charts.figure import write_chart
from streamsv.cli.charts.fonts import displayable
from streamsv.cli.charts.panels import Panels
from streamsv.cli.charts.record_file import read_records
from streamsv.filters.results import VolatilitySummary
from tests.support.command import as_lines, json_lines, streamsv
from tests.support.symbols import ODD_SYMBOLS

FORECASTS = ("--horizon", "1,1.5d,1w", "--levels", "0.8,0.975,0.9999")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same records of two symbols, as JSON and as CSV."""
    folder = tmp_path_factory.mktemp("records")
    ticks = json_lines(streamsv("simulate", "--count", 400, "--returns").stdout)
    ticks[300]["return"] = -0.1
    feed = as_lines(
        tick | {"symbol": symbol} for tick in ticks for symbol in ("=A", ODD_SYMBOLS[0])
    )
    for name in ("records.jsonl", "records.csv"):
        streamsv("run", "-", "--sink", folder / name, *FORECASTS, input=feed)
    return folder


@pytest.fixture(scope="module")
def records(folder):
    return [each for each in read_records(str(folder / "records.jsonl")) if each.symbol == "=A"]


def curves_of(records):
    curves = SymbolCurves(records[0])
    for record in records[1:]:
        curves.add(record)
    return curves


def texts(path):
    return ["".join(each.itertext()) for each in ElementTree.parse(path).iterfind(".//{*}text")]


def test_a_chart_has_every_panel_for_each_symbol(folder, tmp_path):
    assert streamsv("plot", folder / "records.jsonl", "-o", tmp_path / "a.svg").stderr == ""
    shown = texts(tmp_path / "a.svg")
    for title in ("Returns", "phi", "nu", "ESS, as a share", "PIT: flat if calibrated"):
        assert shown.count(title) == 2
    piped = (folder / "records.jsonl").read_text()
    streamsv("plot", "-", "-o", tmp_path / "b.PNG", "--symbol", "=A", input=piped)
    assert (tmp_path / "b.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_lines_are_the_records_numbers(records):
    def line(draw, index=-1):
        draw(axes := Figure().add_subplot())
        return axes.lines[index].get_ydata()

    panels = Panels(curves_of(records))
    (returns, volatility), (_, phi, *_, breach_rate, _, _) = panels.wide(), panels.small()
    yearly = [
        each.annualized_volatility * each.volatility.q50 / each.volatility.mean
        for each in records[1:]
    ]
    assert line(volatility)[1:] == pytest.approx(yearly)
    assert list(line(phi)) == [each.params["phi"].q50 for each in records]
    scored = [each for each in records if "warming_up" not in each.flags]
    breaches = [each.log_return for each in scored if each.pit < 0.01]
    assert breaches
    assert [each for each in line(returns) if not np.isnan(each)] == breaches
    assert line(breach_rate)[-1] == len(breaches) / len(scored)


def test_intraday_records_get_an_annual_line_with_no_interval(records, tmp_path):
    def intraday(record):
        scale = 100 if record.seq == 200 else 1  # So that the panel of one step is on a log scale.
        parts = (scale * each for each in msgspec.structs.astuple(record.volatility))
        return msgspec.structs.replace(
            record,
            interval=60.0,
            volatility=VolatilitySummary(*parts),
            annualized_volatility=0.2 + record.seq / 1e4,
        )

    curves = curves_of(minutes := list(map(intraday, records)))
    _, annual, step = Panels(curves).wide()
    annual(axes := Figure().add_subplot())
    assert list(axes.lines[0].get_ydata()) == [each.annualized_volatility for each in minutes]
    assert not axes.collections
    step(axes := Figure().add_subplot())
    assert list(axes.lines[0].get_ydata()) == [each.volatility.q50 for each in minutes]
    assert (len(axes.collections), axes.get_yscale()) == (1, "log")
    write_chart([curves], tmp_path / "a.svg")
    assert [text for text in texts(tmp_path / "a.svg") if "$" in text] == []


def test_a_long_history_stays_small_and_keeps_its_extremes(records):
    returns = np.random.default_rng(0).standard_normal(20_001)
    curves = curves_of(
        [msgspec.structs.replace(records[-1], log_return=y) for y in returns.tolist()]
    )
    curve = curves.curve("return")
    assert len(curve.mean) <= MAX_POINTS
    groups = np.split(returns, range(8, len(returns), 8))
    assert list(curve.low) == [min(group) for group in groups]
    assert list(curve.high) == [max(group) for group in groups]
    assert curve.mean == pytest.approx([np.mean(group) for group in groups])


@pytest.mark.parametrize("name", ["records.jsonl", "records.csv"])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: f"\n{text}\n".encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"\ufeff{text}".encode("utf-16-be"),
    ],
)
def test_records_read_back_the_same_however_they_were_saved(folder, tmp_path, name, save):
    (path := tmp_path / "saved").write_bytes(save((folder / name).read_text()))
    read = json.loads(msgspec.json.encode(list(read_records(str(path)))))
    assert read == json_lines((folder / "records.jsonl").read_text())


def test_records_without_forecasts_are_read(folder, tmp_path):
    records = json_lines((folder / "records.jsonl").read_text())
    older = [{key: each[key] for key in each if key != "forecasts"} for each in records]
    for each in older:  # The columns of these parameters follow `flags` too.
        for name in ("sigma_long", "jump_size", "range_noise"):
            del each["params"][name]
    (tmp_path / "older.jsonl").write_text(as_lines(older))
    table = pd.read_csv(folder / "records.csv", dtype=str)
    table.loc[:, :"flags"].to_csv(tmp_path / "older.csv", index=False)
    for name in ("older.jsonl", "older.csv"):
        read = json.loads(msgspec.json.encode(list(read_records(str(tmp_path / name)))))
        assert read == [each | {"forecasts": []} for each in older]


def test_csv_that_a_spreadsheet_saved_again(folder, tmp_path):
    text = (folder / "records.csv").read_text()
    (path := tmp_path / "saved.csv").write_text(text.replace(",", ";"))
    assert list(read_records(str(path))) == list(read_records(str(folder / "records.csv")))
    path.write_bytes(text.encode("gbk"))
    assert "is not in UTF-8" in streamsv("plot", path, "-o", tmp_path / "a.png", status=2).stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("symbol", [*ODD_SYMBOLS, "W" * 256])
def test_an_odd_symbol_is_drawn_as_printable_text(records, tmp_path, symbol):
    curves = curves_of([msgspec.structs.replace(records[0], symbol=symbol, params={})])
    for name in ("chart.png", "chart.svg"):
        write_chart([curves], tmp_path / name)
    (title,) = (text for text in texts(tmp_path / "chart.svg") if "quadrature-smc" in text)
    assert title.startswith(displayable(symbol)[0])
    assert title.isprintable()


def test_a_character_without_a_glyph_is_escaped():
    assert displayable('$x^2$ "Ωж"\n\u202e\U000f0000')[0] == '$x^2$ "Ωж"\\n\\u202e\\U000f0000'


@pytest.mark.parametrize(
    ("ticks", "options", "title"),
    [
        ("price\n100\n100\n100\n", "", "Volatility of one step: median and 90% interval"),
        ("return\n1\n-1\n", "--model ar1 --method storvik", "tau"),
        ("timestamp,price\n0001-01-01,1\n0001-01-02,2\n9999-12-31,3\n", "--model sv", "Returns"),
    ],
)
def test_constant_untimed_and_extreme_series_are_drawn(tmp_path, ticks, options, title):
    lines = streamsv("run", "-", *options.split(), input=ticks).stdout
    assert streamsv("plot", "-", "-o", tmp_path / "a.svg", input=lines).stderr == ""
    assert title in texts(tmp_path / "a.svg")


def test_bad_lines_duplicates_and_extra_symbols_are_logged(folder, tmp_path):
    records = json_lines((folder / "records.jsonl").read_text())[:20:2]
    others = [records[0] | {"symbol": name} for name in "BCDEF"]
    lines = as_lines([*records, *records[5:], *others]) + '{"schema":1,"sym'
    warnings = json_lines(streamsv("plot", "-", "-o", tmp_path / "a.svg", input=lines).stderr)
    assert [each.get("count", each.get("left_out")) for each in warnings] == [1, 5, 2]
    assert any(text.endswith("n = 10") for text in texts(tmp_path / "a.svg"))


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("records.csv -o chart.pdf", "end its name in .png or .svg"),
        ("records.csv -o missing/chart.png", "cannot write to"),
        ("records.csv -o chart.png --symbol IBM", "has no record of 'IBM'. It has '=A'"),
        ("missing.csv -o chart.png", "cannot read missing.csv"),
        ("- -o chart.png", "the output of `streamsv run`"),
        ("kafka://127.0.0.1:1/records -o chart.png", "plot reads a file"),
    ],
)
def test_bad_usage_gives_a_message_and_no_chart(folder, arguments, hint):
    ticks = "timestamp,symbol,price\n2024-01-01,IBM,1\n"
    assert hint in streamsv("plot", *arguments.split(), cwd=folder, input=ticks, status=2).stderr
    assert not list(folder.glob("chart.*"))

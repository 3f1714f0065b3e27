"""A fit's results by symbol: as a table, as JSON, and as files of draws and paths."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamsv.cli.histories import Column, History
from streamsv.errors import UsageError
from streamsv.feeds.timestamps import format_time
from streamsv.models.common_factor import beta_of
from streamsv.numerics.arrays import Doubles
from streamsv.offline.fitting import Fit
from streamsv.offline.problem import FittedParameter
from streamsv.offline.registry import ESTIMATORS
from streamsv.service.connector import SinkOptions, local_path, open_sink
from streamsv.service.sinks import Outgoing

_ROWS_PER_WRITE = 5000


class Summary(msgspec.Struct):
    """The object of `--json`."""

    symbol: str
    method: str
    model: str
    observations: int
    interval: float | None
    params: dict[str, FittedParameter]
    log_likelihood: float | None
    warnings: tuple[str, ...]


class Result(NamedTuple):
    summary: Summary
    draws: dict[str, Doubles]
    column: Column
    path: dict[str, Doubles]


def by_symbol(history: History, fit: Fit, keeps_path: bool) -> Iterator[Result]:
    """A basket's member has the common parameters, and its own beta."""
    for place, (symbol, column) in enumerate(history.columns.items()):
        names, path = {name: name for name in fit.params}, fit.path if keeps_path else {}
        if history.returns.ndim == 2:
            names = {"phi": "phi", "sigma": "sigma", "beta": beta_of(symbol)}
            path = {name: values[column.rows, place] for name, values in path.items()}
        params = {name: fit.params[whole] for name, whole in names.items()}
        draws = {name: fit.draws[whole] for name, whole in names.items() if fit.draws}
        facts = (fit.method, fit.model, len(column.returns), history.interval)
        summary = Summary(symbol, *facts, params, fit.log_likelihood, fit.warnings)
        yield Result(summary, draws, column, path)


def print_table(results: Sequence[Result]) -> None:
    first = results[0].summary
    headings = ["mean", "sd", "5%", "95%", "ESS", "R-hat"]
    if not results[0].draws:
        headings = ["estimate", "std. error", "5%", "95%"]
    table = Table(
        "symbol", "returns", "parameter", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False
    )
    for heading in headings:
        table.add_column(heading, justify="right")
    for summary in (result.summary for result in results):
        symbol = summary.symbol if summary.symbol.isprintable() else repr(summary.symbol)
        lead = [symbol, f"{summary.observations:,}"]
        for name, each in summary.params.items():
            cells = [f"{each.mean:#.5g}", f"{each.sd:#.3g}", f"{each.q05:#.4g}", f"{each.q95:#.4g}"]
            cells += [f"{each.ess:,.0f}", f"{each.rhat:.3f}"] if each.ess else []
            table.add_row(*map(Text, [*lead, name, *(cells if each.sd else [cells[0], "fixed"])]))
            lead = ["", ""]
    console = Console(width=10_000, highlight=False)  # Wide enough that no symbol is cut short.
    console.print(f"method {first.method}, model {first.model}")
    console.print(table)


def check_targets(method: str, path: str | None, draws: str | None) -> None:
    """Before the work, which may be long."""
    if draws and not ESTIMATORS[method].takes_priors:
        raise UsageError(f"method {method} makes no draws: drop --save-draws, or choose mixture")
    for target in filter(None, (path, draws)):
        file = local_path(target)
        if file is None or file.is_dir() or not file.parent.is_dir():
            raise UsageError(f"cannot write to {target}: name a file in a folder that exists")


def write_draws(results: Sequence[Result], target: str) -> None:
    """In the layout of `arviz.from_json`. Several symbols add a dimension."""
    names = list(results[0].draws)
    stacked = {name: np.stack([each.draws[name] for each in results], axis=-1) for name in names}
    document: dict[str, Any] = {"posterior": {n: stacked[n][..., 0].tolist() for n in names}}
    if len(results) > 1:
        document = {
            "posterior": {name: stacked[name].tolist() for name in names},
            "coords": {"symbol": [each.summary.symbol for each in results]},
            "dims": {name: ["symbol"] for name in names},
        }
    (local_path(target) or Path(target)).write_bytes(msgspec.json.encode(document))


async def write_paths(results: Sequence[Result], target: str) -> None:
    columns = ("symbol", "timestamp", "seq", "return", *results[0].path)
    rows = (
        Outgoing(None, msgspec.json.encode(dict(zip(columns, cells, strict=True))))
        for result in results
        for cells in _path_rows(result)
    )
    async with open_sink(target, SinkOptions(columns=columns)) as sink:
        while batch := list(islice(rows, _ROWS_PER_WRITE)):
            await sink.write(batch)


def _path_rows(result: Result) -> Iterator[tuple[Any, ...]]:
    column, values = result.column, [each.tolist() for each in result.path.values()]
    for seq, (time, *cells) in enumerate(
        zip(column.times, column.returns, *values, strict=True), 1
    ):
        yield result.summary.symbol, None if time is None else format_time(time), seq, *cells

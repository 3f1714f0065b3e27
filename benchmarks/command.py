"""Prints the tables on a whole `streamsv run` for docs/performance.md: on a file, and starting."""

import os
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from streamsv import create_filter
from tests.support.command import streamsv
from tests.support.data import simulated_returns

ROWS = 1_000_000
TURNS = 3


def seconds(*arguments: object, env: dict[str, str] = os.environ, **options: object) -> float:
    """Of a new interpreter, from its start to its exit."""
    started = time.perf_counter()
    streamsv(*arguments, env=env, **options)
    return time.perf_counter() - started


def on_a_file(folder: Path) -> None:
    returns, path = simulated_returns(ROWS), folder / "ticks.csv"
    times = np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(ROWS)
    prices = 100 * np.exp(returns.cumsum())
    pd.DataFrame({"timestamp": times, "symbol": "A", "price": prices}).to_csv(path, index=False)
    create_filter(model="sv").update_many(returns[:1000])
    turns = []
    for _ in range(TURNS):
        started = time.perf_counter()
        create_filter(model="sv", symbol="A").update_many(returns[1:])
        in_python = time.perf_counter() - started
        command = seconds("run", path, "--model", "sv", "--every", 10_000)
        turns.append((command, in_python, command / in_python))
    print("| `streamsv run`, s | `update_many`, s | Ratio |\n|---|---|---|")
    print("| {:.1f} | {:.1f} | {:.2f} |".format(*np.median(turns, axis=0)))


def starting(folder: Path) -> None:
    options = {"input": "price\n100\n101\n", "env": os.environ | {"NUMBA_CACHE_DIR": str(folder)}}
    cold = seconds("run", "-", **options)
    warm = median(seconds("run", "-", **options) for _ in range(5))
    shown = median(seconds("--help") for _ in range(5))
    print("\n| Cold cache, s | Warm, s | `--help`, s |\n|---|---|---|")
    print(f"| {cold:.0f} | {warm:.1f} | {shown:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        on_a_file(Path(scratch))
        starting(Path(scratch))

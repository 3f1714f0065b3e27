"""Prints the tables on Kafka's throughput and on starting, for docs/performance.md.

Each contender works off a backlog, and is timed by its group's committed offsets.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from confluent_kafka import TopicPartition

from tests.support.command import STREAMSV, as_lines, streamsv
from tests.support.data import simulated_returns
from tests.support.kafka import PARTITIONS, Topic
from tools.kafka_broker import Broker

SYMBOLS = 100
HISTORY, LIVE = 3000, 1500  # returns a symbol
TRADES = 10_000  # a symbol
TURNS = 3
BARE = [sys.executable, str(Path(__file__).with_name("bare_kafka.py"))]


def daily_returns() -> list[dict]:
    series = [simulated_returns(HISTORY + LIVE, seed=seed).tolist() for seed in range(SYMBOLS)]
    return [
        {"symbol": f"S{number}", "timestamp": 10**9 + 86_400 * day, "return": move}
        for day, moves in enumerate(zip(*series, strict=True))
        for number, move in enumerate(moves)
    ]


def trades() -> list[dict]:
    """Ten a second for each symbol, so one in 300 is sampled."""
    walks = np.random.default_rng(0).normal(0, 3e-5, (TRADES, SYMBOLS)).cumsum(axis=0)
    return [
        {"symbol": f"S{number}", "timestamp": 1_700_000_000_000 + 100 * step, "price": price}
        for step, prices in enumerate((100 * np.exp(walks)).round(2).tolist())
        for number, price in enumerate(prices)
    ]


def rate(command: list[str], topic: Topic, group: str, count: int) -> float:
    """Messages a second, over the last four fifths."""
    watcher = topic.consumer(group, **{"isolation.level": "read_uncommitted"})
    places = [TopicPartition(topic.name, number) for number in range(PARTITIONS)]
    marks, deadline = [], time.monotonic() + 600
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not marks or marks[-1][1] < count:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command} did not finish its backlog")
                time.sleep(0.1)
                done = sum(max(each.offset, 0) for each in watcher.committed(places, 30))
                marks.append((time.perf_counter(), done))
        finally:
            process.kill()
    watcher.close()
    start, done = next(mark for mark in marks if mark[1] >= count / 5)
    return (count - done) / (marks[-1][0] - start)


def compare(broker: Broker, label: str, ticks: list[dict], size: int, *options: str) -> None:
    """`size` is that of a record, or 0 if the bare peer only reads."""
    (topic := Topic(broker).create()).send(ticks, **{"queue.buffering.max.messages": 0})
    ours, bare = [], []
    for turn in range(TURNS):
        output, group = Topic(broker).create(), f"{topic.name}-{turn}"
        daemon = [*STREAMSV, "run", topic.url, "--sink", output.url, "--group", group, *options]
        ours.append(rate(daemon, topic, group, len(ticks)))
        writing = [output.name, str(size)] if size else []
        peer = [*BARE, broker.address, topic.name, f"bare-{group}", *writing]
        bare.append(rate(peer, topic, f"bare-{group}", len(ticks)))
        output.delete()
    own, other = median(ours), median(bare)
    print(f"| {label} | {own:,.0f} | {other:,.0f} | {own / other:.2f} |", flush=True)


def throughput(folder: Path) -> None:
    print("| Feed | streamsv, ticks a second | Bare aiokafka | Ratio |\n|---|---|---|---|")
    ticks, history = daily_returns(), folder / "history.jsonl"
    history.write_text(as_lines(ticks[: HISTORY * SYMBOLS]))
    broker = Broker(folder)
    broker.start()
    try:
        for model in ("sv", "market"):
            sample = streamsv("run", "-", "--model", model, input=as_lines(ticks[::SYMBOLS][:200]))
            size, options = (
                len(sample.stdout) // 200,
                ("--model", model, "--warm-start", str(history)),
            )
            compare(
                broker, f"A record a tick, `{model}`", ticks[HISTORY * SYMBOLS :], size, *options
            )
        compare(broker, "Raw trades, `market`", trades(), 0)
    finally:
        broker.stop()


def starting(folder: Path) -> None:
    def seconds(*arguments: str, **options: object) -> float:
        started = time.perf_counter()
        streamsv(*arguments, input="price\n100\n101\n", **options)
        return time.perf_counter() - started

    cache = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    cold = seconds("run", "-", env=cache)
    warm = median(seconds("run", "-", env=cache) for _ in range(5))
    shown = median(seconds("--help") for _ in range(5))
    print("\n| Cold cache, s | Warm, s | `--help`, s |\n|---|---|---|")
    print(f"| {cold:.0f} | {warm:.1f} | {shown:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        throughput(Path(scratch))
        starting(Path(scratch))

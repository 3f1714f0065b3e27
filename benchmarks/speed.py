"""Prints the speed tables of docs/performance.md. Run it alone on the machine."""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import streamsv
from tests.support.data import DAILY, daily_returns, simulated_returns

FIX = {"mu": -9.0, "phi": 0.98, "sigma": 0.15}
REPEATS = 5


def seconds_for(f: streamsv.Filter, returns: np.ndarray) -> float:
    started = time.perf_counter()
    f.update_many(returns)
    return time.perf_counter() - started


def flatness() -> None:
    print(
        "\n| Observations | Median update, us | 99.9%, us | Worst, ms | State, KB | Peak RSS, MB |"
    )
    print("|---|---|---|---|---|---|")
    f = streamsv.create_filter(model="sv")
    times = np.zeros(200_000)
    for index, part in enumerate(np.split(simulated_returns(1_000_000), 5)):
        for t, value in enumerate(part):
            started = time.perf_counter()
            f.update(value)
            times[t] = time.perf_counter() - started
        middle, tail, worst = np.percentile(times, [50, 99.9, 100]) * 1e6
        state = sum(np.asarray(value).nbytes for value in f.save().values()) / 1e3
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"| to {(index + 1) * len(part):,} | {middle:.0f} | {tail:.0f} | {worst / 1e3:.1f} "
            f"| {state:.0f} | {memory:.0f} |"
        )


def default_method() -> None:
    print("\n| Returns | Count | us an observation in `update_many` |\n|---|---|---|")
    cases = [("simulated", count) for count in (1000, 10_000, 50_000, 1_000_000)]
    cases += [(name, 0) for name in ("ecb_eurchf", "sp500_1927_2023") if DAILY.exists()]
    for name, count in cases:
        costs = []
        for seed in range(REPEATS):
            returns = simulated_returns(count, seed=seed) if count else daily_returns(name)
            f = streamsv.create_filter(model="sv", seed=seed)
            costs.append(seconds_for(f, returns) / len(returns) * 1e6)
        spread = f"{min(costs):.1f} to {max(costs):.1f}"
        print(f"| {name} | {len(returns):,} | {median(costs):.1f} ({spread}) |")


def against_particles(peer_python: str) -> None:
    print(
        "\n| Particles | streamsv, ns a particle-step | `particles`, ns | Ratio | Log-likelihoods |"
    )
    print("|---|---|---|---|---|")
    returns = simulated_returns(5000, **FIX)
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := Path(folder, "returns.npy"), returns)
        script = Path(__file__).with_name("particles_peer.py")
        for count in (1000, 10_000):
            command = [peer_python, script, data, *map(str, (count, *FIX.values()))]
            ours, theirs = [], []
            for seed in range(REPEATS):  # In turns, so that noise falls on both.
                f = streamsv.create_filter("bootstrap", particles=count, seed=seed, fix=FIX)
                ours.append(seconds_for(f, returns))
                peer = json.loads(subprocess.check_output(command))
                theirs.append(peer["seconds"])
            f = streamsv.create_filter("bootstrap", particles=count, fix=FIX)
            evidence = f.update_many(returns)["log_evidence"][-1]
            a, b = (median(each) / len(returns) / count * 1e9 for each in (ours, theirs))
            print(
                f"| {count:,} | {a:.1f} | {b:.0f} | {b / a:.0f} "
                f"| {evidence:.1f}, {peer['log_likelihood']:.1f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="a Python that has `particles`")
    peer_python = parser.parse_args().peer_python
    for method, fix in (("quadrature-smc", {}), ("bootstrap", FIX)):
        streamsv.create_filter(method, fix=fix).update_many(simulated_returns(1000))
    flatness()  # First, before the others raise the peak of memory.
    default_method()
    against_particles(peer_python)


if __name__ == "__main__":
    main()

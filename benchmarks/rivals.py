"""Prints how the default model compares with GARCH rivals on bars and ticks, and after shocks."""

import argparse
from collections.abc import Iterable

import numpy as np

from tests.support import contest, mcs_garch
from tests.support.contest import Score
from tests.support.data import available

Groups = dict[str, dict[str, Score]]
"""Each series' score, under the name of its group: tuning or set aside."""

_DAILY_LEADS = {
    "gjr": "Over GJR-GARCH-t",
    "gjr_range": "Over GJR with the range",
    "no_ranges": "Over GJR-GARCH-t, with `--no-ranges`",
}


def print_daily(groups: Groups) -> None:
    print("\nLead in log score on daily bars, nats a day.")
    _heading("Series", "Days", *_DAILY_LEADS.values())
    for group, scores in groups.items():
        _print_series(scores, _DAILY_LEADS)
        _print_mean(group, list(scores.values()), _DAILY_LEADS)


def print_intraday(groups: Groups) -> None:
    for proxy, meaning in mcs_garch.PROXIES.items():
        print(f"\nLead in QLIKE over mcsGARCH, against {meaning}.")
        _heading("Series", "Windows", *(f"{minutes} minutes" for minutes in mcs_garch.HORIZONS))
        keys = [(proxy, minutes) for minutes in mcs_garch.HORIZONS]
        for group, scores in groups.items():
            _print_series(scores, keys)
            for kind, is_bars in (("bars", True), ("ticks", False)):
                chosen = [s for name, s in scores.items() if contest.is_bars(name) == is_bars]
                _print_mean(f"{group}, {kind}", chosen, keys)
            _print_mean(f"{group}, all", list(scores.values()), keys)


def print_shocks(pools: dict[str, list[np.ndarray]]) -> None:
    print(f"\nThe return after one of over {contest.SHOCK_SDS} forecast sds.")
    _heading("Series", "Shocks", "Outside the 98% interval", "Share, %")
    for title, parts in pools.items():
        if parts and len(outside := np.concatenate(parts)):
            share = outside.mean()
            error = np.sqrt(share * (1 - share) / len(outside))
            cell = f"{100 * share:.1f} ± {100 * error:.1f}"
            _row(f"{title} ({len(parts)})", len(outside), outside.sum(), cell)


def print_fall() -> None:
    print(f"\n`{contest.FRANC}`, a tuning series, around the end of the franc's peg.")
    _heading("Bars since the fall", "Time", "Return, %", "Forecast sd of the next bar, %")
    for bars, time, move, sd in contest.around_the_fall().itertuples():
        _row(bars, time, f"{100 * move:+.3f}", f"{100 * sd:.3f}")


def _print_series(scores: dict[str, Score], keys: Iterable[object]) -> None:
    for name, score in scores.items():
        _row(f"`{name}`", f"{score.count:,}", *(_cell(score.leads.get(key)) for key in keys))


def _print_mean(title: str, scores: list[Score], keys: Iterable[object]) -> None:
    if scores:
        means = (_cell(contest.mean_lead(scores, key)) for key in keys)
        _row(f"**{title} ({len(scores)})**", "", *means)


def _cell(lead: tuple[float, float] | None) -> str:
    if lead is None:
        return ""
    return f"{lead[0]:+.4f}" + (f" ± {lead[1]:.4f}" if np.isfinite(lead[1]) else "")


def _heading(*cells: object) -> None:
    print()
    _row(*cells)
    print("|---" * len(cells) + "|")


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    every = (*contest.DAILY_BARS, *contest.DAILY_CLOSES, *contest.INTRADAY, contest.FRANC)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=every, default=every, metavar="SERIES")
    parser.add_argument("--set-aside", action="store_true", help="also run the set-aside series")
    options = parser.parse_args()
    names = available(*(n for n in options.only if options.set_aside or n not in contest.SET_ASIDE))
    groups = {
        "Tuning": [name for name in names if name not in contest.SET_ASIDE],
        "Set aside": [name for name in names if name in contest.SET_ASIDE],
    }

    print("A positive lead is a win. After ± is a standard error, for a mean across its series.")
    daily = {
        group: {n: contest.daily_score(n) for n in members if n in contest.DAILY_BARS}
        for group, members in groups.items()
    }
    print_daily(daily)
    intraday = {
        group: {n: contest.intraday_score(n) for n in members if n in contest.INTRADAY}
        for group, members in groups.items()
    }
    print_intraday(intraday)

    pools = {}
    for group, members in groups.items():
        bars = [each.after_shocks for each in daily[group].values()]
        closes = [contest.shocks_in(n) for n in members if n in contest.DAILY_CLOSES]
        within = [each.after_shocks for each in intraday[group].values()]
        within += [contest.shocks_in(n) for n in members if n == contest.FRANC]
        pools[f"{group}, daily bars"], pools[f"{group}, daily closes"] = bars, closes
        pools[f"{group}, all daily"], pools[f"{group}, intraday"] = bars + closes, within
    print_shocks(pools)
    if contest.FRANC in names:
        print_fall()


if __name__ == "__main__":
    main()

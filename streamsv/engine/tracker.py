"""All that is known about one symbol."""

import math
from collections.abc import Iterable
from itertools import groupby

import msgspec
import numpy as np

from streamsv.engine.latest import Calibration, Latest
from streamsv.engine.record import Record
from streamsv.engine.settings import SymbolSettings
from streamsv.feeds.tick import BadTickError, Refusal, Tick
from streamsv.feeds.timestamps import format_time
from streamsv.filters.estimate import Estimate
from streamsv.filters.filter import Filter
from streamsv.filters.protocol import Conditions, State, nest, unnest
from streamsv.market.screen import Screen
from streamsv.market.series import Observation, Series
from streamsv.numerics.arrays import Doubles


class Tracker:
    def __init__(self, symbol: str, settings: SymbolSettings) -> None:
        is_market = settings.recipe.setup.model.intraday is not None
        self.symbol = symbol
        self.series = Series(settings.rules, settings.horizon, is_market)
        self.latest: Record | None = None
        self.settings = settings
        self.seq = 0
        self._screen = (
            Screen(symbol, self.series, settings.rules.differences) if is_market else None
        )
        self._is_intraday = False
        self._filter = self._new_filter()
        self._observed: Observation | None = None

    def _new_filter(self) -> Filter:
        return self.settings.recipe.build(self.symbol, self._is_intraday)

    def admit(self, tick: Tick) -> Iterable[Tick | Refusal]:
        """The ticks that `series` is now to observe, one by one, and those set aside."""
        try:
            self.settings.rules.check_hours(tick)
        except BadTickError as error:
            return (tick.refused(error.reason, str(error)),)
        return self._screen.admit(tick) if self._screen else (tick,)

    def release(self, position: int) -> Iterable[Tick]:
        """The held ticks, for when no more will come."""
        return self._screen.release(position) if self._screen else ()

    def advance(self, observations: list[Observation], publish: bool) -> dict[int, Record]:
        """Filter the observations. Returns the records that are due, by place in the list."""
        records: dict[int, Record] = {}
        start = 0
        for is_intraday, group in groupby(observations, lambda each: each.conditions is not None):
            if is_intraday != self._is_intraday:
                self._is_intraday, old = is_intraday, self._filter
                self._filter = self._new_filter()
                self._filter.take_over_from(old)
            run = list(group)
            records |= {start + i: record for i, record in self._filter_run(run, publish).items()}
            start += len(run)
        return records

    def _filter_run(self, observations: list[Observation], publish: bool) -> dict[int, Record]:
        rows = self._filter.advance(
            np.array([each.log_return for each in observations]),
            np.array([each.elapsed for each in observations]),
            self._conditions(observations),
        )
        first_seq, last = self.seq + 1, len(observations) - 1
        self.seq += len(observations)
        self._observed = observations[last]

        every = self.settings.every
        due = range(-first_seq % every, len(observations), every) if publish else ()
        records = {i: self._record(first_seq + i, observations[i], rows[i]) for i in due}
        self.latest = records.get(last) or self._record(self.seq, observations[last], rows[last])
        return records

    def _conditions(self, observations: list[Observation]) -> Doubles | None:
        horizon = self.settings.horizon
        if self._is_intraday:
            return np.array([each.conditions for each in observations])
        if horizon == (1, False):
            return None
        return np.array([Conditions.even(horizon.steps(o.interval) or 1) for o in observations])

    @property
    def held(self) -> int:
        """How many ticks wait for later ones to show what they are."""
        return len(self._screen.held) if self._screen else 0

    def has_reached(self, tick: Tick) -> bool:
        return self.series.has_reached(tick.time)

    def newest(self) -> list[Latest]:
        return (
            [Latest(self.latest, Calibration.in_row(self._filter.last_row))] if self.latest else []
        )

    def _record(self, seq: int, observation: Observation, row: Doubles) -> Record:
        estimate = self._filter.estimate(row, self.settings.horizon.seconds(observation.interval))
        return record_of(self.symbol, seq, self.settings, observation, estimate)

    def save(self) -> State:
        """All that the symbol's later records depend on."""
        observed = msgspec.structs.asdict(self._observed) if self._observed else {}
        observed.pop("conditions", None)  # They are in the filter's last row.
        return {
            "seq": self.seq,
            "is_intraday": self._is_intraday,
            **nest("observed", {name: v for name, v in observed.items() if v is not None}),
            **nest("screen", self._screen.save() if self._screen else {}),
            **nest("series", self.series.save()),
            **nest("filter", self._filter.save()),
        }

    def load(self, state: State) -> None:
        self.seq = int(state["seq"])
        self.series.load(unnest("series", state))
        if self._screen:
            self._screen.load(unnest("screen", state))
        if state.get("is_intraday"):
            self._is_intraday = True
            self._filter = self._new_filter()
        self._filter.load(unnest("filter", state))
        if observed := unnest("observed", state):
            fields = {"time": None, "interval": None, **observed}
            self._observed = msgspec.convert(fields, Observation, strict=False)
            self.latest = self._record(self.seq, self._observed, self._filter.last_row)


def record_of(
    symbol: str, seq: int, settings: SymbolSettings, observation: Observation, estimate: Estimate
) -> Record:
    recipe, horizon, interval = settings.recipe, settings.horizon, observation.interval
    annualized = None
    if interval is not None and estimate.volatility:
        annualized = estimate.volatility.mean * math.sqrt(settings.year.steps(interval))
    flags = estimate.flags
    if observation.is_jump and "jump" not in flags:
        flags += ("jump",)
    return Record(
        symbol=symbol,
        timestamp=None if observation.time is None else format_time(observation.time),
        seq=seq,
        method=recipe.method,
        model=recipe.setup.model.name,
        log_return=observation.log_return,
        interval=interval,
        state=estimate.state,
        volatility=estimate.volatility,
        annualized_volatility=annualized,
        params=estimate.params,
        forecast=estimate.forecast if horizon.steps(interval) else None,
        log_score=estimate.log_score,
        log_evidence=estimate.log_evidence,
        pit=estimate.pit,
        ess=estimate.ess,
        acceptance=estimate.acceptance,
        flags=(*flags, "gap") if observation.is_gap else flags,
    )

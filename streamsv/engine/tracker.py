"""All that is known about one symbol."""

import math

import msgspec
import numpy as np

from streamsv.engine.record import Record
from streamsv.engine.settings import SymbolSettings
from streamsv.feeds.timestamps import format_time
from streamsv.filters.protocol import State, nest, unnest
from streamsv.market.series import Observation, Series
from streamsv.numerics.arrays import Doubles


class Tracker:
    def __init__(self, symbol: str, settings: SymbolSettings) -> None:
        self.symbol = symbol
        self.series = Series()
        self.latest: Record | None = None
        self.settings = settings
        self._filter = settings.recipe.build(symbol)
        self.seq = 0
        self._observed: Observation | None = None

    def advance(self, observations: list[Observation], publish: bool) -> dict[int, Record]:
        """Filter the observations. Returns the records that are due, by place in the list."""
        rows = self._filter.advance(
            np.array([each.log_return for each in observations]),
            np.array([each.elapsed for each in observations]),
        )
        first_seq, last = self.seq + 1, len(observations) - 1
        self.seq += len(observations)
        self._observed = observations[last]

        every = self.settings.every
        due = range(-first_seq % every, len(observations), every) if publish else ()
        records = {i: self._record(first_seq + i, observations[i], rows[i]) for i in due}
        self.latest = records.get(last) or self._record(self.seq, observations[last], rows[last])
        return records

    def unpublished(self) -> Record | None:
        """The latest record, if thinning held it back."""
        return self.latest if self.seq % self.settings.every else None

    def _record(self, seq: int, observation: Observation, row: Doubles) -> Record:
        estimate = self._filter.estimate(row)
        recipe, interval = self.settings.recipe, observation.interval
        annualized = None
        if interval is not None and estimate.volatility:
            annualized = estimate.volatility.mean * math.sqrt(self.settings.year.steps(interval))
        return Record(
            symbol=self.symbol,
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
            log_score=estimate.log_score,
            log_evidence=estimate.log_evidence,
            ess=estimate.ess,
            acceptance=estimate.acceptance,
            flags=estimate.flags,
        )

    def save(self) -> State:
        """All that the symbol's later records depend on."""
        observed = msgspec.structs.asdict(self._observed) if self._observed else {}
        return {
            "seq": self.seq,
            **nest("observed", {name: v for name, v in observed.items() if v is not None}),
            **nest("series", self.series.save()),
            **nest("filter", self._filter.save()),
        }

    def load(self, state: State) -> None:
        self.seq = int(state["seq"])
        self.series.load(unnest("series", state))
        self._filter.load(unnest("filter", state))
        if observed := unnest("observed", state):
            fields = {"time": None, "interval": None, **observed}
            self._observed = msgspec.convert(fields, Observation)
            self.latest = self._record(self.seq, self._observed, self._filter.last_row)

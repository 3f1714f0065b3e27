"""All that is known about one symbol."""

import math
from dataclasses import dataclass

import numpy as np

from streamsv.engine.record import Record
from streamsv.feeds.timestamps import format_time
from streamsv.filters.protocol import State, nest, unnest
from streamsv.filters.registry import Recipe
from streamsv.market.series import Observation, Series
from streamsv.market.spacing import TradingYear
from streamsv.numerics.arrays import Doubles


@dataclass(frozen=True)
class SymbolSettings:
    recipe: Recipe
    every: int
    year: TradingYear


class Tracker:
    def __init__(self, symbol: str, partition: int, settings: SymbolSettings) -> None:
        self.symbol = symbol
        self.partition = partition
        self.series = Series()
        self.latest: Record | None = None
        self._settings = settings
        self._filter = settings.recipe.build(symbol)
        self._seq = 0

    def advance(self, observations: list[Observation], publish: bool) -> dict[int, Record]:
        """Filter the observations. Returns the records that are due, by place in the list."""
        rows = self._filter.advance(
            np.array([each.log_return for each in observations]),
            np.array([each.elapsed for each in observations]),
        )
        first_seq, last = self._seq + 1, len(observations) - 1
        self._seq += len(observations)

        every = self._settings.every
        due = range(-first_seq % every, len(observations), every) if publish else ()
        records = {i: self._record(first_seq + i, observations[i], rows[i]) for i in due}
        self.latest = records.get(last) or self._record(self._seq, observations[last], rows[last])
        return records

    def unpublished(self) -> Record | None:
        """The latest record, if thinning held it back."""
        return self.latest if self._seq % self._settings.every else None

    def _record(self, seq: int, observation: Observation, row: Doubles) -> Record:
        estimate = self._filter.estimate(row)
        recipe, interval = self._settings.recipe, observation.interval
        annualized = None
        if interval is not None and estimate.volatility:
            annualized = estimate.volatility.mean * math.sqrt(self._settings.year.steps(interval))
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
        return {
            "seq": self._seq,
            **nest("series", self.series.save()),
            **nest("filter", self._filter.save()),
        }

    def load(self, state: State) -> None:
        self._seq = int(state["seq"])
        self.series.load(unnest("series", state))
        self._filter.load(unnest("filter", state))

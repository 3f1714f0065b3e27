"""Many symbols at once: ticks in, records out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamsv.engine.record import Record
from streamsv.engine.tracker import SymbolSettings, Tracker
from streamsv.feeds.tick import BadTickError, Reason, Refusal, Tick, quote
from streamsv.market.series import Observation


@dataclass
class Outcome:
    """What a batch of input led to."""

    ticks: int = 0
    observations: int = 0
    records: list[Record] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    latest: list[Record] = field(default_factory=list)
    """The newest record of each symbol that moved on, published or not."""


class Engine:
    """A symbol's records depend on its settings, its name and its own ticks alone."""

    def __init__(
        self, settings: SymbolSettings, overrides: Mapping[str, SymbolSettings] | None = None
    ) -> None:
        self._settings = settings
        self._overrides = overrides or {}
        self._trackers: dict[str, Tracker] = {}

    def warm_up(self) -> None:
        """Compile the kernels, or load them, so that the first tick does not wait."""
        everyone = (self._settings, *self._overrides.values())
        distinct = {(s.recipe.method, s.recipe.setup.model.name): s.recipe for s in everyone}
        for recipe in distinct.values():
            # The outlier sets off the refresh and the resampling too.
            recipe.build("").advance(np.array([0.01, -0.01, 0.5, 0.01]), np.ones(4))

    def process(
        self, inputs: Iterable[Tick | Refusal], partition: int = 0, publish: bool = True
    ) -> Outcome:
        """Records come out in the order of their ticks."""
        outcome = Outcome()
        # Each filter takes its share of the batch in one call.
        waiting: dict[Tracker, tuple[list[int], list[Observation]]] = {}
        for place, item in enumerate(inputs):
            if isinstance(item, Refusal):
                outcome.refusals.append(item)
                continue
            try:
                tracker = self._tracker(item.symbol, partition)
                observation = tracker.series.observe(item)
            except BadTickError as error:
                outcome.refusals.append(Refusal.of(error, item.position, item.payload))
                continue
            outcome.ticks += 1
            if observation is not None:
                places, observations = waiting.setdefault(tracker, ([], []))
                places.append(place)
                observations.append(observation)

        records: dict[int, Record] = {}
        for tracker, (places, observations) in waiting.items():
            for index, record in tracker.advance(observations, publish).items():
                records[places[index]] = record
            outcome.observations += len(observations)
        outcome.records = [records[place] for place in sorted(records)]
        outcome.latest = [tracker.latest for tracker in waiting if tracker.latest]
        return outcome

    def unpublished(self) -> list[Record]:
        """The last record of each symbol for which thinning held it back."""
        return [record for tracker in self._trackers.values() if (record := tracker.unpublished())]

    def forget(self, partition: int) -> list[str]:
        """Drop the symbols of a partition that has gone elsewhere, and name them."""
        symbols = [name for name, each in self._trackers.items() if each.partition == partition]
        for symbol in symbols:
            del self._trackers[symbol]
        return symbols

    def _tracker(self, symbol: str, partition: int) -> Tracker:
        tracker = self._trackers.get(symbol)
        if tracker is None:
            settings = self._overrides.get(symbol, self._settings)
            tracker = self._trackers[symbol] = Tracker(symbol, partition, settings)
        elif tracker.partition != partition:
            raise BadTickError(
                Reason.WRONG_PARTITION,
                f"{quote(symbol)} came on partition {tracker.partition} and now on {partition}, "
                "which leaves its order unknown: key each message by its symbol, and keep "
                "the partitioner and the number of partitions as they were",
            )
        return tracker

"""Many symbols at once: ticks in, records out."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from streamsv.engine.record import Record
from streamsv.engine.settings import Settings
from streamsv.engine.tracker import Tracker
from streamsv.feeds.tick import BadTickError, Refusal, Tick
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

    def __init__(self, settings: Settings) -> None:
        self.trackers: dict[str, Tracker] = {}
        self._settings = settings

    def tracker(self, symbol: str) -> Tracker:
        """The symbol's tracker, which starts if there is none."""
        tracker = self.trackers.get(symbol)
        if tracker is None:
            tracker = self.trackers[symbol] = Tracker(symbol, self._settings.of(symbol))
        return tracker

    def process(self, inputs: Iterable[Tick | Refusal], publish: bool = True) -> Outcome:
        """Records come out in the order of their ticks."""
        outcome = Outcome()
        # Each filter takes its share of the batch in one call.
        waiting: dict[Tracker, tuple[list[int], list[Observation]]] = {}
        for place, item in enumerate(inputs):
            if isinstance(item, Refusal):
                outcome.refusals.append(item)
                continue
            tracker = self.tracker(item.symbol)
            try:
                observation = tracker.series.observe(item)
            except BadTickError as error:
                outcome.refusals.append(item.refused(error.reason, str(error)))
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
        """The last record of each symbol for which thinning held it back, in order of name."""
        trackers = (self.trackers[symbol] for symbol in sorted(self.trackers))
        return [record for tracker in trackers if (record := tracker.unpublished())]

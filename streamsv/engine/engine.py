"""Many symbols at once: ticks in, records out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamsv.engine.record import Record
from streamsv.engine.settings import Settings
from streamsv.engine.tracker import Calibration, Tracker
from streamsv.feeds.tick import BadTickError, Refusal, Tick
from streamsv.market.series import Observation


class Latest(NamedTuple):
    record: Record
    calibration: Calibration | None


def latest_of(trackers: Iterable[Tracker]) -> list[Latest]:
    return [Latest(each.latest, each.calibration()) for each in trackers if each.latest]


@dataclass
class Outcome:
    """What a batch of input led to."""

    ticks: int = 0
    observations: int = 0
    records: list[Record] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    latest: list[Latest] = field(default_factory=list)
    """The newest record of each symbol that moved on, published or not."""


class Engine:
    """A symbol's records depend on its settings, its name and its own ticks alone."""

    def __init__(self, settings: Settings) -> None:
        self.trackers: dict[str, Tracker] = {}
        self.settings = settings

    def tracker(self, symbol: str) -> Tracker:
        """The symbol's tracker, which starts if there is none."""
        tracker = self.trackers.get(symbol)
        if tracker is None:
            tracker = self.trackers[symbol] = Tracker(symbol, self.settings.of(symbol))
        return tracker

    def process(
        self, inputs: Iterable[Tick | Refusal], publish: bool = True, ends_at: int | None = None
    ) -> Outcome:
        """Records come out in the order of their ticks.

        `ends_at` is the input's last place, if no tick will follow to settle those that are held.
        """
        outcome = Outcome()
        # Each filter takes its share of the batch in one call.
        waiting: dict[Tracker, tuple[list[int], list[Observation]]] = {}

        def gather(tracker: Tracker, items: Iterable[Tick | Refusal]) -> None:
            for item in items:
                if observation := _observe(tracker, item, outcome):
                    places, observations = waiting.setdefault(tracker, ([], []))
                    places.append(outcome.observations)
                    observations.append(observation)
                    outcome.observations += 1

        for given in inputs:
            if isinstance(given, Refusal):
                outcome.refusals.append(given)
            else:
                tracker = self.tracker(given.symbol)
                gather(tracker, tracker.admit(given))
        if ends_at is not None:
            for _, tracker in sorted(self.trackers.items()):
                gather(tracker, tracker.release(ends_at))

        records: dict[int, Record] = {}
        for tracker, (places, observations) in waiting.items():
            for index, record in tracker.advance(observations, publish).items():
                records[places[index]] = record
        outcome.records = [records[place] for place in sorted(records)]
        outcome.latest = latest_of(waiting)
        return outcome

    def unpublished(self) -> list[Record]:
        """The last record of each symbol for which thinning held it back, in order of name."""
        trackers = (self.trackers[symbol] for symbol in sorted(self.trackers))
        return [record for tracker in trackers if (record := tracker.unpublished())]


def _observe(tracker: Tracker, item: Tick | Refusal, outcome: Outcome) -> Observation | None:
    if isinstance(item, Refusal):
        outcome.refusals.append(item)
        return None
    try:
        observation = tracker.series.observe(item)
    except BadTickError as error:
        outcome.refusals.append(item.refused(error.reason, str(error)))
        return None
    outcome.ticks += 1
    return observation

"""Many symbols at once: ticks in, records out."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from streamsv.engine.basket import Basket
from streamsv.engine.latest import Latest
from streamsv.engine.record import Record
from streamsv.engine.settings import Settings, SymbolSettings
from streamsv.engine.snapshot import Snapshot
from streamsv.engine.tracker import Tracker
from streamsv.feeds.tick import BadTickError, Refusal, Tick
from streamsv.market.series import Observation


def new_tracker(name: str, settings: SymbolSettings) -> Tracker | Basket:
    return Basket(name, settings) if settings.recipe.members else Tracker(name, settings)


def latest_of(trackers: Iterable[Tracker | Basket]) -> list[Latest]:
    return [latest for each in trackers for latest in each.newest()]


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
    """A symbol's records depend on its settings, its name and its own ticks alone.

    The members of a basket share one tracker, under the basket's name.
    """

    def __init__(self, settings: Settings) -> None:
        self.trackers: dict[str, Tracker | Basket] = {}
        self.settings = settings

    def tracker(self, symbol: str) -> Tracker | Basket:
        """The symbol's tracker. If there is none, one starts: from its warm state, or the prior."""
        name = self.settings.baskets.get(symbol, symbol)
        tracker = self.trackers.get(name)
        if tracker is None:
            tracker = self.trackers[name] = new_tracker(name, self.settings.of(name))
            if sealed := self.settings.warm.get(name):
                tracker.load(Snapshot.decode(sealed).state)
        return tracker

    def names_in(self, inputs: Iterable[Tick | Refusal]) -> list[str]:
        """Those of the trackers that these ticks go to."""
        symbols = dict.fromkeys(tick.symbol for tick in inputs if isinstance(tick, Tick))
        return list(dict.fromkeys(self.settings.baskets.get(each, each) for each in symbols))

    def has_reached(self, tick: Tick) -> bool:
        """Whether this tick may have been observed already."""
        tracker = self.trackers.get(self.settings.baskets.get(tick.symbol, tick.symbol))
        return tracker is not None and tracker.has_reached(tick)

    def process(
        self, inputs: Iterable[Tick | Refusal], publish: bool = True, ends_at: int | None = None
    ) -> Outcome:
        """Records come out in the order of their ticks.

        `ends_at` is the input's last place, if no tick will follow to settle those that are held.
        """
        batch = _Batch(publish)
        for given in inputs:
            if isinstance(given, Refusal):
                batch.outcome.refusals.append(given)
            elif isinstance(tracker := self.tracker(given.symbol), Tracker):
                batch.gather(tracker, tracker.admit(given))
            else:
                batch.pass_to(tracker, given)
        if ends_at is not None:
            for _, tracker in sorted(self.trackers.items()):
                if isinstance(tracker, Tracker):
                    batch.gather(tracker, tracker.release(ends_at))
                else:
                    batch.add_round(tracker, tracker.release())
        return batch.finish()

    def unpublished(self) -> list[Record]:
        """The last record of each symbol for which thinning held it back, in order of name."""
        return [
            record
            for _, tracker in sorted(self.trackers.items())
            for record, _ in tracker.newest()
            if record.seq % tracker.settings.every
        ]


class _Batch:
    """Gathers observations, so that each filter takes its share in one call."""

    def __init__(self, publish: bool) -> None:
        self.outcome = Outcome()
        self._publish = publish
        self._waiting: dict[Tracker, tuple[list[int], list[Observation]]] = {}
        self._records: dict[int, Record] = {}
        self._moved: dict[Basket, set[str]] = {}
        """The members that have had an observation."""

    def gather(self, tracker: Tracker, items: Iterable[Tick | Refusal]) -> None:
        outcome = self.outcome
        for item in items:
            if isinstance(item, Refusal):
                outcome.refusals.append(item)
                continue
            try:
                observation = tracker.series.observe(item)
            except BadTickError as error:
                outcome.refusals.append(item.refused(error.reason, str(error)))
                continue
            outcome.ticks += 1
            if observation:
                places, observations = self._waiting.setdefault(tracker, ([], []))
                places.append(outcome.observations)
                observations.append(observation)
                outcome.observations += 1

    def pass_to(self, basket: Basket, tick: Tick) -> None:
        try:
            self.add_round(basket, basket.take(tick))
            self.outcome.ticks += 1
        except BadTickError as error:
            self.outcome.refusals.append(tick.refused(error.reason, str(error)))

    def add_round(self, basket: Basket, records: list[Record]) -> None:
        for record in records:
            if self._publish and not record.seq % basket.settings.every:
                self._records[self.outcome.observations] = record
            self.outcome.observations += 1
            self._moved.setdefault(basket, set()).add(record.symbol)

    def finish(self) -> Outcome:
        for tracker, (places, observations) in self._waiting.items():
            for index, record in tracker.advance(observations, self._publish).items():
                self._records[places[index]] = record
        self.outcome.records = [self._records[place] for place in sorted(self._records)]
        self.outcome.latest = latest_of(self._waiting)
        for basket, members in self._moved.items():
            self.outcome.latest += [
                each for each in basket.newest() if each.record.symbol in members
            ]
        return self.outcome

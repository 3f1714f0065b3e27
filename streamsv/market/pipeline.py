"""The path of every tick: trading hours, then the bad-tick filter, then a sampler.

One symbol's sampler is a `ReturnSampler`, and a basket's is a `BasketSynchronizer`.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Generic, Protocol, TypeAlias, TypeVar

from streamsv.feeds.candles import RedundantBars
from streamsv.feeds.tick import BadTickError, Reason, Rejection, Tick
from streamsv.market.bad_ticks import BadTickFilter, Timeline
from streamsv.market.sampling_options import SamplingOptions
from streamsv.state import State, nest, unnest

Sample = TypeVar("Sample", covariant=True)
Indexed: TypeAlias = Iterator[tuple[int, Sample | Rejection]]
"""Results, each with the index in its batch of the tick that led to it."""


class Sampler(Timeline, Protocol[Sample]):
    """Turns accepted ticks into the samples that a filter observes."""

    @property
    def pending(self) -> int:
        """How many returns wait for their sample to be complete."""

    def has_reached(self, tick: Tick) -> bool:
        """Whether this tick may have been observed already."""

    def observe(self, tick: Tick) -> Sample | None:
        """The sample that this tick completes. Raises BadTickError to reject the tick."""

    def skip_between_samples(
        self, ticks: Sequence[Tick], start: int, tick_filter: BadTickFilter | None
    ) -> int:
        """A fast path: consume ticks from `start` that lead to no result. Returns how many."""

    def flush(self) -> Sample | None:
        """The incomplete sample, at the end of the input."""

    def save(self) -> State: ...

    def load(self, state: State) -> None: ...


class TickPipeline(Generic[Sample]):
    """The ticks of one symbol or basket go in, and samples and rejections come out."""

    def __init__(
        self, sampler: Sampler[Sample], options: SamplingOptions, screened: Sequence[str] = ()
    ) -> None:
        """`screened` names the sampler's symbols, if their ticks go through the bad-tick filter."""
        self.sampler = sampler
        self.accepted = 0
        """The ticks accepted so far. It is not stored."""
        self._options = options
        self._bars = RedundantBars(sampler.has_reached)
        self._tick_filter = (
            BadTickFilter(screened, sampler, options.differences) if screened else None
        )

    @property
    def held(self) -> int:
        """How many ticks wait for later ones."""
        return self.sampler.pending + (len(self._tick_filter.held) if self._tick_filter else 0)

    def process(self, ticks: Sequence[Tick], indices: Sequence[int]) -> Indexed[Sample]:
        return self._sample(self._screen(ticks, indices))

    def flush(self, position: int, index: int) -> Indexed[Sample]:
        """Release all that is held, because the input has ended at this position."""
        if self._tick_filter:
            yield from self._sample(zip(repeat(index), self._tick_filter.flush(position)))
        if sample := self.sampler.flush():
            yield index, sample

    def _screen(self, ticks: Sequence[Tick], indices: Sequence[int]) -> Indexed[Tick]:
        tick_filter, hours, done, count = self._tick_filter, self._options.hours, 0, len(ticks)
        while done < count:
            if skipped := self.sampler.skip_between_samples(ticks, done, tick_filter):
                self.accepted += skipped
                self._bars.note_used(ticks[done])
                if (done := done + skipped) == count:
                    return
            tick, index = ticks[done], indices[done]
            done += 1
            if tick.bar and self._bars.passes_over(tick):
                self.accepted += 1
                continue
            if hours and tick.time is not None and not hours.includes(tick.time):
                yield index, tick.rejected(Reason.OUTSIDE_HOURS, f"the trading hours are {hours}")
                continue
            self._bars.note_used(tick)
            for item in tick_filter.screen(tick) if tick_filter else (tick,):
                yield index, item

    def _sample(self, items: Indexed[Tick]) -> Indexed[Sample]:
        for index, item in items:
            if isinstance(item, Rejection):
                yield index, item
                continue
            try:
                sample = self.sampler.observe(item)
            except BadTickError as error:
                yield index, item.rejected_for(error)
                continue
            self.accepted += 1
            if sample:
                yield index, sample

    def save(self) -> State:
        return {
            **nest("screen", self._tick_filter.save() if self._tick_filter else {}),
            **nest("trades", self._bars.save()),
            **nest("series", self.sampler.save()),
        }

    def load(self, state: State) -> None:
        self.sampler.load(unnest("series", state))
        self._bars.load(unnest("trades", state))
        if self._tick_filter:
            self._tick_filter.load(unnest("screen", state))

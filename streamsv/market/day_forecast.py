"""Forecasts of the variance of nights, days and a year, from a symbol's intraday returns.

What lies ahead is counted in *days*: 1 is the variance of the open hours of an average trading day.
The calendar says how many of those a horizon holds, in trading and in closures. `DailyVariance`
gives the variance of each, and what has been realised so far today corrects that.
"""

import math
from collections.abc import Callable

import msgspec

from streamsv.market import constants as tuned
from streamsv.market.calendars.feed_hours import is_break
from streamsv.market.calendars.intraday import IntradayCalendar, Step
from streamsv.market.calendars.timetable import Exposure, Timetable
from streamsv.market.closure_variance import ClosureForecast, ClosureVariance
from streamsv.market.daily_variance import DailyCloses, DailyVariance, Nowcast
from streamsv.market.realised_variance import RealisedVariance
from streamsv.state import Stateful


class DayHistory(Stateful):
    """All that is stored of the forecasts of days."""

    model: DailyVariance = msgspec.field(default_factory=DailyVariance)
    today: RealisedVariance = msgspec.field(default_factory=RealisedVariance)
    nights: ClosureVariance = msgspec.field(default_factory=ClosureVariance)
    breaks: ClosureVariance = msgspec.field(default_factory=ClosureVariance)
    # Stray trades can cut a night into parts, which are added up until the market opens.
    closure_return: float = 0.0
    closure_minutes: float = 0.0
    closure_steps: int = 0
    daily_closes: int = 0
    """How many started the model."""
    day_length: float = 0.0
    scale: float = 1.0
    """The variance from close to close, over the sum of the squared returns of the open hours."""

    def closures_like(self, seconds: float) -> ClosureVariance:
        return self.breaks if is_break(seconds) else self.nights

    def assume_closures(self, table: Timetable) -> None:
        """Give each kind of closure the variance that is usual under these hours."""
        bar = table.step / table.day_length  # The step across a closure holds one bar too.
        night = tuned.USUAL_NIGHT if table.has_nights else tuned.USUAL_WEEKEND
        self.nights.assume(night + bar)
        self.breaks.assume(tuned.USUAL_BREAK + bar)

    def restate(self, day_length: float, scale: float) -> None:
        """Put what was measured under other hours, or another scale, in terms of these."""
        if self.day_length and (day_length, scale) != (self.day_length, self.scale):
            stretch, days = day_length / self.day_length, self.model.days
            self.today.share /= stretch
            # Daily closes measured the whole day, and stand as they are.
            own = days / (days + min(self.daily_closes, tuned.CLOSES_WORTH_IN_DAYS) or 1)
            self.model.rescale(own * math.log(stretch * scale / self.scale))
        self.day_length, self.scale = day_length, scale


class TermStructure:
    """The variance ahead, under one timetable and seasonality. It only reads the history."""

    def __init__(
        self, history: DayHistory, table: Timetable, business_time: Callable[[float, float], float]
    ) -> None:
        self._history, self.timetable, self._business_time = history, table, business_time
        week = sum(business_time(each.open, each.close) for each in table.week)
        self.business_time = max(week / table.days_per_week, 1e-3 * table.day_length / 60)
        """The minutes of it in a day."""
        self._nowcast: Nowcast | None = None
        self.forecast_closures()

    def forecast_closures(self) -> None:
        """From their posteriors as they now stand."""
        history, table = self._history, self.timetable
        self._closures: dict[float, ClosureForecast] = {}
        self.whole_day = self.seen_day = 1.0
        """With its share of the week's closures: all of them, and the kinds that have been seen."""
        for seconds in table.closures:
            days = self.closure(seconds).days / table.days_per_week
            self.whole_day += days
            self.seen_day += days * bool(
                history.daily_closes or history.closures_like(seconds).count
            )
        self.exposure = Exposure(table, self._trading_days, self._amounts)

    @property
    def nowcast(self) -> Nowcast:
        if self._nowcast is None:
            self._nowcast = Nowcast(self._history.model)
            self._nowcast.update(self._history.today, self._history.scale)
        return self._nowcast

    def forget_nowcast(self) -> None:
        self._nowcast = None

    def closure(self, seconds: float) -> ClosureForecast:
        if seconds not in self._closures:
            self._closures[seconds] = self._history.closures_like(seconds).forecast(seconds / 60)
        return self._closures[seconds]

    def _trading_days(self, start: float, end: float) -> float:
        return self._business_time(start, end) / self.business_time

    def _amounts(self, seconds: float) -> tuple[float, float]:
        """A closure's variance, and its part in the weight of the tail of a sum."""
        days, _, nu = self.closure(seconds)
        return days, days**1.5 / (nu - 2)


class DayForecaster:
    """Keeps a `DayHistory` up to date, and reads forecasts from it."""

    def __init__(
        self, calendar: IntradayCalendar, business_time: Callable[[float, float], float]
    ) -> None:
        """`business_time` gives the minutes of it between two times."""
        self.history = DayHistory()
        self._calendar, self._business_time = calendar, business_time
        self._terms: TermStructure | None = None

    @property
    def terms(self) -> TermStructure:
        table = self._calendar.timetable
        if not (self._terms and self._terms.timetable is table):
            self._terms = self._adopt(table)
        return self._terms

    def _adopt(self, table: Timetable) -> TermStructure:
        """Bring the history under this timetable."""
        self.history.assume_closures(table)
        terms = TermStructure(self.history, table, self._business_time)
        self._restate(terms)
        return terms

    def _restate(self, terms: TermStructure) -> None:
        """After a change in the hours, the variance ratio or the closures' share of a day."""
        history = self.history
        history.restate(terms.timetable.day_length, history.today.ratio * terms.whole_day)
        terms.forget_nowcast()

    def forget_terms(self) -> None:
        self._terms = None

    def start_from(self, closes: DailyCloses, now: float) -> None:
        if closes.start(self.history.model, now):
            self.history.daily_closes = closes.count

    @property
    def has_level(self) -> bool:
        """Until it has one, the filter knows more, above all if it was stored before this was."""
        model, today = self.history.model, self.history.today
        return model.has_level or (today.has_moved and today.moves >= tuned.MIN_FIRST_MOVES)

    @property
    def lacks_nights(self) -> bool:
        """Whether the annual variance leaves out nights, because none has been seen."""
        return not (self.history.nights.count or self.history.daily_closes)

    def end_days(self, count: int, prior_ratio: float) -> None:
        """So many trading days have begun since the last return."""
        nowcast, model, today = self.terms.nowcast, self.history.model, self.history.today
        if today.moves >= tuned.MIN_DAY_MOVES and today.has_moved:
            model.learn_bias(nowcast.outcome, min(today.share, 1.0))
            model.observe_day(nowcast.measured, today.error(), nowcast.z)
            today.end_day()
        today.update_ratio(prior_ratio)
        if model.has_level:
            model.advance(count)
        self._restate(self.terms)

    def add_return(
        self, log_return: float, move: float, minutes: float, share: float, step: Step
    ) -> None:
        """`move` is the return less its bounce, and `share` its part of a day's business time."""
        history = self.history
        if 60 * minutes > tuned.LONGEST_CLOSURE:
            return  # An outage says nothing of a night.
        if step.is_closure or history.closure_steps:
            history.closure_return += log_return
            history.closure_minutes += minutes
            history.closure_steps += 1
            if self._calendar.is_open or history.closure_steps >= tuned.MAX_CLOSURE_STEPS:
                self._end_closure()
        else:
            is_long = step.is_pause and minutes >= tuned.MIN_CLOSURE
            if is_long and not self._calendar.timetable.is_scattered:
                self._learn_closure(log_return, minutes)
            history.today.add(move, share, minutes)
        self.terms.nowcast.update(history.today, history.scale)

    def _end_closure(self) -> None:
        history = self.history
        log_return, minutes = history.closure_return, history.closure_minutes
        history.closure_return, history.closure_minutes, history.closure_steps = 0.0, 0.0, 0
        if self.has_level and not self._is_split(log_return, minutes):
            # Open hours that passed with no trade are in the return, and must not count twice.
            untraded = self._calendar.timetable.untraded_days(60 * minutes)
            closed_share = 1 - untraded / (untraded + self.terms.closure(60 * minutes).days)
            self._learn_closure(log_return * math.sqrt(closed_share), minutes)
            days = self.terms.closure(60 * minutes).days + untraded
            limit = tuned.CLOSURE_SDS * math.sqrt(days * self.level_today())
            move = min(max(log_return, -limit), limit) / math.sqrt(history.today.ratio)
            history.today.add_closure(move, days)

    def _is_split(self, log_return: float, minutes: float) -> bool:
        days = max(self.terms.closure(60 * minutes).days, tuned.USUAL_NIGHT)
        is_beyond = log_return * log_return > tuned.SPLIT_SDS**2 * days * self.level_today()
        return is_beyond and self.history.model.has_level

    def _learn_closure(self, log_return: float, minutes: float) -> None:
        history = self.history
        if history.model.has_level or history.today.moves > tuned.BURN_IN_RETURNS:
            square = log_return * log_return / self.level_today()
            history.closures_like(60 * minutes).update(minutes, square)
            self.terms.forecast_closures()
            self._restate(self.terms)

    def level_today(self) -> float:
        """The variance of today's open hours."""
        terms = self.terms
        return terms.nowcast.level(0) / terms.whole_day

    def annual_variance(self, days_per_year: float) -> float:
        """At the level of the coming trading day, which begins with what is left of today."""
        terms, left = self.terms, max(1 - self.history.today.share, 0.0)
        level = left * terms.nowcast.level(0) + (1 - left) * terms.nowcast.level(1)
        return level * terms.seen_day / terms.whole_day * days_per_year

    def between(self, start: float, end: float, multiple: float) -> tuple[float, ...]:
        """The far part of a `HorizonContext`, which lasts a multiple of this time."""
        terms, index = self.terms, self._calendar.index
        table, nowcast = terms.timetable, terms.nowcast
        trading, closed, tail = terms.exposure.between(start, end)
        days = max(multiple * (trading + closed), 1e-12)
        left_today = sum(terms.exposure.between(start, table.day_after(index, 0)[1].close)[:2])
        today = min(left_today / days, 1.0)
        later = max((1 - today) * days / terms.whole_day, 1.0)
        level, spread, correlation = (
            today * now + (1 - today) * ahead
            for now, ahead in zip(nowcast.moments(0), nowcast.moments(round(later)), strict=True)
        )
        # The t of one closure was fitted around the level's forecast, so it has that error in it.
        closed_share = min(multiple * closed / days, 1.0)
        own = 1 - closed_share / later
        spread *= own
        if closed:
            spread += closed_share**2 * terms.closure(table.next_closure(start)).variance_of_log
        tail = multiple * tail / days**1.5
        tail += (1 - closed_share) ** 1.5 / math.sqrt(later) / (tuned.DAY_NU - 2)
        return days * level / terms.whole_day, spread, own * correlation, 2 + 1 / max(tail, 1e-6)

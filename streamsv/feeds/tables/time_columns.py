"""Which column holds the time, when several may."""

import math
from contextlib import suppress
from dataclasses import replace

from streamsv.errors import UsageError
from streamsv.feeds.dates import DateOrder, is_date, is_time_of_day
from streamsv.feeds.headings import places, plain
from streamsv.feeds.numbers import any_reading
from streamsv.feeds.tables.cells import is_time, mostly
from streamsv.feeds.tables.head import Head
from streamsv.feeds.tables.layout import Layout
from streamsv.feeds.tick import BadTickError, quote
from streamsv.feeds.timestamps import DAY, SECOND, parse_time

_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
_SPREADSHEET_DIGITS = 6
_MINUTE = 60 * SECOND
_FIRST_YEAR = 365 * DAY


def with_times(layout: Layout, head: Head) -> Layout:
    """Of two columns, the first by heading wins, unless it has lost its precision."""
    candidates = [_with_column(layout, head, place) for place in _candidates(layout, head)]
    if not candidates:
        return layout
    read = [(each, _times(each, head)) for each in candidates]
    readable = [(each, times) for each, times in read if 2 * len(times) > len(head.rows)]
    whole = [(each, times) for each, times in readable if not _is_rounded(each, head)]
    # Any small number reads as an epoch, and TS is a ticker too.
    likely = [(each, times) for each, times in whole if max(map(abs, times)) > _FIRST_YEAR]
    (best, best_times), *others = likely or whole or readable or read
    for other, times in others:
        if math.gcd(*best_times) % _MINUTE == 0 and len(set(times)) > len(set(best_times)):
            best, best_times = other, times
    _check_unit(best, head)
    return best


def _candidates(layout: Layout, head: Head) -> list[int]:
    if "timestamp" in layout.places:
        return [layout.places["timestamp"]]
    named = _named(layout, head)
    if not all(mostly(is_time_of_day, head.column(place)) for place in named):
        return named
    # Further along, a large count is more likely a volume.
    tests = (is_time, is_time if head.header is None else is_date, is_date)
    found = [
        place
        for place, test in zip(range(head.width), tests, strict=False)
        if mostly(test, head.column(place)) and place not in layout.places.values()
    ]
    return found[:1] + named


def _named(layout: Layout, head: Head) -> list[int]:
    rows = (layout.headings, *head.beside_header)
    found = (n for row in rows for n in places("timestamp", [plain(cell) for cell in row]))
    taken = layout.places.values()
    return [n for n in dict.fromkeys(found) if n < head.width and n not in taken]


def _with_column(layout: Layout, head: Head, place: int) -> Layout:
    layout = replace(layout, places=layout.places | {"timestamp": place})
    cells = head.column(place)
    if _are_spreadsheet_days(cells) and plain(layout.headings[place]).startswith("dat"):
        layout.times = layout.times._replace(unit=layout.times.unit or "days")
    if "time" not in layout.places and mostly(_is_bare_date, cells):
        named = [n for n in _named(layout, head) if mostly(_is_clock, head.column(n))]
        beside = [place + 1] if mostly(is_time_of_day, head.column(place + 1)) else []
        if clocks := [n for n in named + beside if n < head.width]:
            layout.places["time"] = clocks[0]
    if "time" in layout.places:
        clock_cells = head.column(layout.places["time"])
        digits = max((len(cell) for cell in clock_cells if cell.isdecimal()), default=0)
        layout.clock_digits = next((each for each in (0, 4, 6, 9) if each >= digits), 0)
    return layout


def _is_bare_date(cell: str) -> bool:
    return is_date(f"{cell.removesuffix(' 00:00:00')} 12:00")


def _is_clock(cell: str) -> bool:
    return is_time_of_day(cell) or (cell.isdecimal() and len(cell) <= 9)


def _times(layout: Layout, head: Head) -> list[int]:
    """In whichever order of day and month reads the most."""
    readings: dict[DateOrder, list[int]] = {"dmy": [], "mdy": []}
    for order, times in readings.items():
        style = layout.times._replace(order=layout.times.order or order)
        for row in head.rows:
            with suppress(BadTickError, IndexError):
                times.append(parse_time(layout.timestamp(row) or "", style))
    return max(readings.values(), key=len)


def _is_rounded(layout: Layout, head: Head) -> bool:
    """An epoch that has been through a spreadsheet as 1.78019E+12."""
    return all(
        cell.isdecimal() and len(cell) >= 10 and len(cell.rstrip("0")) <= _SPREADSHEET_DIGITS
        for cell in head.column(layout.places["timestamp"])
    )


def _are_spreadsheet_days(cells: list[str]) -> bool:
    low, high = _SPREADSHEET_DAYS
    return mostly(lambda cell: low <= (any_reading(cell) or 0) <= high, cells)


def _check_unit(layout: Layout, head: Head) -> None:
    cells = head.column(layout.places["timestamp"])
    if not layout.times.unit and _are_spreadsheet_days(cells):
        raise UsageError(
            f"the time {quote(cells[0])} at line {head.lines + 1} may be a spreadsheet's date "
            "or a count of seconds: give --time-unit days, or --time-unit s"
        )

"""What has been settled about a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from streamsv.feeds.dates import joined
from streamsv.feeds.timestamps import SPREADSHEET_EPOCH, TimeStyle


@dataclass
class Layout:
    delimiter: str
    headings: list[str]
    """As written. Blank where there are none."""
    head_lines: int
    times: TimeStyle
    places: dict[str, int] = field(default_factory=dict)
    """The column of each field that has one."""
    series: dict[int, str] = field(default_factory=dict)
    """The symbol of each column, if each has its own."""
    own_dates: dict[int, int] = field(default_factory=dict)
    """For each of those, its column of dates, if there are several."""
    series_field: str = "price"
    clock_digits: int = 0
    """Of a time of day that is a bare number, which loses its first zeros in a spreadsheet."""
    name: str = "csv"

    def label(self, place: int) -> str:
        return self.headings[place] or f"column {place + 1}"

    def timestamp(self, cells: Sequence[str]) -> str | None:
        if "timestamp" not in self.places:
            return None
        date = cells[self.places["timestamp"]].strip()
        if "time" not in self.places:
            return date
        if self.times.unit == "days" and date.isdecimal() and len(date) <= 5:
            date = f"{SPREADSHEET_EPOCH + timedelta(days=int(date)):%Y-%m-%d}"
        return joined(date, cells[self.places["time"]].strip().zfill(self.clock_digits))

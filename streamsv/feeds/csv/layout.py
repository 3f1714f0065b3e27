"""The layout of a CSV table: what each of its columns holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property

from streamsv.feeds.options import TimeStyle
from streamsv.feeds.parsing.headings import normalize_heading
from streamsv.feeds.parsing.timestamps import SPREADSHEET_EPOCH, join_date_and_time


@dataclass
class Layout:
    """Where the fields are. A long table has one tick a row, and a wide one a column a symbol."""

    delimiter: str
    headings: list[str]
    """As written. Blank where there are none."""
    head_lines: int
    times: TimeStyle
    columns: dict[str, int] = field(default_factory=dict)
    """The column of each field that has one."""
    symbol_columns: dict[int, str] = field(default_factory=dict)
    """In a wide table, the symbol of each column of values."""
    date_columns: dict[int, int] = field(default_factory=dict)
    """In a wide table with several columns of dates, the one for each column of values."""
    symbol_row: list[str] = field(default_factory=list)
    """The symbol above each column, if the header has a row of them."""
    bar_columns: dict[int, dict[str, int]] = field(default_factory=dict)
    """For each column of closes, the columns of the rest of its bars. A row may lack them."""
    wide_field: str = "price"
    clock_digits: int = 0
    """The full width of a time of day such as 093000, whose leading zeros a spreadsheet drops."""
    name: str = "csv"
    calendar: str | None = None

    @cached_property
    def normalized(self) -> list[str]:
        return [normalize_heading(heading) for heading in self.headings]

    def label(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def timestamp(self, cells: Sequence[str]) -> str | None:
        """The text of a row's timestamp, with its time of day if that has a column of its own."""
        if "timestamp" not in self.columns:
            return None
        date = cells[self.columns["timestamp"]].strip()
        if "time" not in self.columns:
            return date
        if self.times.unit == "days" and date.isdecimal() and len(date) <= 5:
            date = f"{SPREADSHEET_EPOCH + timedelta(days=int(date)):%Y-%m-%d}"
        return join_date_and_time(
            date, cells[self.columns["time"]].strip().zfill(self.clock_digits)
        )

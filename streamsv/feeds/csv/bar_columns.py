"""Finds the columns of the open, the high and the low that go with each column of prices."""

from streamsv.errors import UsageError
from streamsv.feeds.csv.header import TableHead
from streamsv.feeds.csv.headerless import infer_bar_columns
from streamsv.feeds.csv.layout import Layout
from streamsv.feeds.options import BAR_FIELDS
from streamsv.feeds.parsing.bars import find_bar, split_heading


def assign_bar_columns(layout: Layout, head: TableHead) -> None:
    """Those that `--field` named leave `layout.columns`, whose cells no row may lack."""
    given = {field: layout.columns.pop(field) for field in BAR_FIELDS if field in layout.columns}
    price = layout.columns.get("price")
    if given and (price is None or len(layout.symbol_columns) > 1):
        raise UsageError(
            f"--field {next(iter(given))} needs one column of closes: name it with --field price"
        )
    if price is not None and not layout.symbol_columns:
        if head.header:
            found = find_bar(dict(enumerate(layout.headings)), price)
        else:
            found = infer_bar_columns(head, price)
        bars = {price: found | given}
    elif layout.wide_field == "price":
        bars = {column: found | given for column, found in _wide_bars(layout).items()}
    else:
        bars = {}
    layout.bar_columns = {column: found for column, found in bars.items() if found}


def _wide_bars(layout: Layout) -> dict[int, dict[str, int]]:
    """A column's symbol is in a second row of the header, or else in its own heading."""
    groups: dict[object, dict[int, str]] = {}
    series = [split_heading(heading)[0] for heading in layout.headings]
    names = layout.symbol_row or series
    for column, heading in enumerate(layout.headings):
        # A column that is a symbol of its own, such as LOW, is no part of another's bar.
        if column not in layout.symbol_columns:
            groups.setdefault(names[column], {})[column] = heading
    return {
        column: find_bar(groups.get(names[column], {}) | {column: layout.headings[column]}, column)
        for column in layout.symbol_columns
    }

"""Finds what each column of a table holds: from `--field`, its heading, or its content."""

from streamsv.errors import UsageError
from streamsv.feeds.csv import headerless, wide
from streamsv.feeds.csv.bar_columns import assign_bar_columns
from streamsv.feeds.csv.cells import is_number, mostly
from streamsv.feeds.csv.header import TableHead
from streamsv.feeds.csv.layout import Layout
from streamsv.feeds.csv.time_columns import with_time_columns
from streamsv.feeds.options import ParseOptions
from streamsv.feeds.parsing.headings import (
    VALUE_FIELDS,
    VOLUME_HEADINGS,
    choose_value_fields,
    find_columns,
    normalize_heading,
)
from streamsv.feeds.parsing.numbers import is_missing, parse_with_any_mark
from streamsv.feeds.parsing.timestamps import is_date, is_time_of_day
from streamsv.feeds.parsing.zones import find_zone
from streamsv.feeds.tick import short_repr

_EVERY_COLUMN = "*"

# Normalized headings that name no field, but hint at what a column is.
_NEVER_PRICE = ("id", "unnamed0", "indexlevel0", *VOLUME_HEADINGS)
_NEVER_SYMBOL = ("side", "type", "exchange", "venue", "id", "tradeid", "condition", "note")
_GENERIC_VALUE = ("value", "rate", "level", "obsvalue")
_MAYBE_SYMBOL = ("name", "", "unnamed0", "indexlevel0")


def find_layout(head: TableHead, options: ParseOptions) -> Layout:
    """Raises `UsageError`, naming the option to give, if the columns cannot be told apart."""
    layout = Layout(head.delimiter, head.header or [""] * head.width, head.lines, options.times)
    given = {field: name for field, name in options.fields.items() if name != _EVERY_COLUMN}
    layout.columns = {field: _named_column(field, name, layout) for field, name in given.items()}
    is_unlabelled = head.header is None and not options.fields
    if is_unlabelled and (vendor := headerless.match_vendor_layout(head)):
        layout.name, layout.columns = vendor.name, dict(vendor.columns)
        layout.calendar = vendor.calendar
        if vendor.zone and not options.times.zone:
            layout.times = layout.times._replace(zone=find_zone(vendor.zone))
        assign_bar_columns(layout, head)
        return layout

    layout = with_time_columns(layout, head)
    _assign_by_heading(layout, head, "symbol")
    wide_fields = [field for field in VALUE_FIELDS if options.fields.get(field) == _EVERY_COLUMN]
    if wide_fields:
        layout.wide_field = wide_fields[0]
        layout.symbol_columns = {n: layout.label(n) for n in _numeric_columns(layout, head)}
    elif given.keys().isdisjoint(VALUE_FIELDS):
        for field in VALUE_FIELDS:
            _assign_by_heading(layout, head, field)
        if not _has_value(layout):
            _assign_values_by_content(layout, head)
    if not any(given.get(field, "").isdecimal() for field in VALUE_FIELDS):
        wide.assign_symbols_from_header(layout, head)
    if head.header and not (layout.symbol_columns or "symbol" in layout.columns):
        _assign_symbol_by_content(layout, head)
    wide.assign_date_columns(layout, head)
    if not _has_value(layout):
        raise UsageError(
            f"cannot tell which column holds the price, at line {head.lines + 1}: name it, as in "
            f"--field price=2 or --field price=HEADING, or give --field 'price=*' if each "
            f"column is a symbol. {_list_headings(layout)}"
        )
    assign_bar_columns(layout, head)
    return layout


def _list_headings(layout: Layout) -> str:
    if not any(layout.headings):
        return f"There are {len(layout.headings)} columns, and no header"
    return f"The headings are {short_repr(layout.headings)}"


def _named_column(field: str, name: str, layout: Layout) -> int:
    if name in layout.headings:
        return layout.headings.index(name)
    if name.isascii() and name.isdecimal() and 0 < float(name) <= len(layout.headings):
        return int(name) - 1
    if (heading := normalize_heading(name)) and heading in layout.normalized:
        return layout.normalized.index(heading)
    problem = f"for --field {field}, there is no column {short_repr(name)}"
    raise UsageError(f"{problem}. {_list_headings(layout)}")


def _has_value(layout: Layout) -> bool:
    return bool(layout.symbol_columns or choose_value_fields(layout.columns))


def _assign_by_heading(layout: Layout, head: TableHead, field: str) -> None:
    found = find_columns(field, layout.normalized)
    free = [column for column in found if column not in layout.columns.values()]
    if field == "symbol":  # SYM is a ticker too.
        free = [column for column in free if not mostly(_is_fraction, head.cells_in(column))]
    filled = [column for column in free if not all(map(_is_missing_or_zero, head.cells_in(column)))]
    # Beside quotes, a last price is left at zero in a market that reports no trades.
    has_quotes = all(find_columns(side, layout.normalized) for side in ("bid", "ask"))
    if filled or (free and not (field == "price" and has_quotes)):
        layout.columns.setdefault(field, (filled or free)[0])


def _numeric_columns(layout: Layout, head: TableHead) -> list[int]:
    """The unassigned columns of numbers. One with a heading counts even if it is empty so far."""
    return [
        column
        for column, heading in enumerate(layout.headings)
        if column not in layout.columns.values()
        and not (head.header and (not heading or layout.normalized[column] in _NEVER_PRICE))
        and (
            any(map(is_number, cells := head.cells_in(column))) or all(map(is_missing, cells))
            if heading
            else mostly(is_number, head.cells_in(column))
        )
    ]


def _assign_values_by_content(layout: Layout, head: TableHead) -> None:
    numeric = _numeric_columns(layout, head)
    used = {*numeric, *layout.columns.values()}
    texts = [n for n in range(head.width) if n not in used and mostly(_is_name, head.cells_in(n))]
    names = [layout.normalized[column] for column in numeric]
    if head.header is None:
        layout.columns |= headerless.infer_value_columns(head, numeric)
        if texts and numeric and texts[0] < numeric[0]:
            layout.columns.setdefault("symbol", texts[0])
    elif compounds := wide.from_compound_headings(layout):
        layout.symbol_columns = compounds
    elif len(numeric) == 1 and ("symbol" in layout.columns or names[0] in _GENERIC_VALUE):
        layout.columns["price"] = numeric[0]
        if texts and texts[0] < numeric[0]:
            layout.columns.setdefault("symbol", texts[0])
    elif wide.may_be_wide(layout, head, numeric):
        layout.symbol_columns = {column: layout.headings[column] for column in numeric}
    _check_for_returns(layout, head, list(layout.symbol_columns) or numeric[:1])


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and not cell.isdecimal()


def _is_name(cell: str) -> bool:
    return not (is_number(cell) or is_date(cell) or is_time_of_day(cell))


def _is_missing_or_zero(cell: str) -> bool:
    return is_missing(cell) or parse_with_any_mark(cell) == 0


def _assign_symbol_by_content(layout: Layout, head: TableHead) -> None:
    """Under an unknown heading, names that tell apart the rows of one time are symbols."""
    rows = [row for row in head.rows if len(row) >= head.width]
    times = [layout.timestamp(row) for row in rows]
    is_panel = "timestamp" in layout.columns and len(set(times)) < 0.75 * len(rows)
    for column, heading in enumerate(layout.normalized):
        names = [row[column].strip() for row in rows]
        if column in layout.columns.values() or not (all(names) and mostly(_is_name, names)):
            continue
        is_key = is_panel and len(set(zip(times, names, strict=True))) == len(rows)
        if heading in _MAYBE_SYMBOL or (is_key and heading not in _NEVER_SYMBOL):
            layout.columns["symbol"] = column
            return


def _check_for_returns(layout: Layout, head: TableHead, columns: list[int]) -> None:
    """Raises if unlabelled numbers look like returns, whose positive half would pass as prices."""
    numbers = [parse_with_any_mark(cell) or 0.0 for n in columns for cell in head.cells_in(n)]
    if 5 * sum(number < 0 for number in numbers) > len(numbers):
        where = _EVERY_COLUMN if layout.symbol_columns else columns[0] + 1
        raise UsageError(
            f"many numbers from line {head.lines + 1} on are negative, so they may be returns: "
            f"give --field 'return={where}', or --field 'price={where}' and --differences"
        )

"""What each column holds: by the user's word, by its heading, or by what is in it."""

from streamsv.errors import UsageError
from streamsv.feeds.headings import EXTREMES, SIZES, VALUES, places, plain
from streamsv.feeds.numbers import any_reading, is_missing
from streamsv.feeds.reading import Reading
from streamsv.feeds.tables import headerless
from streamsv.feeds.tables.cells import is_number, mostly
from streamsv.feeds.tables.head import Head
from streamsv.feeds.tables.layout import Layout
from streamsv.feeds.tables.time_columns import with_times
from streamsv.feeds.tick import quote
from streamsv.feeds.zones import find_zone

EVERY_COLUMN = "*"

_NO_SERIES = ("id", "unnamed0", "indexlevel0", *SIZES)
_NO_SYMBOL = ("value", "rate", "level", "obsvalue")
_SYMBOL_ROWS = ("ticker", "tickers", "symbol", "symbols")


def find_layout(head: Head, reading: Reading) -> Layout:
    layout = Layout(head.delimiter, head.header or [""] * head.width, head.lines, reading.times)
    given = {field: name for field, name in reading.fields.items() if name != EVERY_COLUMN}
    layout.places = {field: _place_of(field, name, layout) for field, name in given.items()}
    if head.header is None and not reading.fields and (download := headerless.known_download(head)):
        layout.name, layout.places = download.name, dict(download.places)
        if download.zone and not reading.times.zone:
            layout.times = layout.times._replace(zone=find_zone(download.zone))
        return layout

    layout = with_times(layout, head)
    _take_by_heading(layout, head, "symbol")
    if spread := [field for field in VALUES if reading.fields.get(field) == EVERY_COLUMN]:
        layout.series_field = spread[0]
        layout.series = {n: layout.label(n) for n in _numeric_columns(layout, head)}
    elif given.keys().isdisjoint(VALUES):
        for field in VALUES:
            _take_by_heading(layout, head, field)
        if not _has_value(layout):
            _take_by_content(layout, head)
    if not any(given.get(field, "").isdecimal() for field in VALUES):
        _take_symbols_from_header(layout, head)
    if not _has_value(layout):
        raise UsageError(
            f"cannot tell which column holds the price, at line {head.lines + 1}: name it, as in "
            f"--field price=2 or --field price=HEADING. {_listed(layout)}"
        )
    return layout


def _listed(layout: Layout) -> str:
    if not any(layout.headings):
        return f"There are {len(layout.headings)} columns, and no header"
    return f"The headings are {quote(layout.headings)}"


def _place_of(field: str, name: str, layout: Layout) -> int:
    if name in layout.headings:
        return layout.headings.index(name)
    if name.isascii() and name.isdecimal() and 0 < float(name) <= len(layout.headings):
        return int(name) - 1
    for place, heading in enumerate(layout.headings):
        if plain(name) and plain(heading) == plain(name):
            return place
    raise UsageError(f"for --field {field}, there is no column {quote(name)}. {_listed(layout)}")


def _has_value(layout: Layout) -> bool:
    fields = layout.places.keys()
    return bool(layout.series or fields & {"price", "return"} or fields >= {"bid", "ask"})


def _take_by_heading(layout: Layout, head: Head, field: str) -> None:
    found = places(field, [plain(heading) for heading in layout.headings])
    free = [place for place in found if place not in layout.places.values()]
    if field == "symbol":  # SYM is a ticker too.
        free = [place for place in free if not mostly(_is_fraction, head.column(place))]
    filled = [place for place in free if not all(map(is_missing, head.column(place)))]
    if free:
        layout.places.setdefault(field, (filled or free)[0])


def _numeric_columns(layout: Layout, head: Head) -> list[int]:
    """With a header, those that are empty so far count too."""
    return [
        place
        for place, heading in enumerate(layout.headings)
        if place not in layout.places.values()
        and not (head.header and (not heading or plain(heading) in _NO_SERIES))
        and (
            mostly(is_number, cells := head.column(place))
            or (heading and all(map(is_missing, cells)))
        )
    ]


def _take_by_content(layout: Layout, head: Head) -> None:
    numeric = _numeric_columns(layout, head)
    taken = {*numeric, *layout.places.values()}
    texts = [n for n in range(head.width) if n not in taken and mostly(_is_name, head.column(n))]
    names = [plain(layout.headings[place]) for place in numeric]
    if head.header is None:
        layout.places |= headerless.value_places(head, numeric)
        if texts and numeric and texts[0] < numeric[0]:
            layout.places.setdefault("symbol", texts[0])
    elif len(numeric) == 1 and ("symbol" in layout.places or names[0] in _NO_SYMBOL):
        layout.places["price"] = numeric[0]
        if texts and texts[0] < numeric[0]:
            layout.places.setdefault("symbol", texts[0])
    elif layout.places.keys() - {"time"} == {"timestamp"} and len(set(names) & {*EXTREMES}) < 2:
        layout.series = {place: layout.headings[place] for place in numeric}
    _check_for_returns(head, list(layout.series) or numeric[:1], is_wide=bool(layout.series))


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and not cell.isdecimal()


def _is_name(cell: str) -> bool:
    return not is_number(cell)


def _check_for_returns(head: Head, columns: list[int], is_wide: bool) -> None:
    """No heading has said that these are prices, and half of any returns would pass for such."""
    numbers = [any_reading(cell) or 0.0 for place in columns for cell in head.column(place)]
    if 5 * sum(number < 0 for number in numbers) > len(numbers):
        where = EVERY_COLUMN if is_wide else columns[0] + 1
        raise UsageError(
            f"many numbers from line {head.lines + 1} on are negative, so they may be returns: "
            f"give --field 'return={where}', or --field 'price={where}' and --differences"
        )


def _take_symbols_from_header(layout: Layout, head: Head) -> None:
    """As pandas writes several symbols: one header row of fields, and one of symbols."""
    field = next((each for each in ("price", "return") if each in layout.places), None)
    if field is None or "symbol" in layout.places or not head.header:
        return
    heading = layout.headings[layout.places[field]]
    alike = [
        place
        for place, each in enumerate(layout.headings)
        if each == heading
        and (place == layout.places[field] or place not in layout.places.values())
    ]
    for row in head.beside_header:
        # A merged cell is saved in the first of its columns.
        spread = [""]
        for cell in (*row[1:], *[""] * head.width):
            spread.append(cell.strip() or spread[-1])
        names = [spread[place] for place in alike]
        is_labelled = plain(row[0]) in _SYMBOL_ROWS
        if all(names) and len(set(names)) == len(names) and (is_labelled or len(names) > 1):
            layout.series, layout.series_field = dict(zip(alike, names, strict=True)), field
            return
    if len(alike) > 1:
        raise UsageError(
            f"columns {alike[0] + 1} and {alike[1] + 1} are both headed {quote(heading)}: "
            f"choose one, as in --field {field}={alike[0] + 1}"
        )

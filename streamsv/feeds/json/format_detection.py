"""Detects which format a JSON message is in, and extracts the fields of its ticks."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from streamsv.errors import UsageError
from streamsv.feeds.json.extractor import RawFields, TickExtractor
from streamsv.feeds.json.formats import FeedFormat, MessagePattern, TickPattern, vendor_formats
from streamsv.feeds.json.native import calendar_name, find_keys
from streamsv.feeds.options import BAR_FIELDS, CSV_FORMAT, RAW_CLOSE, ParseOptions
from streamsv.feeds.parsing.headings import BAR_HEADINGS, VALUE_FIELDS
from streamsv.feeds.tick import BadTickError, Reason, short_repr

NATIVE = "native"
_FIELD_OPTIONS = "--field"
_VALUE_FIELDS = frozenset(VALUE_FIELDS)
_CLOSE_PATH = re.compile(
    r"(?i)(?P<parent>.*\.)?(?P<key>(?P<adjusted>adj(?:usted)?[_ ]?)?close)(?P<suffix>_?price)?"
)


class Match(NamedTuple):
    """The format that a message matched, the path of each field, and the ticks found."""

    format_name: str
    paths: dict[str, str]
    ticks: list[RawFields]
    """Oldest first, as far as the format shows."""


class FormatDetector:
    """Tries the allowed formats on a message. It keeps no state, so a replay may start anywhere."""

    def __init__(self, options: ParseOptions) -> None:
        known = {**vendor_formats(), **options.formats}
        name = None if is_plugin(options.format or "") else options.format
        if options.fields or options.when:
            if name not in (None, NATIVE):
                raise UsageError(f"--format {name} has its own fields: drop --field and --when")
            name, known = _FIELD_OPTIONS, {_FIELD_OPTIONS: _format_from_options(options)}
        elif name not in (None, NATIVE, *known):
            choices = ", ".join([NATIVE, CSV_FORMAT, *known])
            raise UsageError(
                f"there is no format {short_repr(name)}: choose from {choices}, "
                "or give a decoder as MODULE:NAME"
            )
        self.accepts_native = name in (None, NATIVE)
        # Reversed, so that the user's formats are tried before the vendors'.
        chosen = [(each, known[each]) for each in reversed(known) if name in (None, each)]
        self._ticks = [x for each, feed in chosen for x in _extractors(each, feed, feed.ticks)]
        self._others = [x for each, feed in chosen for x in _extractors(each, feed, feed.others)]

    def detect(self, message: Any) -> Match | None:
        """None for a message that is known to hold no tick."""
        is_object = isinstance(message, dict)
        is_native = is_object and "symbol" in message and not _VALUE_FIELDS.isdisjoint(message)
        if not (is_native and self.accepts_native):
            if match := _first_match(self._ticks, message):
                return match
            if not self.accepts_native or _first_match(self._others, message):
                return None
        if not is_object:
            raise BadTickError(
                Reason.MALFORMED, "not a JSON tick: give its paths with --field, or name a --format"
            )
        keys = find_keys(message)
        fields = {field: message[key] for field, key in keys.items()}
        if "calendar" in message:
            fields["calendar"] = calendar_name(message["calendar"])
        return Match(NATIVE, keys, [fields])


def is_plugin(format_name: str) -> bool:
    """Whether `--format` names a decoder function, as MODULE:NAME."""
    return ":" in format_name


def _first_match(extractors: list[TickExtractor], message: Any) -> Match | None:
    keys = message.keys() if isinstance(message, dict) else None
    for each in extractors:
        if (keys is None or keys >= each.required_keys) and (ticks := each.extract(message)):
            return Match(each.format_name, each.paths, ticks[::-1] if each.newest_first else ticks)
    return None


def _extractors(
    name: str, feed: FeedFormat, patterns: Iterable[MessagePattern]
) -> list[TickExtractor]:
    wrappers = [None, feed.wrapper] if feed.wrapper else [None]
    return [TickExtractor(name, pattern, wrapper) for pattern in patterns for wrapper in wrappers]


def _format_from_options(options: ParseOptions) -> FeedFormat:
    """The format that `--field` and `--when` describe. Other fields keep their native keys."""
    when = {path: values.split(",") for path, values in options.when.items()}
    common = {"symbol": "symbol?", "timestamp": "timestamp?", "when": when, **options.fields}
    native: list[dict[str, str]] = [{"price": "price"}, {"bid": "bid", "ask": "ask"}]
    values = [*native, {"return": "return"}] if _VALUE_FIELDS.isdisjoint(common) else [{}]
    if "price" in common and "bid" in common:  # Trades and quotes may be separate messages.
        values.append({"price": ""})
    patterns = [pattern for each in values for pattern in _with_bar(common | each)]
    return FeedFormat([msgspec.convert(pattern, TickPattern) for pattern in patterns])


def _with_bar(pattern: dict[str, Any]) -> list[dict[str, Any]]:
    """The patterns to try in turn, with the paths of a bar if the price may be its close."""
    price = pattern.get("price", "")
    if not (paths := _bar_paths(price)):
        return [pattern]
    bar = {field: f"{path}?" for field, path in paths.items()} | pattern
    if "." in price or not pattern.keys().isdisjoint(BAR_FIELDS):
        return [bar]
    # A ticker's high is no bar's. Each `has` rules out most messages before any path is followed.
    bars = [bar | {"has": [paths[field]]} for field in ("high", "open")]
    return [pattern | {"has": ["bid", "ask"]}, *bars, pattern]


def _bar_paths(price: str) -> dict[str, str]:
    """The keys beside a close, or beside the native price, spelled in the same way.

    >>> _bar_paths("k.AdjClose")
    {'open': 'k.Open', 'high': 'k.High', 'low': 'k.Low', 'raw-close': 'k.Close'}
    """
    names = {name: name for name in BAR_HEADINGS}
    if not (match := _CLOSE_PATH.fullmatch(price)):
        return names if price == "price" else {}
    parent, key, adjusted, suffix = match.groups("")
    if adjusted:
        names[RAW_CLOSE] = "close"
    spell = str.upper if key.isupper() else str.title if key[0].isupper() else str.lower
    return {field: parent + spell(name) + suffix for field, name in names.items()}

"""Converts records and other JSON messages to rows of CSV, and rows back to records."""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec
import structlog

from streamsv.engine.record import Record
from streamsv.engine.settings import Settings
from streamsv.feeds.csv.formulas import escape_formula
from streamsv.filters.results import Forecast, ParameterSummary, StateSummary, VolatilitySummary
from streamsv.models.common_factor import MEMBER
from streamsv.models.market import JUMPS_AND_RANGES

log = structlog.get_logger(__name__)

# A spreadsheet in another locale may split at semicolons or tabs.
_NEEDS_QUOTES = frozenset(',;\t"\r\n')
_NESTED_STRUCTS: dict[str, type[msgspec.Struct]] = {
    "state": StateSummary,
    "volatility": VolatilitySummary,
    "forecast": Forecast,
}
_HORIZON_PARTS = ("horizon", "until", "volatility")
_LOSSES = ("var", "es", "upper_var", "upper_es")
_FORECAST_COLUMN = re.compile(
    rf"forecast_([^_]+)_(?:({'|'.join(_HORIZON_PARTS)})"
    rf"|({'|'.join(_LOSSES)})([0-9]{{2}}(?:\.[0-9]+)?))"
)


def record_columns(settings: Settings) -> list[list[str]]:
    """The columns for every symbol, daily or intraday, in the groups that releases have added.

    Programs read columns by position, so new ones go in a new group at the end.
    """
    all_settings = (settings.common, *settings.overrides.values())
    models = [each.filter_spec.setup.model for each in all_settings]
    variants = [variant for model in models for variant in (model, model.intraday) if variant]
    published = [MEMBER if variant.members else variant for variant in variants]
    parameters = [parameter for model in published for parameter in model.parameters]
    first = dict.fromkeys(each.name for each in parameters if each not in JUMPS_AND_RANGES)
    later = dict.fromkeys(each.name for each in parameters if each.name not in first)
    return [_field_columns(first), _horizon_columns(settings), _parameter_columns(later)]


def _parameter_columns(names: Iterable[str]) -> list[str]:
    return [f"{name}_{part}" for name in names for part in ParameterSummary.__struct_fields__]


def _field_columns(parameters: Iterable[str]) -> list[str]:
    """The columns of all fields but `forecasts`."""

    def columns(field: str) -> Iterator[str]:
        if field == "params":
            yield from _parameter_columns(parameters)
        elif field in _NESTED_STRUCTS:
            yield from (f"{field}_{part}" for part in _NESTED_STRUCTS[field].__struct_fields__)
        elif field != "forecasts":
            yield field

    return [column for field in Record.__struct_encode_fields__ for column in columns(field)]


def _horizon_columns(settings: Settings) -> list[str]:
    """The columns of `forecasts`, for each horizon and level that some symbol has."""
    levels: dict[str, dict[float, None]] = {}
    for each in (settings.common, *settings.overrides.values()):
        for horizon in each.horizons:
            levels.setdefault(horizon.name, {}).update(dict.fromkeys(each.levels))
    return [
        column
        for name in levels
        for level in (None, *levels[name])
        for column in _forecast_columns(name, level).values()
    ]


@cache
def _forecast_columns(name: str, level: float | None) -> dict[str, str]:
    """The column of each part of a horizon's forecast, or of its tail at one level.

    >>> _forecast_columns("1d", 0.975)["upper_es"]
    'forecast_1d_upper_es97.5'
    """
    if level is None:
        return {part: f"forecast_{name}_{part}" for part in _HORIZON_PARTS}
    percent = Decimal(str(level)).scaleb(2)  # In floats, the product may be inexact.
    return {loss: f"forecast_{name}_{loss}{percent:f}" for loss in _LOSSES}


def unflatten_row(cells: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """A record's fields, still as text, from a row's headings and cells."""
    fields: dict[str, Any] = {**dict.fromkeys(_NESTED_STRUCTS), "params": {}}
    forecasts: dict[str, dict[str, Any]] = {}
    for column, cell in cells:
        parent, _, part = column.rpartition("_")
        if column == "flags":
            fields[column] = cell.split()
        elif column in Record.__struct_encode_fields__:
            fields[column] = cell or None
        elif cell and (match := _FORECAST_COLUMN.fullmatch(column)):
            _add_to_forecasts(forecasts, match, cell)
        elif cell and parent in _NESTED_STRUCTS:
            # Of the parts, only a forecast's horizon can be null.
            fields[parent] = (fields[parent] or {"horizon": None}) | {part: cell}
        elif cell and part in ParameterSummary.__struct_fields__:
            fields["params"].setdefault(parent, {})[part] = cell
    fields["forecasts"] = [
        each | {"tails": [*each["tails"].values()]} for each in forecasts.values()
    ]
    return fields


def _add_to_forecasts(
    forecasts: dict[str, dict[str, Any]], column: re.Match[str], cell: str
) -> None:
    name, part, loss, percent = column.groups()
    forecast = forecasts.setdefault(
        name, {"name": name, "horizon": None, "until": None, "tails": {}}
    )
    if part:
        forecast[part] = cell
    else:
        forecast["tails"].setdefault(percent, {"level": float(f"{percent}e-2")})[loss] = cell


class CsvEncoder:
    """Flattens JSON into rows: `state.mean` becomes `state_mean`, and `params.phi.sd` `phi_sd`."""

    def __init__(self, columns: Sequence[str], left_out: Sequence[str] = ()) -> None:
        """Fields are dropped in silence if they are `left_out`, and otherwise with a warning."""
        self.header = _encode_row(columns)
        self._columns = columns
        self._known = {*columns, *left_out}

    def row(self, payload: bytes) -> bytes:
        cells: dict[str, Any] = {}
        _flatten(msgspec.json.decode(payload), "", cells)
        if not self._known.issuperset(cells):
            unknown = cells.keys() - self._known
            log.warning("the CSV has no column for these fields", fields=sorted(unknown))
            self._known |= unknown
        return _encode_row(map(cells.get, self._columns))


def _flatten(fields: dict[str, Any], prefix: str, cells: dict[str, Any]) -> None:
    for name, value in fields.items():
        column = prefix + name
        if type(value) is dict:
            _flatten(value, "" if column == "params" else f"{column}_", cells)
        elif column == "forecasts":
            _flatten_forecasts(value, cells)
        elif value is not None:
            cells[column] = " ".join(value) if type(value) is list else value


def _flatten_forecasts(forecasts: list[dict[str, Any]], cells: dict[str, Any]) -> None:
    for forecast in forecasts:
        for parts in (forecast, *forecast["tails"]):
            for part, column in _forecast_columns(forecast["name"], parts.get("level")).items():
                cells[column] = parts[part]


def _encode_row(cells: Iterable[Any]) -> bytes:
    return ",".join(map(_encode_cell, cells)).encode()


def _encode_cell(value: Any) -> str:
    if type(value) is float:
        return repr(value)
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    text = escape_formula(value)
    return text if _NEEDS_QUOTES.isdisjoint(text) else '"' + text.replace('"', '""') + '"'

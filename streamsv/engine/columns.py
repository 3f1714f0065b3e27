"""A record's fields as flat columns, and back."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from streamsv.engine.record import Record
from streamsv.engine.settings import Settings
from streamsv.filters.estimate import Forecast, ParameterSummary, StateSummary, VolatilitySummary
from streamsv.models.common_factor import MEMBER_PARAMETERS, BasketModel
from streamsv.models.model import Model

_PARTS: dict[str, type[msgspec.Struct]] = {
    "state": StateSummary,
    "volatility": VolatilitySummary,
    "forecast": Forecast,
}


def record_columns(settings: Settings) -> list[str]:
    """For every symbol, and for daily and intraday data alike."""
    models = [each.recipe.setup.model for each in (settings.common, *settings.overrides.values())]
    forms = [form for model in models for form in (model, model.intraday) if form]
    parameters = dict.fromkeys(name for form in forms for name in _published(form))

    def columns(field: str) -> Iterator[str]:
        if field == "params":
            parts = ParameterSummary.__struct_fields__
            yield from (f"{name}_{part}" for name in parameters for part in parts)
        elif field in _PARTS:
            yield from (f"{field}_{part}" for part in _PARTS[field].__struct_fields__)
        else:
            yield field

    return [column for field in Record.__struct_encode_fields__ for column in columns(field)]


def _published(model: Model) -> tuple[str, ...]:
    return MEMBER_PARAMETERS if isinstance(model, BasketModel) else model.parameter_names


def nested(cells: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """A record's fields, still as text, from a row's headings and cells."""
    fields: dict[str, Any] = {**dict.fromkeys(_PARTS), "params": {}}
    for column, cell in cells:
        whole, _, part = column.rpartition("_")
        if column == "flags":
            fields[column] = cell.split()
        elif column in Record.__struct_encode_fields__:
            fields[column] = cell or None
        elif cell and whole in _PARTS:
            # Of the parts, only a forecast's horizon can be null.
            fields[whole] = (fields[whole] or {"horizon": None}) | {part: cell}
        elif cell and part in ParameterSummary.__struct_fields__:
            fields["params"].setdefault(whole, {})[part] = cell
    return fields

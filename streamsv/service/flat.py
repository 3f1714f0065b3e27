"""JSON messages as rows of CSV."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import structlog

from streamsv.feeds.formulas import guarded

log = structlog.get_logger(__name__)

# A spreadsheet in another locale may split at semicolons or tabs.
_NEEDS_QUOTES = frozenset(',;\t"\r\n')


class FlatRows:
    """`volatility.mean` becomes `volatility_mean`, and `params.phi.sd` becomes `phi_sd`."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.header = _row(columns)
        self._columns = columns
        self._known = set(columns)

    def row(self, payload: bytes) -> bytes:
        cells = dict(_leaves(msgspec.json.decode(payload), ""))
        if lost := cells.keys() - self._known:
            log.warning("the CSV has no column for these fields", fields=sorted(lost))
            self._known |= lost
        return _row(map(cells.get, self._columns))


def _leaves(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _leaves(value, "" if prefix + name == "params" else f"{prefix}{name}_")
        elif value is not None:
            yield prefix + name, " ".join(value) if isinstance(value, list) else value


def _row(cells: Iterable[Any]) -> bytes:
    return ",".join(map(_cell, cells)).encode()


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    text = guarded(value)
    return text if _NEEDS_QUOTES.isdisjoint(text) else '"' + text.replace('"', '""') + '"'

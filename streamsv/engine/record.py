"""The record that is published for an observation. docs/records.md describes each field."""

import msgspec

from streamsv.filters.estimate import Forecast, ParameterSummary, StateSummary, VolatilitySummary

SCHEMA_VERSION = 1


class Record(msgspec.Struct, kw_only=True, frozen=True, gc=False):
    schema: int = SCHEMA_VERSION
    symbol: str
    timestamp: str | None
    seq: int
    method: str
    model: str
    log_return: float = msgspec.field(name="return")
    interval: float | None
    state: StateSummary
    volatility: VolatilitySummary | None
    annualized_volatility: float | None
    params: dict[str, ParameterSummary]
    forecast: Forecast | None = None
    log_score: float
    log_evidence: float
    pit: float | None = None
    ess: float | None
    acceptance: float | None
    flags: tuple[str, ...]

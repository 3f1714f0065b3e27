"""What a filter reports for one observation, and for many."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsv.filters import protocol
from streamsv.filters.protocol import Conditions, Setup, Traits
from streamsv.models.priors import Fixed
from streamsv.numerics.arrays import Doubles

FLAGS = ("warming_up", "stale", "recovering", "degenerate", "jump")
_FORECAST_COLUMNS = ("forecast_volatility", "forecast_var99", "forecast_es99", "pit")


class StateSummary(msgspec.Struct, frozen=True, gc=False):
    """The filtered latent state: the log-variance h, in volatility models."""

    mean: float
    sd: float


class VolatilitySummary(msgspec.Struct, frozen=True, gc=False):
    """The standard deviation of the log return over one interval."""

    mean: float
    q05: float
    q50: float
    q95: float


class ParameterSummary(msgspec.Struct, frozen=True, gc=False):
    mean: float
    sd: float
    q05: float
    q50: float
    q95: float


class Forecast(msgspec.Struct, frozen=True, gc=False):
    """Of the log return over the horizon. The last two are losses, and so positive."""

    horizon: float | None
    """In seconds."""
    volatility: float
    var99: float
    es99: float


class Estimate(msgspec.Struct, frozen=True, gc=False):
    """The posterior after one observation. Its fields are those of a record."""

    state: StateSummary
    volatility: VolatilitySummary | None
    params: dict[str, ParameterSummary]
    log_score: float
    log_evidence: float
    ess: float | None
    acceptance: float | None
    flags: tuple[str, ...]
    forecast: Forecast | None = None
    pit: float | None = None


class RowLayout:
    """Makes and reads the rows of one method and model, which may leave columns unused."""

    def __init__(self, traits: Traits, setup: Setup, horizon: float) -> None:
        self._parameters = setup.model.parameter_names
        self._has_volatility = setup.model.has_volatility
        self._has_forecast = setup.model.has_forecast
        self._has_ess, self._has_acceptance = (
            name in traits.diagnostics for name in protocol.DIAGNOSTICS
        )
        names = [
            *protocol.COLUMNS,
            *(f"{name}_{part}" for name in self._parameters for part in protocol.PARAMETER_FIELDS),
        ]
        self._columns = {
            name: index
            for index, name in enumerate(names)
            if (self._has_volatility or not name.startswith("volatility_"))
            and (name in traits.diagnostics or name not in protocol.DIAGNOSTICS)
        }
        for name in ("jump", *(_FORECAST_COLUMNS if self._has_forecast else ())):
            self._columns[name] = len(names) + protocol.ENDING.index(name)
        self._flags = [(flag, self._columns[flag]) for flag in FLAGS]

        self._blank = np.zeros((1, len(names) + len(protocol.ENDING)))
        self._blank[0, protocol.ELAPSED :] = Conditions.even(horizon)
        for name, prior in setup.priors.items():
            if isinstance(prior, Fixed):
                start = self._columns[f"{name}_mean"]
                self._blank[0, start : start + protocol.PARAMETER_WIDTH] = prior.value
                self._blank[0, self._columns[f"{name}_sd"]] = 0

    def new_rows(self, count: int) -> Doubles:
        return self._blank.repeat(count, axis=0)

    def estimate(self, row: Doubles, horizon: float | None = None) -> Estimate:
        cells: list[float] = row[: protocol.HAS_SCALE].tolist()
        width = protocol.PARAMETER_WIDTH
        starts = range(protocol.PARAMETERS, len(row) - len(protocol.ENDING), width)
        volatility = cells[protocol.VOLATILITY_MEAN : protocol.VOLATILITY_MEAN + 4]
        *_, forecast_volatility, var99, es99, pit, _ = cells
        has_forecast = forecast_volatility > 0
        return Estimate(
            StateSummary(cells[protocol.STATE_MEAN], cells[protocol.STATE_SD]),
            VolatilitySummary(*volatility) if self._has_volatility else None,
            {
                name: ParameterSummary(*cells[start : start + width])
                for name, start in zip(self._parameters, starts, strict=True)
            },
            cells[protocol.LOG_SCORE],
            cells[protocol.LOG_EVIDENCE],
            cells[protocol.ESS] if self._has_ess else None,
            cells[protocol.ACCEPTANCE] if self._has_acceptance else None,
            tuple([flag for flag, column in self._flags if cells[column]]),
            Forecast(horizon, forecast_volatility, var99, es99) if has_forecast else None,
            pit if has_forecast else None,
        )

    def columns(self, rows: Doubles) -> dict[str, NDArray[Any]]:
        return {
            name: rows[:, index].astype(np.bool_ if name in FLAGS else np.float64)
            for name, index in self._columns.items()
        }

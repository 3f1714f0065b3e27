"""What a filter reports for one observation, and for many."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsv.filters import protocol
from streamsv.numerics.arrays import Doubles

FLAGS = ("warming_up", "stale", "recovering")
_FLAG_COLUMNS = [(flag, protocol.COLUMNS.index(flag)) for flag in FLAGS]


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


class Estimate(msgspec.Struct, frozen=True, gc=False):
    """The posterior after one observation. Its fields are those of a record."""

    state: StateSummary
    volatility: VolatilitySummary
    params: dict[str, ParameterSummary]
    log_score: float
    log_evidence: float
    ess: float
    flags: tuple[str, ...]


def estimate_from_row(row: Doubles, parameter_names: tuple[str, ...]) -> Estimate:
    cells: list[float] = row.tolist()
    width = protocol.PARAMETER_WIDTH
    starts = range(protocol.PARAMETERS, len(cells), width)
    return Estimate(
        StateSummary(cells[protocol.STATE_MEAN], cells[protocol.STATE_SD]),
        VolatilitySummary(*cells[protocol.VOLATILITY_MEAN : protocol.VOLATILITY_MEAN + 4]),
        {
            name: ParameterSummary(*cells[start : start + width])
            for name, start in zip(parameter_names, starts, strict=True)
        },
        cells[protocol.LOG_SCORE],
        cells[protocol.LOG_EVIDENCE],
        cells[protocol.ESS],
        tuple([flag for flag, column in _FLAG_COLUMNS if cells[column]]),
    )


def columns_from_rows(rows: Doubles, parameter_names: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    names = [
        *protocol.COLUMNS,
        *(f"{name}_{field}" for name in parameter_names for field in protocol.PARAMETER_FIELDS),
    ]
    return {
        name: rows[:, index].astype(np.bool_ if name in FLAGS else np.float64)
        for index, name in enumerate(names)
    }

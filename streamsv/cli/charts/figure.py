"""Symbols' charts, one under another, as a PNG or SVG file."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure, SubFigure

from streamsv.cli.charts.lettering import DEFAULT_FAMILY, lettered
from streamsv.cli.charts.panels import Panels
from streamsv.cli.charts.trace import Trace
from streamsv.errors import UsageError

_COLUMNS = 5
_WIDTH, _TITLE, _WIDE_ROW, _SMALL_ROW = 13.0, 0.4, 1.9, 1.4  # inches
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A symbol may hold dollar signs.
    "font.family": DEFAULT_FAMILY,
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1,
    "savefig.dpi": 120,
    "svg.fonttype": "none",
    "svg.hashsalt": "streamsv",
}


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".svg"):
        raise UsageError(f"cannot tell what to write to {path}: end its name in .png or .svg")
    return path.suffix.lower()[1:]


def write_chart(traces: Sequence[Trace], path: Path) -> None:
    panels = [Panels(trace) for trace in traces]
    heights = [_TITLE + sum(_row_heights(each)) for each in panels]
    picture = io.BytesIO()  # So that a failure leaves an older file as it was.
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((_WIDTH, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(traces), squeeze=False, height_ratios=heights)
        for part, trace, own_panels in zip(parts.flat, traces, panels, strict=True):
            _draw(part, trace, own_panels)
        figure.savefig(picture, format=picture_format(path), metadata={"Date": None})
    try:
        path.write_bytes(picture.getvalue())
    except OSError as problem:
        raise UsageError(f"cannot write to {path}: {problem.strerror}. Check the path") from None


def _row_heights(panels: Panels) -> list[float]:
    small_rows = math.ceil(len(panels.small()) / _COLUMNS)
    return [_WIDE_ROW] * len(panels.wide()) + [_SMALL_ROW] * small_rows


def _draw(part: SubFigure, trace: Trace, panels: Panels) -> None:
    last = trace.last
    pieces = [lettered(text) for text in (last.symbol, last.method, last.model)]
    (symbol, _), (method, _), (model, _) = pieces
    part.suptitle(
        f"{symbol}  ·  {method}, model {model}  ·  n = {trace.count:,}",
        x=0.005,
        horizontalalignment="left",
        fontsize=12,
        fontfamily=[family for _, families in pieces for family in families],
    )
    heights, wide = _row_heights(panels), panels.wide()
    grid = part.add_gridspec(len(heights), _COLUMNS, height_ratios=heights)
    for row, draw in enumerate(wide):
        draw(part.add_subplot(grid[row, :]))
    for place, draw in enumerate(panels.small(), len(wide) * _COLUMNS):
        draw(part.add_subplot(grid[place]))

"""The few shapes of Grafana's dashboard JSON that streamsv's dashboards use."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_GRID_WIDTH = 24
_LOW, _MEAN, _HIGH = "5%", "mean", "95%"


def dashboard(
    name: str, description: str, variables: Sequence[Json], panels: Sequence[Json]
) -> Json:
    """The panels fill rows from left to right."""
    x = y = row_height = 0
    for number, panel in enumerate(panels, 1):
        place = panel["gridPos"]
        if x + place["w"] > _GRID_WIDTH or "repeat" in panel:
            x, y = 0, y + row_height
        panel["id"], place["x"], place["y"], row_height = number, x, y, place["h"]
        x += _GRID_WIDTH if "repeat" in panel else place["w"]
    source = {"type": "datasource", "name": "datasource", "label": "Source", "query": "prometheus"}
    jobs = variable("job", "label_values(streamsv_symbols, job)")
    return {
        "uid": f"streamsv-{name.lower()}",
        "title": f"streamsv: {name}",
        "description": description,
        "tags": ["streamsv"],
        "schemaVersion": 41,
        "graphTooltip": 1,
        "refresh": "10s",
        "time": {"from": "now-30m", "to": "now"},
        "templating": {"list": [source, jobs, *variables]},
        "annotations": {"list": []},
        "panels": panels,
    }


def variable(name: str, query: str, takes_all: bool = False) -> Json:
    everything = {"current": {"text": "All", "value": "$__all"}} if takes_all else {}
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": _SOURCE,
        "query": query,
        "refresh": 2,  # With the time range
        "sort": 1,
        "multi": takes_all,
        "includeAll": takes_all,
        **everything,
    }


def stat(title: str, description: str, query: str, unit: str = "short", width: int = 4) -> Json:
    panel = _panel("stat", title, description, {title: query}, unit, width, 4)
    panel["fieldConfig"]["defaults"]["color"] = {"mode": "fixed", "fixedColor": "blue"}
    panel["options"] = {
        "reduceOptions": {"calcs": ["lastNotNull"]},
        "graphMode": "area",
        "colorMode": "none",
    }
    return panel


def lines(
    title: str,
    description: str,
    queries: Mapping[str, str],
    unit: str = "short",
    width: int = 8,
    marks: Sequence[float] = (),
) -> Json:
    """`queries` are by legend, and `marks` are dashed lines across."""
    panel = _panel("timeseries", title, description, queries, unit, width, 8)
    panel["options"] = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    defaults = panel["fieldConfig"]["defaults"]
    defaults["custom"] = {"lineInterpolation": "stepAfter", "showPoints": "never"}
    if marks:
        defaults["custom"]["thresholdsStyle"] = {"mode": "dashed"}
        steps = [{"value": mark, "color": "orange"} for mark in marks]
        base = {"value": None, "color": "transparent"}
        defaults["thresholds"] = {"mode": "absolute", "steps": [base, *steps]}
    return panel


def band(
    title: str, description: str, queries: tuple[str, str, str], unit: str, width: int
) -> Json:
    """A mean between the ends of its interval."""
    legends = dict(zip((_LOW, _MEAN, _HIGH), queries, strict=True))
    panel = lines(title, description, legends, unit, width)
    panel["fieldConfig"]["defaults"]["color"] = {"mode": "fixed", "fixedColor": "blue"}
    looks = {
        _LOW: {"lineWidth": 0},
        _MEAN: {"lineWidth": 2},
        _HIGH: {"lineWidth": 0, "fillBelowTo": _LOW, "fillOpacity": 25},
    }
    panel["fieldConfig"]["overrides"] = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": f"custom.{key}", "value": value} for key, value in look.items()],
        }
        for name, look in looks.items()
    ]
    return panel


def _panel(
    kind: str,
    title: str,
    description: str,
    queries: Mapping[str, str],
    unit: str,
    width: int,
    height: int,
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": _SOURCE,
        "gridPos": {"w": width, "h": height},
        "targets": [
            {"refId": letter, "expr": query, "legendFormat": legend}
            for letter, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False)
        ],
        "fieldConfig": {"defaults": {"unit": unit}, "overrides": []},
    }

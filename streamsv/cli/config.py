"""The options of `streamsv run`, merged from a file, the environment and the command line."""

import difflib
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import msgspec
from msgspec import Meta

from streamsv.errors import UsageError
from streamsv.feeds.messages.formats import Format, Kind, TickKind

Options = TypeVar("Options", bound="SymbolOptions")
Text = Annotated[str, Meta(pattern=r"^[^\x00]+$")]


class SymbolOptions(msgspec.Struct, frozen=True):
    """The options that may differ from symbol to symbol."""

    method: str | None = None
    model: str | None = None
    particles: int | None = None
    seed: int = 0
    fix: dict[str, float | str] = {}
    prior: dict[str, str] = {}
    tune: dict[str, int | float | str] = {}
    half_life: int | None = None
    interval: str | None = None
    trading_hours: str | None = None
    differences: bool = False
    horizon: str | int = 1
    every: Annotated[int, Meta(ge=1)] = 1
    days_per_year: Annotated[float, Meta(gt=0, le=366)] = 252
    hours_per_day: Annotated[float, Meta(gt=0, le=24)] | None = None


class RunOptions(SymbolOptions, frozen=True, kw_only=True):
    source: Text
    sink: Text = "-"
    warm_start: Text | None = None
    prior_from: Text | None = None
    fix_from: Text | None = None
    basket: dict[str, str | list[str]] = {}
    format: Text | None = None
    formats: dict[str, Format] = {}
    field: dict[str, Text | int] = {}
    when: dict[str, str] = {}
    symbol: Text | None = None
    timezone: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "days"] | None = None
    decimal: Literal["point", "comma"] | None = None
    delimiter: Literal["comma", "semicolon", "tab", "bar"] | None = None
    encoding: Text | None = None
    group: Text | None = None
    dead_letters: Text | None = None
    metrics: str | int | None = None
    metrics_symbols: Annotated[int, Meta(ge=0)] = 1000
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    state: Text | None = None
    snapshot_every: str = "1m"
    if_changed: Literal["stop", "keep", "reset"] = "stop"
    accept_loss: bool = False
    max_symbols: Annotated[int, Meta(ge=1)] = 50_000
    expire_after: str | None = None
    workers: Annotated[int, Meta(ge=1, le=256)] = 1
    delivery: Literal["exactly-once", "at-least-once"] = "exactly-once"
    session_timeout: str = "10s"
    kafka_tls: bool = False
    kafka_ca: Text | None = None
    kafka_cert: Text | None = None
    kafka_key: Text | None = None
    kafka_user: Text | None = None
    kafka_password_file: Text | None = None
    kafka_sasl: Literal["plain", "scram-sha-256", "scram-sha-512"] | None = None
    mqtt_tls: bool = False
    mqtt_ca: Text | None = None
    mqtt_cert: Text | None = None
    mqtt_key: Text | None = None
    mqtt_user: Text | None = None
    mqtt_password_file: Text | None = None
    mqtt_protocol: Literal["5", "3.1.1"] = "5"


@dataclass(frozen=True)
class Config:
    options: RunOptions
    overrides: dict[str, SymbolOptions]

    def of(self, symbol: str) -> SymbolOptions:
        return self.overrides.get(symbol, self.options)

    def takes_any_price(self, symbol: str) -> bool:
        return self.of(symbol).differences


def load_config(path: str | None, given: Mapping[str, Any]) -> Config:
    """What is `given` outranks the file, but for the file's sections on single symbols."""
    in_file = _read(path) if path is not None else {}
    sections = in_file.pop("symbols", {})
    if not isinstance(sections, dict) or not all(isinstance(s, dict) for s in sections.values()):
        raise UsageError(f"in {path}, write overrides as sections such as [symbols.IBM]")

    stated = {name: value for name, value in given.items() if value not in (None, {})}
    common = _merge(_keys_checked(in_file, RunOptions, f"in {path}"), stated)
    if "source" not in common:
        raise UsageError("name a SOURCE to read: a path, -, or a kafka:// or mqtt:// URL")
    options = _convert(common, RunOptions, "")

    overrides = {}
    for symbol, section in sections.items():
        place = f"for the symbol {symbol!r} in {path}"
        for key in section.keys() - set(SymbolOptions.__struct_fields__):
            if isinstance(section[key], dict):
                raise UsageError(f'in {path}, quote a name with a dot: [symbols."{symbol}.{key}"]')
        merged = _merge(common, _keys_checked(section, SymbolOptions, place))
        overrides[symbol] = _convert(merged, SymbolOptions, f" {place}")
    return Config(options, overrides)


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as problem:
        raise UsageError(f"cannot read {path}: {problem.strerror}. Check the path") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as problem:
        raise UsageError(f"{path} is not TOML in UTF-8: {problem}") from None


def _keys_checked(
    table: Mapping[str, Any], kind: type[SymbolOptions], place: str
) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in kind.__struct_fields__:
            if name in RunOptions.__struct_fields__:
                raise UsageError(f"{key!r} cannot be set {place}: move it above the sections")
            known = [field.replace("_", "-") for field in kind.__struct_fields__]
            known += ["symbols"] if kind is RunOptions else []
            raise UsageError(f"unknown key {key!r} {place}: {_suggestion(key, known)}")
        if name == "symbol" and isinstance(value, dict):
            raise UsageError(f"unknown section [symbol.…] {place}: did you mean symbols?")
        if name in (
            "fix",
            "prior",
            "tune",
            "field",
            "when",
            "formats",
            "basket",
        ) and not isinstance(value, dict):
            raise UsageError(f"{place}, write {name} as a table: {name} = {{ NAME = ... }}")
        checked[name] = value
    return checked


def _suggestion(key: str, known: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(key.lower(), known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"the keys are {', '.join(known)}"


def _merge(weaker: dict[str, Any], stronger: dict[str, Any]) -> dict[str, Any]:
    """Fixing a parameter and giving it a prior replace each other, one parameter at a time."""
    merged = weaker | stronger
    replaced = stronger.get("fix", {}).keys() | stronger.get("prior", {}).keys()
    for key in ("fix", "prior"):
        kept = {name: value for name, value in weaker.get(key, {}).items() if name not in replaced}
        merged[key] = kept | stronger.get(key, {})
    if "field" in weaker and "field" in stronger:
        merged["field"] = weaker["field"] | stronger["field"]
    # Settings belong to the method that they were written beside.
    same_method = weaker.get("method") in (None, merged.get("method"))
    merged["tune"] = (weaker.get("tune", {}) if same_method else {}) | stronger.get("tune", {})
    return merged


def _words(annotation: object) -> list[str]:
    """The values that a Literal allows, also inside a union."""
    return [
        word
        for part in get_args(annotation)
        for word in ([part] if isinstance(part, str) else _words(part))
    ]


def _convert(table: dict[str, Any], kind: type[Options], place: str) -> Options:
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).replace("`", "").rpartition(" - at $.")
        name = re.split(r"\W", path)[0]
        if name == "formats":
            if "unknown field " in problem:
                part = TickKind if ".ticks[" in path else Kind if ".others[" in path else Format
                key = problem.partition("unknown field ")[2]
                problem = f"unknown key {key!r}: {_suggestion(key, part.__struct_encode_fields__)}"
            raise UsageError(f"in the configuration, at {path}: {problem}") from None
        if "enum" in problem:
            problem = f"Choose from {', '.join(_words(kind.__annotations__[name]))}"
        elif "regex" in problem:
            problem = "Give a name"
        raise UsageError(
            f"cannot use {table[name]!r} as --{name.replace('_', '-')}{place}. {problem}"
        ) from None

"""Kinds of command-line option, each also read from a STREAMSV_* variable."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def option(flag: str, metavar: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    variable = "STREAMSV_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, metavar=metavar, help=help, envvar=variable, **settings)


class _Assignments(click.types.StringParamType):
    def split_envvar_value(self, rv: str) -> Sequence[str]:
        """A variable holds several, with spaces or semicolons between."""
        return re.findall(r"(?:\([^)]*\)|[^\s;])+", rv)


def assignments(flag: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """A repeatable NAME=VALUE option, which gives a dict."""

    def collect(_context: object, _option: object, texts: Sequence[str]) -> dict[str, str]:
        pairs = [text.partition("=") for text in texts]
        for name, equals, _ in pairs:
            if not equals:
                raise click.BadParameter(f"write {metavar}, not {name!r}.")
        return {name.strip(): value.strip() for name, _, value in pairs}

    return option(
        flag, metavar, f"{help} Repeatable.", type=_Assignments(), multiple=True, callback=collect
    )


def duration(text: str) -> int:
    """A span such as 5s, in nanoseconds."""
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?)(ms|[smhdw])", text)
    nanoseconds = round(float(match[1]) * _SECONDS[match[2]] * 1e9) if match else 0
    if not nanoseconds:
        raise click.BadParameter(f"write a span such as 250ms, 5s, 1m, 1h or 1d, not {text!r}.")
    return nanoseconds


def non_negative(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise click.BadParameter(f"give a finite number, 0 or more, not {text!r}.")

"""The terms in which a feed is described, by `vendors.toml` and by the user alike."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Annotated, TypeAlias

import msgspec

Wanted: TypeAlias = str | int | bool | list[str | int | bool]


class Kind(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A kind of message."""

    when: dict[str, Wanted] = {}
    """By path, the value or values that it has. A last * stands for any text."""
    has: list[str] = []


class TickKind(Kind, frozen=True, kw_only=True):
    """With the path of each field. One that ends in ? may be absent."""

    symbol: str | None = None
    timestamp: str | None = None
    time: str | None = None
    price: str | None = None
    bid: str | None = None
    ask: str | None = None
    log_return: str | None = msgspec.field(default=None, name="return")
    newest_first: bool = msgspec.field(default=False, name="newest-first")


class Format(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    ticks: Annotated[list[TickKind], msgspec.Meta(min_length=1)]
    others: list[Kind] = []
    """How the feed's other messages are known when no format is named."""
    wrapper: str | None = None
    """A key under which the whole message may come."""


@cache
def vendors() -> dict[str, Format]:
    text = files(__package__).joinpath("vendors.toml").read_text(encoding="utf-8")
    return msgspec.convert(tomllib.loads(text), dict[str, Format])

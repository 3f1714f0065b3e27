"""Paths into a JSON message, such as `data.p`, `events[].trades[].price` or `2.3`."""

import re
from typing import Any, TypeAlias

from streamsv.errors import UsageError
from streamsv.feeds.tick import quote

Path: TypeAlias = tuple[str, ...]

EACH = "*"
ABSENT: Any = object()

_STEP = re.compile(r'\.?(?:"([^"]*)"|\[(\*|[0-9]*)\]|([^."\[\]]+))')


def parse_path(text: str) -> Path:
    bare = text.strip().removeprefix("$.")
    steps = list(_STEP.finditer(bare))
    if not steps or "".join(step[0] for step in steps) != bare:
        raise UsageError(
            f"cannot use {quote(text)} as a path: write keys with dots between, as in data.price"
        )
    return tuple(step[1] or step[2] or step[3] or EACH for step in steps)


def is_index(step: str) -> bool:
    return step.isascii() and step.isdecimal() and len(step) < 10


def follow(node: Any, path: Path) -> Any:
    """The value at the path, or `ABSENT`."""
    for step in path:
        if isinstance(node, dict):
            node = node.get(step, ABSENT)
        elif isinstance(node, list) and is_index(step) and int(step) < len(node):
            node = node[int(step)]
        else:
            return ABSENT
    return node

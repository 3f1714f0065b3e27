"""How deep JSON nests, found without parsing it, and the limit on that."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamsv.feeds.tick import BadTickError, Reason

Steps = NDArray[np.int8]
Flags = NDArray[np.bool_]

DEEPEST_NESTING = 64

_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def structure(text: bytes, starts_in_string: bool = False) -> tuple[Steps, Flags]:
    """For each byte: what it adds to the depth, and whether a string is open after it."""
    unescaped = np.frombuffer(text.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    in_string = np.logical_xor.accumulate(unescaped == ord('"')) ^ starts_in_string
    return _STEPS[unescaped] * ~in_string, in_string


def may_nest_too_deep(payloads: Sequence[bytes]) -> bool:
    """False only if no valid JSON among them does. An object has used up one bracket."""
    if max(map(len, payloads)) <= 2 * DEEPEST_NESTING:  # A level takes two bytes.
        return False
    text = b"".join(payloads)
    objects = sum([payload[:1] == b"{" for payload in payloads])
    return text.count(b"[") + text.count(b"{") - objects >= DEEPEST_NESTING


def check_nesting(payload: bytes) -> None:
    """A parser's own limit is what is left of the stack, which differs from run to run."""
    if payload.count(b"[") + payload.count(b"{") <= DEEPEST_NESTING:
        return
    if structure(payload)[0].cumsum().max() > DEEPEST_NESTING:
        raise BadTickError(Reason.TOO_DEEP, f"a tick nests over {DEEPEST_NESTING} levels deep")

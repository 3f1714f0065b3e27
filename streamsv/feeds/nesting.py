"""The limit on how deep a JSON message may nest."""

import numpy as np

from streamsv.feeds.tick import BadTickError, Reason

DEEPEST_NESTING = 64

_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def check_nesting(payload: bytes) -> None:
    """A parser's own limit is what is left of the stack, which differs from run to run."""
    if payload.count(b"[") + payload.count(b"{") <= DEEPEST_NESTING:
        return
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    outside_strings = b"".join(unescaped.split(b'"')[::2])
    depths = _STEPS[np.frombuffer(outside_strings, np.uint8)].cumsum()
    if depths.max(initial=0) > DEEPEST_NESTING:
        raise BadTickError(Reason.TOO_DEEP, f"a tick nests over {DEEPEST_NESTING} levels deep")

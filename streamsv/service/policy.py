"""The operator's choices about state."""

from dataclasses import dataclass

from streamsv.engine.restoring import IfChanged


@dataclass(frozen=True)
class Policy:
    max_symbols: int
    snapshot_seconds: float
    expire_seconds: float | None
    if_changed: IfChanged
    accept_loss: bool

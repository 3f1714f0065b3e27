"""Lost state or input stops the daemon, unless the operator has said to go on."""

import structlog

from streamsv.errors import StateError

log = structlog.get_logger(__name__)


def report_loss(what: str, way_on: str, accepted: bool) -> None:
    if not accepted:
        raise StateError(f"{what}. Put that right, or give --accept-loss to {way_on}")
    log.warning("going on after a loss", lost=what, will=way_on)

"""Which new symbols a partition may not take."""

from collections.abc import Sequence

from streamsv.feeds.tick import Reason, quote
from streamsv.service.partition import Partition


async def barred_symbols(
    partition: Partition, newcomers: Sequence[str], room: int
) -> dict[str, tuple[Reason, str]]:
    """Claims the others. Gives the reason and the detail with which to refuse each tick."""
    room = max(room, 0)
    full = "the worker has as many symbols as --max-symbols allows: raise it, or set --expire-after"
    barred = dict.fromkeys(newcomers[room:], (Reason.TOO_MANY_SYMBOLS, full))
    for symbol, home in (await partition.claim(newcomers[:room])).items():
        barred[symbol] = (
            Reason.WRONG_PARTITION,
            f"{quote(symbol)} has its history on partition {home} and now comes on "
            f"{partition.number}, which leaves its order unknown: send it to {home} again, "
            "or start it anew with streamsv state reset",
        )
    return barred

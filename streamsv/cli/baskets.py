"""`--basket NAME=A,B,C`."""

from collections import Counter
from collections.abc import Mapping

from streamsv.errors import UsageError
from streamsv.feeds.fields import checked_symbol
from streamsv.feeds.tick import BadTickError, quote


def baskets_in(given: Mapping[str, str | list[str]]) -> dict[str, list[str]]:
    """The members of each, by its name."""
    try:
        baskets = {
            checked_symbol(name): [
                checked_symbol(each) for each in (own.split(",") if isinstance(own, str) else own)
            ]
            for name, own in given.items()
        }
    except BadTickError as problem:
        raise UsageError(f"for --basket, {problem}: write NAME=A,B,C") from None
    uses = Counter([*baskets, *(member for members in baskets.values() for member in members)])
    for name in (name for name, count in uses.items() if count > 1):
        raise UsageError(
            f"{quote(name)} stands twice in --basket: a symbol has one place, and a basket "
            "a name of its own"
        )
    return baskets


def owners_in(baskets: Mapping[str, list[str]]) -> dict[str, str]:
    """The basket of each member."""
    return {member: name for name, members in baskets.items() for member in members}

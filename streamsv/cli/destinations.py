"""Checks on where output goes, made before anything is opened."""

from itertools import combinations
from pathlib import Path

from streamsv.errors import UsageError
from streamsv.service.connector import local_path


def is_csv(url: str) -> bool:
    path = local_path(url)
    return path is not None and path.name.lower().removesuffix(".gz").endswith(".csv")


def check_destinations(source: str, sinks: dict[str, str | None]) -> None:
    """Refuse a sink that would overwrite the source, feed it, or mix with another sink."""
    named = {role: url for role, url in sinks.items() if url is not None}
    for role, url in named.items():
        if is_csv(url):
            raise UsageError(f"{role} is written as JSON Lines, not CSV: end its name in .jsonl")
    if source != "-":
        named = {"the source": source, **named}
    for (role, url), (other_role, other_url) in combinations(named.items(), 2):
        if url == other_url or _same_file(local_path(url), local_path(other_url)):
            raise UsageError(f"{other_role} is the same as {role}: give it a name of its own")


def _same_file(one: Path | None, other: Path | None) -> bool:
    if one is None or other is None:
        return False
    try:
        return (
            one.is_file() and one.samefile(other)
            if one.exists()
            else one.resolve() == other.resolve()
        )
    except OSError:
        return False  # Opening the file will say what is wrong.

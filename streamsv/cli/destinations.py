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
    places = [("the source", _place(source, "/dev/stdin"))]
    places += [(role, _place(url, "/dev/stdout")) for role, url in named.items()]
    for (role, place), (other_role, other_place) in combinations(places, 2):
        if place == other_place or _same_file(place, other_place):
            raise UsageError(f"{other_role} is the same as {role}: give it a name of its own")


def _place(url: str, standard_stream: str) -> Path | str:
    # The shell may have tied a standard stream to a file.
    return Path(standard_stream) if url == "-" else local_path(url) or url


def _same_file(one: Path | str, other: Path | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return False
    try:
        if one.exists():
            return one.is_file() and one.samefile(other)
        return one.resolve() == other.resolve()
    except OSError:
        return False  # Opening the file will say what is wrong.

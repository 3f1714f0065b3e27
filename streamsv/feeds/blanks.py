"""Lines that hold nothing, as a spreadsheet saves an empty row."""

from collections.abc import Iterable
from itertools import repeat

_BLANK = b" \t,;"


def is_blank(line: bytes) -> bool:
    return not line.strip(_BLANK)


def has_blanks(lines: Iterable[bytes]) -> bool:
    return not all(map(bytes.strip, lines, repeat(_BLANK)))

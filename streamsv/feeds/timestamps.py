"""Times as text or epoch numbers, to and from nanoseconds since 1970."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from streamsv.feeds.dates import DateOrder, OpenOrderError, read_date
from streamsv.feeds.tick import BadTickError, Reason, quote
from streamsv.feeds.zones import ZoneError, find_zone, offset_of

SECOND = 10**9
MINUTE = 60 * SECOND
DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "days": DAY}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST = (date.min - _EPOCH.date()).days * DAY
LATEST = ((date.max - _EPOCH.date()).days + 1) * DAY - 1
SPREADSHEET_EPOCH = datetime(1899, 12, 30)

_EPOCH_NUMBER = re.compile(r"-?[0-9]{1,20}([.,][0-9]{1,20})?|[0-9]{1,3}(,[0-9]{3}){3,6}")
_SCIENTIFIC = re.compile(r"[0-9][.,]([0-9]{1,20})[eE]\+?[0-9]{1,2}")
_DIGITS_OF_A_SECOND = 9
_COMPACT = re.compile(r"((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])([0-9]{4}|[0-9]{6})?")
_ISO = re.compile(
    r"\d{4}-(?:\d\d-\d\d|W\d\d-\d)"
    r"(?:[T ]\d\d:\d\d(?::\d\d(?:\.(?P<fraction>\d+))?)?(?P<zone>Z|[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_USUAL_EPOCHS = {10, 13, 16, 19}  # digits, which no compact date has
_TO_SHAPE = str.maketrans("123456789", "0" * 9)


class TimeStyle(NamedTuple):
    """What a time may leave unsaid."""

    zone: tzinfo | None = None
    order: DateOrder | None = None
    unit: str | None = None
    """One of `UNITS`. Without it, a number's size tells."""


_UNSAID = TimeStyle()


def parse_time(value: str | int | float, style: TimeStyle = _UNSAID) -> int:
    advice = "write ISO 8601, as in 2024-05-01T13:30:00Z, or an epoch number"
    text = str(value).strip()
    if len(text) in _USUAL_EPOCHS and text.isdecimal() and "1" <= text < ":" and not style.unit:
        return int(text.ljust(19, "0"))
    try:
        if _SCIENTIFIC.fullmatch(text) and _is_rounded(text) and isinstance(value, str):
            advice = f"a spreadsheet has rounded it. Save it again: {advice}"
        elif _EARLIEST <= (time := _parse(text, style)) <= LATEST:
            return time
    except OpenOrderError:
        advice = "give --date-order dmy if the day comes first, or mdy if the month does"
    except ZoneError as problem:
        advice = str(problem)
    except (ValueError, ArithmeticError):
        pass
    raise BadTickError(Reason.BAD_TIMESTAMP, f"cannot read the time {quote(value)}: {advice}")


def _is_rounded(scientific: str) -> bool:
    return scientific.lower().index("e") - 2 < _DIGITS_OF_A_SECOND


def _parse(text: str, style: TimeStyle) -> int:
    if (iso := _ISO.fullmatch(text)) and (iso["zone"] or style.zone is None):
        moment = datetime.fromisoformat(text)
        since = moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)
        return since // _MICROSECOND * 1000 + _nanoseconds(iso["fraction"] or "")
    unit = epoch_unit(text, style)
    if unit == "days":  # A spreadsheet keeps local times, to the millisecond at best.
        milliseconds = round(_as_number(text) * (DAY // UNITS["ms"]))
        wall, nanoseconds, zone = SPREADSHEET_EPOCH + timedelta(milliseconds=milliseconds), 0, None
    elif unit:
        return int(_as_number(text) * UNITS[unit])
    else:
        compact = _COMPACT.fullmatch(text)
        spelled = f"{compact[1]}T{compact[2] or '00'}" if compact else text
        wall, nanoseconds, zone = read_date(spelled, style.order)
    since = wall - _NAIVE_EPOCH - offset_of(wall, zone, style.zone)
    return since // _MICROSECOND * 1000 + nanoseconds


def _nanoseconds(fraction: str) -> int:
    return int(fraction[6:9].ljust(3, "0"))


def _as_number(text: str) -> Decimal:
    return Decimal(text.replace(",", "." if text.count(",") == 1 else ""))


def epoch_unit(text: str, style: TimeStyle = _UNSAID) -> str | None:
    """What this time counts, if it is a count."""
    if not (_EPOCH_NUMBER.fullmatch(text) or _SCIENTIFIC.fullmatch(text)):
        return None
    if style.unit:
        return style.unit
    if _COMPACT.fullmatch(text):  # As epochs, these would be 1970, 1976 or 2600.
        return None
    # 1e11 is the year 5138 in seconds and 1973 in milliseconds, and so on down.
    size = abs(_as_number(text))
    return "s" if size < 10**11 else "ms" if size < 10**14 else "us" if size < 10**17 else "ns"


def is_no_date(text: str) -> bool:
    """A number such as 45413 or 202405, which under a heading of dates is no count of seconds."""
    return epoch_unit(text) == "s" and 1000 <= _as_number(text) < 10**6


def parse_times(values: Sequence[str | int | float], style: TimeStyle) -> list[int]:
    """As `parse_time` gives them, and several times as fast if they are ISO 8601 or epochs."""
    kinds = set(map(type, values))
    if kinds == {int} and (times := _many_counts(cast("Sequence[int]", values), style)):
        return times
    texts = cast("Sequence[str]", values) if kinds == {str} else list(map(str, values))
    shapes = "\n".join(texts).translate(_TO_SHAPE).split("\n")
    try:
        if len(shapes) == len(texts):
            distinct = set(shapes)
            if times := _many_iso(texts, distinct, style) or _many_epochs(texts, distinct, style):
                return times
    except ValueError:
        pass
    return [parse_time(value, style) for value in values]


def _many_iso(texts: Sequence[str], shapes: set[str], style: TimeStyle) -> list[int] | None:
    """If all have one offset from UTC, and are in the years that NumPy has nanoseconds for."""
    first, matches = _ISO.fullmatch(texts[0]), [_ISO.fullmatch(shape) for shape in shapes]
    if not first or min(texts) < "1700" or max(texts) > "2200":
        return None
    suffix = first["zone"] or ""
    if not all(
        match and len(match["fraction"] or "") <= 9 and len(match["zone"] or "") == len(suffix)
        for match in matches
    ):
        return None
    zone = find_zone(suffix) if suffix else style.zone or UTC
    walls = ("\n".join(texts) + "\n").split(f"{suffix}\n")[:-1]
    if len(walls) != len(texts) or not isinstance(zone, timezone):
        return None
    offset = zone.utcoffset(None) // _MICROSECOND * 1000
    times: list[int] = (np.array(walls, "datetime64[ns]").view(np.int64) - offset).tolist()
    return times


def _many_counts(counts: Sequence[int], style: TimeStyle) -> list[int] | None:
    least, digits = min(counts), len(str(max(counts)))
    if style.unit or digits not in _USUAL_EPOCHS or least < 10 ** (digits - 1):
        return None
    unit = 10 ** (19 - digits)
    return [count * unit for count in counts]


def _many_epochs(texts: Sequence[str], shapes: set[str], style: TimeStyle) -> list[int] | None:
    lengths = {len(shape.partition(".")[0]) for shape in shapes}
    if style.unit or len(lengths) != 1 or not lengths <= _USUAL_EPOCHS or min(texts) < "1":
        return None
    if not all(re.fullmatch(r"0+(\.0{1,9})?", shape) for shape in shapes):
        return None
    if not any("." in shape for shape in shapes):
        return _many_counts(list(map(int, texts)), style)
    digits, parts = 19 - lengths.pop(), (text.partition(".") for text in texts)
    return [int(whole + rest[:digits].ljust(digits, "0")) for whole, _, rest in parts]


def wall_time(time: int, zone: tzinfo) -> datetime:
    """What the zone's clocks showed."""
    return (_EPOCH + timedelta(seconds=time // SECOND)).astimezone(zone).replace(tzinfo=None)


def format_time(time: int) -> str:
    """RFC 3339 in UTC, with 0, 3, 6 or 9 decimals."""
    seconds, nanoseconds = divmod(time, SECOND)
    fraction = f".{nanoseconds:09d}".removesuffix("000").removesuffix("000") if nanoseconds else ""
    return f"{_format_second(seconds)}{fraction}Z"


@lru_cache(maxsize=4096)
def _format_second(seconds: int) -> str:
    return (_NAIVE_EPOCH + timedelta(seconds=seconds)).isoformat()

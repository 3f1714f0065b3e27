"""Times as text or epoch numbers, to and from nanoseconds since 1970."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from streamsv.feeds.tick import BadTickError, Reason, quote

SECOND = 10**9
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST = (date.min - _EPOCH.date()).days * DAY
LATEST = ((date.max - _EPOCH.date()).days + 1) * DAY - 1

_EPOCH_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])([0-9]{4}|[0-9]{6})?")
_NANOSECOND_DIGITS = re.compile(r"[.,][0-9]{6}([0-9]{1,3})")


def parse_time(value: str | int | float) -> int:
    """Read ISO 8601, UTC unless it says otherwise, or an epoch in s, ms, us or ns."""
    text = str(value).strip()
    if compact := _COMPACT.fullmatch(text):  # As epochs, these would be 1970, 1976 or 2600.
        text = f"{compact[1]}T{compact[2] or '0000'}"
    try:
        time = _from_epoch(Decimal(text)) if _EPOCH_NUMBER.fullmatch(text) else _from_iso(text)
    except ValueError:
        time = None
    if time is None or not _EARLIEST <= time <= LATEST:
        raise BadTickError(
            Reason.BAD_TIMESTAMP,
            f"cannot read the time {quote(value)}: write ISO 8601, as in 2024-05-01T13:30:00Z, "
            "or an epoch number",
        )
    return time


def _from_epoch(number: Decimal) -> int:
    # 1e11 is the year 5138 in seconds and 1973 in milliseconds, and so on down.
    for limit, unit in ((10**11, SECOND), (10**14, 10**6), (10**17, 10**3)):
        if abs(number) < limit:
            return int(number * unit)
    return int(number)


def _from_iso(text: str) -> int:
    moment = datetime.fromisoformat(text.upper())
    time = (moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND * 1000
    if digits := _NANOSECOND_DIGITS.search(text):
        time += int(digits[1].ljust(3, "0"))
    return time


def format_time(time: int) -> str:
    """RFC 3339 in UTC, with 0, 3, 6 or 9 decimals."""
    seconds, nanoseconds = divmod(time, SECOND)
    minutes, second = divmod(seconds, 60)
    fraction = f".{nanoseconds:09d}" if nanoseconds else ""
    while fraction.endswith("000"):
        fraction = fraction[:-3]
    return f"{_format_minute(minutes)}:{second:02d}{fraction}Z"


@lru_cache(maxsize=64)
def _format_minute(minutes: int) -> str:
    return (_NAIVE_EPOCH + timedelta(minutes=minutes)).isoformat(timespec="minutes")

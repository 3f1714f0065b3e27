"""Numbers as people and spreadsheets write them: 1.234,5 or $1,234.50 or (1.5%)."""

import re
import unicodedata
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal["point", "comma"]

_LONGEST = 64
_MISSING = frozenset(
    ("", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "n.a.", "n/d", "nd")
) | {"null", "none", "nan", "<na>", "\\n", "k.a."}

_CODES = "USDT?|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
# The last four are the euro, the pound and the yen as bytes of a legacy code page.
_SIGNS = "$¢-¥\u20a0-\u20c0円元\udc80\udc88\udca3\udca5"
_CURRENCY = rf"(?:[A-Z]{{0,2}}[{_SIGNS}]|{_CODES}|zł|Kč|kr\.?|Fr\.?)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<before>[-+])? ?{_CURRENCY}? *(?P<sign>[-+])?"
    r"(?P<digits>[0-9.,' ]*[0-9][.,]?)(?P<exponent>[eE][-+]?[0-9]+)?"
    rf" ?(?:{_CURRENCY}|(?P<percent>%))?(?P<after>-)?(?(open)\))"
)
_PLAIN_MARKS = str.maketrans(
    {"\udca0": " ", "\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def _form(group: str, decimal: str) -> re.Pattern[str]:
    """Groups of two are for India's lakhs and crores."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2}})*(?:[{group}' ][0-9]{{3}})+"
    return re.compile(rf"({grouped}|[0-9]*)(?:[{decimal}]([0-9]*))?")


_FORMS: dict[DecimalMark, re.Pattern[str]] = {"point": _form(",", "."), "comma": _form(".", ",")}


def is_missing(text: str) -> bool:
    """A spreadsheet's errors start with #, in every language."""
    bare = text.strip().lower()
    return bare in _MISSING or bare.startswith("#")


def read_number(text: str, decimal: DecimalMark | None) -> float:
    """With no mark given, 1.234 has a decimal point and 1,234 is refused.

    A ValueError's text goes on from the number, as in "is not a number".
    """
    # Python would read 1_000, which no feed means as a number.
    if decimal != "comma" and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    readings = _readings(text)
    if not readings:
        raise ValueError("is not a finite number, written as in 1234.5")
    if decimal and decimal not in readings:
        (other,) = readings
        raise ValueError(f"does not have a decimal {decimal}: if none has, give --decimal {other}")
    if not decimal and len(set(readings.values())) > 1 and "," in text:
        raise ValueError(
            f"is {readings['point']:g} with --decimal point, "
            f"and {readings['comma']:g} with --decimal comma"
        )
    return readings[decimal] if decimal else next(iter(readings.values()))


def any_reading(text: str) -> float | None:
    """The number, under whichever decimal mark makes it one."""
    return next(iter(_readings(text).values()), None)


def mark_shown(text: str) -> DecimalMark | None:
    """The decimal mark, if only one makes a number of this."""
    marks = list(_readings(text))
    return marks[0] if len(marks) == 1 else None


def _readings(text: str) -> dict[DecimalMark, float]:
    # A spreadsheet may guard a cell as ="1.5" or '1.5.
    bare = text.strip().removeprefix("=").strip("\"'")
    if len(bare) > _LONGEST:
        return {}
    match = _DRESSED.fullmatch(unicodedata.normalize("NFKC", bare.translate(_PLAIN_MARKS)))
    signs = (
        [each for each in match.group("open", "before", "sign", "after") if each] if match else []
    )
    if not match or len(signs) > 1:
        return {}
    sign = "-" if signs and signs != ["+"] else ""
    readings = {}
    for mark, form in _FORMS.items():
        if parts := form.fullmatch(match["digits"]):
            whole = re.sub("[^0-9]", "", parts[1])
            number = float(f"{sign}{whole}.{parts[2] or 0}{match['exponent'] or ''}")
            readings[mark] = number / 100 if match["percent"] else number
    return readings

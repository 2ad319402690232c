"""Dates and times of day, however they are spelled. One cell at a time, without a time zone."""

import math
import re
from datetime import date
from functools import cache
from typing import NamedTuple

DATE_ORDERS = ("dmy", "mdy", "ymd")
SECONDS_PER_DAY = 86_400

# A date outside these is taken for some other number. The first is Unix time 0 in America.
_EARLIEST_DATE = date(1969, 12, 31)
_LATEST_DATE = date(2199, 12, 31)
# No time zone is further from UTC than this.
_MAX_OFFSET_S = 14 * 3600

# The first letters of each month in English, German, Dutch, French, Italian and Spanish.
_MONTH_BEGINNINGS = (
    "jan|jän|gen|ene",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH_NAME = r"[^\W\d_]{3,}\.?"
_WEEKDAY = r"[^\W\d_]{2,}\.?,? "
_DATE = (
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}[.日]?"  # 2025-01-31 or 31.1.25
    r"|(?:19|2[01])\d\d[01]\d[0-3]\d"  # 20250131
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH_NAME},?[-/ ]?\d{{1,4}}"  # 31st Jan 2025
    rf"|{_MONTH_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{2,4}}"  # January 31, 2025
)
# A stamp is a date, perhaps with a weekday before it and a time of day after it.
_BEFORE_TIME = r"[-T_:]|,? +(?:- )?|(?<=\d{8})(?=\d{4}$|\d{6}$)"
STAMP = re.compile(rf"(?:{_WEEKDAY})??(?P<date>{_DATE})(?:(?:{_BEFORE_TIME})(?P<time>\d.*))?")
# These are the halves of a date that stands in two cells.
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_YEAR_AND_TIME = re.compile(rf"{_YEAR}(?P<time> \d\d?:\d\d.*)?")
_DAY_AND_MONTH = re.compile(
    rf"(?P<date>\d\d?(?P<mark>[-/.])\d\d?|\d\d?\.?[- ]?{_MONTH_NAME}|{_MONTH_NAME}[- ]\d\d?)"
    r"\.?(?P<time> \d\d?:\d\d.*)?"
)
_YEAR_AND_MONTH = re.compile(rf"{_YEAR}[-/. ]?(?P<month>[01]?\d|{_MONTH_NAME})")
_MONTH_AND_YEAR = re.compile(rf"(?P<month>[01]?\d|{_MONTH_NAME})[-/. ]{_YEAR}")
# A dash, a slash or a short word such as "to" stands between the two ends of a range.
_RANGE_SEPARATOR = re.compile(r" ?[-/~\u2013\u2014] ?| [^\W\d]{1,3} ")
# The time of day may come before the date or, as Unix writes it, before the year.
_EARLY_TIME = re.compile(
    r"(\D{3,9} \D{3,9} \d\d? |)(\d\d?:\d\d(?::\d\d)?(?: ?[aApP][mM])?),? (?:[A-Z]{3,4} )?(\d.*\d)"
)
# No range of two stamps is longer.
_MAX_RANGE_CHARACTERS = 100
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<am_pm>[ap])\.?m\.?|uhr)?"
    r" ?\(?(?P<utc>z|utc|gmt)?(?:[a-z]{2,5} ?(?=[-+]))?"
    r"(?:(?P<sign>[-+])(?P<offset_h>\d\d?):?(?P<offset_min>\d\d)?)?"
    r" ?(?P<zone>[a-z]{3,4})?(?:\)|\([a-z ]+\))?",
    re.IGNORECASE,
)


class TimeOfDay(NamedTuple):
    """Seconds since midnight, and the offset from UTC in seconds, which is NaN if not given."""

    clock_s: float
    offset_s: float


class RangeEnd(NamedTuple):
    """What follows the start of a range."""

    separator: str
    text: str


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a date that exists in some order, with or without a time of day."""
    stamp = STAMP.fullmatch(cell)
    if stamp is None:
        return False
    return any(read_date(stamp["date"], order) for order in DATE_ORDERS)


def is_whole_stamp(cell: str) -> bool:
    """The same, but any time of day must exist too."""
    stamp = STAMP.fullmatch(cell)
    return stamp is not None and is_stamp(cell) and read_time(stamp["time"] or "0:00") is not None


def is_time_of_day(cell: str) -> bool:
    """Whether the cell holds a time without a date. Only a colon tells one from a number."""
    return ":" in cell and read_time(cell) is not None


def is_moment(cell: str) -> bool:
    """Whether the cell holds a date, a time of day, or both."""
    return is_stamp(cell) or is_time_of_day(cell)


def range_end(cell: str) -> RangeEnd | None:
    """The end of a range such as "13.6.2025 10:00 - 11:00"; None if the cell holds none.

    A negative offset from UTC looks the same. Only the other rows can tell it from an end.
    """
    for separator in _RANGE_SEPARATOR.finditer(cell[:_MAX_RANGE_CHARACTERS]):
        start = cell[: separator.start()]
        end = cell[separator.end() :]
        are_alike = (":" in start) == (":" in end)
        if are_alike and is_moment(start) and is_moment(end):
            return RangeEnd(separator[0], end)
    return None


def without_range_end(cell: str) -> str:
    """The start of a range, and any other cell as it is."""
    end = range_end(cell)
    return cell.removesuffix(end.separator + end.text) if end else cell


def with_time_last(cell: str) -> str:
    """A stamp such as "14:00 31/01/2025" in the usual order, and any other cell as it is."""
    found = _EARLY_TIME.fullmatch(cell)
    return f"{found[1]}{found[3]} {found[2]}" if found else cell


def plain_moment(cell: str) -> str:
    """The cell as a plain stamp or time, if it is one in another order, or a range."""
    return without_range_end(with_time_last(cell))


def joined_date(first: str, second: str) -> str | None:
    """The stamp whose date these two cells hold between them, or None.

    One has the year and the other the day, and either of them the month.
    """
    for one, other in ((first, second), (second, first)):
        year = _YEAR_AND_TIME.fullmatch(other)
        if year and (day := _DAY_AND_MONTH.fullmatch(one)):
            joined = f"{day['date']}{day['mark'] or ' '}{year['year']}"
            return joined + (day["time"] or year["time"] or "")
        month = _YEAR_AND_MONTH.fullmatch(one) or _MONTH_AND_YEAR.fullmatch(one)
        if month and re.fullmatch(r"\d\d?\.?", other):
            return f"{month['year']}-{month['month']}-{other.rstrip('.')}"
    return None


def read_date(text: str, order: str) -> date | None:
    """The date, or None if there is no such day. `order` counts only where the spelling is open."""
    parts = re.findall(r"\d+|[^\W\d_]{3,}", text)
    if len(parts) == 1:  # as in 20250131
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    fields = dict(zip(_evident_order(parts) or order, parts, strict=True))

    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 70 else 1900
    month = _month_number(fields["m"])
    if month is None:
        return None
    try:
        day = date(year, month, int(fields["d"]))
    except ValueError:
        return None
    return day if _EARLIEST_DATE <= day <= _LATEST_DATE else None


def _evident_order(parts: list[str]) -> str | None:
    """The order that a leading four-digit year or a month's name gives away."""
    if len(parts[0]) == 4 and parts[0].isdigit():
        return "ymd"
    if not parts[0].isdigit():
        return "mdy"
    if not parts[1].isdigit():
        return "dmy"
    return None


@cache
def _month_number(text: str) -> int | None:
    if text.isdecimal():
        return int(text)
    for number, beginnings in enumerate(_MONTH_BEGINNINGS, start=1):
        if re.match(beginnings, text.lower()):
            return number
    return None


def read_time(text: str) -> TimeOfDay | None:
    """The time of day and its offset from UTC, or None if the text is not a time."""
    found = _TIME_OF_DAY.fullmatch(text)
    if found is None:
        return None
    # An hour without minutes needs "am" or "pm", or must be two digits and nothing else.
    if not (found["minute"] or found["am_pm"] or len(text) == 2):
        return None
    clock_s = _clock_s(found)
    offset_s = _offset_s(found)
    if clock_s is None or abs(offset_s) > _MAX_OFFSET_S:
        return None
    return TimeOfDay(clock_s, offset_s)


def _clock_s(found: re.Match[str]) -> float | None:
    """Seconds since midnight, up to 24:00. None for a time that no clock shows."""
    hour = int(found["hour"])
    minute = int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["am_pm"]:
        if hour > 12:
            return None
        hour %= 12
        if found["am_pm"].lower() == "p":
            hour += 12
    clock_s = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 60 or clock_s > SECONDS_PER_DAY:
        return None
    return clock_s


def _offset_s(found: re.Match[str]) -> float:
    if found["sign"]:
        offset_s = 3600 * int(found["offset_h"]) + 60 * int(found["offset_min"] or 0)
        return -offset_s if found["sign"] == "-" else offset_s
    if found["utc"]:
        return 0
    # An abbreviation such as CEST or IST names no single offset, so the stamp counts as local.
    return math.nan

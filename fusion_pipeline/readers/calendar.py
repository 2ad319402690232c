"""Dates and times of day, however they are spelled. One cell at a time, without a time zone."""

import re
from datetime import date
from functools import cache

ORDERS = ("dmy", "mdy", "ymd")
_FIRST_DAY, _LAST_DAY = date(1970, 1, 1), date(2199, 12, 31)
# English, German, Dutch, French, Italian and Spanish, by their first letters.
_MONTHS = (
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
_WORD = r"[^\W\d_]{3,}\.?"
_DATE = (
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}[.日]?"
    r"|(?:19|2[01])\d\d[01]\d[0-3]\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_WORD},?[-/ ]?\d{{1,4}}"
    rf"|{_WORD}[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{2,4}}"
)
# Perhaps a weekday, a date, and perhaps a time of day.
STAMP = re.compile(rf"(?:[^\W\d_]{{2,}}\.?,? )??({_DATE})(?:(?:[T_]|,? +)(\d.*))?")
TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    r" ?(?P<utc>z|utc|gmt)?(?:[a-z]{2,5} ?(?=[-+]))?"
    r"(?:(?P<sign>[-+])(?P<offset_h>\d\d?):?(?P<offset_min>\d\d)?)?"
    r" ?(?P<zone>[a-z]{3,4})?",
    re.IGNORECASE,
)


def is_stamp(cell: str) -> bool:
    found = STAMP.fullmatch(cell)
    return bool(found and any(read_date(found[1], order) for order in ORDERS))


def is_time_of_day(cell: str) -> bool:
    return ":" in cell and read_time(cell) is not None


def read_date(text: str, order: str) -> date | None:
    """`order` counts only where the spelling leaves it open. None if there is no such day."""
    parts = re.findall(r"\d+|[a-zA-Zà-ü]{3,}", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit():
        order = "dmy"
    fields = dict(zip(order, parts, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        day = date(year, _month(fields["m"]), int(fields["d"]))
    except ValueError:
        return None
    return day if _FIRST_DAY <= day <= _LAST_DAY else None


@cache
def _month(text: str) -> int:
    named = (n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, text.lower()))
    return int(text) if text.isdigit() else next(named, 0)


def read_time(text: str) -> tuple[float, float] | None:
    """Seconds since midnight, and the offset from UTC in seconds, which is NaN if not given."""
    found = TIME.fullmatch(text)
    if not found or not (found["minute"] or found["half"] or len(text) == 2):
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    clock_s = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 60 or clock_s > 86400:
        return None
    if found["sign"]:
        offset_s = 3600 * int(found["offset_h"]) + 60 * int(found["offset_min"] or 0)
        return (clock_s, offset_s * int(f"{found['sign']}1")) if offset_s <= 50400 else None
    # An abbreviation such as CEST or IST names no single offset, so the stamp counts as local.
    return clock_s, 0 if found["utc"] else float("nan")

"""Cells of text: how they are cleaned, what they look like, and the numbers in them.

A number may have either decimal mark, and separators between thousands.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import pandas as pd

from fusion_pipeline.sources.files.dates import is_moment, plain_moment

# Whichever of the two marks is not the decimal one may separate thousands.
OTHER_MARK = {".": ",", ",": "."}
# This matches a number in any spelling, also with a typographic minus or apostrophe.
NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019 ]*([eE][-+]?\d+)?")
WITH_UNIT = re.compile(r"^(.*\d) ?([km]?wh?)$", re.IGNORECASE)
# An apostrophe or a blank before three digits always separates thousands.
_SURE_SEPARATOR = r"['\u2019 ](?=\d{3}(?!\d))"


def _spelling(decimal_mark: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark."""
    grouped_digits = rf"[1-9]\d{{0,2}}([{OTHER_MARK[decimal_mark]}]\d{{3}})+"
    decimals = rf"[{decimal_mark}]\d*"
    exponent = r"[eE][-+]?\d+"
    return re.compile(rf"[-+]?({grouped_digits}|\d*)({decimals})?({exponent})?")


_SPELLINGS = {".": _spelling("."), ",": _spelling(",")}


def is_number(cell: str) -> bool:
    """Whether the cell looks like a number, with whichever decimal mark."""
    return bool(NUMBER.fullmatch(cell))


def is_amount(cell: str) -> bool:
    """Whether the cell holds a number, perhaps with a unit of power or energy after it."""
    return is_number(WITH_UNIT.sub(r"\1", cell) if cell[-1:].isalpha() else cell)


def first_mark(cells: Iterable[str]) -> str | None:
    """The mark in the first cell that has a point or a comma; the point if it has both."""
    for cell in cells:
        if "." in cell:
            return "."
        if "," in cell:
            return ","
    return None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only, if there is one."""
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        plain = re.sub(_SURE_SEPARATOR, "", cell)
        marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)]
        if len(marks) == 1:
            return marks[0]
        # In 1 272,500 the blank separates the thousands, so the comma cannot.
        if marks and plain != cell:
            return "," if "," in cell else "."
    return None


def looks_grouped(cells: pd.Series) -> bool:
    """Whether the mark in a value such as 1.272 separates thousands.

    Bare three-digit values beside it suggest so, because decimals would be written on those too.
    """
    three_digit_values = cells[cells.str.fullmatch(r"[1-9]\d\d")]
    return three_digit_values.nunique() >= 2


def to_floats(cells: pd.Series, decimal_mark: str) -> pd.Series:
    """The cells as floats, with NaN for what is not a number."""
    # One search through the joined cells spares most columns the slow steps on each cell.
    joined = "\n".join(cells.tolist())
    if any(sign in joined for sign in "'\u2019 \u2212"):
        cells = cells.str.replace(_SURE_SEPARATOR, "", regex=True)
        cells = cells.str.replace("\N{MINUS SIGN}", "-")
    thousands_mark = OTHER_MARK[decimal_mark]
    if thousands_mark in joined:
        is_well_formed = cells.str.fullmatch(_SPELLINGS[decimal_mark])
        cells = cells.where(is_well_formed, "malformed").str.replace(thousands_mark, "")
    if decimal_mark == ",":
        cells = cells.str.replace(",", ".")

    # The plain conversion fails as a whole on one bad cell, and would read 1_000 as a number.
    if "_" not in joined:
        with suppress(ValueError):
            return cells.astype(float)
    return pd.to_numeric(cells, errors="coerce").astype(float)


# A message quotes at most this much of a cell or a row.
QUOTED_CHARACTERS = 60
# Patterns see at most this much of a cell, since their time may grow with its square.
MAX_LOOKED_AT_CHARACTERS = 300
# No logger writes more columns, and the work on a header grows with their square.
MAX_COLUMNS = 2000

_MISSING_WORDS = ("", "NaN", "na", "n/a", "#n/a", "null", "none", "unknown", "unavailable")
# A spreadsheet shows these for a formula without a result, in English and in German.
_FORMULA_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#WERT!", "#NV")
_DASHES = "-\N{EN DASH}\N{EM DASH}"


def _missing_spellings() -> frozenset[str]:
    spellings: set[str] = set(_FORMULA_ERRORS)
    for word in _MISSING_WORDS:
        spellings.update([word, word.lower(), word.upper(), word.title()])
    for dash in _DASHES:
        spellings.update([dash, dash * 2, dash * 3])
    return frozenset(spellings)


MISSING = _missing_spellings()
TIME_NAME = re.compile(r"time|date|period|^start|last_changed|datum|zeit|data|tijd|fecha|d+.m+.y+")

_SUMMARY_LABEL = re.compile(
    r"\W*(grand |sub)?(tota+l|sum|som|gesamt|average|mean|durchschnitt|max|min)", re.IGNORECASE
)
# Seconds, or thousandths of them down to nanoseconds, since 1970, from 2001 to 2065.
_UNIX_TIME = re.compile(r"[12]\d{9}((\d{3}){1,3}|[.,]\d+)?")
# Days since 1900, from 2009 to 2036.
_DAY_NUMBER = re.compile(r"4\d{4}([.,]\d+)?")


def as_text(cell: object) -> str:
    """A value from a workbook or from JSON, as a cell."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if cell.is_integer():
        return f"{cell:.0f}"
    # A fourth decimal keeps the point in 1.272 from looking like a thousands separator.
    return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)


def clean(cell: str) -> str:
    """The cell without the blanks and the guards that spreadsheets and portals put around it."""
    visible = cell.replace("\N{ZERO WIDTH SPACE}", "").replace("\N{BYTE ORDER MARK}", "")
    text = " ".join(visible.split())
    # Both ="12:00" and '12:00 keep a spreadsheet from converting the text.
    if text.startswith('="'):
        return text[2:-1]
    return text.strip("'")


def clean_row(cells: list[str]) -> list[str]:
    """Each of a few cells, cleaned, and cut off where no title or value would go on."""
    return [clean(cell[:MAX_LOOKED_AT_CHARACTERS]) for cell in cells]


def clean_column(cells: list[str]) -> list[str]:
    """Each of many cells, cleaned. Most columns need nothing, which is quick to see all at once."""
    # Joined like this, a blank at either end of a cell shows as two blanks in a row.
    text = f" {' '.join(cells)} "
    is_plain = text.isascii() and text.isprintable()
    if is_plain and "'" not in text and "=" not in text and "  " not in text:
        return cells
    return [clean(cell) for cell in cells]


def is_unix_time(cell: str) -> bool:
    """Whether the cell holds a number of the size that Unix time has in our years."""
    return bool(_UNIX_TIME.fullmatch(cell))


def is_day_number(cell: str) -> bool:
    """Whether the cell holds a number of the size that a spreadsheet's days have in our years."""
    return bool(_DAY_NUMBER.fullmatch(cell))


def is_dated(cell: str) -> bool:
    """Whether the cell may tell a row's time: as a moment, a range or Unix time."""
    return is_unix_time(cell) or is_moment(cell) or is_moment(plain_moment(cell))


def is_summary_label(cell: str) -> bool:
    """Whether the cell begins a row of totals or means."""
    return bool(_SUMMARY_LABEL.match(cell))


def is_titles(row: Sequence[str]) -> bool:
    """Whether the row may name columns: it has several cells, and words but no values."""
    words = [cell for cell in row if cell not in MISSING]
    if len(row) < 2 or any(_is_value(word) for word in words):
        return False
    # The time column comes first, and may go without a title.
    fewest_words = 1 if row[0] == "" else 2
    return len(words) >= fewest_words


def filled_width(row: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def _is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time, or something that begins as a date does."""
    return is_number(cell) or is_moment(cell) or bool(re.match(r"\d{1,4}[-/.]\d", cell))

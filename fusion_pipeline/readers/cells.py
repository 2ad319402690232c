"""Cells of text: what is stripped from them, and what a cell or a row of them looks like."""

import re
from collections.abc import Sequence

from fusion_pipeline.readers.calendar import is_moment, plain_moment
from fusion_pipeline.readers.numbers import is_number

# A message quotes at most this much of a cell or a row.
QUOTED_CHARACTERS = 60
# Patterns see at most this much of a cell, since their time may grow with its square.
MAX_LOOKED_AT_CHARACTERS = 300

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

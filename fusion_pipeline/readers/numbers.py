"""Numbers with either decimal mark, and perhaps with separators between thousands."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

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
    if re.search("['\u2019 \u2212]", joined):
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

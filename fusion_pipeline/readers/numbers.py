"""Numbers with either decimal mark, and perhaps with separators between thousands."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

_NOTHING = ["", "NaN", "na", "n/a", "#n/a", "null", "none", "unknown", "unavailable"]
MISSING = frozenset(
    [case(word) for word in _NOTHING for case in (str, str.lower, str.upper, str.title)]
    + [dash * count for dash in "-\u2013\u2014" for count in (1, 2, 3)]
)
NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019 ]*([eE][-+]?\d+)?")
_GROUP_SPACES = r"['\u2019 ](?=\d{3}(?!\d))"
_SPELLINGS = {
    mark: re.compile(rf"[-+]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if "." in cell or "," in cell:
            plain = re.sub(_GROUP_SPACES, "", cell)
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)]
            if len(marks) == 1:
                return marks[0]
            if marks and plain != cell:
                return "," if "," in cell else "."
    return None


def looks_grouped(cells: pd.Series) -> bool:
    """Whether whole hundreds stand among values such as 1.272: decimals would be on those too."""
    return cells[cells.str.fullmatch(r"[1-9]\d\d")].nunique() >= 2


def to_floats(cells: pd.Series, mark: str) -> pd.Series:
    """NaN for what is not a number."""
    group = "," if mark == "." else "."
    whole = "\n".join(cells.tolist())
    if re.search("['\u2019 \u2212]", whole):
        cells = cells.str.replace(_GROUP_SPACES, "", regex=True).str.replace("\u2212", "-")
    if group in whole:
        cells = cells.where(cells.str.fullmatch(_SPELLINGS[mark]), "x").str.replace(group, "")
    if mark == ",":
        cells = cells.str.replace(",", ".")
    if "_" not in whole:  # which Python would take for a thousands separator
        with suppress(ValueError):
            return cells.astype(float)
    return pd.to_numeric(cells, errors="coerce").astype(float)

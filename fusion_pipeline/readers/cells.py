"""Cells of text: what is stripped from them, and which of them stand for no value."""

# A message quotes at most this much of a cell or a row.
QUOTED_CHARACTERS = 60

_MISSING_WORDS = ("", "NaN", "na", "n/a", "#n/a", "null", "none", "unknown", "unavailable")
_DASHES = "-\N{EN DASH}\N{EM DASH}"


def _missing_spellings() -> frozenset[str]:
    spellings: set[str] = set()
    for word in _MISSING_WORDS:
        spellings.update([word, word.lower(), word.upper(), word.title()])
    for dash in _DASHES:
        spellings.update([dash, dash * 2, dash * 3])
    return frozenset(spellings)


MISSING = _missing_spellings()


def clean(cell: str) -> str:
    """The cell without the blanks and the guards that spreadsheets and portals put around it."""
    visible = cell.replace("\N{ZERO WIDTH SPACE}", "").replace("\N{BYTE ORDER MARK}", "")
    text = " ".join(visible.split())
    # Both ="12:00" and '12:00 keep a spreadsheet from converting the text.
    if text.startswith('="'):
        return text[2:-1]
    return text.strip("'")


def clean_row(cells: list[str]) -> list[str]:
    """Each of a few cells, cleaned."""
    return [clean(cell) for cell in cells]


def clean_column(cells: list[str]) -> list[str]:
    """Each of many cells, cleaned. Most columns need nothing, which is quick to see all at once."""
    # Joined like this, a blank at either end of a cell shows as two blanks in a row.
    text = f" {' '.join(cells)} "
    is_plain = text.isascii() and text.isprintable()
    if is_plain and "'" not in text and "=" not in text and "  " not in text:
        return cells
    return [clean(cell) for cell in cells]

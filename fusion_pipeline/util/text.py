"""Text files as people save them, and files replaced in one step."""

import codecs
import csv
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fusion_pipeline.util.errors import InputError

# In order of preference. A comma comes last, because it also marks decimals.
DELIMITERS = ";\t|,"
MAX_FILE_BYTES = 1_500_000_000

# The delimiter is judged from the start of a file.
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_LINES = 200
# A delimiter must be on more than this share of the lines that the commonest one is on. It is set
# by judgement: a few lines of notes may lack the delimiter.
_MIN_DELIMITED_SHARE = 0.8
# A byte-order mark, and the end-of-file character that DOS programs write.
_FILE_MARKS = "\ufeff\x1a"


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file. Raises InputError if it is too large or cannot be read."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: is larger than the limit of {max_bytes / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(content: bytes, name: str) -> str:
    """The text of a file, with every line ending as LF. `name` is what a message calls it."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.strip(_FILE_MARKS).replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: not a text file; save it as UTF-8 text")


def _likely_encodings(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    # In UTF-16 without a byte-order mark, one of the two bytes of an ASCII character is zero.
    if content[:2].count(0) == 1 and content[2:4].count(0) == 1:
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    # Legacy code pages agree on ASCII, which is all that keys, stamps and numbers need.
    return ["utf-8-sig", "cp1252", "latin-1"]


def delimiter_of(text: str) -> str:
    """The character between the cells of a CSV text, as a `sep=` line or the rows show it."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    if declared:
        return declared[1]

    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    # Lines with a date or a time are rows of the table, while the others may be notes.
    dated = [line for line in unquoted if re.search(r"\d[-/.:]\d+[-/.:]\d", line)]
    rows = dated or unquoted
    row_counts = {delimiter: sum(delimiter in row for row in rows) for delimiter in DELIMITERS}
    highest_count = max(row_counts.values())
    for delimiter in DELIMITERS:
        if row_counts[delimiter] > _MIN_DELIMITED_SHARE * highest_count:
            return delimiter
    has_columns_of_blanks = dated and all(re.search(r"\d +[-\d.]+ *$", row) for row in dated)
    return " " if has_columns_of_blanks else ","


def normal(name: str) -> str:
    """A name in lower case with underscores: 'Energy Produced (Wh)' gives 'energy_produced_wh'."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def as_spreadsheet_text(cell: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """A header and the rows, whose text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = [row[column] for column in columns]
        writer.writerow(
            as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells
        )
    return text.getvalue()


def as_json(value: object) -> str:
    """One line of strict JSON, which has no NaN."""
    return json.dumps(value, ensure_ascii=False, allow_nan=False) + "\n"


def printable(text: str) -> str:
    """The text on one line, with "?" for each character that would act on a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", re.sub(r"\s*\n\s*", " ", text))


def as_code_span(text: str) -> str:
    """Markdown that shows the text as it is, on one line.

    Backslashes would not do, since GitHub's dialect makes a link of an address despite them.
    """
    longest = max(map(len, re.findall("`+", text)), default=0)
    fence = "`" * (longest + 1)
    return f"{fence} {printable(text)} {fence}"


def some_of(names: Sequence[str], most: int) -> str:
    """Such as "a, b and 3 more", with at most so many of the names."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def flag_for(key: str) -> str:
    """The flag that is named after a setting: `date_order` gives `--date-order`."""
    return "--" + key.replace("_", "-")


def decimals_for(typical_kwh: float) -> int:
    """How many decimals show about three significant digits, for a balcony as for a plant."""
    if typical_kwh >= 100:
        return 0
    if typical_kwh >= 10:
        return 1
    return 2


def kwh_in_words(kwh: float) -> str:
    """The amount and its unit, with the decimals that suit its size."""
    return f"{kwh:,.{decimals_for(kwh)}f} kWh"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file so that a reader finds the old one or the whole new one, never a part."""
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

"""Text files as people save them, and files replaced in one step."""

import codecs
import os
import re
from pathlib import Path

from fusion_pipeline.errors import InputError

# A comma comes last, because it also marks decimals.
DELIMITERS = ";\t|,"
MAX_FILE_BYTES = 1_500_000_000


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: is larger than the limit of {max_bytes / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(content: bytes, name: str) -> str:
    """The text of a file, with every line ending as LF."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif content[:2].count(0) == 1 and content[2:4].count(0) == 1:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        # Legacy code pages agree on ASCII, which is all that keys, stamps and numbers need.
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.strip("\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: not a text file; save it as UTF-8 text")


def delimiter_of(text: str) -> str:
    lines = text[:100_000].split("\n")[:200]
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    dated = [line for line in bare if re.search(r"\d[-/.:]\d+[-/.:]\d", line)] or bare
    counts = {mark: sum(mark in line for line in dated) for mark in DELIMITERS}
    return next((x for x in DELIMITERS if counts[x] > 0.8 * max(counts.values())), ",")


def normal(name: str) -> str:
    """'Energy Produced (Wh)' gives 'energy_produced_wh'."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def as_spreadsheet_text(cell: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def decimals_for(typical_kwh: float) -> int:
    """About three significant digits, for a balcony as for a plant."""
    return 0 if typical_kwh >= 100 else 1 if typical_kwh >= 10 else 2


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader finds the old file or the whole new one, never a part."""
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

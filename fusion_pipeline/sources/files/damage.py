"""The damaged lines of a file: how they show, and when a log is read without them.

A card that lost power has a block of zeros or of any bytes, and a download may hold an error page.
"""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import decode, some_of

# A line that has no cells to give is one cell: this mark, and what is wrong with the line.
DAMAGE_MARK = "\x01"

# All are set by judgement. Fewer sound rows do not show what a row should look like.
MIN_SOUND_ROWS = 10
# Between damaged lines that are so close, a row may look sound by chance.
MAX_LINES_APART = 4
# More blocks than this number and this share of the rows are a format that was not understood.
MAX_BLOCKS = 3
MAX_BLOCK_SHARE = 0.01

_NO_ROW_CAUSE = "holds binary data or markup"
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_SIGNS = [*_CONTROL_BYTES.decode(), "\xff", "<"]
_NO_ROW = re.compile(rb"[%s]|\xff{4}|^\s*<[!/a-zA-Z]" % re.escape(_CONTROL_BYTES))


def blocks_of(lines: Collection[int]) -> list[range]:
    """The runs of these lines, with the few that lie between them."""
    ascending = np.sort(list(lines))
    runs = np.split(ascending, 1 + np.flatnonzero(np.diff(ascending) > MAX_LINES_APART))
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]


def marked_text(content: bytes, name: str) -> str:
    """The text of a file, in which each line of binary data or markup has the DAMAGE_MARK."""
    # These searches are far quicker than the pattern, and spare most files.
    with suppress(InputError):
        text = decode(content, name)
        if not any(sign in text for sign in _SIGNS):
            return text

    encoding = json.detect_encoding(content)
    if encoding.startswith(("utf-16", "utf-32")):
        content = content.decode(encoding, errors="replace").encode()
    lines = content.splitlines()
    damaged = [number for number, line in enumerate(lines) if _NO_ROW.search(line)]
    # A file that begins so is of another type, and what most lines have is no damage.
    if damaged[:1] == [0] or 2 * len(damaged) > len(lines):
        return decode(content, name)
    for block in blocks_of(damaged):
        lines[block.start : block.stop] = [(DAMAGE_MARK + _NO_ROW_CAUSE).encode()] * len(block)
    return decode(b"\n".join(lines), name)


def refuse_damage(name: str, causes: Mapping[int, str]) -> None:
    """Raises InputError for the first damaged line, if there is one. `causes` are by line."""
    if causes:
        raise InputError(f"{name}: {causes[min(causes)]}")


def has_a_block(causes: Mapping[int, str]) -> bool:
    """Whether some of the damage spans lines, as binary data within one line may have."""
    has_no_row = any(cause.endswith(_NO_ROW_CAUSE) for cause in causes.values())
    return has_no_row or len(blocks_of(causes)) < len(causes)


def is_bearable(causes: Mapping[int, str], sound_count: int) -> bool:
    """Whether a log can be read without its damaged lines."""
    is_rare = len(blocks_of(causes)) <= max(MAX_BLOCKS, MAX_BLOCK_SHARE * sound_count)
    return is_rare and sound_count >= max(MIN_SOUND_ROWS, len(causes))


def damage_note(causes: Mapping[int, str]) -> str:
    """Names the lines that were left out, and why."""
    spans = [f"{one[0]} to {one[-1]}" if len(one) > 1 else str(one[0]) for one in blocks_of(causes)]
    return f"left out as damaged: line {some_of(spans, MAX_BLOCKS)} ({causes[min(causes)]})"

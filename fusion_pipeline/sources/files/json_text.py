"""Parses JSON without holding all of its values, which take many times the memory of its text.

A short array or object is a list or a dict. A long one keeps its place in the text, and is parsed
piece by piece whenever it is read.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

# So much text is parsed at a time.
PIECE_CHARACTERS = 65_536
# Each level of long values within each other costs a piece that is parsed in vain.
MAX_LONG_DEPTH = 32

_DECODER = json.JSONDecoder()
_BLANKS = re.compile(r"\s*")
_COLON = re.compile(r"\s*:\s*")
_COMMA = re.compile(r"\s*,\s*(?=[^\s\]}])")


@dataclass(frozen=True)
class LongArray:
    """Each of the `pieces` is a slice of `text` with whole items, or a list of one item."""

    text: str
    pieces: list[Any]
    length: int

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        for piece in self.pieces:
            yield from json.loads(f"[{self.text[piece]}]") if isinstance(piece, slice) else piece


@dataclass(frozen=True)
class LongObject:
    """Each of the `pieces` is a slice of `text` with whole members, or a dict of one member."""

    text: str
    pieces: list[Any]

    def items(self) -> Iterator[tuple[str, Any]]:
        """Each key with its value."""
        for piece in self.pieces:
            members = json.loads(f"{{{self.text[piece]}}}") if isinstance(piece, slice) else piece
            yield from members.items()


Array = list | LongArray
Object = dict | LongObject


def parse(text: str) -> object:
    """The document. Raises ValueError if it is not valid, and RecursionError if it is too deep."""
    document, end = _value_at(text, _after_blanks(text, 0), depth=0)
    if _after_blanks(text, end) < len(text):
        raise json.JSONDecodeError("Extra data", text, end)
    return document


def _after_blanks(text: str, position: int) -> int:
    blanks = _BLANKS.match(text, position)
    return blanks.end() if blanks else position


def _value_at(text: str, start: int, depth: int) -> tuple[Any, int]:
    """The value that begins at `start`, and where it ends."""
    if not text.startswith(("[", "{"), start):
        return _DECODER.raw_decode(text, start)
    with suppress(json.JSONDecodeError):
        value, length = _DECODER.raw_decode(text[start : start + PIECE_CHARACTERS])
        return value, start + length
    if depth >= MAX_LONG_DEPTH:
        raise RecursionError
    return _long_value_at(text, start, depth + 1)


def _long_value_at(text: str, start: int, depth: int) -> tuple[LongArray | LongObject, int]:
    has_keys = text[start] == "{"
    pieces: list[Any] = []
    length = 0
    position = _after_blanks(text, start + 1)
    while not text.startswith("}" if has_keys else "]", position):
        if pieces:
            position = _after(_COMMA, text, position)
        count, characters = _whole_members(text[position : position + PIECE_CHARACTERS], has_keys)
        if count:
            pieces.append(slice(position, position + characters))
            position += characters
        elif has_keys:
            key, position = _key_at(text, position)
            value, position = _value_at(text, position, depth)
            pieces.append({key: value})
        else:
            value, position = _value_at(text, position, depth)
            pieces.append([value])
        length += count or 1
        position = _after_blanks(text, position)
    return LongObject(text, pieces) if has_keys else LongArray(text, pieces, length), position + 1


def _whole_members(text: str, has_keys: bool) -> tuple[int, int]:
    """How many members with a comma after them the text begins with, and where the last ends."""
    count = last_end = position = 0
    with suppress(json.JSONDecodeError):
        while True:
            if has_keys:
                _, position = _key_at(text, position)
            _, end = _DECODER.raw_decode(text, position)
            position = _after(_COMMA, text, end)
            count += 1
            last_end = end
    return count, last_end


def _key_at(text: str, start: int) -> tuple[str, int]:
    """The key that begins at `start`, and where its value begins."""
    if not text.startswith('"', start):
        raise json.JSONDecodeError("Expecting a key in double quotes", text, start)
    key, end = _DECODER.raw_decode(text, start)
    return key, _after(_COLON, text, end)


def _after(delimiter: re.Pattern[str], text: str, position: int) -> int:
    found = delimiter.match(text, position)
    if found is None:
        raise json.JSONDecodeError("Expecting a delimiter and a value", text, position)
    return found.end()

"""Finds the tables in a JSON document, however deep they lie, and gives their records.

Parsed values take many times the memory of their text. So only a short array or object is a list or
a dict. A long one keeps its place in the text, and is parsed piece by piece whenever it is read.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

from fusion_pipeline.sources.files.cells import (
    MAX_COLUMNS,
    MAX_LOOKED_AT_CHARACTERS,
    as_text,
    is_dated,
)
from fusion_pipeline.sources.files.damage import DAMAGE_MARK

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


_SURROGATES = re.compile(r"(?P<pair>\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)
_RECORD_IN_FIRST_LINE = re.compile(r"\s*\{.*\}[ \t]*\n\s*\S")
_FILLED_LINE = re.compile(r"\S.*")
_CONTAINER = Array | Object
_PLAIN_TYPES = {str, int, float, bool, type(None)}

Record = dict[str, Any]


class JsonTable(NamedTuple):
    """`records` are flat, and can be read once. `value_title` names a column called `value`."""

    title: str
    value_title: str
    records: Iterator[Record]


def json_tables(text: str) -> Iterator[JsonTable]:
    """Each table in the document, or the one whose records are the lines of the text."""
    # Half of a surrogate pair is valid JSON, but no text that could be printed or stored.
    text = _SURROGATES.sub(lambda found: found["pair"] or r"\ufffd", text)
    if not _RECORD_IN_FIRST_LINE.match(text):
        yield from _tables_in(parse(text), context={})
    elif _is_record(next(_documents(text))):
        yield _table_of(_documents(text, may_be_damaged=True), context={})
    else:
        for document in _documents(text):
            yield from _tables_in(document, context={})


def _documents(text: str, may_be_damaged: bool = False) -> Iterator[object]:
    """The document in each line. A damaged line may give a record that says so."""
    for line in _FILLED_LINE.finditer(text):
        try:
            yield parse(line[0])
        except ValueError:
            if not may_be_damaged:
                raise
            yield {DAMAGE_MARK: "is not valid JSON"}


def _tables_in(node: object, context: Record) -> Iterator[JsonTable]:
    """The tables in or below `node`.

    `context` has the `type` and `unit` that the enclosing objects state, and the nearest `key`. If
    none states a type, the outermost key serves as one.
    """
    records = _records(node)
    if records is not None:
        yield _table_of(records, context)
    elif isinstance(node, Object):
        stated = {key: value for key, value in node.items() if key in ("type", "unit")}
        for key, child in node.items():
            if isinstance(child, _CONTAINER):
                yield from _tables_in(child, {"type": key} | context | stated | {"key": key})
    elif isinstance(node, Array):
        for child in node:
            if isinstance(child, _CONTAINER):
                yield from _tables_in(child, context)


def _table_of(records: Iterable[object], context: Record) -> JsonTable:
    subject, unit, key = (_short_text(context.get(name)) for name in ("type", "unit", "key"))
    title = " ".join(dict.fromkeys([subject, key])).strip()
    return JsonTable(title, f"{subject} value ({unit})", map(_flat, records))


def _records(node: object) -> Iterable[object] | None:
    """The rows of the table that `node` is. None if it is no table, or only holds tables."""
    if not node or not isinstance(node, _CONTAINER):
        return None
    if isinstance(node, Object):
        is_by_date = all(is_dated(_short_text(key)) for key, _ in node.items())
        return _stamped(node.items()) if is_by_date else _records_of_columns(node)
    if all(isinstance(item, list) and len(item) == 2 for item in node):
        return _stamped(node)
    are_objects = all(isinstance(item, Object) for item in node)
    return node if are_objects and _is_record(next(iter(node), None)) else None


def _stamped(pairs: Iterable[Any]) -> Iterator[Record] | None:
    """A record for each pair of a stamp and a value, if that is what they are."""
    records = (
        {"time": stamp} | (value if isinstance(value, dict) else {"value": value})
        for stamp, value in pairs
    )
    return _if_records(records)


def _records_of_columns(node: Object) -> Iterator[Record] | None:
    """The rows of a table that is written as a list for each column, if this is one."""
    lists = ((key, value) for key, value in node.items() if isinstance(value, Array) and value)
    plain = ((key, value) for key, value in lists if not isinstance(next(iter(value)), _CONTAINER))
    columns = dict(islice(plain, MAX_COLUMNS + 1))
    if len(columns) < 2 or len({len(values) for values in columns.values()}) > 1:
        return None
    rows = zip(*columns.values(), strict=True)
    return _if_records(dict(zip(columns, row, strict=True)) for row in rows)


def _if_records(records: Iterator[Record]) -> Iterator[Record] | None:
    first = next(records, None)
    return chain([first], records) if first and _is_record(first) else None


def _is_record(node: object) -> bool:
    """Whether it is an object with a stamp, and without a table inside."""
    if not isinstance(node, Object):
        return False
    has_stamp = any(is_dated(_short_text(value)) for value in _flat(node).values())
    return has_stamp and all(_records(value) is None for _, value in node.items())


def _flat(node: object) -> Record:
    """The plain values in `node`. One more than a table may have is enough to refuse it."""
    if isinstance(node, dict) and _PLAIN_TYPES.issuperset(map(type, node.values())):
        return node
    return dict(islice(_leaves(node), MAX_COLUMNS + 1))


def _leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each plain value in `node`, under a path such as "today.solar" or "strings.2.power"."""
    if not isinstance(node, _CONTAINER):
        return
    children = node.items() if isinstance(node, Object) else enumerate(node, start=1)
    for key, child in children:
        path = f"{prefix}{key}"[:MAX_LOOKED_AT_CHARACTERS]
        if isinstance(child, _CONTAINER):
            yield from _leaves(child, f"{path}.")
        else:
            yield path, child


def _short_text(value: object) -> str:
    """A plain value as a cell, cut off where no title or stamp would go on."""
    return "" if isinstance(value, _CONTAINER) else as_text(value)[:MAX_LOOKED_AT_CHARACTERS]

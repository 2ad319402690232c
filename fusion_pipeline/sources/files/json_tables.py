"""Finds the tables in a JSON document, however deep they lie, and gives their records."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from fusion_pipeline.sources.files.cells import (
    MAX_COLUMNS,
    MAX_LOOKED_AT_CHARACTERS,
    as_text,
    is_dated,
)
from fusion_pipeline.sources.files.damage import DAMAGE_MARK
from fusion_pipeline.sources.files.json_text import Array, Object, parse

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

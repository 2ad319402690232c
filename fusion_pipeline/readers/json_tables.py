"""The tables in a JSON document, however deep they lie."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.cells import is_dated
from fusion_pipeline.readers.sheet import Sheet, as_text, refuse_too_many_cells

# Further tables in a document are not read.
MAX_TABLES = 1000

_SURROGATES = re.compile(r"(?P<pair>\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)

Record = dict[str, Any]


def json_sheets(name: str, text: str) -> list[Sheet]:
    """A sheet for each table in the document, or in its lines if each is a document."""
    try:
        sheets = list(islice(_sheets_in(name, _parsed(text), context={}), MAX_TABLES))
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not sheets:
        raise InputError(f"{name}: the JSON holds no list of records with a date or time")
    return sheets


def _parsed(text: str) -> object:
    # Half of a surrogate pair is valid JSON, but no text that could be printed or stored.
    text = _SURROGATES.sub(lambda found: found["pair"] or r"\ufffd", text)
    lines = text.strip().split("\n")
    has_a_record_in_each_line = len(lines) > 1 and lines[0].rstrip().endswith("}")
    if has_a_record_in_each_line and text.lstrip().startswith("{"):
        return json.loads(f"[{','.join(line for line in lines if line.strip())}]")
    return json.loads(text)


def _sheets_in(name: str, node: object, context: Record) -> Iterator[Sheet]:
    """The tables in or below `node`.

    `context` has the `type` and `unit` that the enclosing objects state, and the nearest `key`. If
    none states a type, the outermost key serves as one.
    """
    records = _records(node)
    if records:
        yield _sheet_of(name, records, context)
    elif isinstance(node, dict):
        stated = {key: node[key] for key in ("type", "unit") if key in node}
        for key, child in node.items():
            yield from _sheets_in(name, child, {"type": key} | context | stated | {"key": key})
    elif isinstance(node, list):
        for child in node:
            yield from _sheets_in(name, child, context)


def _records(node: object) -> list[Record]:
    """The rows of the table that `node` is. Empty if it is none, or only holds tables."""
    if isinstance(node, list) and node:
        return _records_of_list(node)
    if not isinstance(node, dict) or not node:
        return []
    if all(is_dated(key) for key in node):
        return _records_of_list([_stamped(stamp, value) for stamp, value in node.items()])

    # A table may also be written as a list for each column.
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    columns = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    if len(columns) < 2 or len({len(values) for values in columns.values()}) > 1:
        return []
    rows = zip(*columns.values(), strict=True)
    return _records_of_list([dict(zip(columns, row, strict=True)) for row in rows])


def _records_of_list(items: list[Any]) -> list[Record]:
    if all(isinstance(item, list) and len(item) == 2 for item in items):
        items = [_stamped(stamp, value) for stamp, value in items]
    if not all(isinstance(item, dict) for item in items):
        return []
    first = items[0]
    holds_a_table = any(_records(value) for value in first.values())
    has_stamp = any(is_dated(as_text(value)) for _, value in _leaves(first))
    if holds_a_table or not has_stamp:
        return []
    return [dict(_leaves(item)) for item in items]


def _stamped(stamp: object, value: object) -> Record:
    return {"time": stamp} | (value if isinstance(value, dict) else {"value": value})


def _leaves(node: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each plain value in `node`, under a path such as "today.solar" or "strings.2.power"."""
    if not isinstance(node, dict | list):
        yield path, node
        return
    children = node.items() if isinstance(node, dict) else enumerate(node, start=1)
    for key, child in children:
        yield from _leaves(child, f"{path}.{key}" if path else str(key))


def _sheet_of(name: str, records: list[Record], context: Record) -> Sheet:
    """A column for each key of the records. One called `value` is named after its context."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    refuse_too_many_cells(name, len(keys) * len(records))
    subject = as_text(context.get("type"))
    value_title = f"{subject} value ({as_text(context.get('unit'))})"
    titles = [value_title if key == "value" else key for key in keys]
    rows = [[as_text(record.get(key)) for key in keys] for record in records]
    title = " ".join(dict.fromkeys([subject, context.get("key", "")])).strip()
    return Sheet.of(name, [titles, *rows], title)

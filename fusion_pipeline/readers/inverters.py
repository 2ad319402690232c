"""Which inverter a log's rows and columns belong to."""

import re
from collections.abc import Iterator

from fusion_pipeline.readers.file import ambiguity
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.recognition import is_named, likeliest
from fusion_pipeline.readers.table import Table
from fusion_pipeline.readers.vendors import OTHER_WORDS, SERIES_COLUMNS
from fusion_pipeline.text import normal


def by_series(table: Table) -> Iterator[tuple[str, Table]]:
    """The name and the rows of each series that counts."""
    column = next((x for x in SERIES_COLUMNS if x in table), None)
    if column is None:
        yield "", table
        return
    names = list(table.cells[column].unique())
    for name in names if column == "inverter" else _chosen(table, names):
        yield name, table.where(table.cells[column] == name)


def _chosen(table: Table, names: list[str]) -> list[str]:
    if named := [name for name in names if is_named(name, table.file.hints)]:
        return named
    is_sensor = names[0].startswith("sensor.")
    if not names[1:] and not (is_sensor and re.search(OTHER_WORDS, normal(names[0]))):
        return names
    likely = likeliest(names) if is_sensor else []
    if len(likely) != 1:
        doubt = "does not say which of its series is the roof's output"
        doubt += ", nor its unit and kind" if is_sensor else ""
        raise ambiguity(table.name, doubt, "column", *(likely or names)[:6])
    return likely


def serial_number(header: Header, column: Column) -> str:
    """From above the column or else from the preamble; empty if neither has one."""
    serials = (re.fullmatch(r"(?:SN: ?)?(\d{6,})", label) for label in column.labels)
    stated = re.search(
        r"(?i)(?:^|\s)(?:sn|s/n|serial ?(?:number|no)?)[:\t ]+(\w*\d\w*)", header.text
    )
    return next((found[1] for found in (*serials, stated) if found), "")

"""Exports that are not a table under a header, rearranged into one."""

import re
from itertools import chain, islice

from fusion_pipeline.readers.calendar import is_stamp
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.header import clean
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.text import normal


def as_table(sheet: Sheet) -> Sheet:
    filled = (row for _, row in sheet.rows() if "".join(row).strip())
    first = [clean(cell) for row in islice(filled, 1) for cell in row]
    if list(map(normal, first[:3])) == ["entity_id", "type", "unit"]:
        return _energy_dashboard(sheet, first)
    if first and re.fullmatch(r"\d{8}(,.*)?", first[0]) and sheet.delimiter:
        return _pvoutput(sheet, sheet.delimiter)
    is_units = re.fullmatch(r"(kwh kwh? ?)+", " ".join(first[1:]).lower())
    is_values = re.fullmatch(r"(\d+[.,]\d{3} \d+[.,]\d{3} ?)+", " ".join(first[1:]))
    if is_units or (is_values and is_stamp(first[0]) and sheet.delimiter == ";"):
        return _bare_sbfspot(sheet, first)
    return sheet


def _energy_dashboard(sheet: Sheet, header: list[str]) -> Sheet:
    """Home Assistant writes a column for each period, and a row for each meter."""
    meters = [row for _, row in sheet.rows() if row[1:] and clean(row[1]) == "solar_production"]
    if not meters:
        raise NothingToReadError(f"{sheet.name}: has no row of type solar_production")
    rows = [["start", "", "", *header[3:]], *meters]
    padded = ((row + [""] * len(header))[: len(header)] for row in rows)
    entities, types, units, *values = map(list, zip(*padded, strict=True))
    return Sheet.of(sheet.name, [types, entities, units, *values])


def _pvoutput(sheet: Sheet, delimiter: str) -> Sheet:
    """PVOutput's answers have no header, and a semicolon after each record."""
    text = ";".join(delimiter.join(row) for _, row in sheet.rows())
    records = [record.split(",") for record in text.split(";") if "," in record]
    if not records:
        return sheet
    is_status = ":" in records[0][1]
    header = ["Date", "Time", "PVOutput Wh today"] if is_status else ["Date", "PVOutput Wh"]
    return Sheet.of(sheet.name, [header, *(record[: len(header)] for record in records)])


def _bare_sbfspot(sheet: Sheet, first: list[str]) -> Sheet:
    """Without its preamble, the file has a lifetime counter and a second column per inverter."""
    is_monthly = first[2].lower() == "kwh" or not re.search(r"[:\s]", first[0])
    pair = ["Total yield", "Day yield" if is_monthly else "Power"]
    header = [(0, ["SBFspot", *pair * (len(first) // 2)])]
    return Sheet(sheet.name, lambda: chain(header, sheet.rows()), sheet.delimiter)

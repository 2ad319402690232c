"""Sites from a CSV table: a row for each array, with the keys of a site as further columns."""

import csv
import io
from functools import partial
from pathlib import Path
from typing import Any

from fusion_pipeline.config.section import validate
from fusion_pipeline.config.site import Array, Site
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import decode, delimiter_of, normal, read_bytes

MAX_TABLE_BYTES = 100_000_000
# Each of these columns gives a key of the row's array.
ARRAY_COLUMNS = {
    "kwp": "kwp",
    "tilt": "tilt",
    "azimuth": "azimuth",
    "array_inverter_kw": "inverter_kw",
    "since": "since",
    "until": "until",
}
SITE_COLUMNS = Site.model_fields.keys() - {"arrays", "files", "exclude"}
DATE_COLUMNS = {"since", "until"}
NUMBER_COLUMNS = {
    "latitude",
    "longitude",
    "altitude_m",
    "inverter_kw",
    *ARRAY_COLUMNS,
} - DATE_COLUMNS
# A cell of these columns holds any number of names, separated by spaces.
LIST_COLUMNS = {"weather_models", "solcast_ids", "home_assistant_statistics"}

# A row has its filled cells, by column.
Row = dict[str, str]


def read_sites(path: Path) -> dict[str, Site]:
    """The table's sites by name. Columns that are no keys, such as an address, are passed over."""
    rows = _read_rows(path)
    has_decimal_points = any(_has_mark(row, ".") for row in rows.values())
    settings: dict[str, dict[str, Any]] = {}
    first_lines: dict[str, int] = {}
    for line, written_row in rows.items():
        if has_decimal_points and _has_mark(written_row, ","):
            raise InputError(f"{path}: line {line}: use one decimal mark, and none for thousands")
        row = _with_decimal_points(written_row)
        name = row.get("site") or row.get("name")
        if not name:
            raise InputError(f"{path}: line {line}: the column `site` has no name")
        if name not in settings:
            settings[name] = {"arrays": []}
            first_lines[name] = line

        site = settings[name]
        for key in SITE_COLUMNS & row.keys():
            value = row[key].split() if key in LIST_COLUMNS else row[key]
            if key in site and site[key] != value:
                raise InputError(f"{path}: line {line}: {name} has another {key} in an earlier row")
            site[key] = value
        array = {key: row[column] for column, key in ARRAY_COLUMNS.items() if column in row}
        site["arrays"].append(validate(Array, array, partial(_place, path, name, line)))
    return {
        name: validate(Site, site, partial(_place, path, name, first_lines[name]))
        for name, site in settings.items()
    }


def _has_mark(row: Row, decimal_mark: str) -> bool:
    return any(decimal_mark in row.get(column, "") for column in NUMBER_COLUMNS)


def _with_decimal_points(row: Row) -> Row:
    return {
        column: cell.replace(",", ".") if column in NUMBER_COLUMNS else cell
        for column, cell in row.items()
    }


def _read_rows(path: Path) -> dict[int, Row]:
    """The rows below the header, by line number. Any line with a `latitude` cell is a header."""
    text = decode(read_bytes(path, MAX_TABLE_BYTES), str(path))
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter_of(text), skipinitialspace=True, strict=True
    )
    header: list[str] = []
    rows = {}
    try:
        for written_cells in reader:
            cells = [cell.strip() for cell in written_cells]
            names = [normal(cell) for cell in cells]
            if "latitude" in names:
                header = _as_header(names)
            elif header and not _is_note(cells):
                rows[reader.line_num] = _as_row(cells, header)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(
            f"{path}: needs rows of site, latitude, longitude, timezone, kwp, tilt and "
            "azimuth, under those names"
        )
    return rows


def _as_header(names: list[str]) -> list[str]:
    header = ["timezone" if name == "time_zone" else name for name in names]
    named_columns = [name for name in header if name]
    if len(set(named_columns)) < len(named_columns):
        raise csv.Error("a column appears twice")
    return header


def _as_row(cells: list[str], header: list[str]) -> Row:
    surplus_cells = cells[len(header) :]
    if any(surplus_cells):
        raise csv.Error(f"{len(cells)} cells, where the header has {len(header)}")
    return {column: cell for column, cell in zip(header, cells, strict=False) if cell}


def _is_note(cells: list[str]) -> bool:
    """Whether the line is a remark, or a row of units or totals."""
    filled_cells = [cell for cell in cells if cell]
    has_digits = any(character.isdigit() for character in "".join(cells))
    if len(filled_cells) <= 1 or not has_digits:
        return True
    first_cell = cells[0]
    return first_cell.startswith("#") or first_cell.lower() in ("total", "sum")


def _place(path: Path, site: str, line: int, key: str) -> str:
    return f"{path}: site {site!r}, line {line}: {key}"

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
ARRAY_COLUMNS = {x: x for x in ("kwp", "tilt", "azimuth")} | {"array_inverter_kw": "inverter_kw"}
SITE_COLUMNS = Site.model_fields.keys() - {"arrays", "files", "exclude"}
NUMBERS = {"latitude", "longitude", "altitude_m", "inverter_kw", *ARRAY_COLUMNS}


def read_sites(path: Path) -> dict[str, Site]:
    """Columns that are no keys, such as an address, are passed over."""
    rows = _rows(path)
    marks = {x for row in rows.values() for key in NUMBERS for x in ".," if x in row.get(key, "")}
    sites: dict[str, tuple[int, dict[str, Any]]] = {}
    for line, row in rows.items():
        if len(marks) > 1 and any("," in row.get(key, "") for key in NUMBERS):
            raise InputError(f"{path}: line {line}: use one decimal mark, and none for thousands")
        row = {key: x.replace(",", ".") if key in NUMBERS else x for key, x in row.items()}
        if not (name := row.get("site") or row.get("name")):
            raise InputError(f"{path}: line {line}: the column `site` has no name")
        _, site = sites.setdefault(name, (line, {"arrays": []}))
        for key in SITE_COLUMNS & row.keys():
            value = row[key].split() if key == "solcast_ids" else row[key]
            if site.setdefault(key, value) != value:
                raise InputError(f"{path}: line {line}: {name} has another {key} in an earlier row")
        array = {key: row[column] for column, key in ARRAY_COLUMNS.items() if column in row}
        site["arrays"].append(validate(Array, array, partial(_place, path, line)))
    return {
        name: validate(Site, site, partial(_place, path, line))
        for name, (line, site) in sites.items()
    }


def _rows(path: Path) -> dict[int, dict[str, str]]:
    """The filled cells of each line below the header."""
    text = decode(read_bytes(path, MAX_TABLE_BYTES), str(path))
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter_of(text), skipinitialspace=True, strict=True
    )
    header, rows = None, {}
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            keys = list(map(normal, cells))
            if "latitude" in keys:
                header = ["timezone" if key == "time_zone" else key for key in keys]
                if len(set(filter(None, header))) < sum(map(bool, header)):
                    raise csv.Error("a column appears twice")
            elif header and not _is_note(cells):
                if any(cells[len(header) :]):
                    raise csv.Error(f"{len(cells)} cells, where the header has {len(header)}")
                rows[reader.line_num] = {k: x for k, x in zip(header, cells, strict=False) if x}
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(
            f"{path}: needs rows of site, latitude, longitude, timezone, kwp, tilt and "
            "azimuth, under those names"
        )
    return rows


def _is_note(cells: list[str]) -> bool:
    """A remark, or a row of units or totals."""
    has_values = sum(map(bool, cells)) > 1 and any(map(str.isdigit, "".join(cells)))
    return not has_values or cells[0].startswith("#") or cells[0].lower() in ("total", "sum")


def _place(path: Path, line: int, key: str) -> str:
    return f"{path}: line {line}: {key}"

"""A site's horizon, from the key `horizon` or the file that it names, as pairs in degrees.

Azimuths in the settings are compass bearings. In a file they may also count from the south, as
those of PVGIS, PVsyst, Meteonorm and PV*SOL do. docs/reference/configuration.md lists the forms.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationInfo

from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import decode, read_bytes

# Compass azimuths and elevations in degrees, joined by straight lines. An open sky has none.
Horizon = tuple[tuple[float, float], ...]

MAX_HORIZON_BYTES = 1_000_000
# One for each of north, east, south and west. Fewer are rather a pair that lacks its brackets.
MIN_ELEVATIONS = 4
# Azimuths are kept to a step that is far finer than the sun's disc.
AZIMUTH_DECIMALS = 3
AZIMUTH_STEP_DEG = 10**-AZIMUTH_DECIMALS
# PVGIS writes the horizon, and then the sun's path at both solstices.
PVGIS_COLUMNS = 6
FORMS = "give pairs such as [[0, 0], [130, 30], [230, 0]], elevations such as 0,5,30,5, or a file"

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
# What programs write for a missing number. A line that starts so is no heading and no comment.
_PLACEHOLDER = r"(?i:nan\b|inf\b|#?n/a\b|#\S+[!?])"
_COMMENT = rf"(?!{_PLACEHOLDER})#.*"
_ROW_START = rf"[-+.(]*\d|{_PLACEHOLDER}"


class Point(NamedTuple):
    """`place` says where it is written, such as "line 3"."""

    place: str
    azimuth: float
    elevation: float


@dataclass
class HorizonFiles:
    """The context of a validation: where horizon files lie, and the names of those it has read."""

    folder: Path
    names: set[str] = field(default_factory=set)


def as_horizon(value: object, info: ValidationInfo) -> Horizon:
    """The pairs for any form of the key. Without a context, a path is taken as it is."""
    if not (isinstance(value, str) and _is_path(value)):
        return _as_pairs(_points_of_setting(value))
    files = info.context or HorizonFiles(Path())
    files.names.add(value)
    return read_horizon(files.folder / value, (info.data or {}).get("latitude", 0))


def read_horizon(path: Path, latitude: float = 0) -> Horizon:
    """The pairs in the file of a site at that latitude. Raises InputError, with the line."""
    text = decode(read_bytes(path, MAX_HORIZON_BYTES), str(path))
    try:
        is_json = text.lstrip().startswith(("{", "["))
        points = _points_of_json(text) if is_json else _points_of_table(text, latitude)
        if not points:
            raise ValueError("has no lines of azimuth and elevation")
        return _as_pairs(points)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _is_path(text: str) -> bool:
    """A file's name has two letters in a row, which a list with a slip of the finger has not."""
    return not text.lstrip().startswith("[") and re.search(r"[^\W\d_]{2}", text) is not None


def _points_of_setting(value: object) -> list[Point]:
    """Pairs or elevations, as a list or as text."""
    if isinstance(value, str):
        if value.lstrip().startswith("["):
            return _points_of_json(value)
        value = value.split("," if "," in value else None)
    if not isinstance(value, list | tuple):
        raise ValueError(f"{FORMS} (got {value!r})")
    items = {f"item {number}": item for number, item in enumerate(value, start=1)}
    if value and not any(isinstance(item, list | tuple) for item in value):
        try:
            return _evenly_spaced([(place, _number(item, place)) for place, item in items.items()])
        except ValueError as error:
            raise ValueError(f"{error}; {FORMS}") from None
    points = []
    for place, item in items.items():
        if not isinstance(item, list | tuple) or len(item) != 2:
            raise ValueError(f"{place}: {item!r} is not a pair of azimuth and elevation")
        points.append(Point(place, _number(item[0], place), _number(item[1], place)))
    return points


def _points_of_json(text: str) -> list[Point]:
    """A list as in the settings, or the answer of PVGIS."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not valid JSON: {error}") from None
    if isinstance(content, list):
        return _points_of_setting(content)
    try:
        pairs = [(point["A"], point["H_hor"]) for point in content["outputs"]["horizon_profile"]]
    except (KeyError, TypeError):
        raise ValueError("lacks the `horizon_profile` of PVGIS, with `A` and `H_hor`") from None
    return _turned_from_south(_points_of_setting(pairs))


def _points_of_table(text: str, latitude: float) -> list[Point]:
    """A point on each line, or elevations alone in one column or one line."""
    rows = _rows_of_numbers(text)
    if not rows:
        return []
    first_place, first_row = next(iter(rows.items()))
    width = len(first_row)
    for place, row in rows.items():
        if len(row) != width:
            raise ValueError(f"{place}: has {len(row)} numbers, where {first_place} has {width}")
    if width == 1 or len(rows) == 1:
        return _evenly_spaced([(place, cell) for place, row in rows.items() for cell in row])

    is_from_pvgis = width == PVGIS_COLUMNS or "h_hor" in text.lower()
    if width > 2 and not is_from_pvgis:
        raise ValueError(f"{first_place}: has {width} numbers; keep only azimuth and elevation")
    points = [Point(place, row[0], row[1]) for place, row in rows.items()]
    if any(point.azimuth > 180 for point in points) and width != PVGIS_COLUMNS:
        return points
    # A compass bearing may be a little below zero, and so may an elevation with a decimal comma.
    if all(point.azimuth > -90 for point in points):
        raise ValueError(
            "its first column does not show where azimuth 0 is. Let compass bearings reach 360, or "
            "azimuths from the south begin at -180. If it has only elevations, use decimal points."
        )
    if latitude < 0 and not is_from_pvgis:
        raise ValueError(
            "has negative azimuths, which south of the equator some programs count from the "
            "north and others from the south. Write compass bearings from 0 to 360."
        )
    return _turned_from_south(points)


def _rows_of_numbers(text: str) -> dict[str, list[float]]:
    """By line. Comments are passed over, and so is text above and below the numbers."""
    lines = {}
    for number, written_line in enumerate(text.split("\n"), start=1):
        line = re.sub(rf"{_COMMENT}|[\"'°]", "", written_line).replace("\u2212", "-")
        if line := re.sub(r"^[\s,;|]+|(?<![\s,;|])[\s,;|]+$", "", line):
            lines[f"line {number}"] = line
    places = list(lines)
    numeric = [index for index, place in enumerate(places) if re.match(_ROW_START, lines[place])]
    if not numeric:
        return {}
    rows = {place: lines[place] for place in places[numeric[0] : numeric[-1] + 1]}
    delimiter = _delimiter(list(rows.values()))
    return {
        place: [_number(cell.replace(",", "."), place) for cell in re.split(delimiter, row)]
        for place, row in rows.items()
    }


def _delimiter(rows: list[str]) -> str:
    """A pattern. A comma marks decimals wherever something else parts the numbers."""
    # PVGIS leaves every other column empty. Among several rows, a lost cell still shows.
    repeats = "+" if len(rows) > 1 else ""
    if any(re.search(r"[;|]", row) for row in rows):
        return f"[;|]{repeats}"
    has_blanks_between = any(re.search(r"\d\s+[-+.\d]", row) for row in rows)
    is_one_column = all(re.fullmatch(r"-?\d\d?(,\d+)?", row) for row in rows)
    if has_blanks_between or (is_one_column and not all("," in row for row in rows)):
        return r"\s+"
    return f",{repeats}"


def _number(cell: Any, place: str) -> float:
    if not re.fullmatch(_NUMBER, str(cell).strip()):
        raise ValueError(f"{place}: {cell!r} is not a number")
    return float(str(cell))


def _evenly_spaced(elevations: list[tuple[str, float]]) -> list[Point]:
    """Each comes with its place. They run clockwise from north, as for PVGIS and Forecast.Solar."""
    if len(elevations) < MIN_ELEVATIONS:
        raise ValueError(f"a list of elevations needs at least {MIN_ELEVATIONS}")
    step_deg = 360 / len(elevations)
    return [
        Point(place, index * step_deg, elevation)
        for index, (place, elevation) in enumerate(elevations)
    ]


def _turned_from_south(points: list[Point]) -> list[Point]:
    return [point._replace(azimuth=point.azimuth + 180) for point in points]


def _as_pairs(points: list[Point]) -> Horizon:
    """Checked and ascending, to be interpolated with a period of 360 degrees."""
    for place, azimuth, elevation in points:
        if not 0 <= azimuth <= 360:
            raise ValueError(f"{place}: azimuth {azimuth:g} is no compass bearing from 0 to 360")
        if abs(elevation) > 90:
            raise ValueError(f"{place}: elevation {elevation:g} is beyond 90 degrees")
    if not points:
        return ()
    # The two points of a vertical edge keep their order along the line, whichever way it runs.
    written = [point.azimuth for point in points]
    if written[0] > written[-1] and written == sorted(written, reverse=True):
        points = points[::-1]
    points = sorted(points, key=lambda point: point.azimuth)
    elevations = [max(0.0, point.elevation) for point in points]
    has_edge_at_north = points[0].azimuth < AZIMUTH_STEP_DEG and elevations[0] != elevations[-1]
    highest_azimuth = 360 - AZIMUTH_STEP_DEG if has_edge_at_north else 360.0
    azimuths = _set_apart([point.azimuth for point in points], highest_azimuth)
    return tuple(zip(azimuths, elevations, strict=True))


def _set_apart(azimuths: list[float], highest: float) -> list[float]:
    """Moves equal azimuths a step apart, since interpolation needs one elevation at each."""
    moved = list(azimuths)
    for index in range(1, len(moved)):
        moved[index] = max(moved[index], moved[index - 1] + AZIMUTH_STEP_DEG)
    for index in reversed(range(len(moved))):
        moved[index] = round(min(moved[index], highest), AZIMUTH_DECIMALS)
        highest = moved[index] - AZIMUTH_STEP_DEG
    return moved

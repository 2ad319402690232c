"""A site's settings, from a `[sites.<name>]` section or from a CSV table of sites.

The table has a row for each array, with the keys of its site as further columns.
"""

import csv
import io
import re
import zoneinfo
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fusion_pipeline.config.horizon import Horizon, HorizonFiles, as_horizon
from fusion_pipeline.config.method import ModelName
from fusion_pipeline.config.section import Day, Positive, Section, suggestion, validate
from fusion_pipeline.config.services import services_giving
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import decode, delimiter_of, normal, read_bytes

DEFAULT_WEATHER = "open-meteo"
ANGLE_KEYS = ("tilt", "azimuth")
time_zones = cache(zoneinfo.available_timezones)
COMPASS_POINTS = [
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE",
    "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW",
]  # fmt: skip
DEGREES_PER_POINT = 360 / len(COMPASS_POINTS)


def _check_time_zone(name: str) -> str:
    if name not in time_zones():
        hint = suggestion(name, time_zones()) or "; use a name such as 'Europe/Brussels'"
        raise ValueError(f"unknown time zone {name!r}{hint}")
    return name


def _check_server_url(url: str) -> str:
    """The URL without a closing slash. No error repeats it, since it may hold a secret."""
    advice = "write it as http://homeassistant.local:8123"
    try:
        parts = urlsplit(url)
        is_address = bool(parts.hostname) and parts.port != 0
    except ValueError:
        raise ValueError(f"is no URL; {advice}") from None
    has_odd_characters = " " in url or not url.isprintable()
    if parts.scheme not in ("http", "https") or not is_address or has_odd_characters:
        raise ValueError(f"is no http or https URL; {advice}")
    if "@" in parts.netloc or "?" in url or "#" in url:
        raise ValueError("takes no password or query; the token goes in HOME_ASSISTANT_TOKEN")
    return parts.geturl().rstrip("/")


def _bearing(value: object) -> object:
    """Degrees for a direction such as "SW" or "south-west". Any other value is left as it is."""
    if not isinstance(value, str) or not any(character.isalpha() for character in value):
        return value
    point = "".join(character for character in value.upper() if character.isalpha())
    for word in ("NORTH", "EAST", "SOUTH", "WEST"):
        point = point.replace(word, word[0])
    has_digits = any(character.isdigit() for character in value)
    if point not in COMPASS_POINTS or has_digits:
        raise ValueError(f"{value!r} is neither a bearing in degrees nor a direction such as SW")
    return DEGREES_PER_POINT * COMPASS_POINTS.index(point)


def _auto_as_none(value: object) -> object:
    """Lets "auto" stand for an angle that is left out, as a list of roof faces needs."""
    return None if isinstance(value, str) and value.lower() == "auto" else value


def _as_span(value: object) -> object:
    """Lets a single day stand for a span."""
    return value if isinstance(value, dict) else {"first": value, "last": value}


def _as_list(value: object) -> object:
    """Lets a single name stand for a list."""
    return [value] if isinstance(value, str) else value


def _check_weather(name: str) -> str:
    choices = [*(service.setting for service in services_giving("weather")), "files"]
    if name not in choices:
        raise ValueError(f"should be {' or '.join(map(repr, choices))} (got {name!r})")
    return name


def _check_weather_models(names: tuple[str, ...]) -> tuple[str, ...]:
    """Each name once, and without the best match, which is always fetched."""
    for name in names:
        if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name):
            raise ValueError(f"{name!r} is not the name of a model, such as 'gfs_seamless'")
    return tuple(name for name in dict.fromkeys(names) if name != "best_match")


TimeZone = Annotated[str, AfterValidator(_check_time_zone)]
ServerUrl = Annotated[str, AfterValidator(_check_server_url)]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
WeatherModels = Annotated[Names, AfterValidator(_check_weather_models)]
Tilt = Annotated[float, Field(ge=0, le=90)]
Azimuth = Annotated[float, Field(ge=0, le=360), BeforeValidator(_bearing)]


class Array(Section):
    """Panels that face one way. Angles are in degrees, the azimuth clockwise from north.

    An angle that is left out is learned. They are in service from `since` through `until`.
    """

    kwp: Positive
    tilt: Annotated[Tilt | None, BeforeValidator(_auto_as_none)] = None
    azimuth: Annotated[Azimuth | None, BeforeValidator(_auto_as_none)] = None
    inverter_kw: Positive | None = None
    since: Day | None = None
    until: Day | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"until ({self.until}) is before since ({self.since})")
        return self

    @property
    def first_day(self) -> date:
        return self.since or date.min

    @property
    def last_day(self) -> date:
        return self.until or date.max

    @property
    def max_power_kw(self) -> float:
        """The rated power, as far as the array's own inverter lets it through."""
        return min(self.kwp, self.inverter_kw or self.kwp)


class Span(Section):
    """The days from `first` through `last`."""

    first: Day
    last: Day

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"last ({self.last}) is before first ({self.first})")
        return self


class FileHints(Section):
    """What a file does not say about itself. With `match`, the hints overrule the file."""

    match: str | None = None
    column: Names = ()
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "Ws"] | None = None
    kind: Literal["power", "energy", "counter"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    timezone: TimeZone | None = None
    inverter: str | None = None

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.kind is None or self.unit is None:
            return self
        needs_energy_unit = self.kind != "power"
        is_energy_unit = not self.unit.endswith("W")
        if is_energy_unit != needs_energy_unit:
            raise ValueError(f"{self.unit} is not a unit of {self.kind}")
        return self

    def applies_to(self, path: str) -> bool:
        """Whether `match` fits `path`, in any case. Hints without a `match` fit every path.

        `path` starts at the site's inbox, and `match` may start at any folder in it.
        """
        pattern = self.match or "*"
        return fnmatchcase(f"/{path.lower()}", f"*/{pattern.lower()}")


_NO_HINTS = FileHints.model_construct()


class Site(Section):
    """One installation: where it is, its arrays, and where its data comes from."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    timezone: TimeZone
    altitude_m: Annotated[float, Field(ge=-500, le=9000)] | None = None
    inverter_kw: Positive | None = None
    # Left out, it is false too, but then a check looks for signs of curtailment.
    curtailed: bool | None = None
    weather: Annotated[str, AfterValidator(_check_weather)] = DEFAULT_WEATHER
    # These cover the world, and are from three weather centres. The best match is often one.
    weather_models: WeatherModels = ("ecmwf_ifs025", "icon_seamless", "gfs_seamless")
    model: ModelName | None = None
    forecast_solar: bool = False
    solcast_ids: Names = ()
    home_assistant_url: ServerUrl | None = None
    home_assistant_statistics: Names = ()
    home_assistant_forecasts: bool = True
    # It is always the pairs, also where the settings name a file.
    horizon: Annotated[Horizon, BeforeValidator(as_horizon)] = ()
    exclude: tuple[Annotated[Span, BeforeValidator(_as_span)], ...] = ()
    arrays: Annotated[tuple[Array, ...], Field(min_length=1)]
    files: tuple[FileHints, ...] = ()

    @model_validator(mode="after")
    def _check_home_assistant(self) -> Self:
        if self.home_assistant_statistics and not self.home_assistant_url:
            raise ValueError("home_assistant_statistics needs a home_assistant_url")
        return self

    @model_validator(mode="after")
    def _check_forecast_solar(self) -> Self:
        if self.forecast_solar and any(None in (x.tilt, x.azimuth) for x in self.arrays):
            raise ValueError(
                "forecast_solar needs the tilt and the azimuth of each array; state them, or "
                "turn it off"
            )
        return self

    def hints_for(self, path: str) -> FileHints:
        """The last block whose `match` fits, else the last without one, else no hints."""
        if not self.files:
            return _NO_HINTS
        fitting = [hints for hints in self.files if hints.applies_to(path)]
        matched = [hints for hints in fitting if hints.match]
        if matched:
            return matched[-1]
        if fitting:
            return fitting[-1]
        return _NO_HINTS

    @property
    def position(self) -> str:
        """Its "latitude,longitude" to two decimals, which is about a kilometre."""
        return f"{self.latitude:z.2f},{self.longitude:z.2f}"

    @property
    def place(self) -> str:
        """The key of its fetched weather, which its neighbours share; empty if none is fetched.

        That is its position, and then its weather service unless that is the default.
        """
        if self.weather == "files":
            return ""
        if self.weather == DEFAULT_WEATHER:
            return self.position
        return f"{self.position} {self.weather}"

    def today(self) -> date:
        """The present date in the site's time zone."""
        return datetime.now(zoneinfo.ZoneInfo(self.timezone)).date()

    def arrays_on(self, day: date) -> tuple[Array, ...]:
        """The arrays that are in service on that day."""
        return tuple(array for array in self.arrays if array.first_day <= day <= array.last_day)

    @property
    def first_arrays(self) -> tuple[Array, ...]:
        """Those that are in service before all others."""
        return self.arrays_on(min(array.first_day for array in self.arrays))

    def as_first_built(self) -> "Site":
        """The site as if it had its first arrays, and only those, on all days."""
        undated = {"since": None, "until": None}
        arrays = tuple(array.model_copy(update=undated) for array in self.first_arrays)
        return self.model_copy(update={"arrays": arrays})

    @property
    def kwp(self) -> float:
        """The most rated power that is in service at one time."""
        return max(sum(array.kwp for array in arrays) for arrays in self._array_sets)

    @property
    def max_power_kw(self) -> float:
        """The most power in service at one time, as far as the inverters let it through."""
        total_kw = max(sum(array.max_power_kw for array in arrays) for arrays in self._array_sets)
        return min(total_kw, self.inverter_kw or total_kw)

    @property
    def _array_sets(self) -> list[tuple[Array, ...]]:
        """The arrays in service on each day on which the site grows."""
        return [self.arrays_on(day) for day in {array.first_day for array in self.arrays}]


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
KNOWN_COLUMNS = {"site", "name", *SITE_COLUMNS, *ARRAY_COLUMNS}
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


def read_sites(path: Path, horizon_files: HorizonFiles) -> dict[str, Site]:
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
        site["arrays"].append(validate(Array, array, partial(_location, path, name, line)))
    return {
        name: validate(Site, site, partial(_location, path, name, first_lines[name]), horizon_files)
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
                _refuse_misnamed_angles(rows[reader.line_num], header)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(
            f"{path}: needs rows of site, latitude, longitude, timezone and kwp, under those names"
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


def _refuse_misnamed_angles(row: Row, header: list[str]) -> None:
    """An angle without a column is learned, so one under another name must not be passed over."""
    missing = [key for key in ANGLE_KEYS if key not in header]
    if not missing:
        return
    for column, cell in row.items():
        if column not in KNOWN_COLUMNS and (suggestion(column, missing) or _may_be_angle(cell)):
            raise csv.Error(
                f"is {column!r} the {' or the '.join(missing)}? Then give the column that name. "
                f"If not, add {' and '.join(missing)} to the header, and leave the cells empty."
            )


def _may_be_angle(cell: str) -> bool:
    try:
        return abs(float(str(_bearing(cell.strip(" °").replace(",", "."))))) <= 360
    except ValueError:
        return False


def _is_note(cells: list[str]) -> bool:
    """Whether the line is a remark, or a row of units or totals."""
    filled_cells = [cell for cell in cells if cell]
    has_digits = any(character.isdigit() for character in "".join(cells))
    if len(filled_cells) <= 1 or not has_digits:
        return True
    first_cell = cells[0]
    return first_cell.startswith("#") or first_cell.lower() in ("total", "sum")


def _location(path: Path, site: str, line: int, key: str) -> str:
    return f"{path}: site {site!r}, line {line}: {key}"

"""A `[sites.<name>]` section."""

import zoneinfo
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fusion_pipeline.config.method import ModelName
from fusion_pipeline.config.section import Day, Positive, Section, suggestion

time_zones = cache(zoneinfo.available_timezones)
COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"


def _check_time_zone(name: str) -> str:
    if name not in time_zones():
        hint = suggestion(name, time_zones()) or "; use a name such as 'Europe/Brussels'"
        raise ValueError(f"unknown time zone {name!r}{hint}")
    return name


def _bearing(value: object) -> object:
    if not isinstance(value, str) or not any(map(str.isalpha, value)):
        return value
    point = "".join(filter(str.isalpha, value.upper()))
    for word in ("NORTH", "EAST", "SOUTH", "WEST"):
        point = point.replace(word, word[0])
    if point not in COMPASS.split() or any(map(str.isdigit, value)):
        raise ValueError(f"{value!r} is neither a bearing in degrees nor a direction such as SW")
    return 22.5 * COMPASS.split().index(point)


def _as_span(value: object) -> object:
    return value if isinstance(value, dict) else {"first": value, "last": value}


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


TimeZone = Annotated[str, AfterValidator(_check_time_zone)]
Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_as_list)]


class Array(Section):
    kwp: Positive
    tilt: Annotated[float, Field(ge=0, le=90)]
    azimuth: Annotated[float, Field(ge=0, le=360), BeforeValidator(_bearing)]
    inverter_kw: Positive | None = None


class Span(Section):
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
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    kind: Literal["power", "energy", "counter"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    timezone: TimeZone | None = None
    inverter: str | None = None

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.kind and self.unit and (self.kind == "power") == self.unit.endswith("h"):
            raise ValueError(f"{self.unit} is not a unit of {self.kind}")
        return self

    def applies_to(self, path: str) -> bool:
        """`path` starts at the site's inbox, and `match` at any folder in it."""
        return fnmatchcase(f"/{path.lower()}", f"*/{(self.match or '*').lower()}")


_NO_HINTS = FileHints.model_construct()


class Site(Section):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    timezone: TimeZone
    altitude_m: Annotated[float, Field(ge=-500, le=9000)] | None = None
    inverter_kw: Positive | None = None
    weather: Literal["open-meteo", "files"] = "open-meteo"
    model: ModelName | None = None
    forecast_solar: bool = False
    solcast_ids: Names = ()
    exclude: tuple[Annotated[Span, BeforeValidator(_as_span)], ...] = ()
    arrays: Annotated[tuple[Array, ...], Field(min_length=1)]
    files: tuple[FileHints, ...] = ()

    def hints_for(self, path: str) -> FileHints:
        """The last block whose `match` fits, else the last without one."""
        if not self.files:
            return _NO_HINTS
        fitting = [hints for hints in self.files if hints.applies_to(path)]
        return max(reversed(fitting), key=lambda hints: bool(hints.match), default=_NO_HINTS)

    @property
    def place(self) -> str:
        """Sites within about a kilometre share their fetched weather. Empty if none is fetched."""
        return f"{self.latitude:z.2f},{self.longitude:z.2f}" if self.weather != "files" else ""

    def today(self) -> date:
        return datetime.now(zoneinfo.ZoneInfo(self.timezone)).date()

    @property
    def kwp(self) -> float:
        return sum(array.kwp for array in self.arrays)

    @property
    def max_power_kw(self) -> float:
        """The arrays' rated power, as far as the inverters let it through."""
        total_kw = sum(min(array.kwp, array.inverter_kw or array.kwp) for array in self.arrays)
        return min(total_kw, self.inverter_kw or total_kw)

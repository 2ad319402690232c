"""A home and its fusion.toml."""

import difflib
import re
import tomllib
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from fusion_pipeline.errors import InputError
from fusion_pipeline.text import decode, read_bytes

_time_zones = cache(zoneinfo.available_timezones)


def _suggestion(word: str, choices: set[str]) -> str:
    matches = difflib.get_close_matches(word, choices, n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""


def _check_time_zone(name: str) -> str:
    if name not in _time_zones():
        hint = _suggestion(name, _time_zones()) or "; use a name such as 'Europe/Brussels'"
        raise ValueError(f"unknown time zone {name!r}{hint}")
    return name


def _check_site_name(name: str) -> str:
    if not name.strip() or name.startswith(".") or re.search(r"[/\\\x00-\x1f]", name):
        raise ValueError("a site's name is also its folder's: no slashes, and no dot in front")
    return name


def _refuse_number(value: object) -> object:
    # pydantic would take a number for seconds, since 1970 or since midnight.
    if isinstance(value, int | float):
        raise ValueError(f"write a date as 2025-01-31 and a time as '21:00', not {value!r}")
    return value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
DayCount = Annotated[int, Field(ge=1, le=3650)]
WindowSize = Annotated[int, Field(ge=3, le=3650)]
Day = Annotated[
    date, Field(ge=date(1970, 1, 1), le=date(2199, 12, 31)), BeforeValidator(_refuse_number)
]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: object) -> object:
        known = set(cls.model_fields)
        for key in values if isinstance(values, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}{_suggestion(key, known)}")
        return values


class FusionSettings(_Section):
    """The parameters of the Fusion method. The defaults are the published ones."""

    preset: Literal["paper"] | None = None
    train_window_size: WindowSize = 90
    calibration_window_size: WindowSize = 14
    alpha: Annotated[float, Field(ge=0, lt=0.5)] = 0.05
    p_max: Positive | None = None
    min_train_samples: DayCount = 30
    fallback_weights: tuple[NonNegative, NonNegative] = (0.7, 0.3)
    retrain_frequency: DayCount = 30
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95

    regressor: Literal["huber", "ransac"] = "huber"
    non_negative: bool = False
    sum_to_one_penalty: NonNegative = 0.0
    train_window_candidates: tuple[WindowSize, ...] = ()
    calibration_window_candidates: tuple[WindowSize, ...] = ()
    extra_features: tuple[str, ...] = ()

    @property
    def train_windows(self) -> list[int]:
        return sorted(set(self.train_window_candidates)) or [self.train_window_size]

    @property
    def calibration_windows(self) -> list[int]:
        return sorted(set(self.calibration_window_candidates)) or [self.calibration_window_size]


class Array(_Section):
    kwp: Positive
    tilt: Annotated[float, Field(ge=0, le=90)]
    azimuth: Annotated[float, Field(ge=0, le=360)]
    inverter_kw: Positive | None = None


class Site(_Section):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    timezone: Annotated[str, AfterValidator(_check_time_zone)]
    altitude_m: Annotated[float, Field(ge=-500, le=9000)] | None = None
    inverter_kw: Positive | None = None
    weather: Literal["files"] = "files"
    arrays: Annotated[tuple[Array, ...], Field(min_length=1)]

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


class Config(_Section):
    start: Day
    end: Day | None = None
    daily_run_at: Annotated[time, BeforeValidator(_refuse_number)] = time(21, 0)
    sites: Annotated[
        dict[Annotated[str, AfterValidator(_check_site_name)], Site], Field(min_length=1)
    ]
    fusion: FusionSettings = Field(default_factory=FusionSettings)

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if self.start > self.last_day():
            raise ValueError(f"start ({self.start}) is later than tomorrow")
        if self.daily_run_at.tzinfo:
            raise ValueError("daily_run_at is a local time, and takes no offset")
        return self

    @property
    def timezone(self) -> str:
        """The zone of the easternmost site: its tomorrow is no earlier than any other's."""

        def offset(name: str) -> timedelta:
            noon = datetime.combine(self.start, time(12), zoneinfo.ZoneInfo(name))
            return noon.utcoffset() or timedelta()

        return max(sorted({site.timezone for site in self.sites.values()}), key=offset)

    def today(self, now: datetime | None = None) -> date:
        return (now or datetime.now(UTC)).astimezone(zoneinfo.ZoneInfo(self.timezone)).date()

    def last_day(self, now: datetime | None = None) -> date:
        """The last day to forecast: tomorrow, unless the history is closed before that."""
        return min(self.today(now) + timedelta(1), self.end or date.max)


Section = TypeVar("Section", bound=_Section)


def validate(
    section: type[Section], values: Mapping[str, Any], place: Callable[[str], str] = str
) -> Section:
    """Raises one InputError for the first fault; `place` turns a key path into its location."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
        cause = "should be a list: put its header in double brackets, [[like.this]]"
    else:
        given = fault["input"] if isinstance(fault["input"], date) else repr(fault["input"])
        cause = f"{fault['msg'].removeprefix('Input ')} (got {given})"
    key_path = "".join(parts).removeprefix(".").removesuffix(".[key]")
    raise InputError(f"{place(key_path)}: {cause}")


@dataclass(frozen=True)
class Home:
    """The folder that holds one installation's settings, inbox and results."""

    path: Path
    config: Config

    @classmethod
    def load(cls, path: Path) -> Self:
        file = path / "fusion.toml"
        if not file.is_file():
            raise InputError(
                f"{file}: not found. Name your home with --home or FUSION_HOME, "
                "or make one with `fusion demo`."
            )
        try:
            values = tomllib.loads(decode(read_bytes(file), str(file)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{file}: not valid TOML: {error}") from None
        config = validate(Config, values, lambda key: f"{file}: {key}" if key else f"{file}")
        return cls(path.resolve(), config)

    @property
    def database_path(self) -> Path:
        return self.path / "fusion.duckdb"

    def inbox(self, site: str, folder: str) -> Path:
        return self.path / "inbox" / site / folder

"""The whole of fusion.toml, and the folder that it lies in."""

import re
import tomllib
import zoneinfo
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, HttpUrl, model_validator

from fusion_pipeline.config.method import FusionSettings
from fusion_pipeline.config.section import Day, Section, refuse_number, validate
from fusion_pipeline.config.site import Site
from fusion_pipeline.config.table import read_sites
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import decode, read_bytes

MAX_HORIZON_DAYS = 7
MAX_SETTINGS_BYTES = 20_000_000
# What word processors and habit put into a TOML file.
SLIPS = {
    r"[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes, "like these"',
    r"= *-?\d+,\d+": "write decimals with a point",
    r"= *\d+[./]\d+[./]\d+": "write a date as 2025-01-31",
}


def _check_site_name(name: str) -> str:
    if not name.strip() or name.startswith(".") or re.search(r"[/\\\x00-\x1f]", name):
        raise ValueError("a site's name is also its folder's: no slashes, and no dot in front")
    return name


class Services(Section):
    """Base URLs, for a mirror or a server of one's own."""

    open_meteo_url: HttpUrl | None = None
    open_meteo_history_url: HttpUrl | None = None
    forecast_solar_url: HttpUrl | None = None
    solcast_url: HttpUrl | None = None


class Config(Section):
    start: Day
    end: Day | None = None
    horizon_days: Annotated[int, Field(ge=1, le=MAX_HORIZON_DAYS)] = 1
    daily_run_at: Annotated[time, BeforeValidator(refuse_number)] = time(21, 0)
    sites_file: str | None = None
    processes: Annotated[int, Field(ge=1, le=1024)] | None = None
    scheduler: str | None = None
    sites: Annotated[
        dict[Annotated[str, AfterValidator(_check_site_name)], Site], Field(min_length=1)
    ]
    fusion: FusionSettings = Field(default_factory=FusionSettings)
    services: Services = Field(default_factory=Services)

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if self.start > self.today() + timedelta(1):
            raise ValueError(f"start ({self.start}) is later than tomorrow")
        if self.daily_run_at.tzinfo:
            raise ValueError("daily_run_at is a local time, and takes no offset")
        return self

    @cached_property
    def timezone(self) -> str:
        """The zone of the easternmost site: its tomorrow is no earlier than any other's."""

        def offset(name: str) -> timedelta:
            noon = datetime.combine(self.start, time(12), zoneinfo.ZoneInfo(name))
            return noon.utcoffset() or timedelta()

        return max(sorted({site.timezone for site in self.sites.values()}), key=offset)

    def with_model(self, name: str) -> Self:
        """For all sites, whatever they say themselves."""
        model = {"model": validate(FusionSettings, {"model": name}, lambda key: "--model").model}
        sites = {key: site.model_copy(update=model) for key, site in self.sites.items()}
        return self.model_copy(update={"sites": sites})

    def models(self) -> set[str]:
        return {site.model or self.fusion.model for site in self.sites.values()}

    def only(self, names: Iterable[str]) -> Self:
        return self.model_copy(update={"sites": {name: self.sites[name] for name in names}})

    def today(self, now: datetime | None = None) -> date:
        return (now or datetime.now(UTC)).astimezone(zoneinfo.ZoneInfo(self.timezone)).date()

    def last_day(self, now: datetime | None = None) -> date:
        """The last day to forecast: the horizon, unless the history is closed before that."""
        return min(self.today(now) + timedelta(self.horizon_days), self.end or date.max)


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
                "or make one with `fusion init`."
            )
        text = decode(read_bytes(file, MAX_SETTINGS_BYTES), str(file))
        text = re.sub(r"(?m)^[^\"'\n]*", lambda x: x[0].replace("\u00a0", " "), text)
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            line = re.search(r"line (\d+)", str(error))
            culprit = text.split("\n")[int(line[1]) - 1] if line else ""
            advice = "".join(f"; {x}" for slip, x in SLIPS.items() if re.search(slip, culprit))
            raise InputError(f"{file}: not valid TOML: {error}{advice}") from None
        if isinstance(table := values.get("sites_file"), str):
            listed, own = read_sites(path / table), values.setdefault("sites", {})
            if twice := listed.keys() & own:
                raise InputError(f"{file}: site {min(twice)} is also in {table}")
            values["sites"] = own | listed if isinstance(own, dict) else own
        config = validate(Config, values, lambda key: f"{file}: {key}" if key else f"{file}")
        return cls(path.resolve(), config)

    @property
    def database_path(self) -> Path:
        return self.path / "fusion.duckdb"

    @property
    def exports(self) -> Path:
        return self.path / "exports"

    @property
    def report_path(self) -> Path:
        return self.exports / "report.html"

    @property
    def inputs(self) -> list[Path]:
        """What no output may be written over."""
        return [self.path / "inbox", self.path / "fusion.toml", self.database_path] + [
            self.path / x for x in filter(None, [self.config.sites_file])
        ]

    def inbox(self, site: str, folder: str) -> Path:
        return self.path / "inbox" / site / folder

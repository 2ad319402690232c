"""A home and its fusion.toml: reading that file, and adding to it without changing a line."""

import json
import re
import tomllib
import zoneinfo
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fusion_pipeline.config.horizon import HorizonFiles
from fusion_pipeline.config.method import FusionSettings
from fusion_pipeline.config.section import Day, Section, refuse_number, validate
from fusion_pipeline.config.services import ServiceUrls
from fusion_pipeline.config.site import FileHints, Site, read_sites
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import decode, read_bytes

MAX_HORIZON_DAYS = 7
MAX_SETTINGS_BYTES = 20_000_000
# Word processors and habit put these typos into a TOML file. Each pattern comes with its advice.
TYPOS = {
    r"[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes, "like these"',
    r"= *-?\d+,\d+": "write decimals with a point",
    r"= *\d+[./]\d+[./]\d+": "write a date as 2025-01-31",
}


def _check_site_name(name: str) -> str:
    has_slash_or_control = re.search(r"[/\\\x00-\x1f]", name) is not None
    if not name.strip() or name.startswith(".") or has_slash_or_control:
        raise ValueError("a site's name is also its folder's: no slashes, and no dot in front")
    return name


SiteName = Annotated[str, AfterValidator(_check_site_name)]


class Config(Section):
    """The settings of a home. docs/reference/configuration.md describes each key."""

    start: Day
    end: Day | None = None
    horizon_days: Annotated[int, Field(ge=1, le=MAX_HORIZON_DAYS)] = 1
    daily_run_at: Annotated[time, BeforeValidator(refuse_number)] = time(21, 0)
    step_minutes: Literal[15, 30, 60] = 60
    sites_file: str | None = None
    processes: Annotated[int, Field(ge=1, le=1024)] | None = None
    scheduler: str | None = None
    sites: Annotated[dict[SiteName, Site], Field(min_length=1)]
    fusion: FusionSettings = Field(default_factory=FusionSettings)
    services: ServiceUrls = Field(default_factory=ServiceUrls)

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if self.start > self.today() + timedelta(days=1):
            raise ValueError(
                f"start ({self.start}) is later than tomorrow, by this computer's clock"
            )
        if self.daily_run_at.tzinfo:
            raise ValueError("daily_run_at is a local time, and takes no offset")
        return self

    @cached_property
    def timezones(self) -> tuple[str, ...]:
        """The zones of all sites. A copy made by `only` keeps them, and so has the same days."""
        return tuple(sorted({site.timezone for site in self.sites.values()}))

    @cached_property
    def all_site_names(self) -> tuple[str, ...]:
        """Those in the settings. A copy made by `only` keeps them."""
        return tuple(self.sites)

    @cached_property
    def timezone(self) -> str:
        """The home's one zone, for whatever can have only one: the easternmost at `start`.

        Summer time may put another site's clock ahead of it. `clock` allows for that.
        """

        def utc_offset(zone: str) -> timedelta:
            noon = datetime.combine(self.start, time(12), zoneinfo.ZoneInfo(zone))
            return noon.utcoffset() or timedelta()

        return max(self.timezones, key=utc_offset)

    def with_model(self, name: str) -> Self:
        """A copy in which all sites use this model, whatever they say themselves."""
        model = validate(FusionSettings, {"model": name}, lambda key: "--model").model
        sites = {
            site_name: site.model_copy(update={"model": model})
            for site_name, site in self.sites.items()
        }
        return self.model_copy(update={"sites": sites})

    def models(self) -> set[str]:
        """The names of the models that the sites use."""
        return {self.fusion.model_of(site) for site in self.sites.values()}

    def only(self, names: Iterable[str]) -> Self:
        """A copy that has just these sites."""
        sites = {name: self.sites[name] for name in names}
        return self.model_copy(update={"sites": sites, "all_site_names": self.all_site_names})

    def clock(self, now: datetime | None = None) -> datetime:
        """What the clock that is furthest ahead shows, at the moment `now` or else at present."""
        moment = now or datetime.now(UTC)
        local_times = (moment.astimezone(zoneinfo.ZoneInfo(zone)) for zone in self.timezones)
        return max(local_time.replace(tzinfo=None) for local_time in local_times)

    def today(self, now: datetime | None = None) -> date:
        """The date by that clock, so that no site's today is later."""
        return self.clock(now).date()

    def last_day(self, now: datetime | None = None) -> date:
        """The last day to forecast: the horizon, unless the history is closed before that."""
        horizon = self.today(now) + timedelta(days=self.horizon_days)
        return horizon if self.end is None else min(horizon, self.end)


@dataclass(frozen=True)
class Home:
    """The folder that holds one installation's settings, inbox and results.

    `horizon_files` are those that the settings name, as they name them.
    """

    path: Path
    config: Config
    horizon_files: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: Path) -> Self:
        """The home in this folder. Raises InputError for the first fault in its settings."""
        file = path / "fusion.toml"
        if not file.is_file():
            raise InputError(
                f"{file}: not found. Name your home with --home or FUSION_HOME, "
                "or make one with `fusion init`."
            )
        values = parse_settings(read_bytes(file, MAX_SETTINGS_BYTES), file)
        sites_file = values.get("sites_file")
        horizon_files = HorizonFiles(path)
        if isinstance(sites_file, str):
            own_sites = values.get("sites", {})
            values["sites"] = _with_listed_sites(own_sites, file, sites_file, horizon_files)
        config = validate(
            Config, values, lambda key: f"{file}: {key}" if key else f"{file}", horizon_files
        )
        return cls(path.resolve(), config, tuple(sorted(horizon_files.names)))

    @property
    def settings_paths(self) -> list[Path]:
        """fusion.toml, and the files that it or the table of sites names."""
        names = ["fusion.toml", self.config.sites_file, *self.horizon_files]
        return [self.path / name for name in names if name]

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
    def site_list_path(self) -> Path:
        return self.exports / "sites.json"

    @property
    def problem_table_path(self) -> Path:
        return self.exports / "problems.csv"

    @property
    def problems_path(self) -> Path:
        return self.path / "problems.json"

    @property
    def inputs(self) -> list[Path]:
        """The files and folders that no output may be written over."""
        return [self.path / "inbox", self.database_path, *self.settings_paths]

    def inbox(self, site: str, folder: str) -> Path:
        """Where a site's files of one kind go, such as "production" or "weather"."""
        return self.path / "inbox" / site / folder


def parse_settings(content: bytes, file: Path) -> dict[str, Any]:
    """The values in the content of a fusion.toml, before they are checked."""
    text = decode(content, str(file))
    text = _with_plain_spaces(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: not valid TOML: {error}{_advice(error, text)}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: has a number too long, or lists too deep, to be read") from None


def _with_plain_spaces(text: str) -> str:
    """TOML refuses no-break spaces, so each line loses them up to its first quote."""
    before_first_quote = r"(?m)^[^\"'\n]*"
    return re.sub(before_first_quote, lambda match: match[0].replace("\u00a0", " "), text)


def _advice(error: tomllib.TOMLDecodeError, text: str) -> str:
    """What to append to the error for the TYPOS in the line that it names. It may be empty."""
    line_number = re.search(r"line (\d+)", str(error))
    if line_number is None:
        return ""
    line = text.split("\n")[int(line_number[1]) - 1]
    return "".join(f"; {advice}" for typo, advice in TYPOS.items() if re.search(typo, line))


def _with_listed_sites(
    own_sites: Any, file: Path, sites_file: str, horizon_files: HorizonFiles
) -> Any:
    """The `sites` of the settings `file`, and then those of the table that it names."""
    listed_sites = read_sites(file.parent / sites_file, horizon_files)
    in_both = listed_sites.keys() & own_sites
    if in_both:
        raise InputError(f"{file}: site {min(in_both)} is also in {sites_file}")
    if not isinstance(own_sites, dict):
        # Validation names this fault.
        return own_sites
    return own_sites | listed_sites


def toml_value(value: str | tuple[str, ...]) -> str:
    """A text or a list of texts. A list of one is written as that one."""
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    # TOML's strings and lists are JSON's, except that DEL must be escaped too.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    """The name, in quotes if it needs them."""
    return name if name.isascii() and name.isidentifier() else toml_value(name)


def hint_lines(hints: FileHints) -> list[str]:
    """A line such as `unit = "W"` for each hint that is set."""
    settings = hints.model_dump(exclude_defaults=True)
    return [f"{key} = {toml_value(value)}" for key, value in settings.items()]


def hints_block(site_name: str, hints: FileHints) -> str:
    """The block that gives a site these hints."""
    return "\n".join([f"[[sites.{toml_key(site_name)}.files]]", *hint_lines(hints)])


def append_hints(file: Path, site_name: str, hints: FileHints) -> None:
    """Adds a block at the end of fusion.toml, where it goes before all earlier ones that match.

    Raises InputError, and leaves the file as it is, if a block there would not be valid.
    """
    content = read_bytes(file, MAX_SETTINGS_BYTES)
    if site_name not in parse_settings(content, file).get("sites", {}):
        raise InputError(f"{file}: a site from `sites_file` must move here to have hints")
    newline = "\r\n" if b"\r\n" in content else "\n"
    blank_line = "\n" if content.endswith(b"\n") else "\n\n"
    addition = f"{blank_line}{hints_block(site_name, hints)}\n".replace("\n", newline).encode()
    try:
        (content + addition).decode()
        parse_settings(content + addition, file)
    except ValueError:
        cause = "it is not UTF-8, or the site or its `files` are written in one line"
        raise InputError(f"{file}: no block can be added, as {cause}") from None
    try:
        with file.open("ab") as settings:
            settings.write(addition)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None

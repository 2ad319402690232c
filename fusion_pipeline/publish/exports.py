"""Writes each site's live forecast to `exports/<site>/`, and the list of sites to `sites.json`.

To add an export, write one function of a `SiteForecast`, and enter it in EXPORTS under its file's
name. For a .csv file it returns rows, and for a .json file whatever JSON can hold. The job then
writes the file, and `fusion serve` serves it.

The data are arrays and plain records, since a frame for each of a fleet's files would be slow.
"""

import hashlib
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Home
from fusion_pipeline.evaluation.portrait import Portrait, roof_portraits
from fusion_pipeline.pipeline.engine.planning import fingerprints_by_site
from fusion_pipeline.pipeline.live import catch_up_live
from fusion_pipeline.publish.problems import (
    as_exported,
    current_problems,
    problems_by_site,
    write_problem_table,
)
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import current_live_days, read_sites
from fusion_pipeline.store.schema import LIVE_QUARTERS
from fusion_pipeline.util import progress
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import QUARTERS_PER_HOUR, Days
from fusion_pipeline.util.errors import cause_of
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.quantiles import NAMED_LEVELS
from fusion_pipeline.util.text import as_csv, as_json, write_atomically

QUARTER_MINUTES = 15
ENERGY_COLUMNS = ("forecast_kwh", *NAMED_LEVELS)
EXPORTED_DECIMALS = 6
ID_DIGITS = 16
DAY_COLUMNS = [
    "site",
    "date",
    "lead_days",
    "forecast_kwh",
    "lower_kwh",
    "upper_kwh",
    *NAMED_LEVELS,
    "flags",
]
# What the JSON files call these columns of today's row.
TODAY_KEYS = {
    "produced_today_kwh": "produced_kwh",
    "remaining_today_kwh": "remaining_kwh",
    "remaining_today_p10_kwh": "remaining_p10_kwh",
    "remaining_today_p90_kwh": "remaining_p90_kwh",
}
# Solcast's names for the forecast and its quantiles.
SOLCAST_COLUMNS = {
    "pv_estimate": "forecast_kwh",
    "pv_estimate10": "p10_kwh",
    "pv_estimate90": "p90_kwh",
}
# A forecast is stale when its next refresh is so late. That lets two hourly runs fail.
STALE_AFTER_US = 3 * HOUR_US
# Enough for a week of quarter hours in each of many time zones.
_CACHED_STAMPS = 2**15
_EPOCH = datetime.fromtimestamp(0, UTC)

# A row has None for NaN.
Row = dict[str, Any]
Rows = list[Row]


@dataclass(frozen=True)
class Quarters:
    """The quarter hours of whole days. `energy_kwh` has an array for each of ENERGY_COLUMNS."""

    dates: np.ndarray
    starts_us: np.ndarray
    ends_us: np.ndarray
    energy_kwh: dict[str, np.ndarray]
    is_lit: np.ndarray

    def hours(self) -> Groups:
        """The quarters of each hour, counted from the start of its day."""
        return Groups(self.dates, Groups(self.dates).positions() // QUARTERS_PER_HOUR)

    def steps(self, minutes: int) -> Groups:
        """The quarters of each step of an even grid."""
        return Groups(np.arange(len(self.dates)) // (minutes // QUARTER_MINUTES))

    def edges(self, steps: Groups, timezone: str) -> list[str]:
        """As local text: when each step begins, and then when the last one ends."""
        edges_us = np.append(self.starts_us[steps.starts], self.ends_us[-1])
        return [_local_text(edge_us, timezone) for edge_us in edges_us.tolist()]

    def power_kw(self, column: str) -> np.ndarray:
        """Each quarter's mean power. While there is no band, a quantile is the forecast itself."""
        energy_kwh = self.energy_kwh[column]
        known_kwh = np.where(np.isnan(energy_kwh), self.energy_kwh["forecast_kwh"], energy_kwh)
        return QUARTERS_PER_HOUR * known_kwh


@dataclass(frozen=True)
class SiteForecast:
    """One site's live forecast, from which each of its exports is made.

    `days` and `quarters` may end with a fallback day after `last_date`, the end of the horizon.
    Only energy controllers get that day, so that they can look a day ahead just after midnight.
    `issue` is the site's entry in `sites.json`.
    """

    days: Rows
    quarters: Quarters
    issue: Row
    last_date: str
    step_minutes: int
    problems: list[Problem]
    portrait: Portrait

    @property
    def timezone(self) -> str:
        return self.issue["timezone"]

    @property
    def header(self) -> Row:
        """The `issue`, the problems, and what today has given and will still give."""
        today = self.days[0] if self.days[0]["lead_days"] == 0 else {}
        of_today = {key: today.get(column) for key, column in TODAY_KEYS.items()}
        return self.issue | {"problems": as_exported(self.problems)} | of_today

    @cached_property
    def daily_rows(self) -> Rows:
        """The DAY_COLUMNS of each day through `last_date`."""
        days = [day for day in self.days if day["date"] <= self.last_date]
        return [{key: day[key] for key in DAY_COLUMNS} for day in days]

    @cached_property
    def hourly_rows(self) -> Rows:
        """The hours of those days."""
        return _hours(self.daily_rows, self.quarters, self.timezone)


def _forecast_json(site: SiteForecast) -> Row:
    """Fusion's own format, which has all that the two CSV files have."""
    return site.header | {"days": site.daily_rows, "hours": site.hourly_rows}


def _emhass(site: SiteForecast) -> Row:
    """Each step's start and its mean power in W, which EMHASS holds until the next."""
    quarters = site.quarters
    steps = quarters.steps(site.step_minutes)
    starts = quarters.edges(steps, site.timezone)[:-1]

    def by_start_w(column: str) -> dict[str, float]:
        return dict(zip(starts, _watts(steps.mean(quarters.power_kw(column))), strict=True))

    return {
        "pv_power_forecast": by_start_w("forecast_kwh"),
        "pv_power_forecast_p10": by_start_w("p10_kwh"),
    }


def _evcc(site: SiteForecast) -> Rows:
    """Each step, with the power in W at its start."""
    steps = site.quarters.steps(site.step_minutes)
    edges = site.quarters.edges(steps, site.timezone)
    power_w = _power_at_starts_w(site.quarters, steps)
    return [
        {"start": start, "end": end, "value": value}
        for start, end, value in zip(edges[:-1], edges[1:], power_w, strict=True)
    ]


def _eos(site: SiteForecast) -> Row:
    """Each hour's mean power in W, which EOS takes as that hour's energy.

    EOS counts elapsed hours from the first stamp, so the grid stays even when the clocks change.
    """
    hours = site.quarters.steps(60)
    return {
        "start_datetime": site.quarters.edges(hours, site.timezone)[0],
        "interval": "1 hour",
        "pvforecast_ac_power": _watts(hours.mean(site.quarters.power_kw("forecast_kwh"))),
    }


def _home_assistant(site: SiteForecast) -> Row:
    """Each day's energy and quantiles, and the curve as the tools made for Solcast read it."""
    return site.header | {
        "energy_kwh": {day["date"]: day["forecast_kwh"] for day in site.days},
        "p10_kwh": {day["date"]: day["p10_kwh"] for day in site.days},
        "p90_kwh": {day["date"]: day["p90_kwh"] for day in site.days},
        "detailedHourly": _as_solcast(site.quarters, 60, site.timezone),
        "detailedForecast": _as_solcast(site.quarters, 30, site.timezone),
    }


def _roof(site: SiteForecast) -> Row:
    """The angles and the horizon, in the form that the settings take."""
    return site.portrait._asdict() | {"arrays": [plane._asdict() for plane in site.portrait.arrays]}


EXPORTS: dict[str, Callable[[SiteForecast], Any]] = {
    "daily.csv": lambda site: site.daily_rows,
    "hourly.csv": lambda site: site.hourly_rows,
    "forecast.json": _forecast_json,
    "emhass.json": _emhass,
    "evcc.json": _evcc,
    "eos.json": _eos,
    "home-assistant.json": _home_assistant,
    "roof.json": _roof,
}


class Exported(NamedTuple):
    """How many sites have a forecast, and why each that failed is not exported in full."""

    site_count: int
    failures: dict[str, str]


def write_exports(home: Home, database: Database, without: Collection[str] = ()) -> Exported:
    """Replaces each site's EXPORTS, `sites.json` and `problems.csv`.

    No reader ever sees half a file, and an export that fails stops no other.

    Args:
        home: The files go into its `exports/`.
        database: A live forecast in it that is out of date is first made anew.
        without: The sites that get no new one, since their day-ahead forecast is out of date.
    """
    config = home.config
    catch_up_live(config, database, without)
    days, quarter_rows = _read_live(config, database)
    days_by_site = _days_by_site(days)
    problems = problems_by_site(current_problems(home), config.sites)
    ids = _site_ids(config, database)
    portraits = roof_portraits(config, database)
    site_list = {
        name: {"issued_at": None, "stale_at": None, "timezone": site.timezone, "id": ids[name]}
        for name, site in config.sites.items()
    }
    failures = {}
    for name, quarters in progress.through("exports", list(_quarters_by_site(quarter_rows))):
        site_days = days_by_site[name]
        site_list[name] |= _issue(site_days[0], quarters, config.sites[name].timezone)
        site = SiteForecast(
            days=site_days,
            quarters=quarters,
            issue=site_list[name],
            last_date=str(config.last_day()),
            step_minutes=config.step_minutes,
            problems=problems[name],
            portrait=portraits[name],
        )
        if causes := _write_site(home.exports / name, site):
            failures[name] = f"exports failed: {causes[0]}"
    write_atomically(home.site_list_path, as_json(site_list))
    write_problem_table(home, problems)
    return Exported(len(days_by_site), failures)


def first_stale_at(config: Config, database: Database) -> datetime | None:
    """When the first of these sites' live forecasts turns stale; None if none is up to date."""
    days, quarter_rows = _read_live(config, database)
    days_by_site = _days_by_site(days)
    issues = [
        _issue(days_by_site[name][0], quarters, config.sites[name].timezone)
        for name, quarters in _quarters_by_site(quarter_rows)
    ]
    return min((datetime.fromisoformat(issue["stale_at"]) for issue in issues), default=None)


def _site_ids(config: Config, database: Database) -> dict[str, str | None]:
    """What tells each site from those of other homes, at any URL and after a restore.

    A database is known by its first issue. Before that, no site has an id.
    """
    first_us = database.first_issue_us()
    if first_us is None:
        return dict.fromkeys(config.sites)
    return {
        name: hashlib.sha256(f"{first_us}/{name}".encode()).hexdigest()[:ID_DIGITS]
        for name in config.sites
    }


def _write_site(folder: Path, site: SiteForecast) -> list[str]:
    """Returns the cause of each file that was not written."""
    causes = []
    for file_name, export in EXPORTS.items():
        try:
            content = export(site)
            is_table = file_name.endswith(".csv")
            text = as_csv(list(content[0]), content) if is_table else as_json(content)
            write_atomically(folder / file_name, text)
        # One file's fault, whatever it is, must not cost the controllers the others.
        except Exception as error:  # noqa: BLE001
            causes.append(cause_of(error))
    return causes


def _read_live(config: Config, database: Database) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The days and the quarters of the sites whose live forecast is up to date."""
    with database.reading() as session:
        days = current_live_days(session, fingerprints_by_site(config))
        sites = list(days["site"].unique())
        quarters = read_sites(session, LIVE_QUARTERS, sites, Days(config.start, date.max))
    return days, quarters


def _quarters_by_site(rows: pd.DataFrame) -> Iterator[tuple[str, Quarters]]:
    """Each site's name and quarters, from rows of `live_quarters` that are sorted by both."""
    dates = rows["date"].to_numpy()
    starts_us = micros(rows["period_start"])
    ends_us = micros(rows["period_end"])
    energy_kwh = {column: rows[column].to_numpy(float) for column in ENERGY_COLUMNS}
    is_lit = rows["clear_sky_kwh"].to_numpy() > 0
    for site, own in rows.groupby("site").indices.items():
        own_kwh = {column: values[own] for column, values in energy_kwh.items()}
        yield site, Quarters(dates[own], starts_us[own], ends_us[own], own_kwh, is_lit[own])


def _days_by_site(days: pd.DataFrame) -> dict[str, Rows]:
    dates = days["date"].dt.strftime("%Y-%m-%d")
    days = days.assign(date=dates, issued_us=micros(days["issued_at"]))
    rounded = days.round(dict.fromkeys(days.select_dtypes(float).columns, EXPORTED_DECIMALS))
    by_site: dict[str, Rows] = {}
    for row in rounded.astype(object).where(rounded.notna(), None).to_dict("records"):
        by_site.setdefault(row["site"], []).append(row)
    return by_site


def _issue(first_day: Row, quarters: Quarters, timezone: str) -> Row:
    """When the forecast was made, and when it turns stale.

    The next refresh is due as soon as the sun is up, and at midnight. A forecast whose days have
    all passed is stale too.
    """
    issued_us = first_day["issued_us"]
    end_us = quarters.ends_us[-1]
    is_later_day = quarters.dates > quarters.dates[0]
    is_due = (quarters.is_lit | is_later_day) & (quarters.ends_us > issued_us)
    due_us = quarters.starts_us[is_due].min(initial=end_us)
    stale_us = min(max(due_us, issued_us) + STALE_AFTER_US, end_us)
    return {
        "issued_at": _local_text(issued_us, timezone),
        "stale_at": _local_text(int(stale_us), timezone),
        "timezone": timezone,
    }


def _hours(days: Rows, quarters: Quarters, timezone: str) -> Rows:
    """The hours of these days."""
    hours = quarters.hours()
    edges = quarters.edges(hours, timezone)
    energy_kwh = {
        # Unlike `Groups.sum`, this one keeps NaN for a band that is not there.
        column: np.add.reduceat(values, hours.starts).round(EXPORTED_DECIMALS).tolist()
        for column, values in quarters.energy_kwh.items()
    }
    days_by_date = {day["date"]: day for day in days}
    rows = []
    for hour, date_text in enumerate(np.datetime_as_string(quarters.dates[hours.starts], "D")):
        if day := days_by_date.get(date_text):
            row = {
                "site": day["site"],
                "period_start": edges[hour],
                "period_end": edges[hour + 1],
                "lead_days": day["lead_days"],
            }
            for column, values in energy_kwh.items():
                row[column] = None if math.isnan(values[hour]) else values[hour]
            rows.append(row)
    return rows


def _as_solcast(quarters: Quarters, step_minutes: int, timezone: str) -> Rows:
    """Each step's mean power in kW, under Solcast's names."""
    steps = quarters.steps(step_minutes)
    columns: dict[str, list[Any]] = {"period_start": quarters.edges(steps, timezone)[:-1]}
    for name, column in SOLCAST_COLUMNS.items():
        columns[name] = steps.mean(quarters.power_kw(column)).round(EXPORTED_DECIMALS).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _power_at_starts_w(quarters: Quarters, steps: Groups) -> list[float]:
    """The mean of the two quarters that meet at each step's start.

    evcc draws a line between stamps, so a step's own mean would come half a step early.
    """
    after_kw = quarters.power_kw("forecast_kwh")
    before_kw = np.append(after_kw[0], after_kw[:-1])
    at_start_kw = (before_kw + after_kw) / 2
    return _watts(at_start_kw[steps.starts])


def _watts(power_kw: np.ndarray) -> list[float]:
    # A watt has three decimals fewer than a kilowatt.
    return (1000 * power_kw).round(EXPORTED_DECIMALS - 3).tolist()


@lru_cache(maxsize=_CACHED_STAMPS)
def _local_text(moment_us: int, timezone: str) -> str:
    """A moment in ISO 8601, to the second and with the zone's offset."""
    moment = _EPOCH + timedelta(microseconds=moment_us)
    return moment.astimezone(ZoneInfo(timezone)).isoformat(timespec="seconds")

"""Each site's live forecast as CSV and JSON, and the list of the sites."""

import csv
import io
import json
import math
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from fusion_pipeline import progress
from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.engine.fingerprint import fingerprints_by_site
from fusion_pipeline.hours import HOUR_US, micros
from fusion_pipeline.levels import NAMED_LEVELS
from fusion_pipeline.live import catch_up_live
from fusion_pipeline.publish import controllers
from fusion_pipeline.publish.quarters import (
    EXPORTED_DECIMALS,
    Quarters,
    local_text,
    quarters_by_site,
)
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.live import current_live_days
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import LIVE_QUARTERS
from fusion_pipeline.text import as_spreadsheet_text, write_atomically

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
# A forecast is stale when its next refresh is so late. That lets two hourly runs fail.
STALE_AFTER_US = 3 * HOUR_US

# Rows are plain records with None for NaN, since a frame for each of a fleet's files would be slow.
Row = dict[str, Any]
Rows = list[Row]


def write_exports(home: Home, database: Database) -> int:
    """Replace each site's files, each in one step. Returns the number of sites."""
    config = home.config
    catch_up_live(config, database)
    days, quarter_rows = _read_live(config, database)
    days_by_site = _days_by_site(days)
    site_list = {
        name: {"issued_at": None, "stale_at": None, "timezone": site.timezone}
        for name, site in config.sites.items()
    }
    for name, quarters in progress.through("exports", list(quarters_by_site(quarter_rows))):
        site_days = days_by_site[name]
        site_list[name] = _issue(site_days[0], quarters, config.sites[name].timezone)
        for file_name, text in _files(config, site_days, quarters, site_list[name]).items():
            write_atomically(home.exports / name / file_name, text)
    write_atomically(home.site_list_path, _json(site_list))
    return len(days_by_site)


def _read_live(config: Config, database: Database) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The days and the quarters of the sites whose live forecast is up to date."""
    with database.reading() as session:
        days = current_live_days(session, fingerprints_by_site(config))
        sites = list(days["site"].unique())
        quarters = read_sites(session, LIVE_QUARTERS, sites, Days(config.start, date.max))
    return days, quarters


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
        "issued_at": local_text(issued_us, timezone),
        "stale_at": local_text(int(stale_us), timezone),
        "timezone": timezone,
    }


def _files(config: Config, days: Rows, quarters: Quarters, issue: Row) -> dict[str, str]:
    """The text of each of a site's files, by its name. Only controllers get the spare day."""
    timezone = issue["timezone"]
    step_minutes = config.step_minutes
    last_date = str(config.last_day())
    own_days = [{key: day[key] for key in DAY_COLUMNS} for day in days if day["date"] <= last_date]
    own_hours = _hours(own_days, quarters, timezone)
    today = days[0] if days[0]["lead_days"] == 0 else {}
    head = issue | {key: today.get(column) for key, column in TODAY_KEYS.items()}
    for_home_assistant = {
        "energy_kwh": {day["date"]: day["forecast_kwh"] for day in days},
        "detailedHourly": controllers.solcast(quarters, 60, timezone),
        "detailedForecast": controllers.solcast(quarters, 30, timezone),
    }
    return {
        "daily.csv": _csv(own_days),
        "hourly.csv": _csv(own_hours),
        "forecast.json": _json(head | {"days": own_days, "hours": own_hours}),
        "emhass.json": _json(controllers.emhass(quarters, step_minutes, timezone)),
        "evcc.json": _json(controllers.evcc(quarters, step_minutes, timezone)),
        "eos.json": _json(controllers.eos(quarters, step_minutes, timezone)),
        "home-assistant.json": _json(head | for_home_assistant),
    }


def _hours(days: Rows, quarters: Quarters, timezone: str) -> Rows:
    """The hours of these days."""
    hours = quarters.hours()
    edges = quarters.edges(hours, timezone)
    energy_kwh = {
        # Unlike the runs' own sum, this one keeps NaN for a band that is not there.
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


def _csv(rows: Rows) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0].keys())
    for row in rows:
        writer.writerow(
            as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row.values()
        )
    return text.getvalue()


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False) + "\n"

"""Each site's coming days as CSV and JSON, and in the shapes that home energy tools take."""

import csv
import io
import json
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from fusion_pipeline.analysis.results import coming_days
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import HOURLY_FORECASTS
from fusion_pipeline.text import as_spreadsheet_text, write_atomically

QUANTILES = ["p10_kwh", "p50_kwh", "p90_kwh"]
DAY_COLUMNS = [
    "site",
    "date",
    "lead_days",
    "forecast_kwh",
    "lower_kwh",
    "upper_kwh",
    *QUANTILES,
    "flags",
]
HOUR_COLUMNS = ["site", "period_start", "period_end", "lead_days", "forecast_kwh", *QUANTILES]

Rows = list[dict[str, Any]]


def write_exports(home: Home, database: Database) -> int:
    """Returns the number of sites. Each file is replaced in one step."""
    days = coming_days(home.config, database)
    if days.empty:
        return 0
    span = Days(days["date"].min().date(), days["date"].max().date())
    with database.reading() as session:
        hours = read_sites(session, HOURLY_FORECASTS, list(home.config.sites), span)
    hours = hours.merge(days[["site", "date"]])
    days_by_site = _by_site(days.assign(date=days["date"].dt.strftime("%Y-%m-%d")), DAY_COLUMNS)
    for site, site_hours in _by_site(hours, HOUR_COLUMNS).items():
        zone = ZoneInfo(home.config.sites[site].timezone)
        for hour in site_hours:
            for end in ("period_start", "period_end"):
                hour[end] = hour[end].to_pydatetime().astimezone(zone).isoformat()
        for name, render in FORMATS.items():
            write_atomically(home.exports / site / name, render(days_by_site[site], site_hours))
    return len(days_by_site)


def _by_site(frame: pd.DataFrame, columns: list[str]) -> dict[str, Rows]:
    """Plain records, with None for NaN: a frame for each of a fleet's files would be slow."""
    frame = frame[columns].round(dict.fromkeys(frame.select_dtypes(float), 6))
    sites: dict[str, Rows] = {}
    for row in frame.astype(object).where(frame.notna(), None).to_dict("records"):
        sites.setdefault(row["site"], []).append(row)
    return sites


def _csv(rows: Rows) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(as_spreadsheet_text(x) if isinstance(x, str) else x for x in row.values())
    return text.getvalue()


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False) + "\n"


def _kw(hour: dict[str, Any], column: str = "forecast_kwh") -> float:
    """The mean power. While there is no band, a quantile is the forecast itself."""
    return hour["forecast_kwh"] if hour[column] is None else hour[column]


def _w(hour: dict[str, Any], column: str = "forecast_kwh") -> float:
    return round(1000 * _kw(hour, column), 3)


def _emhass(days: Rows, hours: Rows) -> str:
    columns = {"pv_power_forecast": "forecast_kwh", "pv_power_forecast_p10": "p10_kwh"}
    return _json(
        {key: {x["period_start"]: _w(x, name) for x in hours} for key, name in columns.items()}
    )


def _evcc(days: Rows, hours: Rows) -> str:
    return _json(
        [{"start": x["period_start"], "end": x["period_end"], "value": _w(x)} for x in hours]
    )


def _eos(days: Rows, hours: Rows) -> str:
    first, watts = hours[0]["period_start"], list(map(_w, hours))
    return _json({"start_datetime": first, "interval": "1 hour", "pvforecast_ac_power": watts})


def _home_assistant(days: Rows, hours: Rows) -> str:
    columns = {
        "pv_estimate": "forecast_kwh",
        "pv_estimate10": "p10_kwh",
        "pv_estimate90": "p90_kwh",
    }
    detailed = [
        {"period_start": x["period_start"]} | {key: _kw(x, name) for key, name in columns.items()}
        for x in hours
    ]
    return _json(
        {"energy_kwh": {x["date"]: x["forecast_kwh"] for x in days}, "detailedHourly": detailed}
    )


FORMATS: dict[str, Callable[[Rows, Rows], str]] = {
    "daily.csv": lambda days, hours: _csv(days),
    "hourly.csv": lambda days, hours: _csv(hours),
    "forecast.json": lambda days, hours: _json({"days": days, "hours": hours}),
    "emhass.json": _emhass,
    "evcc.json": _evcc,
    "eos.json": _eos,
    "home-assistant.json": _home_assistant,
}

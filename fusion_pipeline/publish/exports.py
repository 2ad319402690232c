"""Each site's coming days as CSV and JSON, and in the shapes that home energy tools take."""

import csv
import io
import json
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from fusion_pipeline.analysis.results import coming_days
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.levels import NAMED_LEVELS
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import HOURLY_FORECASTS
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
HOUR_COLUMNS = ["site", "period_start", "period_end", "lead_days", "forecast_kwh", *NAMED_LEVELS]
EXPORTED_DECIMALS = 6

# Rows are plain records with None for NaN, since a frame for each of a fleet's files would be slow.
Row = dict[str, Any]
Rows = list[Row]


def write_exports(home: Home, database: Database) -> int:
    """Replace each site's files, each in one step. Returns the number of sites."""
    days = coming_days(home.config, database)
    if days.empty:
        return 0
    hours = _hours_of(days, home, database)
    days = days.assign(date=days["date"].dt.strftime("%Y-%m-%d"))
    days_by_site = _rows_by_site(days[DAY_COLUMNS])
    for site, site_hours in _rows_by_site(hours[HOUR_COLUMNS]).items():
        _make_times_local_text(site_hours, ZoneInfo(home.config.sites[site].timezone))
        for name, text in _files(days_by_site[site], site_hours).items():
            write_atomically(home.exports / site / name, text)
    return len(days_by_site)


def _hours_of(days: pd.DataFrame, home: Home, database: Database) -> pd.DataFrame:
    """The hourly forecasts of just the sites and dates in `days`."""
    span = Days(days["date"].min().date(), days["date"].max().date())
    with database.reading() as session:
        hours = read_sites(session, HOURLY_FORECASTS, list(home.config.sites), span)
    return hours.merge(days[["site", "date"]])


def _rows_by_site(frame: pd.DataFrame) -> dict[str, Rows]:
    float_columns = frame.select_dtypes(float).columns
    rounded = frame.round(dict.fromkeys(float_columns, EXPORTED_DECIMALS))
    rows = rounded.astype(object).where(rounded.notna(), None).to_dict("records")
    by_site: dict[str, Rows] = {}
    for row in rows:
        by_site.setdefault(row["site"], []).append(row)
    return by_site


def _make_times_local_text(hours: Rows, zone: ZoneInfo) -> None:
    for hour in hours:
        for key in ("period_start", "period_end"):
            hour[key] = hour[key].to_pydatetime().astimezone(zone).isoformat()


def _files(days: Rows, hours: Rows) -> dict[str, str]:
    """The text of each of a site's files, by its name."""
    return {
        "daily.csv": _csv(days),
        "hourly.csv": _csv(hours),
        "forecast.json": _json({"days": days, "hours": hours}),
        "emhass.json": _json(_emhass(hours)),
        "evcc.json": _json(_evcc(hours)),
        "eos.json": _json(_eos(hours)),
        "home-assistant.json": _json(_home_assistant(days, hours)),
    }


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


def _power_kw(hour: Row, column: str = "forecast_kwh") -> float:
    """An hour's kWh are its mean kW. While there is no band, a quantile is the forecast itself."""
    return hour["forecast_kwh"] if hour[column] is None else hour[column]


def _power_w(hour: Row, column: str = "forecast_kwh") -> float:
    # A watt has three decimals fewer than a kilowatt.
    return round(1000 * _power_kw(hour, column), EXPORTED_DECIMALS - 3)


def _emhass(hours: Rows) -> dict[str, Any]:
    forecast_w = {hour["period_start"]: _power_w(hour) for hour in hours}
    p10_w = {hour["period_start"]: _power_w(hour, "p10_kwh") for hour in hours}
    return {"pv_power_forecast": forecast_w, "pv_power_forecast_p10": p10_w}


def _evcc(hours: Rows) -> Rows:
    return [
        {"start": hour["period_start"], "end": hour["period_end"], "value": _power_w(hour)}
        for hour in hours
    ]


def _eos(hours: Rows) -> dict[str, Any]:
    return {
        "start_datetime": hours[0]["period_start"],
        "interval": "1 hour",
        "pvforecast_ac_power": [_power_w(hour) for hour in hours],
    }


def _home_assistant(days: Rows, hours: Rows) -> dict[str, Any]:
    """`detailedHourly` has Solcast's shape, so that cards that are made for Solcast read it."""
    detailed_hourly = [
        {
            "period_start": hour["period_start"],
            "pv_estimate": _power_kw(hour),
            "pv_estimate10": _power_kw(hour, "p10_kwh"),
            "pv_estimate90": _power_kw(hour, "p90_kwh"),
        }
        for hour in hours
    ]
    energy_kwh = {day["date"]: day["forecast_kwh"] for day in days}
    return {"energy_kwh": energy_kwh, "detailedHourly": detailed_hourly}

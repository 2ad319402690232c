"""The top of a site's report: today and the coming days. Its template is `outlook.html`."""

from datetime import timedelta
from typing import Any

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.reasons import day_reason
from fusion_pipeline.evaluation.results import live_quarters, live_row_of_today
from fusion_pipeline.publish import charts
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import HOURLY_FORECASTS
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.text import decimals_for

# The days' reasons, today's figures and the chart of the weights say what these flags mean.
TOLD_FLAGS = ("snow", "not_producing", "roof_changed", "readings_missing", "fallback_weights")


def outlook(
    database: Database, site: Site, coming: pd.DataFrame, weather: pd.DataFrame
) -> dict[str, Any]:
    """What the template shows of one site's `coming_days`, given their `coming_weather`."""
    today = pd.Timestamp(site.today())
    quarters = live_quarters(database, coming)
    live_today = live_row_of_today(coming, quarters, site)
    days = coming.to_dict("records")
    if live_today:
        days[0] = live_today

    flags_by_day = [[x for x in day["flags"].split() if x not in TOLD_FLAGS] for day in days]
    shared_flags = [flag for flag in flags_by_day[0] if all(flag in x for x in flags_by_day)]
    for day, flags in zip(days, flags_by_day, strict=True):
        day["why"] = day_reason(day, weather[weather["date"] == day["date"]])
        day["own_flags"] = " ".join(flag for flag in flags if flag not in shared_flags)
        day["days_ahead"] = (day["date"] - today).days
    if live_today:
        of_today = quarters[quarters["date"] == today]
        live_today["chart"] = charts.power(of_today, site.timezone, live_today["remaining_from"])

    curve_day = min(today + timedelta(1), days[-1]["date"])
    periods = quarters[quarters["date"] == curve_day]
    if periods.empty:
        with database.reading() as session:
            one_day = Days(curve_day.date(), curve_day.date())
            periods = read_sites(session, HOURLY_FORECASTS, [days[0]["site"]], one_day)
    return {
        "today": live_today,
        "days": days[1:] if live_today else days,
        "shared_flags": " ".join(shared_flags),
        "is_past": days[-1]["date"] < today,
        "decimals": decimals_for(coming["forecast_kwh"].max()),
        # The bars are drawn as shares of this, so it must not be zero.
        "top_kwh": coming[["p90_kwh", "forecast_kwh"]].max(axis=None) or 1,
        "curve_day": curve_day,
        "curve": charts.power(periods, site.timezone),
    }

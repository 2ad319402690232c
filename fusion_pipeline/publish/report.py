"""One HTML page that needs nothing but a browser."""

import math
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
import pandas as pd

from fusion_pipeline.analysis import tracking
from fusion_pipeline.analysis.overview import overview
from fusion_pipeline.analysis.results import coming_days, read_results
from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.evaluation.comparison import OURS, scored_days, scores
from fusion_pipeline.publish import charts
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import HOURLY_FORECASTS
from fusion_pipeline.text import decimals_for

HISTORY_DAYS = 365
COMPARED_DAYS = 90
# A fleet's page lists every site, and shows this many in full.
MAX_SITES_IN_FULL = 10
MEANINGS = {
    "gti_imputed": "weather is missing",
    "ai_imputed": "the learned forecast is a stand-in",
    "fallback_weights": "fixed weights",
    "capped": "cut to the physical limit",
    "short_history": "short history",
    "snow": "snow may cover the roof",
    "excluded": "excluded by you",
    "no_data": "nothing was logged",
    "stuck_value": "the log is stuck on one value",
    "spike": "a spike in the log",
    "output_in_the_dark": "output in the dark",
    "gaps_in_daylight": "gaps in the log",
    "inverter_off": "the inverter was off",
    "above_capacity": "more than the arrays can give",
}


def render_report(config: Config, database: Database) -> str:
    fleet = overview(config, database)
    in_full = config.only(fleet.index[:MAX_SITES_IN_FULL])
    issued = tracking.day_ahead_scores(in_full, database)
    coming = coming_days(in_full, database)
    sites = [
        _site(in_full, database, name, days, issued[issued["site"] == name])
        | {"troubles": fleet["troubles"][name]}
        for name, days in coming.groupby("site", sort=False)
    ]
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters |= {"number": _number, "in_words": _in_words}
    return pages.get_template("report.html").render(
        fleet=fleet.reset_index().to_dict("records"),
        sites=sites,
        band=_band_name(config),
        ours=OURS,
        made_at=datetime.now(ZoneInfo(config.timezone)),
        credits_open_meteo=any(site.place for site in config.sites.values()),
        plotly=_plotly_js(),
    )


def _site(
    config: Config, database: Database, name: str, coming: pd.DataFrame, issued: pd.DataFrame
) -> dict[str, Any]:
    site, last = config.sites[name], coming["date"].max().date()
    today, band, confidence = (
        pd.Timestamp(site.today()),
        _band_name(config),
        config.fusion.confidence,
    )
    curve_day = min(site.today() + timedelta(1), last)
    # The warm-up in front is read, so that it is not taken from the year that is scored.
    results = read_results(
        config, database, Days(last - timedelta(HISTORY_DAYS + 60), last), [name]
    )
    with database.reading() as session:
        hours = read_sites(session, HOURLY_FORECASTS, [name], Days(curve_day, curve_day))
    past, scored = results[results["date"] < today][-HISTORY_DAYS:], scored_days(results)
    figures = {"curve": charts.curve(hours, site.timezone), "weights": charts.weights(results)}
    if len(scored):
        figures["actual"] = charts.against_actual(past[-COMPARED_DAYS:], band)
        figures["coverage"] = charts.coverage(scored, confidence, band)
    flagged = past[past["reason"].notna() | past["flags"].str.contains("imputed|capped")]
    return {
        "name": name,
        "kwp": site.kwp,
        "decimals": decimals_for(coming["forecast_kwh"].max()),
        "is_past": coming["date"].max() < today,
        "coming": coming.assign(ahead=(coming["date"] - today).dt.days).to_dict("records"),
        "top_kwh": coming[["upper_kwh", "forecast_kwh"]].max(axis=None) or 1,
        "curve_day": curve_day,
        "charts": figures,
        "scored_days": len(scored),
        "scores": scores(scored, confidence).to_dict("index") if len(scored) else {},
        "issued": tracking.headline(issued),
        "flagged": flagged[::-1].fillna({"reason": ""}).to_dict("records"),
    }


def _band_name(config: Config) -> str:
    return f"{100 * config.fusion.confidence:g} % band"


def _number(value: float, decimals: int | None = None) -> str:
    decimals = decimals_for(value) if decimals is None else decimals
    return "\u2013" if math.isnan(value) else f"{value:z,.{decimals}f}".replace(",", "\u202f")


def _in_words(flags: str) -> str:
    return "; ".join(MEANINGS.get(flag, flag) for flag in flags.split())


def _plotly_js() -> str:
    # Read, not imported: the page needs none of plotly's Python.
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")

"""The report: one HTML page that needs nothing but a browser. Its template is `report.html`."""

import pickle
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pandas as pd

from fusion_pipeline.config import Config, Home, Site
from fusion_pipeline.config.services import SERVICES, Credit
from fusion_pipeline.evaluation import odd_hours
from fusion_pipeline.evaluation.league import league_columns, league_table
from fusion_pipeline.evaluation.live_scores import scored_issues, scores_by_hour
from fusion_pipeline.evaluation.losses import roof_losses
from fusion_pipeline.evaluation.metrics import (
    OURS,
    WARM_UP_DAYS,
    left_out_days,
    scored_days,
    scores,
)
from fusion_pipeline.evaluation.overview import outdated_forecasts, overview
from fusion_pipeline.evaluation.portrait import Portrait, roof_portraits
from fusion_pipeline.evaluation.reasons import coming_weather, tells_of_snow
from fusion_pipeline.evaluation.results import coming_days, read_results
from fusion_pipeline.evaluation.roof_events import roof_events
from fusion_pipeline.evaluation.scores import day_ahead_scores, error_drift, headline, undercoverage
from fusion_pipeline.pipeline.engine.planning import fingerprints
from fusion_pipeline.pipeline.stages import GRAPH, ai_forecasts
from fusion_pipeline.publish import charts, wording
from fusion_pipeline.publish.exports import first_stale_at
from fusion_pipeline.publish.outlook import outlook
from fusion_pipeline.publish.portrait import portrait_section
from fusion_pipeline.publish.problems import current_problems, problems_by_site, report_section
from fusion_pipeline.publish.templates import template
from fusion_pipeline.store.cache import load_fits
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import loss_inputs
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import cause_of
from fusion_pipeline.util.problems import Problem, gravest_first

# The scores and the flagged days reach back this far.
REPORTED_DAYS = 365
# The chart of forecast against production shows this many days.
COMPARED_DAYS = 90
# A fleet's page lists every site, and shows this many in full.
MAX_SITES_REPORTED_IN_FULL = 10


class Report(NamedTuple):
    """The page's HTML, with its styles and scripts inside; and why any site is left out of it."""

    page: str
    failures: dict[str, str]


def render_report(home: Home, database: Database) -> Report:
    """Makes the report. It writes nothing.

    Args:
        home: Its problems lead the page. All of its sites are listed, those with problems first.
        database: Has the forecasts and the production.
    """
    with database.reading():
        return _rendered(home, database)


def _rendered(home: Home, database: Database) -> Report:
    config = home.config
    problems = gravest_first([*current_problems(home), *outdated_forecasts(config, database)])
    by_site = problems_by_site(problems, config.sites)
    fleet = overview(config, database, by_site)
    in_full = config.only(fleet.index[:MAX_SITES_REPORTED_IN_FULL])
    issued = day_ahead_scores(in_full, database)
    issued_live = scored_issues(in_full, database)
    # Odd hours take a long read, so only the sites that are shown in full are judged.
    odd = {note.site: note for note in odd_hours.notes(in_full, database)}
    portraits = roof_portraits(in_full, database)
    all_coming = coming_days(in_full, database)
    histories = _histories(in_full, database, all_coming)
    sites = []
    failures = {}
    for name, coming in all_coming.groupby("site", sort=False):
        own_issued = issued[issued["site"] == name]
        try:
            notes = [rule(own_issued, config.sites[name]) for rule in (error_drift, undercoverage)]
            site = {
                "name": name,
                "kwp": _present_kwp(config.sites[name]),
                "notes": [note for note in (*notes, odd.get(name)) if note],
                "coefficients": _coefficients(in_full, database, name),
                "issued": headline(own_issued),
                "live_scores": scores_by_hour(issued_live[issued_live["site"] == name]),
                **_forecast_and_record(
                    in_full, database, coming, histories[name], by_site[name], portraits[name]
                ),
            }
            sites.append(site)
        # One site's fault, whatever it is, must not cost the others their page.
        except Exception as error:  # noqa: BLE001
            failures[name] = f"report failed: {cause_of(error)}"
    is_history_closed = config.last_day() < config.today()
    page = template("report.html").render(
        problems=report_section(problems, len(config.sites)),
        stale_at=None if is_history_closed else first_stale_at(in_full, database),
        fleet=fleet.reset_index().to_dict("records"),
        sites=sites,
        range_note=wording.RANGE_NOTE,
        ours=OURS,
        league_note=wording.LEAGUE_NOTE,
        coverage_days=charts.COVERAGE_DAYS,
        made_at=datetime.now(ZoneInfo(config.timezone)),
        credits=_credits(config),
    )
    return Report(page, failures)


def _present_kwp(site: Site) -> float:
    return sum(array.kwp for array in site.arrays_on(site.today()))


def _histories(config: Config, database: Database, coming: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By site: its `read_results` and `loss_inputs`, for the year through its `coming` days."""
    if coming.empty:
        return {}
    # The first days that are read count as the warm-up, so they come on top of the scored year.
    day_count = REPORTED_DAYS + WARM_UP_DAYS
    last_days = coming.groupby("site")["date"].max().dt.date
    days = Days(last_days.min() - timedelta(day_count), last_days.max())
    with database.reading() as session:
        inputs = loss_inputs(session, list(config.sites), days)
    rows = read_results(config, database, days).merge(inputs, how="left", on=["site", "date"])
    return {name: of_site.tail(day_count + 1) for name, of_site in rows.groupby("site")}


def _forecast_and_record(
    config: Config,
    database: Database,
    coming: pd.DataFrame,
    results: pd.DataFrame,
    problems: list[Problem],
    portrait: Portrait,
) -> dict[str, Any]:
    """What the template shows of one site's `coming` days, and of the `results` of its year."""
    name = coming["site"].iloc[0]
    site = config.sites[name]
    confidence = config.fusion.confidence
    last_day = coming["date"].max().date()
    past = results[results["date"] < pd.Timestamp(site.today())].tail(REPORTED_DAYS)
    scored = scored_days(results)
    # Against a wrong size, a sound roof looks like one with faults.
    fits_size = all(problem.code != "size_mismatch" for problem in problems)
    events = roof_events(results) if fits_size else []
    if not fits_size:
        coming = coming.assign(flags=coming["flags"].str.replace("not_producing", ""))
    with database.reading() as session:
        weather = coming_weather(session, name, site, coming)
    losses = roof_losses(past, site, events, problems, tells_of_snow(weather))

    site_charts = {"weights": charts.weights(results)}
    method_scores = {}
    if len(scored):
        site_charts["actual"] = charts.against_actual(past.tail(COMPARED_DAYS), events)
        site_charts["coverage"] = charts.coverage(scored, confidence)
        method_scores = scores(scored, confidence).to_dict("index")
    return {
        "outlook": outlook(database, site, coming, weather),
        "portrait": portrait_section(site, portrait, losses, min(site.today(), last_day)),
        "charts": site_charts,
        "scored_days": len(scored),
        "left_out": wording.left_out_in_words(left_out_days(results, scored)),
        "scores": method_scores,
        "league": _league(database, name, site, results),
        "events": events[::-1],
        "flagged": _flagged_days(past),
    }


def _league(
    database: Database, name: str, site: Site, results: pd.DataFrame
) -> dict[str, dict[str, Any]]:
    """The rows of one site's `league_table`, by forecaster."""
    days = Days(results["date"].min().date(), results["date"].max().date())
    with database.reading() as session:
        columns = league_columns(session, name, site, days)
    results = results[["date", "is_over", "actual_kwh", "forecast_kwh", "ai_kwh", "gti_kwh"]]
    rows = league_table(results.merge(columns, how="left", on="date")).to_dict("index")
    return {title: row | {"words": wording.difference_in_words(row)} for title, row in rows.items()}


def _coefficients(config: Config, database: Database, name: str) -> list[dict[str, Any]] | None:
    """Those of the site's newest cached ALHM fit; empty without one, and None for another model."""
    if config.fusion.model_of(config.sites[name]) != "alhm":
        return None
    lasting = {name: fingerprints(config, name, GRAPH.unused_keys(ai_forecasts.STAGE)).lasting}
    with database.reading() as session:
        fits = load_fits(session, database.cache, lasting, first=date.min).get(name, [])
    models = [fit.model for fit in sorted(fits, key=lambda fit: fit.validity) if fit.model]
    coefficients = pickle.loads(models[-1].content).coefficients() if models else []
    rows = []
    for variable, verdict, course in coefficients:
        row: dict[str, Any] = {"name": wording.variable_in_words(variable), "verdict": verdict}
        if course is not None:
            row |= {"latest": course.iloc[-1].to_dict(), "chart": charts.coefficient(course)}
        rows.append(row)
    return rows


def _flagged_days(past: pd.DataFrame) -> list[dict[str, Any]]:
    """The days that were unusable, or whose inputs were wanting, with the newest first."""
    is_flagged = past["reason"].notna() | past["flags"].str.contains("imputed|capped|impossible")
    newest_first = past.loc[is_flagged, ["date", "reason", "flags"]].iloc[::-1]
    return newest_first.fillna({"reason": ""}).to_dict("records")


def _credits(config: Config) -> list[Credit]:
    """Those of the weather services that some site uses."""
    in_use = {site.weather for site in config.sites.values()}
    return [service.credit for service in SERVICES if service.credit and service.setting in in_use]

"""What the UI shows of a day, and of each asset without partitions: figures, words and links.

Energies are summed over the sites, and other numbers are averaged.
"""

from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import quote

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets.checks import as_markdown
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.instance import EXPORTS_URL_PATH
from fusion_pipeline.dagster_adapter.partitions import AssetState
from fusion_pipeline.publish.problems import current_problems, problems_of_steps
from fusion_pipeline.store import schema
from fusion_pipeline.store.public import PUBLIC_TABLES, day_summaries
from fusion_pipeline.store.schema import Column, Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.problems import KINDS

Metadata = dict[str, Any]

ROW_COUNT = "dagster/row_count"
PARTITION_ROW_COUNT = "dagster/partition_row_count"
NONE = "none"
LINKED_EXPORTS = ("daily.csv", "hourly.csv", "forecast.json")

# A day has many rows of these, and it means nothing to add up their other columns.
_SUMMED_VIEWS = {
    schema.HOURLY_FORECASTS: schema.HOURLY_FORECASTS.only("forecast_kwh", "lead_days"),
    schema.ISSUED_FORECASTS: schema.ISSUED_FORECASTS.only(),
}
# A forecast has no source of its own, but those of the two that it blends.
_SOURCES_OF_FORECASTS = {"ai_source": schema.AI_FORECASTS, "gti_source": schema.GTI_FORECASTS}
_LIVE_COLUMNS = ("forecast_kwh", "lower_kwh", "upper_kwh", "produced_kwh", "flags")


def of_days(session: Session, view: Table, sites: list[str], days: Days) -> dict[str, Metadata]:
    """By ISO date, for each of `days`: the view's columns and the counts of rows."""
    counts = {ROW_COUNT: session.count(view), PARTITION_ROW_COUNT: 0}
    summaries = _summaries(session, _SUMMED_VIEWS.get(view, view), sites, days)
    if view == schema.FORECASTS:
        for key, table in _SOURCES_OF_FORECASTS.items():
            for day, summary in _summaries(session, table.only("source"), sites, days).items():
                summaries.setdefault(day, {})[key] = summary["source"]
    return {day: counts | summaries.get(day, {}) for day in days.iso_dates}


def _summaries(session: Session, view: Table, sites: list[str], days: Days) -> dict[str, Metadata]:
    by_day = {}
    for day, (row_count, totals) in day_summaries(session, view, sites, days).items():
        by_day[day] = {PARTITION_ROW_COUNT: row_count} | {
            column.name: for_people(column, total, len(sites))
            for column, total in totals.items()
            if total is not None
        }
    return by_day


def for_people(column: Column, total: Any, site_count: int) -> object:
    """A value from `day_summaries`, as the UI should show it."""
    match column.type:
        case "BOOLEAN":
            return bool(total) if site_count == 1 else f"{total} of {site_count} sites"
        case "VARCHAR":
            counts = Counter(word for text in total if text for word in text.split())
            words = [
                word if site_count == 1 else f"{word} ({count} of {site_count} sites)"
                for word, count in sorted(counts.items())
            ]
            return ", ".join(words) or NONE
        case "INTEGER":
            return round(total)
        case _:
            return round(total, 2 if column.name.endswith("_kwh") else 3)


def first_days_of_problems(home: Home, step: job.DailyStep, last_day: str) -> dict[str, str]:
    """By code, the ISO date on which each of the days' standing problems began.

    Only those count that this step or an earlier one finds, since later steps have yet to look.
    """
    finders = job.DAILY_STEPS[: job.DAILY_STEPS.index(step) + 1]
    first_days: dict[str, str] = {}
    for problem in problems_of_steps(home, [finder.name for finder in finders]):
        # Some are dated by the day on which they were found, which may follow a closed history.
        so_far = first_days.get(problem.code, last_day)
        first_days[problem.code] = min(str(problem.since), so_far)
    first_days.pop("run_failing", None)
    return first_days


def of_state(state: AssetState, day: str) -> Metadata:
    """The day's problems by title. Their messages change with each run, and stay in the checks."""
    titles = [f"{KINDS[code].title} ({code})" for code in state.problems_on(day)]
    metadata = {"problems": "; ".join(titles) or NONE}
    if state.is_outdated(day):
        metadata["out_of_date"] = "Its inputs have changed. The job's next run computes it again."
    return metadata


def of_step(
    step: job.Step, done: job.Done, home: Home, session: Session, is_home_ui: bool
) -> Metadata:
    """For the asset of a step without partitions. Its links are for `fusion ui`, or else files."""

    def link(path: Path) -> dg.UrlMetadataValue:
        served = f"{EXPORTS_URL_PATH}/{quote(path.relative_to(home.exports).as_posix())}"
        return dg.MetadataValue.url(served if is_home_ui else path.as_uri())

    metadata: Metadata = {name: round(value, 1) for name, value in done.figures.items()}
    if step.name in schema.TABLES_BY_NAME:
        metadata[ROW_COUNT] = session.count(schema.TABLES_BY_NAME[step.name])
    match step.name:
        case "live_forecasts":
            metadata |= _of_live_forecasts(session, home)
            metadata["report"] = link(home.report_path)
        case "exports":
            paths = [home.site_list_path, home.problem_table_path]
            if len(home.config.sites) == 1 and done.figures["sites"]:
                [site] = home.config.sites
                paths += [home.exports / site / name for name in LINKED_EXPORTS]
            metadata |= {"path": home.exports} | {path.name: link(path) for path in paths}
        case "report":
            problems = current_problems(home)
            metadata |= {"path": home.report_path, "page": link(home.report_path)}
            metadata["problems"] = dg.MetadataValue.md(as_markdown(problems)) if problems else NONE
    return metadata


def _of_live_forecasts(session: Session, home: Home) -> Metadata:
    """The first day's columns, which is today's in a living home, and a table of all days."""
    config = home.config
    view = PUBLIC_TABLES[schema.LIVE_FORECASTS.name].only(*_LIVE_COLUMNS)
    by_day = _summaries(session, view, list(config.sites), Days(config.start, config.last_day()))
    if not by_day:
        return {}
    rows = [["date", *_LIVE_COLUMNS], ["---"] * (1 + len(_LIVE_COLUMNS))]
    for day, summary in by_day.items():
        rows.append([day, *(str(summary.get(name, "")) for name in _LIVE_COLUMNS)])
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
    first_day, first = next(iter(by_day.items()))
    shown = {name: first[name] for name in _LIVE_COLUMNS if name in first}
    return {"date": first_day, **shown, "days": dg.MetadataValue.md(table)}

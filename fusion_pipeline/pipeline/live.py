"""The job's step that makes the live forecast, and its replay."""

from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, time, timedelta

from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import Graph, fingerprints_by_site
from fusion_pipeline.pipeline.engine.runner import Outcome, carry_out
from fusion_pipeline.pipeline.stages.live_forecasts import AsOf, stage_as_of
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import current_live_days, last_forecast_days
from fusion_pipeline.util.days import Days

PAST_DAYS_SHOWN = 7


def shown_days(config: Config, database: Database) -> dict[str, Days]:
    """By site: its forecast days from its today on or, if it has none, its last ones."""
    with database.reading() as session:
        last_days = last_forecast_days(session, config.last_day())
    days = {}
    for name, site in config.sites.items():
        last = last_days.get(name, date.min)
        if last >= config.start:
            first = site.today() if last >= site.today() else last - timedelta(PAST_DAYS_SHOWN - 1)
            days[name] = Days(max(first, config.start), last)
    return days


def run_live(config: Config, database: Database, without: Collection[str] = ()) -> Outcome:
    """Makes the live forecast as of now, of each site with a day-ahead one but those `without`."""
    with database.write_lock():
        last_day = config.last_day()
        shown = shown_days(config, database)
        days = {name: of_site for name, of_site in shown.items() if name not in without}
        for name, of_site in days.items():
            # Controllers look a day ahead. A fallback day lets them do so between midnight and
            # the next run, when the horizon is only tomorrow.
            tomorrow = config.sites[name].today() + timedelta(1)
            if of_site.last == tomorrow == last_day and last_day != config.end:
                days[name] = of_site.shifted(0, 1)
        return _carry_out(AsOf(datetime.now(UTC), last_day), days, config, database)


def catch_up_live(config: Config, database: Database, without: Collection[str]) -> None:
    """Makes it only for the sites that have none, or one that is out of date."""
    with database.reading() as session:
        current = current_live_days(session, fingerprints_by_site(config))
    outdated = config.sites.keys() - {*current["site"], *without}
    if outdated:
        run_live(config.only(name for name in config.sites if name in outdated), database)


def replay_live(config: Config, database: Database, days: Days, at: time) -> Outcome:
    """Makes it for all `days`, each as of that local time. Their day-ahead forecasts must exist."""
    as_of = AsOf(datetime.now(UTC), days.last, replay_at=at)
    return _carry_out(as_of, dict.fromkeys(config.sites, days), config, database)


def _carry_out(
    as_of: AsOf, days: Mapping[str, Days], config: Config, database: Database
) -> Outcome:
    stage = stage_as_of(as_of)
    return carry_out({stage: dict(days)}, Graph([stage]), config, database)

"""The daily run, and the hourly ones."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import dagster as dg
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.assets.tags import run_tags
from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import HOUR, QUARTER
from fusion_pipeline.solar.geometry import sees_the_sun
from fusion_pipeline.store.database import Database

# Services are busiest at the full and quarter hours, and controllers read the exports then.
HOURLY_RUN_MINUTE = 7
ALREADY_WAITING = "A run is already waiting."


def catch_up_run(home: Home, database: Database, now: datetime | None = None) -> dg.RunRequest:
    """A run of all that is missing or out of date, through the horizon as it is at `now`."""
    # The run will load fusion.toml afresh, so the request must too.
    config = Home.load(home.path).config
    last = max(config.last_day(now), config.start)
    return dg.RunRequest(tags=run_tags(job.catch_up(config, database, last)))


def is_run_waiting(
    instance: dg.DagsterInstance, job_name: str, tags: Mapping[str, str] | None = None
) -> bool:
    """Whether a run with these tags has yet to start. It will read all that another one would."""
    statuses = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.NOT_STARTED]
    waiting = dg.RunsFilter(job_name=job_name, statuses=statuses, tags=tags)
    return instance.get_runs_count(waiting) > 0


def daily_schedule(home: Home, job_name: str) -> dg.ScheduleDefinition:
    """The schedule `daily_forecast`, which ticks at the home's `daily_run_at`."""
    at = home.config.daily_run_at

    @dg.schedule(
        name="daily_forecast",
        job_name=job_name,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=home.config.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(
        context: dg.ScheduleEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest:
        """Forecast through tomorrow, catching up missed days and days whose files came late."""
        return catch_up_run(home, database, context.scheduled_execution_time)

    return schedule


def hourly_schedule(home: Home, job_name: str) -> dg.ScheduleDefinition:
    """The schedule `hourly_refresh`."""

    @dg.schedule(
        name="hourly_refresh",
        job_name=job_name,
        cron_schedule=f"{HOURLY_RUN_MINUTE} * * * *",
        # Every zone is whole quarter hours from UTC, whose clock never skips or repeats an hour.
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(
        context: dg.ScheduleEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest | dg.SkipReason:
        """Fetch readings and weather, and forecast again: in daylight, and once after midnight."""
        now = context.scheduled_execution_time
        if not is_refresh_due(home.config, now):
            return dg.SkipReason("It is night, or the history is closed.")
        request = catch_up_run(home, database, now)
        # Runs that take over an hour would otherwise pile up. A tick tried by hand has no instance.
        if context.instance_ref and is_run_waiting(context.instance, job_name, request.tags):
            return dg.SkipReason(ALREADY_WAITING)
        return request

    return schedule


def is_refresh_due(config: Config, now: datetime) -> bool:
    """Whether some site has begun a new day in the last hour, or has sun within an hour of now."""
    # The day after the end still has to judge the last one.
    if config.end and config.today(now) > config.end + timedelta(1):
        return False
    sites = config.sites.values()
    moment = pd.Timestamp(now).tz_convert("UTC")
    moments = pd.date_range(moment - HOUR, moment + HOUR, freq=QUARTER)
    for timezone in {site.timezone for site in sites}:
        an_hour_ago = moments[0].tz_convert(timezone)
        if an_hour_ago.date() != (an_hour_ago + HOUR).date():
            return True
    # Sites within a degree of each other see the sun at nearly the same times.
    regions = {(round(site.latitude), round(site.longitude)) for site in sites}
    return any(sees_the_sun(latitude, longitude, moments) for latitude, longitude in regions)

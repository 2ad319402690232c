"""The daily run."""

from datetime import datetime

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets.tags import run_tags
from fusion_pipeline.config import Home
from fusion_pipeline.store.database import Database


def catch_up_run(home: Home, database: Database, now: datetime | None = None) -> dg.RunRequest:
    """A run of all that is missing or out of date, through the horizon as it is at `now`."""
    # The run will load fusion.toml afresh, so the request must too.
    config = Home.load(home.path).config
    last = max(config.last_day(now), config.start)
    return dg.RunRequest(tags=run_tags(job.catch_up(config, database, last)))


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

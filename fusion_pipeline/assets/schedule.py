"""The daily run."""

from datetime import datetime

import dagster as dg

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages.runner import pending_days
from fusion_pipeline.store.database import Database


def range_tags(days: Days) -> dict[str, str]:
    """The tags that make one run cover a range of partitions."""
    return {
        "dagster/asset_partition_range_start": str(days.first),
        "dagster/asset_partition_range_end": str(days.last),
    }


def catch_up(home: Home, now: datetime | None = None) -> dg.RunRequest:
    # The run will load fusion.toml afresh, so the request must too.
    config = Home.load(home.path).config
    last = max(config.last_day(now), config.start)
    return dg.RunRequest(tags=range_tags(pending_days(config, Database(home.database_path), last)))


def daily_schedule(home: Home, job_name: str) -> dg.ScheduleDefinition:
    at = home.config.daily_run_at

    @dg.schedule(
        name="daily_forecast",
        job_name=job_name,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=home.config.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Forecast through tomorrow, catching up missed days and days whose files came late."""
        return catch_up(home, context.scheduled_execution_time)

    return schedule

"""The daily run."""

from datetime import datetime

import dagster as dg

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages.planning import pending_days
from fusion_pipeline.store.database import Database

# With it, a run computes only those of its days that are missing or out of date, site by site.
CATCH_UP_TAG = "fusion/catch_up"


def range_tags(days: Days, is_catching_up: bool = False) -> dict[str, str]:
    """The tags that make one run cover a range of partitions."""
    return {
        "dagster/asset_partition_range_start": str(days.first),
        "dagster/asset_partition_range_end": str(days.last),
        **({CATCH_UP_TAG: "true"} if is_catching_up else {}),
    }


def catch_up(home: Home, now: datetime | None = None) -> dg.RunRequest:
    # The run will load fusion.toml afresh, so the request must too.
    config = Home.load(home.path).config
    last = max(config.last_day(now), config.start)
    days = pending_days(config, Database(home.database_path), last)
    return dg.RunRequest(tags=range_tags(days, is_catching_up=True))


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

"""The definitions for one home, shared by the UI, the command line and the tests."""

import warnings
from datetime import timedelta

import dagster as dg

from fusion_pipeline.assets.automation import daily_schedule, hourly_schedule, inbox_sensor
from fusion_pipeline.assets.resources import resources
from fusion_pipeline.assets.steps import asset_of
from fusion_pipeline.config import Home
from fusion_pipeline.job import STEPS

JOB_NAME = "forecast"


def build_definitions(home: Home) -> dg.Definitions:
    """The home's assets, job, schedules, sensor and resources."""
    config = home.config
    partitions = dg.DailyPartitionsDefinition(
        start_date=str(config.start),
        end_date=str(config.end + timedelta(1)) if config.end else None,
        timezone=config.timezone,
        # Dagster ends with yesterday. This adds today and the days to come.
        end_offset=1 + config.horizon_days,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`backfill_policy`", dg.BetaWarning)
        assets = [asset_of(step, home, partitions) for step in STEPS]
    job = dg.define_asset_job(JOB_NAME, description="Read the inbox, and forecast some days.")
    return dg.Definitions(
        assets=assets,
        jobs=[job],
        schedules=[daily_schedule(home, JOB_NAME), hourly_schedule(home, JOB_NAME)],
        sensors=[inbox_sensor(home, JOB_NAME)],
        resources=resources(home),
        # Steps in processes of their own would only queue up for the database.
        executor=dg.in_process_executor,
    )

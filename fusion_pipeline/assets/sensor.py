"""A run whenever the inbox changes."""

import dagster as dg

from fusion_pipeline.assets.failures import fail_dead_runs
from fusion_pipeline.assets.schedule import catch_up_run
from fusion_pipeline.config import Home
from fusion_pipeline.ingest.listing import inbox_signature
from fusion_pipeline.store.database import Database

LOOKS_EVERY_S = 60


def inbox_sensor(home: Home, job_name: str) -> dg.SensorDefinition:
    """The sensor `inbox_changed`. Its cursor is the signature of the inbox that it last saw."""

    @dg.sensor(
        name="inbox_changed",
        job_name=job_name,
        minimum_interval_seconds=LOOKS_EVERY_S,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(
        context: dg.SensorEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest | dg.SkipReason:
        """Read the inbox and forecast again when a file is added, changed or removed."""
        fail_dead_runs(context.instance)
        signature = inbox_signature(home)
        if signature == context.cursor:
            return dg.SkipReason("The inbox is as it was.")
        waiting = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.NOT_STARTED]
        if context.instance.get_runs_count(dg.RunsFilter(job_name=job_name, statuses=waiting)):
            return dg.SkipReason("A run is already waiting.")
        request = catch_up_run(home, database)
        context.update_cursor(signature)
        return request

    return sensor

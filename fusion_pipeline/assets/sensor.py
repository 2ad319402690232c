"""A run when the inbox has changed, but not one for each change."""

import json
import time
from contextlib import suppress
from typing import NamedTuple

import dagster as dg

from fusion_pipeline.assets.failures import fail_dead_runs
from fusion_pipeline.assets.schedule import ALREADY_WAITING, catch_up_run, is_run_waiting
from fusion_pipeline.config import Home
from fusion_pipeline.ingest.listing import inbox_signature
from fusion_pipeline.store.database import Database

LOOKS_EVERY_S = 60
# So a logger that writes all the time starts three runs an hour.
MIN_S_BETWEEN_RUNS = 20 * 60
# An inbox that never rests is read all the same once it has been changing for so long.
MAX_SETTLING_S = 10 * 60


class Cursor(NamedTuple):
    """The inbox's signatures at the last run and at the last look, and times in epoch seconds."""

    run_for: str | None = None
    run_at_s: float = 0
    seen: str | None = None
    changed_since_s: float | None = None

    @classmethod
    def of(cls, text: str | None) -> "Cursor":
        """Text that is no cursor, as from an older release or the UI, counts as none."""
        with suppress(ValueError, TypeError):
            return cls(**json.loads(text or ""))
        return cls()

    def as_text(self) -> str:
        return json.dumps(self._asdict())


def inbox_sensor(home: Home, job_name: str) -> dg.SensorDefinition:
    """The sensor `inbox_changed`."""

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
        cursor = Cursor.of(context.cursor)
        signature = inbox_signature(home)
        now_s = time.time()
        if signature == cursor.run_for:
            context.update_cursor(Cursor(signature, cursor.run_at_s).as_text())
            return dg.SkipReason("The inbox is as it was.")

        reason = _reason_to_wait(cursor, signature, now_s)
        if reason is None and is_run_waiting(context.instance, job_name):
            reason = ALREADY_WAITING
        if reason:
            changed_since_s = cursor.changed_since_s or now_s
            waiting = cursor._replace(seen=signature, changed_since_s=changed_since_s)
            context.update_cursor(waiting.as_text())
            return dg.SkipReason(reason)

        request = catch_up_run(home, database)
        context.update_cursor(Cursor(run_for=signature, run_at_s=now_s).as_text())
        return request

    return sensor


def _reason_to_wait(cursor: Cursor, signature: str, now_s: float) -> str | None:
    """Why an inbox that has changed is not read yet. The very first look does not wait."""
    if cursor.run_for is None:
        return None
    # A clock that was set back must not hold the runs up.
    if 0 <= now_s - cursor.run_at_s < MIN_S_BETWEEN_RUNS:
        return "The inbox was read a short while ago."
    changing_for_s = now_s - (cursor.changed_since_s or now_s)
    if signature != cursor.seen and changing_for_s < MAX_SETTLING_S:
        return "The inbox is still changing."
    return None

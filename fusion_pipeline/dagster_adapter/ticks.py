"""Frees the schedules and the sensor after the clock has gone back.

Dagster goes on from the last tick, so it would wait until the clock had reached that again.
"""

import time
from datetime import UTC, datetime

import dagster as dg
from dagster._core.scheduler.instigation import InstigatorState, ScheduleInstigatorData

# A shorter wait costs no hourly run.
SLACK_S = 15 * 60
_END_OF_TIME_S = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


def has_future_ticks(instance: dg.DagsterInstance) -> bool:
    """Whether the daemon should start anew, since it also keeps its next ticks in memory."""
    return any(_is_ahead(instance, state) for state in instance.all_instigator_state())


def forget_future_ticks(instance: dg.DagsterInstance) -> None:
    """For a new daemon: what has ticked in the future loses all its ticks, and goes on from now."""
    for state in instance.all_instigator_state():
        if not _is_ahead(instance, state):
            continue
        instance.purge_ticks(state.instigator_origin_id, state.selector_id, _END_OF_TIME_S)
        if isinstance(state.instigator_data, ScheduleInstigatorData):
            from_now = ScheduleInstigatorData(state.instigator_data.cron_schedule, time.time())
            instance.update_instigator_state(state.with_data(from_now))


def _is_ahead(instance: dg.DagsterInstance, state: InstigatorState) -> bool:
    latest = instance.get_ticks(state.instigator_origin_id, state.selector_id, limit=1)
    times_s = [tick.timestamp for tick in latest]
    if isinstance(schedule := state.instigator_data, ScheduleInstigatorData):
        times_s += [schedule.start_timestamp or 0, schedule.last_iteration_timestamp or 0]
    return max(times_s, default=0) > time.time() + SLACK_S

"""Removes Dagster's old records of catch-up runs, which come many times a day."""

from datetime import datetime, timedelta
from pathlib import Path

import dagster as dg
import sqlalchemy as sql
from dagster._core.storage.dagster_run import FINISHED_STATUSES
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as CheckResults
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Events

from fusion_pipeline.assets.tags import CATCH_UP_TAG

KEPT_FOR = timedelta(days=7)
CHECK_EVENTS = [
    dg.DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED.value,
    dg.DagsterEventType.ASSET_CHECK_EVALUATION.value,
]


def prune(instance: dg.DagsterInstance, now: datetime) -> None:
    """Removes old ticks and old catch-up runs. Backfills and runs from the UI stay.

    A partition's status and plots come from its last materialization. So a run that holds one
    stays listed, with its materializations, and loses only its log and its checks' results.
    """
    before = now - KEPT_FOR
    for state in instance.all_instigator_state():
        instance.purge_ticks(state.instigator_origin_id, state.selector_id, before.timestamp())

    storage = instance.event_log_storage
    # An owner may have moved the records to a database server, and then looks after them.
    if not isinstance(storage, SqliteEventLogStorage):
        return
    old_runs = dg.RunsFilter(
        statuses=FINISHED_STATUSES, tags={CATCH_UP_TAG: "true"}, updated_before=before
    )
    needed_ids = _holding_last_materializations(storage)
    logged_ids = set(storage.get_all_run_ids())
    for run_id in instance.get_run_ids(old_runs):
        if run_id not in needed_ids:
            instance.delete_run(run_id)
        elif run_id not in logged_ids:
            continue
        _remove_log_and_checks(storage, run_id)


def _holding_last_materializations(storage: SqliteEventLogStorage) -> set[str]:
    """The ids of the runs that were the last to materialize some asset or partition."""
    last_events = (
        sql.select(sql.func.max(Events.c.id))
        .where(Events.c.dagster_event_type == dg.DagsterEventType.ASSET_MATERIALIZATION.value)
        .group_by(Events.c.asset_key, Events.c.partition)
    )
    with storage.index_connection() as connection:
        run_ids = sql.select(Events.c.run_id).where(Events.c.id.in_(last_events))
        return set(connection.scalars(run_ids))


def _remove_log_and_checks(storage: SqliteEventLogStorage, run_id: str) -> None:
    """Dagster's own `delete_run` leaves both behind: the run's file, and its checks' rows."""
    with storage.index_connection() as connection:
        connection.execute(CheckResults.delete().where(CheckResults.c.run_id == run_id))
        is_check = Events.c.dagster_event_type.in_(CHECK_EVENTS)
        connection.execute(Events.delete().where(Events.c.run_id == run_id, is_check))
    for suffix in ("", "-wal", "-shm"):
        Path(storage.path_for_shard(run_id) + suffix).unlink(missing_ok=True)

"""Removes Dagster's old records, but for what gives each partition its status and its numbers."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
import sqlalchemy as sql
from dagster._core.storage.dagster_run import FINISHED_STATUSES
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as CheckResults
from dagster._core.storage.event_log.schema import AssetEventTagsTable as EventTags
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Events

from fusion_pipeline.assets.automation import CATCH_UP_TAG

log = logging.getLogger(__name__)

# Catch-up runs come many times a day. Somebody has asked for each of the others.
CATCH_UPS_KEPT_FOR = timedelta(days=7)
OTHERS_KEPT_FOR = timedelta(days=30)
MATERIALIZED = dg.DagsterEventType.ASSET_MATERIALIZATION.value
PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED.value


def try_to_prune(instance: dg.DagsterInstance) -> None:
    """A damaged old record must not fail a run, or keep the daemon from ever starting."""
    try:
        prune(instance, datetime.now(UTC))
    except Exception as error:  # noqa: BLE001
        log.warning("Dagster's old records could not be removed: %r", error)


def prune(instance: dg.DagsterInstance, now: datetime) -> None:
    """Removes old ticks and old runs.

    A run that has the last word on some partition stays listed, with those events alone.
    """
    ticks_before_s = (now - CATCH_UPS_KEPT_FOR).timestamp()
    for state in instance.all_instigator_state():
        instance.purge_ticks(state.instigator_origin_id, state.selector_id, ticks_before_s)

    storage = instance.event_log_storage
    # An owner may have moved the records to a database server, and then looks after them.
    if not isinstance(storage, SqliteEventLogStorage):
        return
    old_ids = _old_run_ids(instance, now)
    # Nothing is looked at until one more run has grown old, and so still has its log.
    with_log = old_ids.intersection(storage.get_all_run_ids())
    if not with_log:
        return

    failed_ids = instance.get_run_ids(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))
    with storage.index_connection() as connection:
        connection.execute(CheckResults.delete().where(CheckResults.c.run_id.in_(with_log)))
        holding_ids = _remove_outdone_events(connection, old_ids, set(failed_ids))
    for run_id in old_ids - holding_ids:
        instance.run_storage.delete_run(run_id)
    for run_id in with_log:
        for suffix in ("-wal", "-shm", ""):
            Path(storage.path_for_shard(run_id) + suffix).unlink(missing_ok=True)


def _old_run_ids(instance: dg.DagsterInstance, now: datetime) -> set[str]:
    catch_ups = dg.RunsFilter(
        statuses=FINISHED_STATUSES,
        tags={CATCH_UP_TAG: "true"},
        updated_before=now - CATCH_UPS_KEPT_FOR,
    )
    others = dg.RunsFilter(statuses=FINISHED_STATUSES, updated_before=now - OTHERS_KEPT_FOR)
    return {*instance.get_run_ids(catch_ups), *instance.get_run_ids(others)}


def _remove_outdone_events(
    connection: sql.Connection, old_ids: set[str], failed_ids: set[str]
) -> set[str]:
    """Removes the old runs' events that no partition needs. Returns the runs that have any left.

    Its numbers are in its last materialization. It shows as failed while a failed run's plan for
    it is newer than that.
    """
    last_materialized_ids = _last_ids(connection, [MATERIALIZED])
    last_planned_ids = _last_ids(connection, [MATERIALIZED, PLANNED])
    holding_ids = set()
    outdone = []
    for event_id, run_id in connection.execute(sql.select(Events.c.id, Events.c.run_id)).all():
        shows_a_failure = event_id in last_planned_ids and run_id in failed_ids
        if event_id in last_materialized_ids or shows_a_failure:
            holding_ids.add(run_id)
        elif run_id in old_ids:
            outdone.append({"outdone": event_id})
    if outdone:
        for column in (EventTags.c.event_id, Events.c.id):
            delete = sql.delete(column.table).where(column == sql.bindparam("outdone"))
            connection.execute(delete, outdone)
    return holding_ids


def _last_ids(connection: sql.Connection, event_types: list[str]) -> set[int]:
    """Of each asset and partition, the id of the last event of these types."""
    last_ids = (
        sql.select(sql.func.max(Events.c.id))
        .where(Events.c.asset_key.is_not(None), Events.c.dagster_event_type.in_(event_types))
        .group_by(Events.c.asset_key, Events.c.partition)
    )
    return set(connection.scalars(last_ids))

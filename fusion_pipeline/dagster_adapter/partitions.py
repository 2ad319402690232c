"""The record of a partition: its data version, and whether it is "Unsynced".

Left to itself, Dagster gives all partitions of a run one data version, and calls a partition
Unsynced once any input has a new one. Each new reading would then mark every day of the history.
So the steps record their partitions themselves, with tags from which Dagster draws our verdict.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import dagster as dg
from dagster._core.definitions import data_version as versions
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import StepMaterializationData
from dagster._core.instance.utils import RUNLESS_JOB_NAME, RUNLESS_RUN_ID
from dagster._core.storage.partition_status_cache import get_and_update_asset_status_cache_value

# An unpartitioned input must keep this version, or it would mark all days of the assets below it.
# Dagster also takes it for that of an input which was never materialized.
UNCHANGING_VERSION = versions.DEFAULT_DATA_VERSION
# Dagster looks for newer partitions of an input after this event, and so finds none.
_AFTER_ALL_EVENTS = str(2**53)
# A partition is Unsynced if it names an input that its asset lacks. The UI gives this as the cause.
_FORMER_INPUTS_TAG = f"{versions.INPUT_DATA_VERSION_TAG_PREFIX}/outdated_inputs"
_FIRST_OUTDATED_TAG = "fusion/first_outdated"
_FIRST_DUE_TAG = "fusion/first_due"
_PROBLEM_TAG_PREFIX = "fusion/problem."

MATERIALIZED = dg.DagsterEventType.ASSET_MATERIALIZATION


class AssetState(NamedTuple):
    """All that is recorded of an asset's days, but their data versions. Days are ISO dates.

    Dagster can read no other tag for all partitions at once. So each event carries the whole state,
    and the last one speaks for all days before `first_due`.

    Attributes:
        code_version: That of the asset's definition.
        first_outdated: This day and all later ones are out of date.
        problems: By code, the first day that the problem concerns.
        first_due: The first day whose event is still to come, if there is one.
    """

    code_version: str
    first_outdated: str
    problems: Mapping[str, str]
    first_due: str | None = None

    def is_outdated(self, day: str) -> bool:
        return day >= self.first_outdated

    def problems_on(self, day: str) -> list[str]:
        return sorted(code for code, first in self.problems.items() if first <= day)

    def agrees_with(self, other: "AssetState", day: str) -> bool:
        """Whether the day has its event, and that says what it would under the `other` state."""
        return (
            (self.first_due is None or day < self.first_due)
            and self.code_version == other.code_version
            and self.is_outdated(day) == other.is_outdated(day)
            and self.problems_on(day) == other.problems_on(day)
        )

    def tags(self, day: str, data_version: str, inputs: Iterable[dg.AssetKey]) -> dict[str, str]:
        """Those of the day's event, for an asset with these inputs."""
        tags = {
            versions.DATA_VERSION_TAG: data_version,
            versions.DATA_VERSION_IS_USER_PROVIDED_TAG: "true",
            versions.CODE_VERSION_TAG: self.code_version,
            _FIRST_OUTDATED_TAG: self.first_outdated,
            **{_PROBLEM_TAG_PREFIX + code: first for code, first in self.problems.items()},
        }
        if self.first_due:
            tags[_FIRST_DUE_TAG] = self.first_due
        for key in inputs:
            tags[versions.get_input_data_version_tag(key)] = UNCHANGING_VERSION.value
            tags[versions.get_input_event_pointer_tag(key)] = _AFTER_ALL_EVENTS
        if self.is_outdated(day):
            tags[_FORMER_INPUTS_TAG] = UNCHANGING_VERSION.value
        return tags


def differing_days(
    instance: dg.DagsterInstance, key: dg.AssetKey, state: AssetState, digests: Mapping[str, str]
) -> set[str]:
    """The days among `digests` that have another data version or state on record, or none."""
    recorded = _recorded_state(instance, key)
    if recorded is None:
        return set(digests)
    tag = versions.DATA_VERSION_TAG
    tags = instance.event_log_storage.get_latest_tags_by_partition(key, MATERIALIZED, [tag])
    return {
        day
        for day, digest in digests.items()
        if tags.get(day, {}).get(tag) != digest or not recorded.agrees_with(state, day)
    }


def _recorded_state(instance: dg.DagsterInstance, key: dg.AssetKey) -> AssetState | None:
    """None if the last event is missing, or is of an earlier release or somebody's own."""
    event = instance.get_latest_materialization_event(key)
    tags = (event and event.tags) or {}
    if _FIRST_OUTDATED_TAG not in tags:
        return None
    problems = {
        name.removeprefix(_PROBLEM_TAG_PREFIX): first
        for name, first in tags.items()
        if name.startswith(_PROBLEM_TAG_PREFIX)
    }
    return AssetState(
        code_version=tags[versions.CODE_VERSION_TAG],
        first_outdated=tags[_FIRST_OUTDATED_TAG],
        problems=problems,
        first_due=tags.get(_FIRST_DUE_TAG),
    )


def without_events(key: dg.AssetKey) -> dg.MaterializeResult:
    """A result that lets the next steps run, and for which Dagster records no partition."""
    return dg.MaterializeResult(
        asset_key=key, metadata={SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
    )


def report_outside_the_run(
    context: dg.AssetExecutionContext, materialization: dg.AssetMaterialization
) -> None:
    """A backfill counts each event of its runs as work done, and would then skip that partition."""
    event = dg.DagsterEvent(
        MATERIALIZED.value,
        RUNLESS_JOB_NAME,
        event_specific_data=StepMaterializationData(materialization),
        # The event log writes the events of a step in one transaction.
        step_key=context.op_def.name,
    )
    context.instance.report_dagster_event(event, RUNLESS_RUN_ID)


def failed_partitions(
    instance: dg.DagsterInstance, key: dg.AssetKey, partitions: dg.PartitionsDefinition
) -> set[str]:
    """Those that the UI has seen fail. It shows them so until they have a new event."""
    records = instance.get_asset_records([key])
    status = records[0].asset_entry.cached_status if records else None
    if status is None or status.deserialize_failed_partition_subsets(partitions).is_empty:
        return set()
    status = get_and_update_asset_status_cache_value(instance, key, partitions) or status
    return set(status.deserialize_failed_partition_subsets(partitions).get_partition_keys())

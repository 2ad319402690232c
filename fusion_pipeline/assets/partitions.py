"""Keeps Dagster's record of each day in step with the database.

After a step, its tables are compared with what Dagster has on record, and only the days that differ
get an event. So an asset downstream runs for just those days, and whatever was computed outside
this Dagster instance, or lost in a crash, is made up for by the next run.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import zip_longest

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets import metadata
from fusion_pipeline.assets.specs import code_version, inputs_of, views_of
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.partitions import (
    AssetState,
    differing_days,
    failed_partitions,
    report_outside_the_run,
)
from fusion_pipeline.dagster_adapter.runs import is_forced
from fusion_pipeline.pipeline.engine.planning import outdated_from
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import day_digests
from fusion_pipeline.store.schema import Table
from fusion_pipeline.util.days import Days

# The data version of a day on which a table has no row.
NO_ROWS = "no rows"


@dataclass(frozen=True)
class Recorder:
    """Records days for the step of `context`, whose run has these steps and requested days."""

    context: dg.AssetExecutionContext
    home: Home
    partitions: dg.DailyPartitionsDefinition
    whole_run: Collection[job.Step]
    requested_days: Days | None

    @cached_property
    def requested(self) -> set[str]:
        return set(self.requested_days.iso_dates if self.requested_days else ())

    def after_success(self, step: job.Step, done: job.Done) -> Iterator[dg.AssetMaterialization]:
        """The step's own days, those computed on the way, and those that no step will look at."""
        for daily in job.DAILY_STEPS:
            if daily is step and is_forced(self.context.run):
                yield from self._record(daily, always=self.requested)
            elif (
                daily is step
                or daily.stage.table in done.outcome.computed
                or daily not in self.whole_run
            ):
                yield from self._record(daily)

    def after_failure(self, step: job.Step) -> Iterator[dg.AssetMaterialization]:
        """All that the run leaves out of date.

        In a failed run, Dagster shows each requested day without an event as failed. That is right
        from this step on, and wrong for the steps before it.
        """
        for daily in job.DAILY_STEPS:
            if daily not in self.whole_run:
                yield from self._record(daily)
            elif job.STEPS.index(daily) < job.STEPS.index(step):
                yield from self._record(daily, always=self.requested)
            else:
                yield from self._record(daily, never=self.requested)

    def _record(
        self, step: job.DailyStep, always: Collection[str] = (), never: Collection[str] = ()
    ) -> Iterator[dg.AssetMaterialization]:
        """Each of the step's assets gets an event for the days that differ, and for `always`."""
        config = self.home.config
        database: Database = self.context.resources.database
        views = views_of(step)
        # Steps in other processes must not record another state in between.
        with database.write_lock():
            with database.reading() as session:
                first_outdated = min(outdated_from(GRAPH, session, config, step.stage).values())
                by_view = [day_digests(session, view, list(config.sites)) for view in views]
            last = self.partitions.get_last_partition_key() or ""
            days = [day for day in by_view[0] if str(config.start) <= day <= last]
            if not days:
                return
            state = AssetState(
                code_version=code_version(step.stage, config),
                first_outdated=str(first_outdated),
                problems=metadata.first_days_of_problems(self.home, step, days[-1]),
            )
            for view, stored in zip(views, by_view, strict=True):
                digests = {day: stored.get(day, NO_ROWS) for day in days}
                due = self._due_days(view, state, digests, always)
                for event in self._events(step, view, state, digests, due, never):
                    day = str(event.partition)
                    if state.is_outdated(day) and day not in always:
                        report_outside_the_run(self.context, event)
                    else:
                        yield event

    def _due_days(
        self, view: Table, state: AssetState, digests: dict[str, str], always: Collection[str]
    ) -> set[str]:
        instance = self.context.instance
        key = dg.AssetKey(view.name)
        due = differing_days(instance, key, state, digests)
        due |= digests.keys() & always
        due |= digests.keys() & self.requested & failed_partitions(instance, key, self.partitions)
        # The UI shows an asset's last event as its state, so a backfill ends on the newest day.
        if due and is_forced(self.context.run):
            due.add(max(digests))
        return due

    def _events(
        self,
        step: job.DailyStep,
        view: Table,
        state: AssetState,
        digests: dict[str, str],
        due: set[str],
        never: Collection[str],
    ) -> Iterator[dg.AssetMaterialization]:
        """One for each day that is `due`, in their order. Those among `never` stay due."""
        days = sorted(due.difference(never))
        if not days:
            return
        config = self.home.config
        span = Days(date.fromisoformat(days[0]), date.fromisoformat(days[-1]))
        with self.context.resources.database.reading() as session:
            by_day = metadata.of_days(session, view, list(config.sites), span)
        inputs = inputs_of(step, view, config)
        first_left_out = min(due.intersection(never), default=None)
        for day, next_day in zip_longest(days, days[1:]):
            first_due = min(filter(None, (next_day, first_left_out)), default=None)
            yield dg.AssetMaterialization(
                view.name,
                partition=day,
                metadata=by_day[day] | metadata.of_state(state, day),
                tags=state._replace(first_due=first_due).tags(day, digests[day], inputs),
            )

"""Dagster's schedules go on after the clock has gone back."""

import time

import dagster as dg
import pytest
from dagster._core.remote_origin import (
    RegisteredCodeLocationOrigin,
    RemoteInstigatorOrigin,
    RemoteRepositoryOrigin,
)
from dagster._core.scheduler.instigation import (
    InstigatorState,
    InstigatorStatus,
    InstigatorType,
    ScheduleInstigatorData,
    TickData,
    TickStatus,
)

from fusion_pipeline.dagster_adapter.ticks import forget_future_ticks, has_future_ticks

YEAR_S = 365 * 86_400


@pytest.fixture
def instance(tmp_path):
    with dg.DagsterInstance.local_temp(str(tmp_path)) as made:
        yield made


def add_schedule(instance, name, ticked_s, looked_s):
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("fusion"), "fusion")
    kind = InstigatorType.SCHEDULE
    times = ScheduleInstigatorData("7 * * * *", 1.0, last_iteration_timestamp=looked_s)
    origin = RemoteInstigatorOrigin(repository, name)
    state = InstigatorState(origin, kind, InstigatorStatus.RUNNING, times)
    instance.add_instigator_state(state)
    tick = (state.instigator_origin_id, name, kind, TickStatus.SKIPPED, ticked_s)
    instance.create_tick(TickData(*tick, selector_id=state.selector_id))
    return state


def test_only_what_lies_in_the_future_is_forgotten(instance):
    now_s = time.time()
    sound = add_schedule(instance, "sound", now_s, now_s)
    assert not has_future_ticks(instance)
    for name, ticked_s, looked_s in (("a", now_s + YEAR_S, now_s), ("b", now_s, now_s + YEAR_S)):
        add_schedule(instance, name, ticked_s, looked_s)
        assert has_future_ticks(instance)
        forget_future_ticks(instance)
        assert not has_future_ticks(instance)
    assert len(instance.get_ticks(sound.instigator_origin_id, sound.selector_id)) == 1

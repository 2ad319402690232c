"""The engine on stages that it has never seen."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import time_machine

from fusion_pipeline.pipeline.engine.planning import Graph, Request, plan
from fusion_pipeline.pipeline.engine.runner import carry_out
from fusion_pipeline.pipeline.engine.stage import SAME_DAY, Result, Stage, days_before
from fusion_pipeline.pipeline.engine.workers import Workers
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import DAILY_SCALE, FORECASTS, RAW_WEATHER
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import BRUSSELS, day, site_toml, write_settings


def number_the_days(task):
    numbers = task.days.numbers - day(0).toordinal()
    return Result({DAILY_SCALE: task.day_rows(scale=numbers, window_days=1, is_scale_kept=False)})


def add_up_what_is_read(task):
    total = np.sum(task[DAILY_SCALE]["scale"])
    rows = task.day_rows(forecast_kwh=total)
    return Result({FORECASTS: rows.reindex(columns=FORECASTS.column_names)})


def test_a_stage_gets_just_its_window_of_the_stage_before_it(tmp_path):
    written = []
    numbering = Stage((DAILY_SCALE,), "", "", lambda settings: {}, number_the_days)
    adding = Stage(
        (FORECASTS,),
        "",
        "",
        reads=lambda settings: {DAILY_SCALE: days_before(2)},
        compute=add_up_what_is_read,
        after_write=lambda session, stored: written.append((stored.sites, stored.days)),
    )
    graph = Graph([numbering, adding])
    config = write_settings(tmp_path, 9).config
    database = Database(None)
    for last in (4, 5):
        request = Request(Days(day(last), day(last)), is_forced=False)
        with database.reading() as session:
            steps = plan(graph, session, config, adding, request)
        assert not carry_out(steps, graph, config, database).failures

    assert written == [(["roof"], Days(day(0), day(4))), (["roof"], Days(day(5), day(5)))]
    with database.reading() as session:
        last_day = session.read(FORECASTS, "roof", Days(day(5), day(5)), "UTC")
    assert last_day["forecast_kwh"].item() == 3 + 4


@time_machine.travel(datetime(2025, 3, 11, 12, tzinfo=UTC), tick=False)
def test_each_site_gets_the_hours_and_the_tomorrow_of_its_own_time_zone(tmp_path):
    zones = {"brussels": "Europe/Brussels", "auckland": "Pacific/Auckland"}
    sites = [site_toml(name, place=BRUSSELS | {"timezone": zone}) for name, zone in zones.items()]
    config = write_settings(tmp_path, 3, "".join(sites)).config
    database = Database(None)
    hours = Days(day(-1), day(3)).hours("UTC").reindex(columns=RAW_WEATHER.column_names)
    with database.writing() as session:
        for name in zones:
            session.insert(RAW_WEATHER, hours.assign(site=name))
    seen = {}

    def note_the_day(task):
        starts = task[RAW_WEATHER]["period_start"]
        seen[task.site.timezone] = (starts.min(), len(starts), task.tomorrow)
        return number_the_days(task)

    stage = Stage((DAILY_SCALE,), "", "", lambda settings: {RAW_WEATHER: SAME_DAY}, note_the_day)
    days_by_site = dict.fromkeys(zones, Days(day(1), day(1)))
    assert not carry_out({stage: days_by_site}, Graph([stage]), config, database).failures

    assert seen == {
        "Europe/Brussels": (pd.Timestamp("2025-03-10 23:00Z"), 24, day(2)),
        "Pacific/Auckland": (pd.Timestamp("2025-03-10 11:00Z"), 24, day(3)),
    }
    # The day is over in Auckland alone, so only Brussels' row lapses at midnight.
    with database.reading() as session:
        rows = session.read_all(DAILY_SCALE).set_index("site")
    lapses = rows["fingerprint"].str.endswith(str(day(1)))
    assert lapses.to_dict() == {"brussels": True, "auckland": False}


def test_a_site_that_always_kills_its_worker_is_named_and_the_rest_finish(tmp_path, monkeypatch):
    def die_on_the_barn(workers, work, shares):
        is_deadly = any("barn" in share.sites for share in shares)
        return None if is_deadly else [work(share) for share in shares]

    monkeypatch.setattr(Workers, "map", die_on_the_barn)
    names = ["house", "barn", "shed"]
    config = write_settings(tmp_path, 1, "".join(map(site_toml, names))).config
    stage = Stage((DAILY_SCALE,), "", "", lambda settings: {}, number_the_days)
    days_by_site = dict.fromkeys(names, Days(day(0), day(0)))
    outcome = carry_out({stage: days_by_site}, Graph([stage]), config, Database(None))
    assert outcome.failures == {"barn": "daily_scale failed: its worker died"}
    assert list(outcome.computed[DAILY_SCALE]) == ["house", "shed"]

"""The engine on stages that it has never seen."""

import numpy as np

from fusion_pipeline.pipeline.engine.planning import Graph, Request, plan
from fusion_pipeline.pipeline.engine.runner import carry_out
from fusion_pipeline.pipeline.engine.stage import Result, Stage, days_before
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import DAILY_SCALE, FORECASTS
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, write_settings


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

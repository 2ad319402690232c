from fusion_pipeline import job
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import STAGES, forecast_uncertainty, fusion_weights
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    on_days,
    roof_history,
    run,
    stage_tables,
    write_file,
)
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

WEATHER, LOG = roof_history(8)


def backfill_of(number):
    return Request(Days(day(number), day(number)), is_forced=True)


def pending_after_ingestion(home):
    database = Database(home.database_path)
    job.read_inbox(home, database)
    return job.catch_up(home.config, database, day(7)).days.first


def test_a_stage_fills_just_the_look_back_that_it_lacks(short_home):
    database = Database(None)
    run(short_home, day(2), database)
    outcome = job.run_stage(fusion_weights.STAGE, short_home, database, backfill_of(6))
    # The verdict on a day stands in `roof_levels` of the day after it.
    through_the_day = [
        "roof_geometry",
        "solar_days",
        "gti_forecasts",
        "roof_levels",
        "fusion_weights",
    ]
    assert {table.name: days["roof"] for table, days in outcome.computed.items()} == {
        **dict.fromkeys(["daily_production", "ai_forecasts"], Days(day(3), day(5))),
        **dict.fromkeys(through_the_day, Days(day(3), day(6))),
    }
    job.run_stage(forecast_uncertainty.STAGE, short_home, database, backfill_of(7))
    assert_same_tables(on_frames(short_home), stage_tables(database), slice(7))


def test_a_log_that_grows_outdates_only_its_new_days(short_home):
    write_file(short_home, "production", LOG[on_days(LOG, 0, 3)])
    run(short_home)
    assert pending_after_ingestion(short_home) == day(7)
    write_file(short_home, "production", LOG)
    assert pending_after_ingestion(short_home) == day(4)


def test_a_daily_run_computes_only_what_each_stage_lacks(short_home):
    database = Database(None)
    write_file(short_home, "production", LOG[on_days(LOG, 0, 3)])
    run(short_home, database=database)
    assert run(short_home, database=database).computed == {}

    write_file(short_home, "production", LOG)
    computed = run(short_home, database=database).computed
    assert computed == {stage.table: {"roof": Days(day(4), day(7))} for stage in STAGES}

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages import blending
from fusion_pipeline.stages.graph import LAST_STAGE, SOURCES
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.stages.planning import pending_days
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    on_days,
    query,
    roof_history,
    run,
    run_in_memory,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)

WEATHER, LOG = roof_history(8)


def pending_after_ingestion(home):
    database = Database(home.database_path)
    for source in SOURCES:
        ingest(source, home, database)
    return pending_days(home.config, database, day(7)).first


def test_a_stage_fills_just_the_look_back_that_it_lacks(short_home):
    database = Database(None)
    run(short_home, Days(day(0), day(2)), database)
    outcome = materialize(blending.WEIGHTS, short_home, database, Days(day(6), day(6)))
    upstream = ["solar_days", "daily_production", "gti_forecasts", "ai_forecasts"]
    assert {table.name: days["roof"] for table, days in outcome.computed.items()} == {
        **dict.fromkeys(upstream, Days(day(3), day(5))),
        "fusion_weights": Days(day(3), day(6)),
    }
    materialize(LAST_STAGE, short_home, database, Days(day(7), day(7)))
    assert_same_tables(run_in_memory(short_home), stage_tables(database), slice(7))


def test_a_log_that_grows_outdates_only_its_new_days(short_home):
    write_file(short_home, "production", LOG[on_days(LOG, 0, 3)])
    run(short_home)
    assert pending_after_ingestion(short_home) == day(7)
    write_file(short_home, "production", LOG)
    assert pending_after_ingestion(short_home) == day(4)


@pytest.mark.parametrize(
    "change",
    [
        lambda home: write_file(
            home, "production", LOG[on_days(LOG, 2)].assign(power_kw=0.5), "fix.csv"
        ),
        lambda home: (home.inbox("roof", "weather") / "data.csv").unlink(),
        lambda home: write_file(home, "forecasts", f"date,y_ai\n{day(1)},3\n"),
        lambda home: write_settings(home.path, 8, site_toml(kwp=9)),
        lambda home: write_settings(home.path, 8, extra="[fusion]\nfallback_weights = [1, 0]"),
        lambda home: query(home, f"DELETE FROM daily_production WHERE date = '{day(2)}'"),
    ],
    ids=["corrected", "removed", "added", "site", "settings", "deleted_row"],
)
def test_after_a_change_one_day_s_run_gives_what_a_fresh_home_gives(short_home, change):
    run(short_home)
    change(short_home)
    home = Home.load(short_home.path)
    run(home, Days(day(7), day(7)))
    assert_same_tables(run_in_memory(home), stage_tables(Database(home.database_path)))


def test_a_site_s_name_stays_text(tmp_path):
    name = "Zoë's'); DROP TABLE forecasts; --"
    home = write_settings(tmp_path, 2, site_toml(name))
    write_file(home, "production", LOG, "it's.csv", site=name)
    run(home)
    assert (
        query(home, "SELECT site FROM daily_production WHERE is_usable")["site"].tolist()
        == [name] * 2
    )

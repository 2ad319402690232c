"""A day that is not over is never learned from, and is once it is over."""

import os

import pytest
import time_machine

from fusion_pipeline import job
from fusion_pipeline.pipeline.stages import daily_production
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    local,
    on_days,
    roof_history,
    run,
    run_in_memory,
    stage_tables,
    write_file,
    write_settings,
)

WEATHER, LOG = roof_history(10)


def export(home, rows, at):
    path = write_file(home, "production", rows)
    os.utime(path, (at.timestamp(), at.timestamp()))
    return path


def verdict(database, number):
    with database.reading() as session:
        row = session.execute("FROM daily_production WHERE date = ?", [day(number)]).df().iloc[0]
    return "usable" if row["is_usable"] else row["reason"]


def assess(home, database):
    """A daily run as far as `daily_production`."""
    request = job.catch_up(home.config, database, home.config.last_day())
    job.read_inbox(home, database)
    assert not job.run_stage(daily_production.STAGE, home, database, request).failures


def test_a_total_from_the_morning_is_never_the_day_s(tmp_path):
    with time_machine.travel(local(1, "09:05"), tick=False) as clock:
        home, database = write_settings(tmp_path, days=None), Database(None)
        totals = f"date,energy_kwh\n{day(0)},15\n{day(1)},1.2\n{day(2)},0\n"
        export(home, totals, at=local(1, "09:00"))
        assess(home, database)
        assert [verdict(database, 0), verdict(database, 1)] == ["usable", "unfinished"]

        clock.move_to(local(3, "09:00"))
        assess(home, database)
        assert [verdict(database, 1), verdict(database, 2)] == ["gaps_in_daylight", "no_data"]

        # The same numbers, exported once those days were over, are their totals.
        export(home, totals, at=local(3, "08:00"))
        assess(home, database)
        assert [verdict(database, 1), verdict(database, 2)] == ["usable", "inverter_off"]


@pytest.mark.parametrize("written_at", [local(0, "22:00"), local(-90, "12:00")], ids=str)
def test_a_total_from_after_sunset_or_in_a_file_with_a_wrong_time_counts(tmp_path, written_at):
    home, database = write_settings(tmp_path, 1), Database(None)
    export(home, f"date,energy_kwh\n{day(0)},15\n", at=written_at)
    assess(home, database)
    with database.reading() as session:
        row = session.execute("FROM daily_production").df().iloc[0]
    assert (row["is_usable"], row["energy_kwh"]) == (True, pytest.approx(15))


def test_midnight_alone_makes_a_day_count(tmp_path):
    with time_machine.travel(local(7, "21:00"), tick=False) as clock:
        home, database = write_settings(tmp_path, days=None), Database(None)
        write_file(home, "weather", WEATHER)
        write_file(home, "production", LOG[on_days(LOG, 0, 7)])
        run(home, database=database)
        assert verdict(database, 7) == "unfinished"

        clock.move_to(local(8, "00:10"))
        run(home, database=database)
        assert verdict(database, 7) == "usable"
        assert_same_tables(run_in_memory(home), stage_tables(database))


def test_inspect_says_so_too(tmp_path, fusion):
    with time_machine.travel(local(1, "23:00"), tick=False):
        path = tmp_path / "log.csv"
        path.write_text(f"date,energy_kwh\n{day(0)},15\n{day(1)},12\n")
        result = fusion("inspect", path, "--timezone", "Europe/Brussels", "--format", "csv")
    assert result.out.splitlines()[1:] == [
        f"{day(0)},15.000,true,",
        f"{day(1)},12.000,false,unfinished",
    ]

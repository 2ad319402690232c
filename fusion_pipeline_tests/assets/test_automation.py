"""When the hourly schedule and the sensor start runs."""

from contextlib import contextmanager
from datetime import timedelta

import dagster as dg
import pandas as pd
import pytest
import time_machine

from fusion_pipeline.assets.automation import is_refresh_due
from fusion_pipeline.assets.factory import JOB_NAME, build_definitions
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline_tests.homes import BRUSSELS, day, local, site_toml, write_file, write_settings

SYDNEY = {"latitude": -33.9, "longitude": 151.2, "timezone": "Australia/Sydney"}
BRISBANE = {"latitude": -27.5, "longitude": 153.0, "timezone": "Australia/Brisbane"}
# In summer its clock is ahead of Brisbane's, and in winter behind.
ADELAIDE = {"latitude": -34.9, "longitude": 138.6, "timezone": "Australia/Adelaide"}
SVALBARD = {"latitude": 78.2, "longitude": 15.6, "timezone": "Arctic/Longyearbyen"}
# Its clocks skip from midnight to 01:00.
SANTIAGO = {"latitude": -33.4, "longitude": -70.6, "timezone": "America/Santiago"}


def refreshed_hours(config, date):
    ticks = pd.date_range(f"{date} 00:07", periods=72, freq="h", tz="UTC") - timedelta(1)
    ticks = ticks.tz_convert(config.timezone)
    return [x.hour for x in ticks if str(x.date()) == date and is_refresh_due(config, x)]


def test_the_hourly_schedule_is_on_and_keeps_off_the_quarter_hours(tmp_path):
    definitions = build_definitions(write_settings(tmp_path, None))
    schedule = definitions.resolve_schedule_def("hourly_refresh")
    assert schedule.default_status is dg.DefaultScheduleStatus.RUNNING
    assert schedule.cron_schedule == "7 * * * *"


@pytest.mark.parametrize(
    ("place", "date", "hours"),
    [
        (BRUSSELS, "2025-12-21", [0, *range(8, 18)]),
        (SVALBARD, "2025-12-21", [0]),
        (SVALBARD, "2025-06-21", list(range(24))),
        (SANTIAGO, "2025-09-07", [1, *range(7, 21)]),
    ],
)
def test_it_runs_in_daylight_and_once_after_midnight(tmp_path, place, date, hours):
    config = write_settings(tmp_path, None, site_toml(place=place)).config
    assert refreshed_hours(config, date) == hours


def test_any_site_s_sun_is_enough_and_a_closed_history_rests(tmp_path):
    sites = site_toml() + site_toml("far", place=SYDNEY)
    assert is_refresh_due(write_settings(tmp_path, None, sites).config, local(0, "03:07"))
    closed = write_settings(tmp_path, 3).config
    assert refreshed_hours(closed, str(day(3))) != []
    assert refreshed_hours(closed, str(day(4))) == []


def beside_brisbane(path, place):
    """It starts in winter, when no clock of the two is ahead of Brisbane's."""
    sites = site_toml("north", place=BRISBANE) + site_toml("south", place=place)
    return write_settings(path, None, sites, start=day(90))


@pytest.mark.parametrize("place", [SYDNEY, ADELAIDE])
@time_machine.travel("2025-12-01 23:45 +1000")
def test_a_run_reaches_the_tomorrow_of_a_site_that_summer_time_puts_ahead(tmp_path, place):
    home = beside_brisbane(tmp_path, place)
    assert str(home.config.last_day()) == "2025-12-03"
    partitions = build_definitions(home).resolve_job_def(JOB_NAME).partitions_def
    assert partitions.timezone == "Australia/Brisbane"
    assert partitions.get_last_partition_key() == "2025-12-03"


@pytest.mark.parametrize(("local_date", "due"), [("2025-07-01", "21:00"), ("2025-12-01", "20:30")])
def test_the_daily_run_is_by_the_clock_that_is_ahead_on_that_day(tmp_path, local_date, due):
    definitions = build_definitions(beside_brisbane(tmp_path, ADELAIDE))
    schedule = definitions.resolve_schedule_def("daily_forecast")
    assert schedule.cron_schedule == ["0 21 * * *", "30 20 * * *"]

    def skip_message(tick):
        moment = pd.Timestamp(f"{local_date} {tick}", tz=schedule.execution_timezone)
        with dg.build_schedule_context(None, moment, definitions.resources) as context:
            return getattr(schedule(context), "skip_message", None)

    [other] = {"20:30", "21:00"} - {due}
    assert skip_message(due) is None
    assert skip_message(other).endswith(f"The daily run is at {due} in Australia/Brisbane.")


def test_hourly_runs_skip_the_night_and_do_not_pile_up(tmp_path):
    definitions = build_definitions(write_settings(tmp_path / "home", None))
    schedule = definitions.resolve_schedule_def("hourly_refresh")

    def tick(moment):
        with dg.build_schedule_context(instance, moment, definitions.resources) as context:
            return schedule(context)

    with dg.instance_for_test(temp_dir=str(tmp_path)) as instance:
        assert tick(local(0, "03:07")).skip_message.endswith("next refresh is at 07:07:00 CET.")
        instance.add_run(dg.DagsterRun("forecast", tags=tick(local(0, "11:07")).tags))
        assert isinstance(tick(local(0, "12:07")), dg.SkipReason)
        # A new day asks for more than the waiting run does.
        assert isinstance(tick(local(1, "00:07")), dg.RunRequest)


@contextmanager
def sensor_looks(home, cursor=None):
    """Gives a function that lets 30 s pass, and returns why the sensor then skips, or None."""
    definitions = build_definitions(home)
    sensor = definitions.resolve_sensor_def("inbox_changed")
    with (
        time_machine.travel(local(8, "10:00"), tick=False) as clock,
        dg.DagsterInstance.ephemeral() as instance,
        dg.build_sensor_context(instance, cursor, resources=definitions.resources) as context,
    ):

        def look():
            clock.shift(timedelta(seconds=sensor.minimum_interval_seconds))
            return getattr(sensor(context), "skip_message", None)

        yield look


@pytest.mark.parametrize("cursor", [None, "9f86d081884c7d65", "[1]"])
def test_a_file_dropped_after_the_first_run_is_read_when_the_tick_says(tmp_path, cursor):
    home = write_settings(tmp_path, 8)
    with sensor_looks(home, cursor) as look:
        assert look() is None
        write_file(home, "production", "half a download", "new.csv.part")
        assert look() == "The inbox is as it was."
        write_file(home, "production", "rows")
        assert "A run starts at 10:02:00 CET if it rests" in look()
        assert look() is None
        assert look() == "The inbox is as it was."


def test_a_damaged_database_is_a_problem_and_a_run_follows_its_mending(tmp_path):
    home = write_settings(tmp_path, 8)
    home.database_path.write_bytes(b"garbage" * 9000)
    with sensor_looks(home) as look:
        assert look().endswith("The next try is at 10:01:00 CET.")
        assert [problem.code for problem in current_problems(home)] == ["run_failing"]
        (home.path / "fusion.duckdb.damaged").unlink()
        assert look() is None

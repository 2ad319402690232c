"""Production from Home Assistant, from its WebSocket to the daily tables."""

import inspect
import json
import logging
import runpy
import sys
from contextlib import ExitStack

import dagster as dg
import numpy as np
import pandas as pd
import pytest
import time_machine
from pvlib.solarposition import get_solarposition
from pytest import approx

from fusion_pipeline import job
from fusion_pipeline.assets.factory import JOB_NAME, build_definitions
from fusion_pipeline.pipeline.ingest import home_assistant_copy
from fusion_pipeline.pipeline.ingest.home_assistant import fetch_production
from fusion_pipeline.pipeline.stages import GRAPH, daily_production
from fusion_pipeline.sources.services.home_assistant import HomeAssistant
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.home_assistant_server import (
    CHARGE,
    DISCHARGE,
    SOLAR,
    TOKEN,
    HomeAssistantServer,
    hybrid_counters,
)
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    assert_same_tables,
    day,
    site_toml,
    told,
    write_file,
    write_settings,
)

ADELAIDE = {"latitude": -34.9, "longitude": 138.6, "timezone": "Australia/Adelaide"}
EAST = "sensor.east'; --"
POWER = "sensor.pv_power"
FIRST_DAY = 17


class Roof:
    """A home in memory, its Home Assistant, and a clock. Days count from the home's start.

    In Brussels, the clocks change on day 3.
    """

    def __init__(self, path, stack, database, place=BRUSSELS, first_day=FIRST_DAY):
        self.path = path
        self.place = place
        self.first_day = first_day
        starts = pd.date_range(self.at(0), self.at(9), freq="5min").tz_convert("UTC")
        sun = get_solarposition(starts, place["latitude"], place["longitude"])
        clouds = np.random.default_rng(3).uniform(0.6, 1, len(starts))
        self.true_kwh = 4 / 12 * clouds * np.sin(np.radians(sun["elevation"])).clip(lower=0)
        self.server = stack.enter_context(
            HomeAssistantServer({SOLAR: self.true_kwh}, place["timezone"])
        )
        self.clock = stack.enter_context(time_machine.travel(0, tick=False))
        self.move_to(6, "12:22")
        self.database = database
        self.configure()

    def at(self, number, time="00:00"):
        return pd.Timestamp(f"{day(self.first_day + number)} {time}", tz=self.place["timezone"])

    def move_to(self, number, time):
        self.clock.move_to(self.at(number, time).timestamp())

    def configure(self, **keys):
        keys = {"home_assistant_url": self.server.url} | keys
        sites = site_toml(place=self.place | {key: value for key, value in keys.items() if value})
        self.home = write_settings(self.path, None, sites, start=day(self.first_day))

    def add(self, number, time, energy_kwh):
        self.server.energy_kwh[SOLAR][self.at(number, time)] += energy_kwh

    def fetch(self, timeout_s=30):
        service = HomeAssistant(timeout_s)
        return told(fetch_production(service, GRAPH, self.home.config, self.database))

    def query(self, sql):
        with self.database.reading() as session:
            return session.execute(sql).df()

    def log(self):
        return self.query("FROM raw_inverter_logs ORDER BY inverter, period_start")

    def days(self):
        """`daily_production`, brought up to date."""
        job.read_inbox(self.home, self.database)
        request = job.catch_up(self.home.config, self.database, self.home.config.today())
        assert not job.run_stage(daily_production.STAGE, self.home, self.database, request).failures
        return self.query("FROM daily_production ORDER BY date")

    def production_tables(self):
        """The tables in which the log reaches the later stages."""
        names = ("daily_production", "production_hours", "logging_inverters")
        return {name: self.query(f"FROM {name} ORDER BY ALL") for name in names}

    def first_outdated(self):
        rows = self.query("FROM daily_production ORDER BY date")
        return rows["fingerprint"].isna().tolist().index(True)

    def true_days_kwh(self, count):
        dates = self.true_kwh.index.tz_convert(self.place["timezone"]).date
        return self.true_kwh.groupby(dates).sum().tolist()[:count]

    def hourly_spans(self):
        """The days between the two ends of each request for hours since this was last called."""
        asked = [each for each in self.server.commands if each.get("period") == "hour"]
        self.server.commands.clear()
        return [
            (pd.Timestamp(each["end_time"]) - pd.Timestamp(each["start_time"])).days
            for each in asked
        ]


@pytest.fixture
def stack(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def roof(tmp_path, stack, database):
    return Roof(tmp_path, stack, database)


def test_the_history_comes_by_the_hour_and_today_by_five_minutes(roof):
    roof.server.energy_kwh[EAST] = roof.true_kwh / 4
    roof.server.solar = [SOLAR, EAST, SOLAR]
    assert roof.fetch() == []

    log = roof.log()
    minutes = (log["period_end"] - log["period_start"]) / pd.Timedelta("1min")
    assert (minutes == np.where(log["period_start"] < roof.at(6), 60, 5)).all()
    assert log["period_end"].max() == roof.at(6, "12:20")
    days = roof.days()[:6]
    assert days["is_usable"].all()
    assert DISCHARGE not in str(roof.server.commands)
    assert (days["energy_kwh"] / 1.25).tolist() == approx(roof.true_days_kwh(6))


def test_a_later_fetch_asks_stores_and_outdates_only_what_is_new(roof):
    roof.fetch()
    roof.days()
    roof.server.commands.clear()
    stored = len(roof.query("FROM fetched_production"))
    assert roof.fetch() == []
    assert roof.query("FROM daily_production")["fingerprint"].notna().all()

    roof.move_to(6, "13:22")
    assert roof.fetch() == []
    assert "day" not in [command.get("period") for command in roof.server.commands]
    assert roof.hourly_spans() == [2, 2]
    assert len(roof.query("FROM fetched_production")) == stored + 12 + 1
    assert roof.first_outdated() == 6


def test_a_first_fetch_that_is_cut_off_goes_on_where_it_stopped(roof, monkeypatch):
    monkeypatch.setattr(home_assistant_copy, "CHUNK_DAYS", 2)
    roof.server.lose(SOLAR, roof.at(0, "10:00"), roof.at(0, "12:00"))
    roof.server.script = [*["answer"] * 5, "close"]
    [error] = roof.fetch()
    assert "broke off the connection" in error
    assert len(roof.query("FROM fetched_production")) == 46
    assert roof.log().empty

    roof.server.commands.clear()
    [error] = roof.fetch()
    assert "has a gap" in error
    starts = [each["start_time"] for each in roof.server.commands if each.get("period") == "hour"]
    assert min(map(pd.Timestamp, starts)) == roof.at(1)
    assert roof.log()["energy_kwh"].sum() == approx(roof.true_kwh[: roof.at(6, "12:15")].sum())


def test_one_inverter_does_not_pass_for_the_roof_when_a_fetch_fails(roof):
    roof.server.energy_kwh[EAST] = roof.true_kwh / 4
    roof.server.solar.append(EAST)
    roof.server.script = [*["answer"] * 6, "close"]
    roof.fetch()
    assert set(roof.query("FROM fetched_production")["statistic"]) == {SOLAR}
    assert roof.log().empty


def test_a_home_that_fetched_all_along_equals_a_fresh_one(tmp_path, stack, database):
    # Adelaide's hours begin at half past those of Home Assistant, and its clocks change on day 3.
    roof = Roof(tmp_path, stack, database, ADELAIDE, first_day=24)
    roof.server.lose(SOLAR, roof.at(3, "21:00"), roof.at(4, "07:40"))
    for number, time in [(2, "12:07"), (3, "00:07"), (4, "07:52"), (5, "12:07")]:
        roof.move_to(number, time)
        roof.server.is_down = number == 5
        roof.fetch()
        roof.days()
        if time == "00:07":
            # The hour across midnight is not over, and no five-minute row may stand for it.
            assert roof.log()["period_end"].max() == roof.at(2, "23:30")
    roof.move_to(7, "09:07")
    roof.server.is_down = False
    assert roof.fetch() == []
    roof.days()
    lived_log = roof.log()
    lived_tables = roof.production_tables()

    roof.database = Database(None)
    roof.fetch()
    roof.days()
    pd.testing.assert_frame_equal(lived_log, roof.log(), check_exact=True)
    assert_same_tables(lived_tables, roof.production_tables())
    days_kwh = lived_tables["daily_production"]["energy_kwh"][:7]
    assert days_kwh.tolist() == approx(roof.true_days_kwh(7), rel=0.005)


def test_a_gap_keeps_its_total_unless_it_spans_days(roof):
    roof.server.lose(SOLAR, roof.at(0, "10:00"), roof.at(0, "14:00"))
    roof.server.lose(SOLAR, roof.at(0, "22:00"), roof.at(1, "14:00"))
    roof.server.lose(SOLAR, roof.at(2, "15:00"), roof.at(3, "12:00"))
    roof.server.lose(SOLAR, roof.at(4, "12:00"), roof.at(6, "09:00"))
    [error] = roof.fetch()
    assert f"roof: Home Assistant's {SOLAR} has a gap from 2025-03-31 12:00 to 2025-04-02" in error
    assert "3 more before" in error
    days = roof.days()
    assert days["is_usable"][:6].tolist() == [True, True, False, False, False, False]
    assert days["energy_kwh"][:2].tolist() == approx(roof.true_days_kwh(2))
    assert roof.fetch() == [error]
    roof.move_to(13, "10:10")
    assert roof.fetch() == []


def test_an_inverter_that_sleeps_at_night_has_no_gaps_and_leaves_yesterday_alone(roof):
    roof.server.lose(SOLAR, roof.at(5, "21:00"), roof.at(6, "08:30"))
    roof.move_to(6, "06:07")
    roof.fetch()
    roof.days()
    roof.move_to(6, "09:07")
    assert roof.fetch() == []
    assert roof.first_outdated() == 6

    roof.move_to(7, "01:07")
    roof.fetch()
    assert roof.days()["energy_kwh"][:7].tolist() == approx(roof.true_days_kwh(7))


def test_a_counter_s_faults_are_named_and_do_not_count(roof):
    roof.add(0, "00:00", 20)
    roof.add(1, "12:00", 9000)
    roof.add(2, "12:00", -700)
    roof.add(3, "11:00", -9)
    roof.add(3, "12:00", 9)
    roof.add(4, "02:00", -0.01)
    errors = "\n".join(roof.fetch())
    assert "jumps by 900" in errors
    assert "falls by 69" in errors
    assert "falls at 2025-03-30 11:00 and is back by 2025-03-30 13:00" in errors
    assert errors.count("roof: ") == 3
    assert "more before" not in errors

    days = roof.days()[:6]
    assert days["is_usable"].all()
    assert days["energy_kwh"].tolist() == approx(roof.true_days_kwh(6), rel=0.03)
    assert days["energy_kwh"][3:].tolist() == approx(roof.true_days_kwh(6)[3:])


def test_a_fault_that_comes_each_night_is_no_problem(roof):
    for number in range(1, 9):
        roof.add(number, "04:00", 9000)
    roof.move_to(8, "12:22")
    assert roof.fetch() == []
    assert roof.days()["energy_kwh"][:6].tolist() == approx(roof.true_days_kwh(6))


def test_an_old_fault_is_logged_once(roof, caplog):
    roof.add(1, "12:00", 9000)
    for number in (9, 10):
        roof.move_to(number, "12:22")
        assert roof.fetch() == []
    assert caplog.text.count(f"roof: Home Assistant's {SOLAR} jumps by 900") == 1


def test_a_power_sensor_has_its_history_its_revisions_and_no_energy_for_a_missing_hour(roof):
    power_kw = 12 * roof.true_kwh
    power_kw[roof.at(1, "12:00") : roof.at(1, "12:55")] = np.nan
    roof.server.power_kw[POWER] = power_kw
    roof.configure(home_assistant_statistics=[POWER])
    assert roof.fetch() == []
    assert roof.log()["period_end"].max() == roof.at(6, "12:20")
    assert roof.at(1, "12:00") not in set(roof.log()["period_start"])

    power_kw[roof.at(3, "12:00")] += 1
    roof.server.commands.clear()
    roof.move_to(7, "00:02")
    assert roof.fetch() == []
    starts = [each["start_time"] for each in roof.server.commands if each.get("period") == "hour"]
    assert min(map(pd.Timestamp, starts)) == roof.at(2)
    assert roof.log()["energy_kwh"].sum() == approx(power_kw[: roof.at(7)].sum() / 12)


def test_a_hybrid_s_battery_is_taken_out_and_stays_out_when_a_fetch_fails(roof, caplog):
    roof.server.energy_kwh = hybrid_counters(roof.true_kwh)
    sources, roof.server.other_sources = roof.server.other_sources, []
    [error] = roof.fetch()
    assert f"{SOLAR} produces at night" in error

    roof.server.other_sources = sources
    assert roof.fetch() == []
    log = roof.log()
    assert set(log["inverter"]) == {f"{SOLAR} + {CHARGE} - {DISCHARGE}"}
    assert log["energy_kwh"].sum() == approx(roof.true_kwh[: roof.at(6, "12:15")].sum())

    # The yield and the charge get their new rows, and the discharge does not.
    roof.move_to(6, "23:22")
    roof.server.script = [*["answer"] * 7, "close"]
    [error] = roof.fetch()
    assert "broke off the connection" in error
    pd.testing.assert_frame_equal(roof.log(), log)
    assert caplog.text.count("battery") == 1


@pytest.mark.parametrize("number", [1, 5], ids=["old", "recent"])
def test_a_revised_hour_is_a_new_row_and_outdates_from_its_day(roof, number, caplog):
    # Taking this jump out moves the last digits of every later hour too.
    roof.add(number, "12:30", 9000)
    roof.fetch()
    roof.days()
    before = roof.query("FROM fetched_production")
    roof.add(number, "12:30", -9000)
    assert roof.fetch() == []
    assert caplog.messages[-1].endswith(
        f"revised at {roof.at(number, '12:00'):%Y-%m-%d %H:%M}, and the new value counts"
    )
    after = roof.query("FROM fetched_production")
    pd.testing.assert_frame_equal(after[:-1], before)
    assert roof.first_outdated() == number
    assert roof.days()["energy_kwh"][number] == approx(roof.true_days_kwh(6)[number])


def test_hours_that_are_gone_do_not_count_twice(roof, caplog):
    roof.fetch()
    # This leaves the running total as it was, so only the next day's comparison finds it.
    roof.server.lose(SOLAR, roof.at(1, "12:00"), roof.at(2, "12:00"))
    roof.move_to(7, "00:07")
    roof.fetch()
    assert "was revised" in caplog.text
    assert roof.log()["energy_kwh"].sum() == approx(sum(roof.true_days_kwh(7)))


def test_an_hour_is_believed_over_five_minute_rows_that_disagree(roof):
    roof.fetch()
    roof.add(6, "10:30", 0.5)
    roof.server.script = [*["answer"] * 3, "close"]
    roof.fetch()
    [hour] = roof.log().query("period_start == @roof.at(6, '10:00')").itertuples()
    assert hour.period_end == roof.at(6, "11:00")
    assert roof.log()["energy_kwh"].sum() == approx(
        roof.true_kwh[: roof.at(6, "12:15")].sum() + 0.5
    )


def test_a_file_of_the_same_time_is_not_added(roof):
    roof.fetch()
    hours_kwh = roof.true_kwh[: roof.at(1, "23:55")].resample("h").sum()
    rows = pd.DataFrame({"period_start": hours_kwh.index, "energy_kwh": 0.98 * hours_kwh})
    path = write_file(roof.home, "production", rows)
    shares = roof.days()["energy_kwh"][:3] / roof.true_days_kwh(3)
    assert shares.tolist() == approx([0.98, 0.98, 1])
    path.unlink()
    assert roof.days()["energy_kwh"][:3].tolist() == approx(roof.true_days_kwh(3))


def test_a_statistic_that_leaves_the_settings_leaves_the_log_and_is_kept(roof):
    roof.server.energy_kwh[EAST] = roof.true_kwh[roof.at(2) :] / 4
    roof.configure(home_assistant_statistics=[SOLAR, EAST])
    roof.fetch()
    roof.days()
    stored = roof.query("FROM fetched_production")

    roof.server.is_down = True
    roof.configure(home_assistant_statistics=[SOLAR])
    roof.fetch()
    assert set(roof.log()["inverter"]) == {SOLAR}
    assert roof.first_outdated() == 2
    roof.configure(home_assistant_url=None)
    assert roof.fetch() == []
    assert roof.log().empty
    pd.testing.assert_frame_equal(roof.query("FROM fetched_production"), stored)


def test_a_statistic_that_cannot_serve_is_named_and_the_others_come(roof):
    roof.server.thermometers = ["sensor.attic"]
    roof.configure(home_assistant_statistics=["sensor.typo", "sensor.attic", SOLAR])
    unknown, no_energy = roof.fetch()
    assert unknown.startswith("roof: Home Assistant has no statistic 'sensor.typo'.")
    assert "'sensor.attic' does not count energy" in no_energy
    assert set(roof.log()["inverter"]) == {SOLAR}


def result(**fields):
    return json.dumps({"id": "<id>", "type": "result", **fields}).replace('"<id>"', "<id>")


def test_each_failure_is_named_costs_no_rows_and_shows_no_token(roof, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    roof.fetch()
    log = roof.log()
    errors = []

    def assert_fails(message, timeout_s=30):
        [error] = roof.fetch(timeout_s)
        assert message in error
        pd.testing.assert_frame_equal(roof.log(), log)
        errors.append(error)

    for action, message in {
        result(success=False, error={"message": f"no {TOKEN}"}): "energy/get_prefs: no <key>",
        result(success=True, result=[TOKEN]): "gave an unexpected answer",
        f"<html>{TOKEN}": "broke off the connection",
    }.items():
        roof.server.script = [action]
        assert_fails(message)
    roof.server.script = ["hang"]
    assert_fails("did not answer", timeout_s=0.1)
    roof.server.script = []
    for roof.server.solar in (None, []):
        assert_fails("Energy dashboard has no solar source")
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", f"{TOKEN}!")
    assert_fails("refused the token in HOME_ASSISTANT_TOKEN")
    roof.server.is_down = True
    assert_fails(f"Home Assistant at {roof.server.url} cannot be reached: 503")
    monkeypatch.delenv("HOME_ASSISTANT_TOKEN")
    assert_fails("HOME_ASSISTANT_TOKEN is not set")

    assert "Received message" in caplog.text
    assert "s3cr3t" not in f"{caplog.text} {errors}"


def test_the_asset_s_check_names_a_failure_and_nothing_stores_the_token(roof):
    definition = build_definitions(roof.home).resolve_job_def(JOB_NAME)
    refusal = result(success=False, error={"message": f"no {TOKEN}"})
    roof.server.script = [*["answer"] * 5, refusal]
    with dg.DagsterInstance.ephemeral() as instance:
        selection = [dg.AssetKey("raw_inverter_logs")]
        done = definition.execute_in_process(instance=instance, asset_selection=selection)
        recorded = f"{instance.all_logs(done.run_id)} {done.dagster_run}"
    [failed] = [check for check in done.get_asset_check_evaluations() if not check.passed]
    assert failed.check_name == "services_answer"
    assert "no <key>." in failed.description
    assert "s3cr3t" not in recorded
    stored = roof.home.database_path.read_bytes()
    assert SOLAR.encode() in stored
    assert b"s3cr3t" not in stored


def test_a_home_without_it_gets_no_database(tmp_path):
    home = write_settings(tmp_path, 2)
    fetched = fetch_production(HomeAssistant(), GRAPH, home.config, Database(home.database_path))
    assert (fetched.requests, told(fetched)) == (0, [])
    assert [path.name for path in tmp_path.iterdir()] == ["fusion.toml"]


def test_the_client_library_is_imported_only_to_connect(monkeypatch):
    socket_module = "fusion_pipeline.sources.services.home_assistant_socket"
    monkeypatch.delitem(sys.modules, socket_module, False)
    for library in ("hass_client", "aiohttp"):
        # This makes its import fail.
        monkeypatch.setitem(sys.modules, library, None)
    assert "HomeAssistant" in runpy.run_path(inspect.getfile(HomeAssistant))

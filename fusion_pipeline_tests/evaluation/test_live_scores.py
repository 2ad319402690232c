"""Which live forecasts are recorded and scored, on rows that are made by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation import live_scores
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.live_issues import record_issue
from fusion_pipeline.store.runs import Run, save_run
from fusion_pipeline.store.schema import ISSUED_LIVE_FORECASTS, RAW_INVERTER_LOGS
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline_tests.homes import BRUSSELS, day, local, write_settings

ZONE = BRUSSELS["timezone"]
# The clocks go forward in the night before it.
DAY = 20
# From 08:00 to 18:00, each hour gives another energy.
ENERGY_KWH = 0.1 * np.arange(1, 11)


@pytest.fixture
def database():
    return Database(None)


@pytest.fixture
def config(tmp_path):
    return write_settings(tmp_path, DAY + 1).config


def issue(database, clock_time, remaining_kwh=5.0, number=DAY):
    """A run's live forecast of 10 kWh for DAY. Its rest has a band of 1 kWh to each side."""
    with database.writing() as session:
        session.execute("DELETE FROM live_forecasts")
        session.execute(
            """
            INSERT INTO live_forecasts BY NAME SELECT 'roof' AS site, $day AS date,
                $at AS issued_at, $at AS remaining_from, 10 AS forecast_kwh, $kwh AS remaining_kwh,
                $kwh - 1 AS remaining_p10_kwh, $kwh + 1 AS remaining_p90_kwh,
                2 * $kwh AS remaining_day_ahead_kwh
            """,
            {"day": day(DAY), "at": local(number, clock_time), "kwh": remaining_kwh},
        )
        record_issue(session, ["roof"], ZONE)


def log_day(database, energy_kwh=ENERGY_KWH, step=HOUR, is_usable=True):
    starts = pd.date_range(local(DAY, "08:00"), periods=len(energy_kwh), freq=step)
    hours = Days(day(DAY), day(DAY)).hours(ZONE)
    evening = hours[hours["period_start"] >= starts[-1] + step]
    rows = pd.DataFrame(
        {"period_start": starts, "period_end": starts + step, "energy_kwh": energy_kwh}
    )
    rows = pd.concat([rows, evening.assign(energy_kwh=0.0)])
    rows = rows.assign(site="roof", file="", naming="", inverter="", is_counted=False)
    with database.writing() as session:
        session.execute("TRUNCATE raw_inverter_logs; TRUNCATE daily_production")
        session.insert(RAW_INVERTER_LOGS, rows)
        session.execute(
            "INSERT INTO daily_production (site, date, energy_kwh, checksum_kwh, is_usable) "
            "VALUES ('roof', $1, $2, $2, $3)",
            [day(DAY), float(sum(energy_kwh)), is_usable],
        )


def scored(config, database):
    live_scores.update_live_scores(config, database)
    return live_scores.scored_issues(config, database)


def test_the_first_issue_in_each_three_local_hours_is_recorded_while_some_day_remains(database):
    issue(database, "21:00", number=DAY - 1)
    for clock_time in ("08:59", "09:00", "09:20", "11:59", "13:07"):
        issue(database, clock_time)
    issue(database, "18:07", remaining_kwh=0.2)
    with database.reading() as session:
        rows = session.read_all(ISSUED_LIVE_FORECASTS).sort_values("issued_at")
    assert rows["from_hour"].tolist() == [6, 9, 12]
    assert rows["issued_at"].tolist() == [local(DAY, x) for x in ("08:59", "09:00", "13:07")]


def test_scores_are_of_the_remaining_hours_and_follow_the_log(config, database, monkeypatch):
    issue(database, "11:00", remaining_kwh=5.0)
    issue(database, "15:00", remaining_kwh=1.0)
    assert live_scores.headline(scored(config, database)) == {"live_days": 0}

    log_day(database)
    with database.writing() as session:
        session.execute(
            "INSERT INTO forecast_scores (site, date, lead_days, actual_kwh, p10_kwh, p90_kwh) "
            "VALUES ('roof', $1, 1, 5.5, 6, 12), ('roof', $1, 2, 5.5, 0, 12)",
            [day(DAY)],
        )
    issues = scored(config, database)
    assert issues["remaining_actual_kwh"].tolist() == approx([4.9, 2.7])
    assert live_scores.headline(issues) == {
        "live_days": 1,
        "live_error_percent": approx(100 * (0.1 + 1.7) / 7.6),
        "live_p10_p90_percent": 50,
        "day_ahead_error_percent": approx(100 * (5.1 + 0.7) / 7.6),
        "day_ahead_p10_p90_percent": 0,
    }
    by_hour = live_scores.scores_by_hour(issues)
    held_percent = {hours: score["live_p10_p90_percent"] for hours, score in by_hour.items()}
    assert held_percent == {range(9, 12): 100, range(15, 18): 0}

    log_day(database, 2 * ENERGY_KWH)
    assert scored(config, database)["remaining_actual_kwh"].tolist() == approx([9.8, 5.4])
    # A refresh reads no log again.
    monkeypatch.delattr(live_scores, "remaining_actual_kwh")
    assert len(scored(config, database)) == 2
    log_day(database, 2 * ENERGY_KWH, is_usable=False)
    assert scored(config, database).empty


def test_a_log_of_long_steps_does_not_say_what_the_rest_gave(config, database):
    issue(database, "11:00")
    log_day(database, [5.5], step=10 * HOUR)
    assert scored(config, database).empty


def test_a_run_under_a_wrong_clock_is_not_scored_and_leaves_room_for_a_true_one(config, database):
    def save(number, is_trusted):
        with database.writing() as session:
            save_run(session, Run(number, local(DAY, "09:00"), is_trusted=is_trusted))

    log_day(database)
    save(1, is_trusted=True)
    issue(database, "09:00", remaining_kwh=1.0)
    assert scored(config, database)["remaining_kwh"].tolist() == [1]
    save(1, is_trusted=False)
    save(2, is_trusted=True)
    issue(database, "10:00", remaining_kwh=2.0)
    assert scored(config, database)["remaining_kwh"].tolist() == [2]
    save(1, is_trusted=True)
    assert scored(config, database)["remaining_kwh"].tolist() == [1]

import shutil
from pathlib import Path

import duckdb
import pytest

from fusion_pipeline.job import read_inbox
from fusion_pipeline.store import migrations, schema
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    query,
    run,
    run_in_memory,
    stage_tables,
)

ISSUED = (
    "SELECT site, date, forecast_kwh, flags FROM issued_forecasts WHERE issued_at < '2026-01-01'"
)


@pytest.fixture
def old_home(short_home):
    with duckdb.connect(str(short_home.database_path)) as connection:
        connection.execute(Path(__file__).with_name("schema_1.sql").read_text())
        connection.execute(
            f"""
            INSERT INTO issued_forecasts
                VALUES ('roof', '{day(1)}', '{day(0)}', 7.5, 6, 9, 0.95, 'capped');
            INSERT INTO forecasts VALUES ('roof', '{day(1)}', 7.5, 60, 'capped', 'old');
            INSERT INTO inbox_files VALUES ('roof', 'production', 'data.csv', 'old', NULL);
            INSERT INTO raw_inverter_logs VALUES ('roof', 'data.csv', '{day(1)}', '{day(2)}', 99);
            """
        )
    return short_home


def test_version_1_opens_whole_is_backed_up_and_goes_on_as_a_new_one_would(old_home):
    issued = query(old_home, ISSUED)
    run(old_home)
    assert_same_tables(run_in_memory(old_home), stage_tables(Database(old_home.database_path)))
    assert query(old_home, ISSUED).equals(issued)
    assert query(old_home, "FROM schema_version")["version"].tolist() == [schema.VERSION]

    shutil.copy(old_home.path / "fusion.duckdb.v1.backup", old_home.database_path)
    assert query(old_home, "FROM schema_version")["version"].tolist() == [1]
    assert query(old_home, "FROM raw_inverter_logs")["energy_kwh"].tolist() == [99]


def test_old_results_are_shown_before_the_next_run(old_home, fusion):
    for table in ("solar_days", "gti_forecasts", "ai_forecasts", "fusion_weights", "daily_scale"):
        query(old_home, f"INSERT INTO {table} (site, date) VALUES ('roof', '{day(1)}')")
    query(
        old_home, f"INSERT INTO forecast_uncertainty VALUES ('roof', '{day(1)}', 1, 6, 9, 0.95, '')"
    )
    assert "6.00 to 9.00" in fusion("show", "--home", old_home.path).out
    assert fusion("report", "--home", old_home.path).status == 0


def test_a_migration_that_fails_changes_nothing_and_is_tried_again(old_home, monkeypatch):
    before = query(old_home, "SHOW ALL TABLES").astype(str)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setitem(migrations.MIGRATIONS, 1, lambda session: 1 / 0)
        run(old_home)
    assert query(old_home, "SHOW ALL TABLES").astype(str).equals(before)
    with Database(old_home.database_path).reading() as session:
        assert session.read_all(schema.FORECASTS)["lead_days"].tolist() == [1]


def test_an_older_reading_of_the_same_content_is_not_kept_as_history(short_home):
    read_inbox(short_home, Database(short_home.database_path))
    logs = "FROM raw_inverter_logs ORDER BY period_start"
    rows = query(short_home, logs)
    for statement in (
        "ALTER TABLE inbox_files DROP content_hash",
        "ALTER TABLE inbox_files DROP kept_until",
        "UPDATE inbox_files SET status = NULL, digest = digest || ' by an older reader'",
        "UPDATE raw_inverter_logs SET period_start = period_start - INTERVAL 1 DAY",
        "UPDATE raw_inverter_logs SET period_end = period_end - INTERVAL 1 DAY",
        "UPDATE schema_version SET version = 5",
    ):
        query(short_home, statement)
    read_inbox(short_home, Database(short_home.database_path))
    assert query(short_home, logs).equals(rows)


def test_every_older_version_has_a_migration():
    assert list(migrations.MIGRATIONS) == list(range(1, schema.VERSION))

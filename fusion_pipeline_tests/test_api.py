"""`read_table`, and the Parquet copies that it reads."""

import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pandas as pd
import pytest

from fusion_pipeline import job, read_table
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.publish.tables import copy_tables
from fusion_pipeline.serve.restore import restore_home
from fusion_pipeline.store import damage, parquet
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import PUBLIC_TABLES
from fusion_pipeline.store.session import quoted
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests import damaging
from fusion_pipeline_tests.damaging import files_in, issue
from fusion_pipeline_tests.homes import day, kept_open, make_home, site_toml, write_settings

ISSUED = "issued_forecasts"
with_leases = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has leases")


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    """Copying the other twelve would take most of each test's time."""
    monkeypatch.setattr(parquet, "PUBLIC_TABLES", {ISSUED: PUBLIC_TABLES[ISSUED]})


def copy(home, steps=("forecast_uncertainty",)):
    copy_tables(home, Database(home.database_path), steps)


def copied_home(path):
    """Days 1 and 2 are in March, and day 30 in April. Its backup has only day 1."""
    damaging.small_home(path)
    home = write_settings(path, 3, site_toml() + site_toml("o'hare"))
    execute(
        home,
        f"""
        INSERT INTO {ISSUED} (site, date, forecast_kwh, run_number) VALUES
            ('roof', '{day(30)}', 30, 7), ('o''hare', '{day(2)}', 2, NULL)
        """,
    )
    copy(home)
    return home


@pytest.fixture
def home(tmp_path, tmp_path_factory, one_table):
    return damaging.copy_of(copied_home, tmp_path, tmp_path_factory)


def execute(home, sql):
    with Database(home.database_path).writing() as session:
        session.execute(sql)


def read_kwh(home, **arguments):
    return read_table(ISSUED, home.path, **arguments)["forecast_kwh"].tolist()


def copied_kwh(home):
    query = f"SELECT forecast_kwh FROM '{home.path}/tables/{ISSUED}/*.parquet' ORDER BY ALL"
    return [kwh for (kwh,) in duckdb.sql(query).fetchall()]


def month_file(home, month):
    return home.path / "tables" / ISSUED / f"{month}.parquet"


def test_rows_are_chosen_and_sorted_without_the_database(home, monkeypatch):
    monkeypatch.delattr(Database, "_linked")
    assert read_kwh(home) == [2, 1, 30]
    assert read_kwh(home, site="o'hare") == [2]
    assert read_kwh(home, first=str(day(2)), last=day(30)) == [2, 30]
    assert read_kwh(home, last=pd.Timestamp(f"{day(1)} 23:00", tz="America/Denver")) == [1]
    monkeypatch.setenv("FUSION_HOME", str(home.path))
    rows, no_rows = read_table(ISSUED), read_table(ISSUED, first="2030-01-01")
    assert no_rows.empty
    assert rows.dtypes.equals(no_rows.dtypes)
    assert rows["date"][0] == pd.Timestamp(day(2))
    assert rows["issued_at"][1] == datetime(2025, 3, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "raw_weather"}, "not a public table. Those are: solar_days, "),
        ({"site": "rof"}, "there is no 'rof'; did you mean 'roof'"),
        ({"first": "31.1.2025"}, "first: '31.1.2025' is not a date"),
        ({"last": pd.NaT}, "last: NaT is not a date"),
        ({"last": 20250131}, "last: 20250131 is not a date"),
        ({"first": day(1), "last": day(0)}, "is after last"),
        ({"home": None}, "data: has no fusion.toml"),
    ],
)
def test_a_wrong_argument_is_named(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(write_settings(tmp_path, 3).path)
    with pytest.raises(ValueError, match=message):
        read_table(**{"name": ISSUED, "home": "."} | arguments)


def test_only_a_changed_month_is_written(home):
    march = month_file(home, "2025-03").stat().st_mtime_ns
    execute(home, f"UPDATE {ISSUED} SET forecast_kwh = 31 WHERE forecast_kwh = 30")
    copy(home)
    assert copied_kwh(home) == [1, 2, 31]
    assert month_file(home, "2025-03").stat().st_mtime_ns == march


def test_any_step_drops_a_removed_site_and_a_run_that_is_set_aside(home):
    home = write_settings(home.path, 3)
    copy(home, ["report"])
    assert copied_kwh(home) == [1, 30]
    execute(home, "INSERT INTO runs (run_number, is_trusted) VALUES (7, false)")
    copy(home, ["report"])
    assert copied_kwh(home) == [1]


def test_the_exports_step_copies_what_a_killed_step_has_left(home):
    execute(home, f"UPDATE {ISSUED} SET forecast_kwh = 31 WHERE forecast_kwh = 30")
    copy(home, ["solar_days"])
    assert copied_kwh(home) == [1, 2, 30]
    copy(home, ["exports"])
    assert copied_kwh(home) == [1, 2, 31]


@pytest.mark.parametrize("spoil", [Path.unlink, damaging.cut])
def test_a_spoilt_copy_loses_no_row_and_is_written_again(home, spoil):
    spoil(month_file(home, "2025-04"))
    assert read_kwh(home) == [2, 1, 30]
    copy(home)
    assert copied_kwh(home) == [1, 2, 30]


def test_a_copy_that_cannot_be_written_is_a_problem_and_is_not_read(home):
    issue(home, 3)
    obstacle = month_file(home, "2025-03").with_name(".draft")
    obstacle.mkdir()
    copy(home)
    assert [problem.code for problem in current_problems(home)] == ["tables_failing"]
    assert read_kwh(home) == [2, 1, 3, 30]
    obstacle.rmdir()
    copy(home, ["report"])
    assert (current_problems(home), copied_kwh(home)) == ([], [1, 2, 3, 30])


def test_the_copies_of_another_database_are_not_read(home):
    damage.set_aside(home.database_path)
    with pytest.raises(FusionError, match="is damaged"):
        read_kwh(home)
    [backup] = home.path.glob("backups/*")
    restore_home(backup, home.path)
    assert (read_kwh(home), files_in(home.path / "tables")) == ([1], {})


def test_a_new_home_and_an_older_one_are_read_and_left_as_they_are(tmp_path):
    home = write_settings(tmp_path, 3)
    assert read_kwh(home) == []
    with duckdb.connect(str(home.database_path)) as connection:
        connection.execute((Path(__file__).parent / "store" / "schema_1.sql").read_text())
        connection.execute(f"INSERT INTO {ISSUED} (site, date) VALUES ('roof', '{day(1)}')")
    before = files_in(tmp_path)
    assert read_table(ISSUED, tmp_path)["lead_days"].tolist() == [1]
    assert files_in(tmp_path) == before


@with_leases
@pytest.mark.parametrize("closes", [True, False])
def test_a_file_is_replaced_once_its_reader_closes_it_or_takes_too_long(
    tmp_path, monkeypatch, closes
):
    path, draft = tmp_path / "month", tmp_path / "draft"
    path.write_text("old")
    draft.write_text("new")
    seen_while_waiting = []

    def sleep(seconds):
        seen_while_waiting.append(path.read_text())
        if closes:
            reader.close()

    clock = SimpleNamespace(monotonic=lambda: len(seen_while_waiting), sleep=sleep)
    monkeypatch.setattr(parquet, "time", clock)
    monkeypatch.setattr(parquet, "READER_WAIT_S", 3)
    with path.open() as reader:
        parquet.replace_between_reads(draft, path)
    assert seen_while_waiting == ["old"] * (1 if closes else 3)
    assert files_in(tmp_path) == {"month": b"new"}


@with_leases
def test_a_reader_that_comes_just_before_the_rename_keeps_the_old_file(tmp_path, monkeypatch):
    path, draft = tmp_path / "month", tmp_path / "draft"
    path.write_text("old")
    draft.write_text("new")

    def open_and_rename(source, target):
        with suppress(BlockingIOError):
            os.open(target, os.O_RDONLY | os.O_NONBLOCK)
        source.rename(target)

    monkeypatch.setattr(Path, "replace", open_and_rename)
    with pytest.raises(BlockingIOError):
        parquet._replace_under_lease(draft, path)
    assert files_in(tmp_path) == {"month": b"old", "draft": b"new"}


def test_a_step_leaves_the_copies_equal_to_the_database(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "PUBLIC_TABLES", PUBLIC_TABLES)
    home = make_home(tmp_path, days=2)
    steps = {step.name: step for step in job.STEPS}
    request = Request(Days(day(0), day(1)), is_forced=True)
    with kept_open(home) as database:
        job.read_inbox(home, database)
        issue(home, -1)
        copy(home)
        # It first computes all the stages before it.
        job.run_and_check(steps["forecast_uncertainty"], home, database, request, {})
        with database.reading() as session:
            for name, view in PUBLIC_TABLES.items():
                copies = f"'{tmp_path}/tables/{name}/*.parquet'"
                copied = session.execute(f"FROM {copies} ORDER BY ALL").fetchall()
                stored = f"SELECT {quoted(view.column_names)} FROM {name} ORDER BY ALL"
                assert copied == session.execute(stored).fetchall(), name
    assert len(read_table("hourly_forecasts", tmp_path)) == 48

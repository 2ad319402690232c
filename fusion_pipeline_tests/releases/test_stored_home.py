"""A home that a release wrote opens whole and goes on."""

import re
import tarfile
from collections import Counter

import dagster as dg
import duckdb
import numpy as np
import pandas as pd
import time_machine

from fusion_pipeline.config import Home
from fusion_pipeline.publish.exports import Exported, write_exports
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import query, run, stage_tables
from fusion_pipeline_tests.releases.record import FOLDERS, assert_kept, each_release

TABLES = {table.name: table for table in schema.TABLES}
FORMATS = {"0.1.0": 2, "0.2.0": 6}
FETCHED = ["fetched_weather", "fetched_forecasts", "fetched_production", "fetches"]
NEVER_LOST = ["issued_forecasts", *FETCHED]
LAST_STORED_DAY = "2025-03-31"
DAY_AFTER = "2025-04-01"


def unpack(release, path, services, end=LAST_STORED_DAY):
    """The stored home, with the stand-in in place of the real services."""
    with tarfile.open(FOLDERS[release] / "home.tar.xz") as archive:
        archive.extractall(path, filter="data")
    file = path / "fusion.toml"
    settings = file.read_text("utf-8").replace(f"end = {LAST_STORED_DAY}", f"end = {end}")
    settings = settings.replace("http://stand-in.invalid", services.url)
    file.write_text(settings + services.settings, "utf-8")
    return Home.load(path)


def tables_as_stored(release, home):
    """By name, read without Fusion. A migration may raise the version and clear fingerprints."""
    with duckdb.connect(str(home.database_path), read_only=True) as connection:
        assert connection.execute("FROM schema_version").fetchall() == [(FORMATS[release],)]
        names = set(connection.execute("SHOW TABLES").df()["name"]) - {"schema_version"}
        tables = {name: connection.execute(f"FROM {name}").df() for name in sorted(names)}
    assert not any(rows.empty for rows in tables.values())
    return {
        name: rows.drop(columns="fingerprint", errors="ignore") for name, rows in tables.items()
    }


def tables_through_fusion(home, names):
    assert_kept(names, TABLES, "The schema")
    with Database(home.database_path).reading() as session:
        return {name: session.read_all(TABLES[name]) for name in names}


def counted_rows(rows):
    """How often each row occurs. Lists become tuples, and what is missing becomes None."""

    def comparable(value):
        if isinstance(value, np.ndarray):
            return tuple(value.tolist())
        return None if pd.isna(value) else value

    return Counter(tuple(map(comparable, row)) for row in rows.itertuples(index=False))


def assert_rows_kept(home, stored_tables):
    present_tables = tables_through_fusion(home, list(stored_tables))
    for name, stored in stored_tables.items():
        present = present_tables[name]
        assert_kept(stored.columns, present.columns, name)
        lost = counted_rows(stored) - counted_rows(present[stored.columns])
        assert not lost, f"{name} lost {lost.total()} rows, such as {next(iter(lost))}"


def numbers_by_day(text):
    """The numbers in each line of `fusion show` that starts with a day."""
    lines = re.findall(r"(?m)^\w+ (\d{4}-\d\d-\d\d) (.*)", text)
    return {day: re.findall(r"\d+\.\d+", cells) for day, cells in lines}


@each_release
def test_every_row_of_every_table_is_still_there(tmp_path, services, release):
    home = unpack(release, tmp_path, services)
    assert_rows_kept(home, tables_as_stored(release, home))


@each_release
def test_show_prints_the_stored_numbers(fusion, tmp_path, services, release):
    home = unpack(release, tmp_path, services)
    result = fusion("show", "--home", home.path)
    assert result.status == 0
    known = numbers_by_day((FOLDERS[release] / "show.txt").read_text("utf-8"))
    shown = numbers_by_day(result.out)
    assert LAST_STORED_DAY in known
    assert_kept(known, shown, "fusion show")
    for day, numbers in known.items():
        assert_kept(numbers, shown[day], f"fusion show, on {day},")


@each_release
def test_the_report_needs_no_run_after_the_upgrade(fusion, tmp_path, services, release):
    home = unpack(release, tmp_path, services)
    assert fusion("report", "--home", home.path).status == 0


def test_the_exports_of_0_2_0_need_no_run_either(tmp_path, services):
    home = unpack("0.2.0", tmp_path, services)
    assert write_exports(home, Database(home.database_path)) == Exported(site_count=1, failures={})


def assert_equals_a_new_home(home):
    # What was fetched on those days cannot be fetched again, so the new home is given it.
    fetched = tables_through_fusion(home, [*FETCHED, "raw_inverter_logs"])
    fetched["raw_inverter_logs"] = fetched["raw_inverter_logs"].query("file == '/home-assistant'")
    new_database = Database(None)
    with new_database.writing() as session:
        for name, rows in fetched.items():
            session.insert(TABLES[name], rows)
    run(home, database=new_database)

    continued = stage_tables(Database(home.database_path))
    assert continued["forecast_uncertainty"]["date"].max() == pd.Timestamp(DAY_AFTER)
    for name, expected in stage_tables(new_database).items():
        # The stored rows may come from another processor, whose last digits differ.
        pd.testing.assert_frame_equal(continued[name], expected, rtol=1e-6, obj=name)


def test_a_run_on_0_1_0_keeps_what_was_issued_and_fetched_and_gives_what_a_new_home_gives(
    tmp_path, services
):
    # The extra day makes the run build on the stored rows, even while they are all up to date.
    home = unpack("0.1.0", tmp_path, services, end=DAY_AFTER)
    stored = tables_as_stored("0.1.0", home)
    run(home)
    assert_rows_kept(home, {name: rows for name, rows in stored.items() if name in NEVER_LOST})
    assert_equals_a_new_home(home)


def dagster_s_records(home):
    """Each run's status, and the partitions that each asset has."""
    with dg.DagsterInstance.from_config(str(home.path / "dagster")) as instance:
        statuses = {run.run_id: run.status for run in instance.get_runs()}
        keys = instance.get_asset_keys()
        return statuses, {key: instance.get_materialized_partitions(key) for key in keys}


# Dagster's runs are pruned after a week, so this is the evening after the last stored one.
@time_machine.travel(f"{DAY_AFTER} 19:00 +0000")
def test_a_run_on_0_2_0_does_so_too_with_its_dagster_folder_and_its_cache(
    fusion, tmp_path, services
):
    home = unpack("0.2.0", tmp_path, services, end=DAY_AFTER)
    stored = tables_as_stored("0.2.0", home)
    old_runs, old_partitions = dagster_s_records(home)
    [old_model] = (home.path / "cache" / "roof").iterdir()
    assert (len(old_runs), len(old_partitions[dg.AssetKey("forecasts")])) == (3, 22)

    result = fusion("run", "--home", home.path)
    assert result.status == 0
    assert "Warning: roof: HOME_ASSISTANT_TOKEN is not set" in result.err
    # One service answers, and another's failure is only a warning.
    assert services.asked("open_meteo")
    assert "HOME_ASSISTANT_TOKEN is not set" in result.err

    # `fetches` is no history: an answer replaces the row of an earlier one for the same days.
    kept = {name: stored[name] for name in NEVER_LOST if name != "fetches"}
    assert_rows_kept(home, kept)
    assert_equals_a_new_home(home)

    runs, partitions = dagster_s_records(home)
    assert runs.keys() > old_runs.keys()
    assert set(runs.values()) == {dg.DagsterRunStatus.SUCCESS}
    for key, old in old_partitions.items():
        assert partitions[key] == (old and {*old, DAY_AFTER}), key

    # A pickle of other code is never loaded. Its model is fitted again, and takes its place.
    [new_model] = (home.path / "cache" / "roof").iterdir()
    assert new_model != old_model
    assert query(home, "FROM ai_forecasts ORDER BY date")["source"].iloc[-1] == "model"

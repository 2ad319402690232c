"""A home that release 0.1.0 wrote, in database format 2, opens whole and goes on."""

import re
import tarfile
from collections import Counter

import duckdb
import numpy as np
import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import run, stage_tables
from fusion_pipeline_tests.releases.record import RELEASE, assert_kept

TABLES = {table.name: table for table in schema.TABLES}
FETCHED = ["fetched_weather", "fetched_forecasts", "fetches"]
LAST_STORED_DAY = "2025-03-31"
DAY_AFTER = "2025-04-01"


def unpack(path, services, end=LAST_STORED_DAY):
    """The stored home, with the stand-in in place of the real services."""
    with tarfile.open(RELEASE / "home.tar.xz") as archive:
        archive.extractall(path, filter="data")
    file = path / "fusion.toml"
    settings = file.read_text("utf-8").replace(f"end = {LAST_STORED_DAY}", f"end = {end}")
    file.write_text(settings + services.settings, "utf-8")
    return Home.load(path)


def tables_as_stored(home):
    """By name, read without Fusion. A migration may raise the version and clear fingerprints."""
    with duckdb.connect(str(home.database_path), read_only=True) as connection:
        assert connection.execute("FROM schema_version").fetchall() == [(2,)]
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


def test_every_row_of_every_table_is_still_there(tmp_path, services):
    home = unpack(tmp_path, services)
    assert_rows_kept(home, tables_as_stored(home))


def test_show_prints_the_stored_numbers(fusion, tmp_path, services):
    home = unpack(tmp_path, services)
    result = fusion("show", "--home", home.path)
    assert result.status == 0
    known = numbers_by_day((RELEASE / "show.txt").read_text("utf-8"))
    shown = numbers_by_day(result.out)
    assert LAST_STORED_DAY in known
    assert_kept(known, shown, "fusion show")
    for day, numbers in known.items():
        assert_kept(numbers, shown[day], f"fusion show, on {day},")


def test_a_run_keeps_what_was_issued_and_fetched_and_gives_what_a_new_home_gives(
    tmp_path, services
):
    # The extra day makes the run build on the stored rows, even while they are all up to date.
    home = unpack(tmp_path / "stored", services, end=DAY_AFTER)
    stored = tables_as_stored(home)
    run(home)
    assert_rows_kept(home, {name: stored[name] for name in ["issued_forecasts", *FETCHED]})

    # What was fetched on those days cannot be fetched again, so the new home is given it.
    new_home = unpack(tmp_path / "new", services, end=DAY_AFTER)
    new_home.database_path.unlink()
    fetched = tables_through_fusion(home, FETCHED)
    with Database(new_home.database_path).writing() as session:
        for name, rows in fetched.items():
            session.insert(TABLES[name], rows)
    run(new_home)

    continued = stage_tables(Database(home.database_path))
    assert continued["forecast_uncertainty"]["date"].max() == pd.Timestamp(DAY_AFTER)
    for name, expected in stage_tables(Database(new_home.database_path)).items():
        # The stored rows may come from another processor, whose last digits differ.
        pd.testing.assert_frame_equal(continued[name], expected, rtol=1e-6, obj=name)

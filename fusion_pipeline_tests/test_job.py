"""Whatever changes in a home, the next run leaves the tables that a fresh home would have."""

import shutil

import pandas as pd
import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.engine import planning
from fusion_pipeline.pipeline.stages import STAGES
from fusion_pipeline.solar import pv
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    make_home,
    on_days,
    query,
    roof_history,
    run,
    site_toml,
    write_file,
    write_settings,
)

DAYS = 26
WEATHER, LOG = roof_history(DAYS)


def all_stage_tables(home, database):
    """By name, also the hourly ones. Rows from before the home's start are no longer read."""
    tables = {}
    with database.reading() as session:
        for table in (table for stage in STAGES for table in stage.tables):
            rows = session.read_all(table)
            rows = rows[rows["date"] >= pd.Timestamp(home.config.start)]
            tables[table.name] = rows.sort_values(table.time_column, ignore_index=True)
    return tables


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """An up-to-date home, whose last days are served by a cached model."""
    home = make_home(tmp_path_factory.mktemp("original"), DAYS)
    run(home)
    assert query(home, "FROM ai_forecasts ORDER BY date")["source"].iloc[-1] == "model"
    assert list(home.path.glob("cache/roof/*"))
    return home


def correct_an_early_day(home, monkeypatch):
    write_file(home, "production", LOG[on_days(LOG, 2)].eval("power_kw = power_kw / 2"), "fix.csv")


def cut_the_weather(home, monkeypatch):
    write_file(home, "weather", WEATHER[~on_days(WEATHER, 5)])


def remove_the_weather(home, monkeypatch):
    (home.inbox("roof", "weather") / "data.csv").unlink()


def add_a_forecast(home, monkeypatch):
    write_file(home, "forecasts", f"date,y_ai,y__other\n{day(DAYS - 3)},3,4\n")


def correct_the_size(home, monkeypatch):
    write_settings(home.path, DAYS, site_toml(kwp=9))


def change_the_method_s_settings(home, monkeypatch):
    write_settings(home.path, DAYS, extra="[fusion]\nfallback_weights = [1, 0]")


def hint_at_another_unit(home, monkeypatch):
    hints = "[[sites.roof.files]]\nmatch = 'production/*'\nunit = 'W'"
    write_settings(home.path, DAYS, extra=hints)


def start_later(home, monkeypatch):
    write_settings(home.path, DAYS - 2, start=day(2))


def upgrade_the_method(home, monkeypatch):
    monkeypatch.setattr(pv, "INVERTER_EFFICIENCY", 0.9)
    monkeypatch.setattr(planning, "METHOD_VERSION", planning.METHOD_VERSION + 1)


def delete_a_row_and_correct_a_later_day(home, monkeypatch):
    query(home, f"DELETE FROM daily_production WHERE date = '{day(2)}'")
    write_file(home, "production", LOG[~on_days(LOG, DAYS - 3)])


@pytest.mark.parametrize(
    "change",
    [
        correct_an_early_day,
        cut_the_weather,
        remove_the_weather,
        add_a_forecast,
        correct_the_size,
        change_the_method_s_settings,
        hint_at_another_unit,
        start_later,
        upgrade_the_method,
        delete_a_row_and_correct_a_later_day,
    ],
)
def test_after_any_change_the_tables_equal_a_fresh_home_s(tmp_path, original, monkeypatch, change):
    before = all_stage_tables(original, Database(original.database_path))
    change(Home.load(shutil.copytree(original.path, tmp_path / "home")), monkeypatch)
    home = Home.load(tmp_path / "home")
    fresh = Database(None)
    assert not run(home).failures
    assert not run(home, database=fresh).failures

    expected = all_stage_tables(home, fresh)
    for name, rows in all_stage_tables(home, Database(home.database_path)).items():
        pd.testing.assert_frame_equal(rows, expected[name], check_exact=True, obj=name)
    last_band = [
        tables["forecast_uncertainty"]["p10_kwh"].iloc[-1] for tables in (before, expected)
    ]
    assert last_band[0] != last_band[1], "the change must matter for the test to show anything"


def test_a_site_s_name_stays_text(tmp_path):
    name = "Zoë's'); DROP TABLE forecasts; --"
    home = write_settings(tmp_path, 2, site_toml(name))
    write_file(home, "production", LOG, "it's.csv", site=name)
    run(home)
    assert (
        query(home, "SELECT site FROM daily_production WHERE is_usable")["site"].tolist()
        == [name] * 2
    )

import shutil

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.assets.factory import build_definitions
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation import odd_hours
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, local, make_home, roof_history, run, write_file

DAYS = 12
_, LOG = roof_history(DAYS)
# Only the later one is on a day that is judged.
OLD_DROPOUT, DROPOUT = local(DAYS - 4, "11:00"), local(DAYS - 3, "11:00")
[LOST_KWH] = LOG["power_kw"][LOG["period_start"] == DROPOUT]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("home"), DAYS)
    is_lost = LOG["period_start"].isin([OLD_DROPOUT, DROPOUT])
    write_file(home, "production", LOG.assign(power_kw=LOG["power_kw"].mask(is_lost, 0)))
    run(home)
    return home


def test_dagster_s_check_and_the_report_name_a_dropout_of_the_last_days(home):
    sentence = f"he log has an odd reading: the hour from 11:00 on {day(DAYS - 3)} gave 0.00 kWh"
    asset = build_definitions(home).resolve_assets_def("forecast_scores")
    checks = dg.materialize([asset]).get_asset_check_evaluations()
    [check] = [check for check in checks if check.check_name == "readings_are_ordinary"]
    assert (check.passed, check.severity) == (False, dg.AssetCheckSeverity.WARN)
    assert check.description.startswith(f"- ` roof: t{sentence}")
    assert sentence in render_report(home, Database(home.database_path)).page


@pytest.mark.parametrize(
    "change",
    [
        f"production_hours SET energy_kwh = {LOST_KWH} WHERE period_start = '{DROPOUT}'",
        f"production_hours SET held_back_kwh = {LOST_KWH} WHERE period_start = '{DROPOUT}'",
        f"daily_production SET reason = 'excluded' WHERE date = '{day(DAYS - 3)}'",
    ],
    ids=["sound", "curtailed", "excluded"],
)
def test_a_sound_curtailed_or_excluded_hour_is_no_dropout(home, tmp_path, change):
    copy = Home.load(shutil.copytree(home.path, tmp_path / "home"))
    database = Database(copy.database_path)
    with database.writing() as session:
        session.execute(f"UPDATE {change}")
    assert odd_hours.notes(copy.config, database) == []


@pytest.mark.parametrize("is_usable", [True, False])
def test_only_a_usable_day_shows_how_far_a_cloud_can_go(is_usable):
    dates = pd.date_range(day(0), periods=DAYS).repeat(8)
    hours = pd.DataFrame({"date": dates, "forecast_kwh": 2.0, "is_usable": True})
    hours["period_start"] = dates + pd.to_timedelta(8 + hours.index % 8, "h")
    hours["energy_kwh"] = np.random.default_rng(0).normal(2, 0.02, len(hours))
    earlier_dip = 3
    last_dip = len(hours) - 4
    hours.loc[[earlier_dip, last_dip], "energy_kwh"] = 0.5
    hours.loc[hours["date"] == dates[0], "is_usable"] = is_usable
    odd = odd_hours.odd_hours(hours, Days(day(DAYS - 1), day(DAYS - 1)))
    assert odd.index.tolist() == ([] if is_usable else [last_dip])


@pytest.mark.parametrize(("dip_kwh", "odd_count"), [(0.5, 0), (0, 1)])
def test_in_a_home_s_first_week_only_a_dropout_is_odd(dip_kwh, odd_count):
    dates = pd.date_range(day(0), periods=7).repeat(10)
    hours = pd.DataFrame({"date": dates, "forecast_kwh": 2.0, "is_usable": True})
    hours["period_start"] = dates + pd.to_timedelta(8 + hours.index % 10, "h")
    hours["energy_kwh"] = np.random.default_rng(0).normal(2, 0.02, len(hours))
    hours.loc[len(hours) - 4, "energy_kwh"] = dip_kwh
    assert len(odd_hours.odd_hours(hours, Days(day(6), day(6)))) == odd_count

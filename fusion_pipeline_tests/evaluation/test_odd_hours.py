import shutil

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.evaluation import odd_hours
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    local,
    make_home,
    roof_history,
    run,
    site_toml,
    write_file,
    write_settings,
)

DAYS = 12
_, LOG = roof_history(DAYS)


def with_dropouts(*numbers):
    is_lost = LOG["period_start"].isin([pd.Timestamp(local(n, "11:00")) for n in numbers])
    return LOG.assign(power_kw=LOG["power_kw"].mask(is_lost, 0))


@pytest.fixture(scope="module")
def sound_home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("sound"), DAYS)
    run(home)
    return home


@pytest.fixture
def home(sound_home, tmp_path):
    return Home.load(shutil.copytree(sound_home.path, tmp_path / "home"))


def warnings_after_a_run(home):
    run(home)
    return odd_hours.warnings(home.config, Database(home.database_path))


def test_a_run_and_the_report_name_a_dropout_of_the_last_days(fusion, home):
    assert warnings_after_a_run(home) == {}
    write_file(home, "production", with_dropouts(DAYS - 4, DAYS - 3))
    sentence = f"he log has an odd reading: the hour from 11:00 on {day(DAYS - 3)} gave 0.00 kWh"
    assert f"Warning: roof: t{sentence}" in fusion("run", "--home", home.path).err
    assert sentence in home.report_path.read_text("utf-8")


def test_an_excluded_day_is_not_judged(home):
    write_file(home, "production", with_dropouts(DAYS - 1))
    excluding = site_toml().replace("weather =", f"exclude = [{day(DAYS - 1)}]\nweather =")
    assert warnings_after_a_run(write_settings(home.path, DAYS, excluding)) == {}


def test_what_a_curtailed_roof_held_back_is_no_dropout(home):
    write_file(home, "production", with_dropouts(DAYS - 1))
    assert list(warnings_after_a_run(home)) == ["roof"]
    lost_kwh = (LOG["power_kw"] - with_dropouts(DAYS - 1)["power_kw"]).sum()
    database = Database(home.database_path)
    with database.writing() as session:
        session.execute(
            "UPDATE production_hours SET held_back_kwh = ? WHERE period_start = ?",
            [lost_kwh, local(DAYS - 1, "11:00")],
        )
    assert odd_hours.warnings(home.config, database) == {}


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

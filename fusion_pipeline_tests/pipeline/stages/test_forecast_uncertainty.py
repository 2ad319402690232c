from copy import copy
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.config import Site
from fusion_pipeline.pipeline.engine import runner
from fusion_pipeline.pipeline.engine.runner import compute
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.forecast_uncertainty import STAGE
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FORECASTS
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    five_columns,
    make_home,
    on_days,
    roof_history,
    run,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames


def days_of(frames):
    return frames.joined("forecast_uncertainty", "forecasts")


def stored_days(database):
    with database.reading() as session:
        return session.execute(
            "FROM forecasts JOIN forecast_uncertainty USING (site, date, lead_days) ORDER BY date"
        ).df()


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("home"), 50)
    weather, _ = roof_history(50)
    weather["snowfall"] = 1.0 * on_days(weather, 48)
    write_file(home, "weather", weather[~on_days(weather, 30)])
    return Frames(home)


def test_quantiles_are_in_order_and_inside_the_physical_bounds(frames):
    days = days_of(frames)
    ordered = days[["lower_kwh", "p10_kwh", "p50_kwh", "p90_kwh", "upper_kwh", "max_kwh"]]
    assert (np.diff(ordered, prepend=0) >= 0).all()
    assert days["forecast_kwh"].between(days["lower_kwh"], days["upper_kwh"]).all()


def test_short_history_missing_weather_and_snow_show_in_the_band(frames):
    days = days_of(frames)
    assert days["band_flags"][[40, 41, 48]].tolist() == ["short_history", "", "snow"]
    assert days["lower_kwh"][48] == 0 < days["lower_kwh"][47]
    assert days["p10_kwh"][48] < 0.05 * days["free_kwh"][48]
    assert (days["upper_kwh"] - days["lower_kwh"])[25:45].idxmax() == 30


def test_the_hours_add_up_to_the_day_also_when_the_clocks_change(frames):
    hours = frames["hourly_forecasts"]
    by_day = hours.groupby("date")["forecast_kwh"]
    assert by_day.sum().tolist() == approx(days_of(frames)["forecast_kwh"].tolist())
    assert set(by_day.size()) == {23, 24}
    assert (np.diff(hours[["p10_kwh", "p50_kwh", "p90_kwh"]], prepend=0) >= 0).all()
    # The roof is shaded in the afternoon, which the settings do not say.
    kwh = hours["forecast_kwh"][hours["date"] == str(day(45))].to_numpy()
    assert kwh[15] < 0.5 * kwh[11]


def test_the_hours_of_an_unusable_day_do_not_calibrate_the_next(frames):
    def factors_after(is_usable):
        changed = copy(frames)
        changed["daily_production"] = frames["daily_production"].assign(is_usable=is_usable)
        changed.compute(Days(day(41), day(41)), [STAGE])
        return changed["forecast_uncertainty"]["hourly_factors"][41]

    factors = frames["forecast_uncertainty"]["hourly_factors"]
    assert factors_after(is_usable=True) == factors[41] != factors[40]
    assert factors_after(is_usable=False) == factors[40]


def test_the_dark_hours_do_not_dilute_the_misses_under_a_low_sun(frames):
    changed = copy(frames)
    hours = frames["production_hours"].merge(frames["hourly_forecasts"])
    changed["production_hours"] = hours.assign(energy_kwh=99.0 * (hours["forecast_kwh"] > 0))
    changed.compute(Days(day(41), day(41)), [STAGE])
    before, after = np.array(changed["forecast_uncertainty"]["hourly_factors"][40:].tolist())
    *_, growth_at_high_sun, growth_at_low_sun = after / before
    assert growth_at_low_sun == approx(growth_at_high_sun)
    assert growth_at_high_sun > 1


def test_the_hours_are_at_least_as_uncertain_as_their_day(frames):
    days = days_of(frames)
    sums = frames["hourly_forecasts"].groupby("date")[["p10_kwh", "p90_kwh"]].sum()
    assert (sums["p10_kwh"].to_numpy() <= days["p10_kwh"] + 1e-9).all()
    # The model's own hours know nothing of the snow, nor that it may not stay.
    assert sums["p90_kwh"].iloc[48] >= 0.99 * days["p90_kwh"][48]


def test_an_outlook_states_its_lead_widens_with_it_and_is_renewed_each_day(tmp_path, monkeypatch):
    database = Database(None)
    today = write_settings(tmp_path, None).config.today()
    start = today - timedelta(20)
    home = write_settings(tmp_path, None, "horizon_days = 7\n" + site_toml(), start=start)
    rows = five_columns(28, start)
    rows.loc[20:, ["y_ai", "y_gti", "y_actual", "daylight_hours"]] = [15, 15, None, 24]
    write_file(home, "forecasts", rows)
    run(home, database=database)
    coming = stored_days(database)[21:]
    assert coming["lead_days"].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert (np.diff(coming["upper_kwh"] - coming["lower_kwh"]) > 0).all()

    monkeypatch.setattr(Site, "today", lambda site: today + timedelta(1))
    run(home, database=database)
    assert stored_days(database)["lead_days"][21:].tolist() == [1, 1, 2, 3, 4, 5, 6]


def test_an_outlook_that_is_computed_across_midnight_is_renewed(tmp_path, monkeypatch):
    database = Database(None)
    today = write_settings(tmp_path, None).config.today()
    home = write_settings(tmp_path, None, "horizon_days = 4\n" + site_toml(), start=today)

    def compute_until_after_midnight(share):
        if share.stage.name == "gti_forecasts":
            monkeypatch.setattr(Site, "today", lambda site: today + timedelta(1))
        return compute(share)

    monkeypatch.setattr(runner, "compute", compute_until_after_midnight)
    run(home, database=database)
    run(home, database=database)
    assert stored_days(database)["lead_days"].tolist() == [1, 1, 1, 2, 3]


def test_old_weather_gives_a_long_lead(tmp_path):
    home, (weather, _) = write_settings(tmp_path, 3), roof_history(3)
    write_file(home, "weather", weather.assign(issued_at=f"{day(-1)} 18:00"))
    assert days_of(Frames(home))["lead_days"].tolist() == [1, 2, 3]


def test_errors_at_a_longer_lead_do_not_widen_the_day_ahead_band(frames):
    days, settings = Days(day(0), day(49)), frames.home.config.fusion
    read = {table: frames[table.name] for table in STAGE.reads(settings)}

    def lower_kwh(lead_days, factor):
        rows = read[FORECASTS].copy()
        rows.loc[35:40, "lead_days"] = lead_days
        rows.loc[35:40, ["free_kwh", "scaled_kwh"]] *= factor
        task = Task(frames.site, settings, days, read | {FORECASTS: rows})
        return STAGE.compute(task).rows[STAGE.table]["lower_kwh"][45]

    assert lower_kwh(3, factor=2) == lower_kwh(3, factor=1)
    assert lower_kwh(1, factor=2) < lower_kwh(1, factor=1)


@pytest.fixture(scope="module")
def overstated(tmp_path_factory):
    """The first week of a home that states nearly three times what its roof gives."""
    home = write_settings(tmp_path_factory.mktemp("new"), 6, site_toml(kwp=10))
    weather, log = roof_history(6, kwp=5)
    write_file(home, "weather", weather)
    write_file(home, "production", log)
    return Frames(home).joined(
        "forecasts", "forecast_uncertainty", "daily_production", "gti_forecasts", "roof_levels"
    )


def test_a_new_home_learns_its_size_within_days_and_only_once(overstated):
    shares = overstated.eval("forecast_kwh / energy_kwh")
    assert shares[0] > 2.5
    assert shares[4:].tolist() == approx([1, 1], abs=0.2)
    calibrated_kwh = overstated.eval("physics_ratio * gti_kwh")
    assert overstated["forecast_kwh"].tolist() == approx(calibrated_kwh.tolist())


def test_a_new_homes_band_allows_for_a_wrong_size_and_then_narrows(overstated):
    lower_shares = overstated.eval("lower_kwh / forecast_kwh")
    assert lower_shares[0] < 0.1 < 0.25 < lower_shares[5]
    assert overstated.eval("lower_kwh < energy_kwh < upper_kwh").all()


def test_an_external_forecast_starts_with_a_wider_band_than_the_weathers(tmp_path):
    home = make_home(tmp_path, 1)
    own = days_of(Frames(home)).iloc[0]
    write_file(home, "forecasts", pd.DataFrame({"date": [day(0)], "y_gti": [own["forecast_kwh"]]}))
    external = days_of(Frames(home)).iloc[0]
    assert external["forecast_kwh"] == approx(own["forecast_kwh"])
    assert external["p50_kwh"] - external["p10_kwh"] > 1.4 * (own["p50_kwh"] - own["p10_kwh"])

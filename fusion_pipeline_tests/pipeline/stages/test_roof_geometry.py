"""What the later stages and the exports make of learned angles and shade."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline import job
from fusion_pipeline.forecast.learned_model import ForestEnsemble
from fusion_pipeline.pipeline.stages import roof_geometry, roof_levels
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.roof import geometry
from fusion_pipeline.roof.shade import AZIMUTHS, as_horizon
from fusion_pipeline.roof.state import follow_roof
from fusion_pipeline.solar.horizon import elevation_of
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import site_toml, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames
from fusion_pipeline_tests.roof.made_up import AUTUMN, RIDGE, SPRING, logged_hours

NO_ANGLES = site_toml().replace("tilt = 35\nazimuth = 180\n", "")


def home_of(path, hours, sites=None):
    first, last = hours["date"].iloc[[0, -1]].dt.date
    home = write_settings(path, (last - first).days + 1, sites, start=first)
    write_file(home, "weather", hours[["period_start", "ghi"]])
    write_file(home, "production", hours[["period_start", "energy_kwh"]])
    return home


def with_horizon(pairs):
    return site_toml().replace("weather", f"horizon = {[list(x) for x in pairs]}\nweather")


@pytest.fixture(scope="module")
def west_roof(tmp_path_factory):
    """Its first four weeks are logged as daily totals, so the guess stands for long."""
    hours = logged_hours([(5, 50, 280)], first=date(2025, 1, 1), days=60)
    home = home_of(tmp_path_factory.mktemp("west"), hours, NO_ANGLES)
    is_early = hours["date"] < "2025-01-29"
    write_file(home, "production", hours[~is_early][["period_start", "energy_kwh"]])
    totals = hours[is_early].groupby("date", as_index=False)["energy_kwh"].sum()
    write_file(home, "production", totals, "totals.csv")
    return Frames(home, up_to="roof_levels")


def test_the_physics_moves_from_the_guess_to_the_learned_angles(west_roof):
    learned = west_roof["roof_geometry"]
    assert learned.loc[0, ["tilt", "azimuth", "clear_days"]].tolist() == [30, 180, 0]
    assert learned["azimuth"].iloc[-1] == approx(280, abs=15)
    last_day = west_roof["solar_hours"].tail(24)
    assert last_day.loc[last_day["clear_sky_kwh"].idxmax(), "azimuth"] > 220
    # The clear sky halves on the day of the first fit, which is no change of the roof.
    assert set(west_roof["roof_levels"]["level"][learned["azimuth"] != 180]) == {1}


def test_a_day_alone_has_the_geometry_that_it_has_in_a_range(west_roof):
    in_one_range = west_roof["roof_geometry"]
    stored = dict(west_roof)
    last_fit = in_one_range["angles_tried_on"].iloc[-1].date()
    for day in (last_fit, last_fit + timedelta(1)):
        alone = west_roof.compute(Days(day, day), [roof_geometry.STAGE])["roof_geometry"]
        west_roof.update(stored)
        pd.testing.assert_frame_equal(alone, in_one_range[: len(alone)])


def test_nothing_is_learned_from_today_or_fitted_for_the_outlook(west_roof, monkeypatch):
    fit_days = []

    def note_the_day(learned, site, hours, day):
        fit_days.append(date.fromordinal(day))
        return learned

    monkeypatch.setattr(roof_geometry, "refit", note_the_day)
    with time_machine.travel("2025-02-12 12:00", tick=False):
        frames = Frames(west_roof.home, through=date(2025, 2, 28), up_to="roof_geometry")
    assert date(2025, 2, 7) <= max(fit_days) <= date(2025, 2, 13)
    assert frames["logged_hours"]["date"].max() == pd.Timestamp("2025-02-11")


def test_a_drop_is_taken_back_once_its_shade_is_learned(tmp_path, monkeypatch):
    def learned_late(sites, hours, angles, last):
        is_late = hours["date"].iloc[-1] >= pd.Timestamp("2024-11-15")
        return as_horizon(is_late * elevation_of(RIDGE, AZIMUTHS))

    monkeypatch.setattr(geometry, "fit_horizon", learned_late)
    hours = logged_hours(horizon=RIDGE, first=AUTUMN, days=150).query("date < '2024-11-24'")
    levels = Frames(home_of(tmp_path, hours), up_to="roof_levels")["roof_levels"]["level"]
    assert levels.min() < 0.5
    assert levels.iloc[-1] == 1


def test_the_more_of_a_day_is_shaded_the_less_it_says_of_the_roof(tmp_path, monkeypatch):
    followed = []

    def spy(state, days, *rest):
        followed.append(days)
        return follow_roof(state, days, *rest)

    monkeypatch.setattr(roof_levels, "follow_roof", spy)
    hours = logged_hours()[: 2 * 24].assign(ghi=lambda x: x["ghi_clear"])
    for elevation in (0, 33, 80):
        home = home_of(tmp_path / str(elevation), hours, with_horizon([(0, elevation)]))
        Frames(home, up_to="roof_levels")
    assert [days.is_informative[-2] for days in followed] == [True, True, False]
    in_the_open, partly_shaded, _ = (days.evidence.scale_up[-2] for days in followed)
    assert partly_shaded > 1.5 * in_the_open


def test_the_losses_are_what_the_horizon_and_the_inverter_take_from_the_physics(tmp_path):
    def physics(name, sites):
        home = home_of(tmp_path / name, logged_hours()[: 3 * 24], sites)
        return Frames(home, up_to="gti_forecasts")["gti_forecasts"]

    whole_kwh = physics("open", None)["gti_kwh"].to_numpy()
    for column, sites in {
        "shade_kwh": with_horizon([(0, 30)]),
        "clipped_kwh": site_toml().replace("weather", "inverter_kw = 0.5\nweather"),
    }.items():
        days = physics(column, sites)
        assert days[column].sum() > 0.1
        assert (days["gti_kwh"] + days[column]).to_numpy() == approx(whole_kwh)


def test_a_ridge_is_no_change_of_the_roof_and_hides_no_dead_inverter(tmp_path):
    hours = logged_hours(horizon=RIDGE, first=AUTUMN, days=150).query("date < '2024-12-20'")
    hours["energy_kwh"] = hours["energy_kwh"].mask(hours["date"] >= "2024-12-15", 0)
    frames = Frames(home_of(tmp_path, hours), up_to="roof_levels")
    days = frames.joined("roof_levels", "daily_production", "gti_forecasts").set_index("date")
    assert days["level"]["2024-11-20":].eq(1).all()
    assert days["shade_kwh"]["2024-12"].sum() > 0.3 * days["gti_kwh"]["2024-12"].sum()
    assert days["reason"].dropna().tolist() == ["inverter_off"] * 5
    assert days["roof_flags"].iloc[-1] == "not_producing"


def test_a_stated_wall_is_no_wrong_clock(tmp_path):
    wall = ((190, 0), (191, 80), (300, 80), (301, 0))
    home = home_of(tmp_path, logged_hours(horizon=wall, days=14), with_horizon(wall))
    days = Frames(home, up_to="daily_production")["daily_production"]
    assert days["noon_offset_h"].abs().quantile(0.7) < 0.1


def test_the_model_trains_on_early_days_under_the_shade_that_is_known_by_then(
    tmp_path, monkeypatch
):
    trained = []
    fit = ForestEnsemble.fit

    def spy(model, X, y):
        trained.append(X)
        return fit(model, X, y)

    monkeypatch.setattr(ForestEnsemble, "fit", spy)
    wall = ((200, 0), (201, 80), (300, 80), (301, 0))
    frames = Frames(home_of(tmp_path, logged_hours(horizon=wall, days=24)), up_to="ai_forecasts")
    assert frames["solar_hours"]["beam_share"][:24].min() == 1
    first_day = trained[0][trained[0]["day"] == SPRING.toordinal()]
    assert first_day["clear_sky"][first_day["azimuth"].between(215, 235)].max() < 0.2


def test_contradicted_angles_are_a_problem_that_offers_those_of_roof_json(tmp_path):
    hours = logged_hours(
        [(5, 35, 250)], horizon=((150, 0), (151, 70), (180, 70), (181, 0)), days=90
    )
    home = home_of(tmp_path, hours, with_horizon([(0, 5)]))
    # The model is not the point, and would take most of the time.
    write_file(home, "forecasts", pd.DataFrame({"date": hours["date"].unique(), "y_ai": 9}))
    database = Database(None)
    request = job.catch_up(home.config, database, home.config.last_day())
    for step in job.DAY_AHEAD_STEPS:
        job.run_and_check(step, home, database, request, services={})
    write_exports(home, database)

    roof = json.loads((home.exports / "roof" / "roof.json").read_text())
    [array] = roof["arrays"]
    assert array == approx({"kwp": 5, "tilt": 35, "azimuth": 250}, abs=8)
    assert (roof["angles"], roof["is_sure"]) == ("learned", True)
    elevations = np.interp([90, 165], *np.transpose(roof["horizon"]))
    assert elevations[0] == 5
    assert elevations[1] > 50
    [problem] = [x for x in current_problems(home) if x.code == "angles_mismatch"]
    assert f"tilt = {array['tilt']:g} and azimuth = {array['azimuth']:g}" in problem.message

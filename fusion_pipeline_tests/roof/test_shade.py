from datetime import date

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.roof.geometry import MEMORY_DAYS, Learned, refit
from fusion_pipeline.roof.orientation import Orientation
from fusion_pipeline.roof.shade import as_horizon, fit_horizon
from fusion_pipeline.solar.horizon import beam_share, elevation_of, sun_path
from fusion_pipeline.solar.roof_geometry import Angles
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.roof.made_up import AUTUMN, RIDGE, TREES, logged_hours

SITE = make_site()
ANGLES = Angles(35, 180)


def elevations(hours, *azimuths, site=SITE):
    return elevation_of(fit_horizon([site], hours, ANGLES), np.array(azimuths)).tolist()


def test_trees_are_found_and_the_rest_stays_open():
    hours = logged_hours(horizon=TREES)
    assert elevations(hours, 105, 115, 140, 180, 250) == approx([35, 35, 0, 0, 0], abs=3)


def test_the_edges_of_a_house_are_found_within_their_hours():
    house = ((195, 0), (196, 70), (235, 70), (236, 0))
    hours = logged_hours(horizon=house)
    lit_share = beam_share([fit_horizon([SITE], hours, ANGLES)], SITE.latitude, hours)
    error_h = np.abs(lit_share - beam_share([house], SITE.latitude, hours)).sum()
    assert error_h / hours["date"].nunique() < 0.3


def test_south_of_the_equator_a_narrow_gap_is_closed_across_the_north():
    hours = logged_hours(horizon=RIDGE, first=AUTUMN, days=150).query("date < '2024-10-27'")
    mirrored = hours.assign(azimuth=(180 - hours["azimuth"]) % 360)
    site = make_site(latitude=-SITE.latitude, arrays=[{"kwp": 5}])
    horizon = fit_horizon([site], mirrored, Angles(35, 0))
    assert elevation_of(horizon, np.array([0])).tolist() == elevations(hours, 180) != [0]


def test_a_ridge_is_closed_across_the_days_that_never_saw_the_sun():
    high_and_wide = ((90, 0), (100, 25), (260, 25), (270, 0))
    hours = logged_hours(horizon=high_and_wide, first=AUTUMN, days=150)
    # Without these days, none with sun shows the middle of the ridge.
    is_unlogged = hours["date"].between("2024-10-10", "2024-11-05")
    assert min(elevations(hours[~is_unlogged], 150, 180, 210)) > 15


def test_a_log_that_began_just_before_the_ridge_keeps_it_through_the_winter():
    hours = logged_hours(horizon=RIDGE, first=AUTUMN, days=150).query("date >= '2024-10-18'")
    assert elevations(hours, 160, 200) == approx([25, 25], abs=3)


def test_the_sky_between_two_trees_stays_open_until_the_sun_has_been_there():
    both_sides = (*TREES, (230, 0), (235, 35), (275, 35), (280, 0))
    assert elevations(logged_hours(horizon=both_sides), 110, 180, 250) == approx([35, 0, 35], abs=3)


def test_in_spring_a_wall_reaches_above_the_highest_sun_so_far():
    wall = ((200, 0), (201, 80), (300, 80), (301, 0))
    hours = logged_hours(horizon=wall, first=date(2025, 3, 1), days=28)
    azimuth, elevation = sun_path(SITE.latitude, hours)
    highest_deg = elevation[np.abs(azimuth - 220) < 2.5].max()
    assert elevations(hours, 220)[0] > highest_deg + 3


@pytest.mark.parametrize("share", [1, 0.5, 0.1, 0])
def test_clouds_a_weak_string_snow_and_an_outage_are_no_shade(share):
    hours = logged_hours(first=AUTUMN, days=150)
    factor = np.where(hours["date"].between("2024-11-01", "2024-11-25"), share, 1)
    assert fit_horizon([SITE], hours.assign(energy_kwh=factor * hours["energy_kwh"]), ANGLES) == ()


def test_a_full_battery_is_no_wall_unless_the_owner_rules_it_out():
    hours = logged_hours(horizon=TREES)
    load_kwh = np.random.default_rng(1).uniform(0.3, 0.5, len(hours))
    is_full = hours["azimuth"] > 170
    hours["energy_kwh"] = hours["energy_kwh"].clip(upper=np.where(is_full, load_kwh, np.inf))
    assert elevations(hours, 110, 220) == approx([35, 0], abs=3)
    assert elevations(hours, 220, site=make_site(curtailed=False))[0] > 50


def test_a_curtailed_site_learns_both_ends_of_a_ridge_and_no_wall():
    site = make_site(curtailed=True)
    ridge = logged_hours(horizon=RIDGE, first=AUTUMN, days=150)
    assert elevations(ridge, 150, 210, site=site) == approx([25, 25], abs=3)
    wall = logged_hours(horizon=((180, 0), (181, 70), (300, 70), (301, 0)))
    assert elevations(wall, 220, site=site) == [0]


def test_a_roof_that_never_gave_half_its_size_shows_no_shade():
    hours = logged_hours(horizon=TREES)
    assert fit_horizon([SITE], hours.assign(energy_kwh=0.3 * hours["energy_kwh"]), ANGLES) == ()


def test_a_horizon_that_fits_about_as_well_stays_and_a_felled_tree_goes():
    hours = logged_hours(horizon=TREES)
    best = np.array([elevation for _, elevation in fit_horizon([SITE], hours, ANGLES)])
    nearly = as_horizon(best - (np.arange(len(best)) == best.argmax()))
    assert fit_horizon([SITE], hours, ANGLES, last=nearly) == nearly
    assert fit_horizon([SITE], logged_hours(), ANGLES, last=nearly) == ()


def test_misstated_angles_are_no_shade():
    hours = logged_hours([(5, 45, 100)])
    day = hours["date"].iloc[-1].toordinal()
    assert fit_horizon([SITE], hours, ANGLES)
    assert refit(Learned.nothing(SITE), SITE, hours, day).horizon == ()


@pytest.mark.parametrize(("true", "wrong"), [((45, 100), (35, 180)), ((35, 180), (45, 100))])
def test_under_an_unsure_fit_neither_its_error_nor_that_of_the_settings_is_shade(true, wrong):
    fit = Orientation(Angles(45, 100), uncertainty_deg=30)
    hours = logged_hours([(5, *true)])
    day = hours["date"].iloc[-1].toordinal()
    assert fit_horizon([make_site(arrays=[{"kwp": 5}])], hours, Angles(*wrong))
    assert refit(Learned(fit, angles_tried_on=day), SITE, hours, day).horizon == ()


def test_shade_that_was_found_under_a_guess_hides_no_hour_from_the_first_fit():
    hours = logged_hours([(5, 45, 100)])
    guessed = Learned.nothing(SITE)._replace(horizon=as_horizon(np.full(72, 70)))
    learned = refit(guessed, SITE, hours, hours["date"].iloc[-1].toordinal())
    assert learned.orientation.angles.azimuth == approx(100, abs=6)


def test_shade_is_known_a_year_later_and_not_before_it_was_logged():
    hours = logged_hours(horizon=TREES)
    first = hours["date"].iloc[0].toordinal()

    def horizon_on(day):
        return refit(Learned.nothing(SITE), SITE, hours, day).horizon

    nothing = Learned.nothing(SITE)
    assert refit(nothing, SITE, hours, first) is nothing
    assert horizon_on(first + 365) == horizon_on(first + 90) != ()
    assert horizon_on(first + 90 + MEMORY_DAYS) == ()

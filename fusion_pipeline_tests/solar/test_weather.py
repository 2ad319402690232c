from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.solar import weather as module
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.variables import LEAD
from fusion_pipeline.solar.weather import (
    _without_superseded,
    as_clear_as_their_day,
    day_ahead_weather,
    late_snow_change_cm,
    site_weather,
    snow_change_cm,
)
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_weather
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.sun import sun_on

HOURS = sun_on(date(2025, 6, 13), make_site())


def read(text):
    """In `text`, D stands for the day of HOURS."""
    content = text.replace("D", "2025-06-13").encode()
    return read_weather(File("w.csv", content, "Europe/Brussels"))


def hourly_with_lead(*texts):
    files = [read(text).assign(file=number) for number, text in enumerate(texts)]
    return day_ahead_weather(pd.concat(files, ignore_index=True), HOURS)


def hourly(*texts):
    return hourly_with_lead(*texts).drop(columns=LEAD)


def test_the_newest_issue_before_the_day_wins_for_each_variable():
    weather = hourly(
        "issued_at,period_start,ghi,temp_air\n"
        "2025-06-11 06:00,D 12:00,100,10\n"
        "2025-06-12 18:00,D 12:00,200,\n"
        "D 06:00,D 12:00,300,30\n"
    )
    assert weather.dropna().to_dict("index") == {12: {"ghi": approx(200), "temp_air": 10}}


def test_weather_without_an_issue_time_counts_as_a_day_old():
    undated = "period_start,ghi\nD 12:00,100\nD 13:00,100\n"
    dated = "issued_at,period_start,ghi\n2025-06-10 06:00,D 12:00,5\n2025-06-12 06:00,D 13:00,5\n"
    assert hourly(undated, dated)["ghi"].dropna().tolist() == approx([100, 5])


def test_short_periods_are_averaged_and_sums_added():
    weather = hourly("period_end,ghi,precipitation\nD 12:30,100,1\nD 13:00,300,2\n")
    assert weather.dropna().to_dict("index") == {12: {"ghi": approx(200), "precipitation": 3}}


def test_a_long_period_follows_the_sun_and_keeps_its_mean():
    weather = hourly("period_start,ghi,precipitation\nD 06:00,150,6\nD 09:00,0,0\n")[6:9]
    assert weather["ghi"].mean() == approx(150)
    assert weather["ghi"][8] > 2 * weather["ghi"][6]
    assert weather["precipitation"].tolist() == [2, 2, 2]


def test_of_equally_new_values_the_last_file_s_wins():
    first = "period_start,ghi\nD 12:00,100\nD 13:00,100\n"
    last = "period_start,ghi\nD 13:00,300\nD 14:00,300\n"
    assert hourly(first, last)["ghi"].dropna().tolist() == approx([100, 300, 300])


def test_an_hour_s_lead_is_that_of_its_newest_value():
    weather = hourly_with_lead(
        "issued_at,period_start,ghi,temp_air\n"
        "2025-06-10 06:00,D 12:00,100,10\n"
        "2025-06-10 06:00,D 13:00,100,10\n"
        "2025-06-12 18:00,D 13:00,200,\n"
    )
    assert weather[LEAD].dropna().to_dict() == {12: 3, 13: 1}


NOON = 13


def mean_weather(*texts, hours=HOURS):
    files = [read(text).assign(file=number) for number, text in enumerate(texts)]
    return site_weather(make_site(), pd.concat(files, ignore_index=True), pd.DataFrame(), hours)


def sky_at_noon(header, cells):
    weather = mean_weather(f"period_start,{header}\nD 13:00,{cells}\n")
    return components(HOURS, weather).loc[NOON, ["ghi", "dni", "dhi"]].tolist()


def test_each_variable_is_the_mean_of_the_models_that_have_the_hour():
    weather = mean_weather(
        "period_start,ghi,GHI__ICON EU,ghi__ecmwf,temp_air,temp_air__ecmwf\n"
        "D 12:00,300,600,900,10,20\n"
        "D 13:00,300,,900,,20\n"
        "D 14:00,,600,,10,\n"
    )[12:15]
    assert weather["ghi"].tolist() == approx([600, 600, 600])
    assert weather["temp_air"].tolist() == [15, 20, 10]
    assert weather["ghi__icon_eu"].tolist() == approx([600, np.nan, 600], nan_ok=True)


@pytest.mark.parametrize(
    ("best_match", "mean"),
    [
        ([100, 200, 300, 400, 500], [400, 450, 500, 550, 600]),
        # From the fourth hour on, it is a model of its own.
        ([100, 200, 300, 100, 300], [400, 450, 500, 400, 500]),
        # Two hours may be equal by chance.
        ([100, 200, 200, 100, 300], [300, 1100 / 3, 400, 400, 500]),
    ],
)
def test_a_model_counts_once_in_the_hours_in_which_the_best_match_is_that_model(best_match, mean):
    rows = [f"D {9 + n}:00,{ghi},{100 * (n + 1)},700\n" for n, ghi in enumerate(best_match)]
    weather = mean_weather("period_start,ghi,ghi__a,ghi__b\nD 08:00,0,0,0\n" + "".join(rows))[9:14]
    assert weather["ghi"].tolist() == approx(mean)
    assert weather["ghi__a"].tolist() == approx([100, 200, 300, 400, 500])


def test_what_only_a_duplicate_has_is_used():
    assert sky_at_noon("ghi,ghi__a,dni__a", "600,600,100") == sky_at_noon("ghi,dni", "600,100")
    weather = mean_weather("period_start,ghi,ghi__a,temp_air__a\nD 13:00,600,600,20\n")
    assert weather["temp_air"][NOON] == 20


@pytest.mark.parametrize("header", ["ghi__a,x", "cloud_cover__a,x", "dni__a,dhi__a"])
def test_a_file_may_have_only_named_models(header):
    assert sky_at_noon(header, "50,50")[0] > 0


@pytest.mark.parametrize(
    ("header", "cause"),
    [("ghi,ghi__a", "ghi__a: '5000' is above 2000"), ("dni__a,dhi__b", "one of")],
)
def test_a_model_s_columns_are_checked_as_the_plain_ones_are(header, cause):
    with pytest.raises(InputError, match=cause):
        read(f"period_start,{header}\nD 13:00,1,5000\n")


def test_direct_and_diffuse_agree_with_the_mean():
    cos_zenith = np.cos(np.radians(HOURS["zenith"][NOON]))
    clear = f"850,{(850 - 100) / cos_zenith},100"
    assert sky_at_noon("ghi,dni,dhi,ghi__a", f"{clear},850") == approx(
        sky_at_noon("ghi,dni,dhi", clear)
    )

    ghi, dni, dhi = sky_at_noon("ghi,dni,dhi,ghi__a", f"{clear},150")
    assert (ghi, dhi + dni * cos_zenith) == approx((500, 500))
    _, dni_of_erbs, _ = sky_at_noon("ghi", "500")
    assert dni_of_erbs < dni < dni_of_erbs + 80


def test_direct_and_diffuse_of_an_older_issue_are_not_used():
    weather = mean_weather(
        "issued_at,period_start,ghi,dni,dhi\n"
        "2025-06-12 06:00,D 13:00,850,800,100\n"
        "2025-06-12 18:00,D 13:00,200,,\n"
    )
    assert components(HOURS, weather)["dni"][NOON] < 20


def test_a_model_that_is_a_day_behind_is_left_out_and_old_radiation_sets_the_lead():
    weather = mean_weather(
        "issued_at,period_start,ghi,ghi__a,temp_air\n"
        "2025-06-11 18:00,D 12:00,,100,\n"
        "2025-06-12 06:00,D 13:00,,100,\n"
        "2025-06-11 18:00,D 14:00,,100,\n"
        "2025-06-12 18:00,D 12:00,500,,9\n"
        "2025-06-12 18:00,D 13:00,500,,9\n"
        "2025-06-12 18:00,D 14:00,,,9\n"
    )[12:15]
    assert weather["ghi"].tolist() == approx([500, 300, 100])
    assert weather[LEAD].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("header", "cells", "share_of_clear_sky"),
    [
        ("ghi,cloud_cover", "0,0", 1),
        ("dni,dhi,cloud_cover", "0,0,100", 0.35),
        ("ghi,x", "0,1", np.nan),
    ],
)
def test_a_day_without_any_light_in_a_file_has_no_radiation(header, cells, share_of_clear_sky):
    rows = "".join(f"D {hour:02}:00,{cells}\n" for hour in range(24))
    ghi = components(HOURS, mean_weather(f"period_start,{header}\n{rows}"))["ghi"]
    assert ghi[NOON] == approx(share_of_clear_sky * HOURS["ghi_clear"][NOON], nan_ok=True)


def test_a_model_without_any_light_is_left_out_of_the_mean():
    rows = "".join(f"D {hour:02}:00,400,0\n" for hour in range(24))
    assert mean_weather(f"period_start,ghi,ghi__a\n{rows}")["ghi"][NOON] == approx(400)


@pytest.mark.parametrize("timezone", ["Asia/Kolkata", "Asia/Kathmandu"])
def test_in_an_odd_zone_hourly_issues_give_what_one_issue_gives(timezone):
    site = make_site(latitude=25, longitude=82, timezone=timezone)
    hours = sun_on(date(2025, 6, 13), site)
    starts = pd.date_range(hours["period_start"][0].floor("h"), periods=25, freq="h")
    values = 400.0 + 30 * np.arange(25)
    rows = pd.DataFrame({"period_start": starts, "period_end": starts + pd.Timedelta("1h")})
    rows = rows.assign(model="", ghi=values, temp_air=values / 50)

    def weather(issued_at):
        return site_weather(site, rows[:0], rows.assign(issued_at=issued_at), hours)

    as_history = weather(starts - pd.Timedelta("1D"))[["ghi", "temp_air"]]
    pd.testing.assert_frame_equal(as_history, weather(starts[0])[["ghi", "temp_air"]])
    first_share = (starts[1] - hours["period_start"][0]) / pd.Timedelta("1h")
    assert as_history["temp_air"][0] == approx(8 * first_share + 8.6 * (1 - first_share))


@pytest.mark.parametrize("timezone", ["Europe/Brussels", "Asia/Kolkata"])
@pytest.mark.parametrize("known_at_h", [None, 11])
def test_dropping_superseded_issues_changes_no_value(monkeypatch, timezone, known_at_h):
    hours = sun_on(date(2025, 6, 13), make_site(timezone=timezone))
    midnight = hours["period_start"][0]
    starts = pd.date_range(midnight.floor("h"), periods=25, freq="h")
    issued = pd.date_range(end=midnight + pd.Timedelta("20h"), periods=60, freq="h")
    models = ["", "icon_seamless"]
    names = ["period_start", "issued_at", "model"]
    fetched = pd.MultiIndex.from_product([starts, issued, models], names=names)
    fetched = fetched.to_frame(index=False)
    fetched["period_end"] = fetched["period_start"] + pd.Timedelta("1h")
    random = np.random.default_rng(0)
    for name, missing_share in {"ghi": 0.3, "temp_air": 0.3, "snowfall": 1}.items():
        values = random.uniform(1, 30, len(fetched))
        fetched[name] = np.where(random.random(len(fetched)) < missing_share, np.nan, values)
    fetched.loc[fetched["model"] != "", "temp_air"] = np.nan
    known_at_us = known_at_h and micros(hours["period_start"])[:1] + known_at_h * HOUR_US

    kept_counts = []

    def counting(*arguments):
        kept = _without_superseded(*arguments)
        kept_counts.append(len(kept))
        return kept

    monkeypatch.setattr(module, "_without_superseded", counting)
    weather = module.site_weather(make_site(), pd.DataFrame(), fetched, hours, known_at_us)
    monkeypatch.setattr(
        module, "_without_superseded", lambda issues, *rest: np.arange(len(fetched))
    )
    expected = module.site_weather(make_site(), pd.DataFrame(), fetched, hours, known_at_us)
    pd.testing.assert_frame_equal(weather, expected, check_exact=True)
    assert expected[["ghi", "ghi__icon_seamless", "temp_air"]].notna().all(axis=None)
    assert kept_counts[0] < len(fetched) / 10


def test_an_hour_without_weather_gets_the_clear_sky_index_of_its_day():
    clear = np.array([100.0, 300, 400, 100, 300])
    ghi = np.array([50, 150, np.nan, np.nan, np.nan])
    days = Groups(np.array([0, 0, 0, 1, 1]))
    filled = as_clear_as_their_day(ghi, clear, ~np.isnan(ghi), days)
    assert filled.tolist() == [50, 150, 200, 0, 0]


def test_precipitation_in_the_cold_is_snow_and_warmth_melts_it():
    weather = pd.DataFrame({"precipitation": 0.5, "temp_air": np.repeat([-3.0, 4.0], 24)})
    days = Groups(np.repeat([0, 1], 24))
    assert snow_change_cm(weather, days) == approx([24 * 0.5, -4 * 1.5])


def test_only_snow_after_the_sunshine_is_late():
    weather = pd.DataFrame({"snowfall": [5.0, 0, 0, 2], "temp_air": -3.0})
    ghi_clear = np.array([0, 300.0, 300, 0])
    assert late_snow_change_cm(weather, ghi_clear, Groups(np.zeros(4))) == approx([2])

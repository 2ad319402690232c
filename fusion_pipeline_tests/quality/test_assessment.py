from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.inspection import inspect_logs
from fusion_pipeline.quality import problems
from fusion_pipeline.quality.assessment import Context, assess, sound_hours_kwh
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.solar.weather import snow_change_cm, snow_depth_cm
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import read_production
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import by_day
from fusion_pipeline_tests.homes import make_site

ZONE = "Europe/Brussels"
SITE = make_site()
DAYS = Days(date(2025, 6, 13), date(2025, 6, 16))
HOURS = solar_hours(SITE, DAYS)
STARTS = pd.date_range("2025-06-13", periods=4 * 96, freq="15min", name="period_start")
SMOOTH_KW = np.interp(np.arange(len(STARTS)) / 4 - 0.375, HOURS.index, HOURS["ghi_clear"] / 220)
KW = pd.Series(SMOOTH_KW * np.random.default_rng(0).uniform(0.97, 1, len(STARTS)), STARTS)
TRUE_KWH = (KW.resample("D").sum() / 4).tolist()


def read(log, column="power_kw"):
    text = log.rename(column).to_csv()
    return read_production(File("log.csv", text.encode(), ZONE))


def days(*logs, column="power_kw", site=SITE, hours=HOURS, **given):
    """The assessed days of these logs, each of which is a file."""
    files = [read(log, column).assign(file=number) for number, log in enumerate(logs)]
    assessed = assess(pd.concat(files, ignore_index=True), hours, site, Context(**given)).days
    return assessed.assign(reason=assessed["reason"].fillna("usable"))


def between(first, last):
    """Whether each row starts between these times of the second day."""
    return (f"2025-06-14 {first}" <= STARTS) & (f"2025-06-14 {last}" > STARTS)


ALL_DAY = between("00:00", "23:59")


@pytest.mark.parametrize(
    ("log", "reason", "share"),
    [
        (KW[KW > 0], "usable", 1),
        (KW[KW > 0.09], "usable", 1),
        (KW[np.arange(len(KW)) % 5 > 1], "usable", 1),
        (KW[~between("08:00", "09:30")], "usable", 1),
        (KW.mask(ALL_DAY, KW / 50), "usable", 0.02),
        (KW.clip(upper=3), "usable", None),
        (KW + 0.004, "usable", 1),
        (KW[~ALL_DAY], "no_data", np.nan),
        (KW[~between("12:00", "15:00")], "gaps_in_daylight", 1),
        (KW[~between("06:15", "23:59")], "gaps_in_daylight", None),
        (KW.mask(between("09:00", "13:00"), 1.7), "stuck_value", None),
        (KW.mask(between("13:00", "22:30"), 4.2), "stuck_value", None),
        (KW.mask(between("12:00", "12:15"), 65.535), "spike", 1),
        (KW.mask(between("02:00", "02:15"), 3), "output_in_the_dark", 1),
        (KW.mask(ALL_DAY, 0), "inverter_off", 0),
        (KW.mask(between("11:00", "14:00"), 0), "inverter_off", None),
        (KW.mask(ALL_DAY, 2 * KW), "above_capacity", 2),
    ],
)
def test_the_second_day_s_reason_and_energy(log, reason, share):
    result = days(log)
    assert result["reason"].tolist() == ["usable", reason, "usable", "usable"]
    if share is not None:
        assert result["energy_kwh"].iloc[1] == approx(share * TRUE_KWH[1], 0.015, nan_ok=True)


SO_FAR = (KW / 4).groupby(STARTS.date).cumsum()
LIFETIME = 9000 + (KW / 4).cumsum()


@pytest.mark.parametrize(
    "counter",
    [
        LIFETIME.round(1),
        LIFETIME.where(KW > 0, 0),
        LIFETIME[KW > 0],
        LIFETIME[~between("09:00", "15:00")],
        LIFETIME.mask(between("12:00", "12:30"), 0),
        LIFETIME.mask(between("12:00", "12:30"), LIFETIME - 40),
        LIFETIME.mask(between("12:00", "12:15"), 429496),
        LIFETIME.mask(STARTS >= "2025-06-14 12:00", LIFETIME - 500),
        SO_FAR,
        SO_FAR[KW > 0],
        SO_FAR.where(KW > 0).ffill(),
        SO_FAR.where(KW > 0, 0),
        SO_FAR.mask(between("12:00", "12:30"), 0),
        SO_FAR.mask(between("10:00", "23:59"), SO_FAR - SO_FAR["2025-06-14 10:00"]),
    ],
)
def test_a_counter_s_dips_resets_and_restarts_are_told_apart(counter):
    result = days(counter, column="counter_kwh")
    assert set(result["reason"]) == {"usable"}
    assert result["energy_kwh"].tolist() == approx(TRUE_KWH, rel=0.005)


def test_a_counter_does_not_know_which_day_a_long_gap_s_energy_belongs_to():
    log = LIFETIME.drop(LIFETIME["2025-06-14 12:00":"2025-06-15 12:00"].index)
    assert days(log, column="counter_kwh")["is_usable"].tolist() == [True, False, False, True]


def test_overlapping_files_never_count_twice_and_their_disagreement_is_seen():
    totals = KW.resample("D").mean().rename_axis("date")
    result = days(totals, KW[:140], KW[50:250])
    assert result["energy_kwh"].tolist() == approx(TRUE_KWH, rel=1e-3)
    assert problems.contradictory(result, make_site()) is None
    assert (
        "disagree on 4 of the days" in problems.contradictory(days(KW, KW / 2), make_site()).message
    )


def test_a_fine_file_wins_over_a_daily_one_and_the_last_file_among_equals():
    daily_kw = KW.resample("D").mean().rename_axis("date")
    assert days(KW, daily_kw / 2)["energy_kwh"].tolist() == approx(TRUE_KWH)
    assert days(KW / 2, KW)["energy_kwh"].tolist() == approx(TRUE_KWH)


def test_a_file_with_the_whole_day_wins_over_a_later_one_with_a_part():
    morning_kw = KW[between("08:00", "12:00")] / 2
    assert days(KW, morning_kw)["energy_kwh"].tolist() == approx(TRUE_KWH)


def test_a_stated_total_serves_only_where_the_log_has_gaps():
    result = days(KW[~between("12:00", "15:00")], stated_kwh=np.full(4, 20.0))
    assert result["energy_kwh"].tolist() == approx([TRUE_KWH[0], 20, *TRUE_KWH[2:]])
    assert result["is_usable"].all()


def test_a_day_without_one_of_two_inverters_is_not_half_a_day():
    def log(inverter, kw):
        return read(kw).assign(file=inverter, naming="owner", inverter=inverter)

    parts = [log("a", KW / 2), log("b", KW[:96] / 2), log("new b", KW[192:] / 2)]
    result = assess(pd.concat(parts, ignore_index=True), HOURS, SITE).days
    assert result["is_usable"].tolist() == [True, False, True, True]
    assert result["energy_kwh"].iloc[2] == approx(TRUE_KWH[2])


def test_an_inverter_whose_counter_is_frozen_for_long_is_still_expected():
    east = read(KW / 2).assign(naming="owner", inverter="east")
    months = {"period_start": pd.Timestamp("2025-04-01", tz="UTC"), "energy_kwh": 900.0}
    west = east[:1].assign(
        inverter="west", period_end=pd.Timestamp("2025-07-01", tz="UTC"), **months
    )
    assert not assess(pd.concat([east, west]).assign(file=0), HOURS, SITE).days["is_usable"].any()

    # One inverter does not count twice where another file has what the first lacks.
    both_files = pd.concat([east.assign(file=0), west.assign(file=1, inverter="east")])
    assert assess(both_files, HOURS, SITE).days["is_usable"].all()


@pytest.mark.parametrize("standby_kw", [0, 0.002])
@pytest.mark.parametrize(
    "power_kw", [KW[:16], KW.between_time("22:00", "04:00"), KW[:40]], ids=["night", "nights", "am"]
)
def test_a_file_without_its_midday_has_gaps_with_or_without_a_site(power_kw, standby_kw):
    log = read(power_kw + standby_kw)
    for site in (SITE, None):
        assert set(inspect_logs([log], ZONE, site)["reason"]) == {"gaps_in_daylight"}


def test_without_a_site_a_day_of_zeros_is_not_usable():
    days = inspect_logs([read(KW.mask(ALL_DAY, 0))], ZONE, site=None)
    assert days["reason"].fillna("").tolist() == ["", "inverter_off", "", ""]


def test_an_understated_size_costs_one_day_and_a_wrong_unit_all():
    assert days(2 * KW)["is_usable"].tolist() == [False, True, True, True]
    assert not days(1000 * KW)["is_usable"].any()


def test_a_polar_night_is_usable():
    site = make_site(latitude=-78)
    assert set(days(0 * KW, site=site, hours=solar_hours(site, DAYS))["reason"]) == {"usable"}


def test_the_owner_s_exclusions():
    site = make_site(exclude=["2025-06-13", {"first": "2025-06-15", "last": "2025-07-01"}])
    assert days(KW, site=site)["reason"].tolist() == ["excluded", "usable", "excluded", "excluded"]


def test_a_weak_day_is_snow_only_while_snow_lies():
    dates = HOURS["date"]
    weather = pd.DataFrame(
        {"precipitation": 0.2 * (dates == dates[0]), "temp_air": np.where(HOURS.index < 48, -2, 9)}
    )
    lying_cm = snow_depth_cm(snow_change_cm(weather, by_day(HOURS)))
    assert lying_cm.tolist() == approx([4.8, 4.8, 4.8, 0])
    forecasts = {"gti_kwh": np.array(TRUE_KWH), "snow_cm": lying_cm}
    reasons = days(KW.where(STARTS < "2025-06-14", KW / 10), **forecasts)["reason"]
    assert reasons.tolist() == ["usable", "snow", "snow", "usable"]


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (KW, ""),
        (KW / 10, ""),
        (KW.shift(4), "1.0 h later"),
        (KW.shift(-8), "2.0 h earlier"),
        (KW * 1000, "too high by a factor of 1000"),
        (KW / 1000, "too low by a factor of 1000"),
    ],
)
def test_a_shifted_or_misscaled_log_is_suspected(log, warning):
    assessed = days(log)
    found = problems.problems_of_log(assessed, make_site())
    assert [warning in problem.message for problem in found] == ([True] if warning else [])


def test_a_day_s_sound_hours_do_not_depend_on_the_days_before_it():
    logs = {"a": KW, "b": KW[:96]}
    rows = [read(log).assign(file=name, inverter=name, naming="") for name, log in logs.items()]
    hourly_kwh = sound_hours_kwh(pd.concat(rows, ignore_index=True), HOURS, SITE)
    assert by_day(HOURS).sum(hourly_kwh) == approx([2 * TRUE_KWH[0], *TRUE_KWH[1:]])

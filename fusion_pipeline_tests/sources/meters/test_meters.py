"""Each habit of a meter: the energy that comes of it, and what the owner is told."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.sources.meters.battery import without_battery
from fusion_pipeline.sources.meters.energy import metered
from fusion_pipeline.sources.meters.frozen import without_frozen
from fusion_pipeline.sources.meters.meter import Roof

ROOF = Roof(50.9, 0.0, kwp=5)
DAYS_KWH = np.array([21.3, 8.1, 27.9, 14.2, 25.6, 6.7, 19.8, 30.4])


def steps_kwh(minutes=15, days_kwh=DAYS_KWH):
    """The energy of each step, by its end in UTC."""
    per_day = 1440 // minutes
    ends = pd.date_range(
        "2025-05-01", periods=per_day * len(days_kwh), freq=f"{minutes}min", tz="UTC"
    )
    bell = np.cos(np.pi * (np.arange(per_day) / per_day * 24 - 12).clip(-7, 7) / 14).round(6) ** 2
    return pd.Series(np.outer(days_kwh, bell / bell.sum()).ravel(), ends.as_unit("us"))


KWH = steps_kwh()
DAY = KWH.index.day
TOTAL = (9000 + KWH.cumsum()).round(2)
TODAY = KWH.groupby(DAY).cumsum().round(2)


def read(values, kind="counter", role="reading", roof=ROOF):
    rows = pd.DataFrame({"stamp": values.index, "value": values.to_numpy()})
    return metered(rows, kind, role, "UTC", roof)


def daily_kwh(meter):
    intervals = meter.intervals
    return intervals["energy_kwh"].groupby(intervals["period_start"].dt.day).sum(min_count=1)


def at(day, first, last=None):
    return KWH.index.isin(KWH[day == DAY].between_time(first, last or first).index)


def stale(first, last):
    yesterday = pd.Series(np.append(0, DAYS_KWH)[DAY - 1], KWH.index)
    return TODAY.mask(KWH.index.isin(KWH.between_time(first, last).index), yesterday)


MENDED = {
    "plain": (TOTAL, []),
    "daily": (TODAY, ["starts afresh each night"]),
    "stale at night": (stale("1:00", "3:00"), ["starts afresh", "shows yesterday's total"]),
    "stale at dawn": (stale("5:30", "6:30"), ["starts afresh", "shows yesterday's total"]),
    "asleep": (TOTAL.mask(KWH.rolling(3).sum() == 0, 0), ["reads zero"]),
    "a dip": (TOTAL.mask(at(3, "11:00", "12:00"), 40), ["dip"]),
    "an outlier": (TOTAL.mask(at(3, "11:00"), 65535), ["outlier"]),
    "a freeze": (TOTAL.mask(at(3, "9:00", "14:00")).ffill(), ["freeze"]),
    "in Wh": (TOTAL.mask(DAY.isin([3, 4, 5]), 1000 * TOTAL), ["unit"]),
    "mostly in Wh": (TOTAL.mask(DAY > 2, 1000 * TOTAL), ["unit"]),
}


@pytest.mark.parametrize("case", MENDED)
def test_a_counter_s_days_are_right_and_what_was_mended_is_told(case):
    values, told = MENDED[case]
    meter = read(values)
    assert daily_kwh(meter).tolist() == approx(DAYS_KWH, abs=0.02)
    findings = [*meter.habits, *(fault.kind for fault in meter.faults)]
    assert [words[: len(start)] for words, start in zip(findings, told, strict=True)] == told


def test_a_counter_that_flickers_in_its_last_digit_makes_no_energy_of_it():
    flicker_kwh = 0.01 * (np.arange(len(KWH)) % 2)
    assert daily_kwh(read(TOTAL - flicker_kwh)).tolist() == approx(DAYS_KWH, abs=0.03)


def test_an_inverter_s_own_use_at_night_is_no_reset():
    meter = read(9000 + KWH.mask(KWH == 0, -0.001).cumsum())
    assert (meter.habits, meter.faults) == ((), ())
    assert daily_kwh(meter).tolist() == approx(DAYS_KWH, abs=0.02)


def test_a_late_update_is_no_spike():
    is_late = at(8, "12:00")
    intervals = read(TOTAL.mask(is_late, TOTAL.shift(1) + 0.01)).intervals
    hours = (intervals["period_end"] - intervals["period_start"]) / pd.Timedelta("1h")
    assert (intervals["energy_kwh"] / hours).max() < 1.5 * 4 * KWH.max()


def test_rises_that_are_equal_by_rounding_are_one_interval_and_no_stuck_value():
    counted = (9000 + KWH.clip(upper=0.5).cumsum()).round(1)
    intervals = read(counted).intervals.set_index("period_end")
    assert not intervals.index.isin(KWH.index[at(8, "11:00", "13:00")]).any()


def test_a_counter_that_falls_silent_before_dusk_has_its_next_rise_in_the_morning():
    times = ["01 12:07", "01 13:07", "01 18:20", "02 08:10"]
    stamps = pd.to_datetime([f"2025-05-{time}Z" for time in times]).as_unit("us")
    counted = pd.Series([700.0, 704, 710, 712], stamps)
    assert daily_kwh(read(counted, role="change")).tolist() == [10, 2]


def test_a_jump_is_left_out():
    meter = read(TOTAL + 500 * (KWH.index >= "2025-05-03 22:00Z"))
    assert daily_kwh(meter).tolist() == approx(DAYS_KWH, abs=0.02)
    assert meter.faults[0].sentence("PV", "Europe/Brussels") == (
        "PV jumps by 500.0 kWh at 2025-05-03 23:45, which is left out"
    )


@pytest.mark.parametrize(
    ("is_jump", "is_habit"),
    [(at(8, "1:00", "3:00"), False), (KWH.index.strftime("%R") == "01:00", True)],
    ids=["in_one_night", "each_night"],
)
def test_a_fault_is_a_habit_only_if_it_comes_on_most_days(is_jump, is_habit):
    [fault] = read(TOTAL + 500 * is_jump.cumsum()).faults
    assert (fault.kind, fault.cases, fault.is_habit) == ("jump", is_jump.sum(), is_habit)


def test_a_counter_that_is_read_each_minute_keeps_its_course_without_a_roof():
    kwh = steps_kwh(minutes=1, days_kwh=DAYS_KWH[:2])
    intervals = read((9000 + kwh.cumsum()).round(3), roof=None).intervals
    by_hour_kwh = intervals["energy_kwh"].groupby(intervals["period_end"].dt.floor("h")).sum()
    assert by_hour_kwh.tolist() == approx(kwh.resample("h").sum().tolist(), abs=0.01)


def test_whole_kwh_are_spread_over_the_time_that_each_took():
    meter = read(TOTAL // 4, roof=ROOF._replace(kwp=1.25))
    assert daily_kwh(meter).tolist() == approx(DAYS_KWH / 4, abs=1)
    intervals = meter.intervals
    hours = (intervals["period_end"] - intervals["period_start"]) / pd.Timedelta("1h")
    assert (intervals["energy_kwh"] / hours).max() < 1.5
    assert "steps of 1 kWh" in meter.habits[0]


def test_a_slip_is_found_in_a_counter_that_rises_once_or_twice_a_day():
    counted = (9000 + KWH.cumsum() / 12) // 1
    slipped = counted.mask(DAY.isin([3, 4, 5, 6]), 1000 * counted)
    assert daily_kwh(read(slipped, roof=ROOF._replace(kwp=1))).sum() == approx(12, abs=1)


def test_days_that_do_not_move_a_coarse_counter_are_an_outage_only_from_the_third():
    counted = (9000.1 + steps_kwh(days_kwh=[5, 0.3, 5, 0, 0, 0, 5]).cumsum()) // 1
    days_kwh = daily_kwh(read(counted, roof=ROOF._replace(kwp=1.25)))
    assert days_kwh.tolist() == approx([5, np.nan, 5, np.nan, np.nan, 0, 5], nan_ok=True)


@pytest.mark.parametrize("is_slip", [True, False], ids=["slip", "snow"])
def test_only_finer_digits_tell_a_slip_of_the_unit_from_snow(is_slip):
    watts = (4000 * KWH).round()
    low_watts = watts / 1000 if is_slip else (watts / 1000).round()
    meter = read(watts.mask(DAY.isin([4, 5]), low_watts) / 1000, "power", "period_end")
    assert daily_kwh(meter)[5] == approx(DAYS_KWH[4] * (1 if is_slip else 0.001), rel=0.05)
    assert meter.intervals["energy_kwh"].notna().all()


def test_a_sensor_is_silent_at_night_and_at_its_limit_but_not_in_between():
    power_kw = (4 * KWH).clip(upper=2.5).round(3)
    changes = power_kw[power_kw.diff() != 0]
    assert daily_kwh(read(changes, "power", "change")).tolist() == approx(
        (power_kw.groupby(DAY).sum() / 4).tolist(), rel=0.005
    )
    intervals = read(changes.drop(KWH.index[at(2, "10:15", "15:00")]), "power", "change").intervals
    noon = pd.Timestamp("2025-05-02 12:00Z")
    assert not ((intervals["period_start"] <= noon) & (intervals["period_end"] > noon)).any()


@pytest.mark.parametrize("is_hybrid", [True, False])
def test_a_battery_is_taken_out_only_of_a_yield_that_has_it(is_hybrid):
    charge_kwh = KWH / 3
    discharge_kwh = 0.06 * (KWH == 0)
    yield_kwh = KWH - is_hybrid * (charge_kwh - discharge_kwh)
    meters = [read((700 + kwh.cumsum()).round(2)) for kwh in (yield_kwh, charge_kwh, discharge_kwh)]
    assert daily_kwh(without_battery(*meters, "UTC", ROOF)).tolist() == approx(DAYS_KWH, abs=0.05)


def hybrid_pv(yield_kwh, charge_kwh, discharge_kwh, decimals=2):
    flows_kwh = (yield_kwh, charge_kwh, discharge_kwh)
    meters = [read((700 + kwh.cumsum()).round(decimals)) for kwh in flows_kwh]
    return without_battery(*meters, "UTC", ROOF)


def test_a_battery_that_is_charged_from_the_grid_at_night_makes_no_pv():
    from_grid_kwh = 0.5 * (KWH.index.hour == 1)
    discharge_kwh = 0.06 * ((KWH == 0) & (from_grid_kwh == 0))
    pv = hybrid_pv(KWH * 2 / 3 + discharge_kwh, KWH / 3 + from_grid_kwh, discharge_kwh)
    assert daily_kwh(pv).tolist() == approx(DAYS_KWH, abs=0.05)


def test_rounding_in_the_night_of_an_empty_battery_is_no_pv():
    discharge_kwh = 0.1 * ((KWH == 0) & (DAY != 6))
    late_kwh = 0.2 * at(6, "1:00")
    pv = hybrid_pv(KWH * 2 / 3 + discharge_kwh + late_kwh, KWH / 3, discharge_kwh, decimals=1)
    assert (
        pv.intervals.set_index("period_end")["energy_kwh"].between_time("0:15", "3:00").max() == 0
    )


def test_a_battery_s_counter_that_is_read_late_makes_no_energy():
    discharge_kwh = 0.31 * (KWH < 0.1)
    pv = hybrid_pv(KWH * 2 / 3 + discharge_kwh, KWH / 3, discharge_kwh.shift(fill_value=0.31))
    assert daily_kwh(pv).tolist() == approx(DAYS_KWH, abs=0.05)
    assert pv.intervals["energy_kwh"].min() == 0


def test_the_days_before_a_battery_was_added_are_kept():
    has_battery = DAY > 3
    charge_kwh = has_battery * KWH / 3
    discharge_kwh = has_battery * 0.06 * (KWH == 0)
    output = read((KWH - charge_kwh + discharge_kwh).cumsum())
    flows = [read(kwh.cumsum()[DAY >= 3]) for kwh in (charge_kwh, discharge_kwh)]
    assert daily_kwh(without_battery(output, *flows, "UTC", ROOF)).tolist() == approx(DAYS_KWH)


@pytest.mark.parametrize(("still_days", "is_left_out"), [(2, True), (16, False)])
def test_a_counter_that_stands_still_beside_another_is_believed_after_weeks(
    still_days, is_left_out
):
    total = (700 + steps_kwh(60, np.tile(DAYS_KWH, 3)).cumsum()).round(2)
    last = total.index.day[-1]
    still = total.mask(total.index.day > last - still_days).ffill()
    meters = without_frozen({"east": read(total), "west": read(still)})
    assert np.isnan(daily_kwh(meters["west"])[last]) == is_left_out
    assert [fault.kind for fault in meters["west"].faults] == ["standstill"] * is_left_out
    assert daily_kwh(meters["east"])[last] == approx(DAYS_KWH[-1], abs=0.02)

"""What is made of Home Assistant's answers: its batteries, its PV, and the roof's sensor."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.config import Array, Site
from fusion_pipeline.evaluation.inspection import inspect_logs
from fusion_pipeline.pipeline.ingest.home_assistant import log_rows
from fusion_pipeline.sources.services.home_assistant import Battery, Server
from fusion_pipeline.sources.services.home_assistant_finding import found_in
from fusion_pipeline.sources.services.home_assistant_meters import Source, night_warning, pv_meters
from fusion_pipeline_tests.homes import BRUSSELS
from fusion_pipeline_tests.services import sunshine_w_m2

SITE = Site(**BRUSSELS, arrays=(Array(kwp=5, tilt=35, azimuth=180),))
ENDS = pd.date_range("2025-05-01 01:00", periods=8 * 24, freq="h", tz="UTC", unit="us")
PV_KWH = 5 * sunshine_w_m2(ENDS) / 1000
LOAD_KWH = np.random.default_rng(1).uniform(0.3, 0.7, len(ENDS))
NIGHT_KWH = LOAD_KWH * (PV_KWH == 0)


def rows(energy_kwh, is_power=False):
    periods = {"period_start": ENDS - pd.Timedelta("1h"), "period_end": ENDS}
    return pd.DataFrame(periods | {"energy_kwh": energy_kwh, "is_power": is_power})


def totals_kwh(solar, batteries, known):
    """By formula, the PV of each of the `solar` statistics."""
    meters = pv_meters(
        solar, lambda: batteries, lambda wanted: {each: known[each] for each in wanted}, SITE
    )
    return {source.formula: meter.intervals["energy_kwh"].sum() for source, meter in meters.items()}


def test_a_battery_has_two_totals_or_their_parts():
    parts = {
        "stat_energy_from_solar": "a",
        "stat_energy_from_grid": "b",
        "stat_energy_to_home": "c",
    }
    sources = [{"stat_energy_to": "in", "stat_energy_from": "out"}, parts, {"stat_rate": "flow"}]
    preferences = {"energy_sources": [source | {"type": "battery"} for source in sources]}
    batteries = Server(lambda command: preferences).dashboard().batteries
    assert batteries == [Battery(("in",), ("out",)), Battery(("a", "b"), ("c",))]
    for battery in (*batteries, None):
        assert Source.of_formula(Source("pv", battery).formula) == Source("pv", battery)


@pytest.mark.parametrize("mean", [{"has_mean": True}, {"mean_type": 1}], ids=["old", "new"])
def test_a_power_is_known_by_its_mean(mean):
    described = {"statistic_id": "pv", "unit_class": "power", "has_sum": False} | mean
    assert Server(lambda command: [described]).kinds() == {"pv": "power"}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_power_counts_with_either_sign_and_without_standby(sign):
    power_kw = sign * np.where(PV_KWH > 0, PV_KWH, -0.01)
    assert totals_kwh(["pv"], [], {"pv": rows(power_kw, True)}) == {"pv": approx(PV_KWH.sum())}


@pytest.mark.parametrize(
    ("inside", "formula"),
    [("a", "hybrid + a_in - a_out"), ("ab", "hybrid + a_in + b_in - a_out - b_out")],
)
def test_only_the_batteries_behind_an_inverter_are_taken_out_of_it(inside, formula):
    kwh = {"a_in": PV_KWH / 5, "a_out": NIGHT_KWH, "b_in": PV_KWH / 9, "b_out": NIGHT_KWH / 2}
    kwh["hybrid"] = PV_KWH + sum(kwh[f"{each}_out"] - kwh[f"{each}_in"] for each in inside)
    kwh["plain"] = PV_KWH / 2
    batteries = [Battery((f"{each}_in",), (f"{each}_out",)) for each in "ab"]
    known = {name: rows(energy_kwh) for name, energy_kwh in kwh.items()}
    expected_kwh = {"plain": PV_KWH.sum() / 2, formula: PV_KWH.sum()}
    assert totals_kwh(["plain", "hybrid"], batteries, known) == approx(expected_kwh, rel=1e-4)


def test_a_battery_s_counters_that_stick_leave_the_nights_to_show_it():
    is_counting = ENDS.day < 7
    known = {
        "hybrid": rows(PV_KWH * 2 / 3 + NIGHT_KWH),
        "in": rows(PV_KWH / 3 * is_counting),
        "out": rows(NIGHT_KWH * is_counting),
    }
    batteries = [Battery(("in",), ("out",))]
    meters = pv_meters(
        ["hybrid"], lambda: batteries, lambda wanted: {each: known[each] for each in wanted}, SITE
    )
    [(source, meter)] = meters.items()
    days = inspect_logs([log_rows(meters)], SITE.timezone, SITE)
    assert days["reason"]["2025-05-02":"2025-05-06"].isna().all()
    assert set(days["reason"]["2025-05-07":"2025-05-08"]) == {"output_in_the_dark"}
    assert "look at in and out" in night_warning(source, meter, SITE, ENDS[-1])


def test_the_days_on_which_one_of_two_counters_stood_still_are_left_out():
    is_frozen = np.isin(ENDS.day, [4, 5])
    known = {"east": rows(PV_KWH / 2), "west": rows(PV_KWH / 2 * ~is_frozen)}
    meters = pv_meters(list(known), list, lambda wanted: known, SITE)
    intervals = meters[Source("west")].intervals.set_index("period_end")
    assert intervals["energy_kwh"].dropna().between_time("12:00", "12:00").min() > 0


@pytest.mark.parametrize(
    ("name", "power_kw", "is_taken"),
    [
        ("sensor.pv_power", PV_KWH, True),
        ("sensor.meter_power_production", (PV_KWH - LOAD_KWH).clip(0), False),
        ("sensor.solar_pump_power", 0.3 * (PV_KWH > 0.5), False),
    ],
    ids=["roof", "export", "pump"],
)
def test_a_name_alone_does_not_get_a_sensor_taken(name, power_kw, is_taken):
    found = found_in({name: rows(power_kw, is_power=True)}, SITE)
    assert found.is_sure == is_taken

from datetime import date

import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.days import Days
from fusion_pipeline.quality.rules import unusable_reason
from fusion_pipeline.quality.totals import daily_energy, hourly_energy
from fusion_pipeline.readers.production import read_production
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline_tests.homes import make_site

HOURS = Days(date(2025, 6, 13), date(2025, 6, 14)).hours("Europe/Brussels")
HOURS = HOURS.join(sun_and_clear_sky(make_site(), HOURS))
LOG = HOURS.assign(energy_kwh=HOURS["ghi_clear"] / 200)[["period_start", "energy_kwh"]]
TRUE_KWH = LOG["energy_kwh"].groupby(HOURS["date"]).sum().tolist()


def days(*logs):
    files = [
        read_production(log.to_csv(index=False).encode(), "log.csv", "Europe/Brussels").assign(
            file=name
        )
        for name, log in enumerate(logs)
    ]
    return daily_energy(hourly_energy(pd.concat(files, ignore_index=True), HOURS))


def test_a_log_without_night_rows_is_complete():
    result = days(LOG[LOG["energy_kwh"] > 0])
    assert result.to_dict("list") == {"energy_kwh": approx(TRUE_KWH), "coverage": [1, 1]}


def test_a_gap_is_bridged_along_the_clear_sky_and_lowers_the_coverage():
    result = days(LOG.drop(9))
    assert result["energy_kwh"].tolist() == approx(TRUE_KWH)
    assert result["coverage"].tolist() == approx([1 - LOG["energy_kwh"][9] / TRUE_KWH[0], 1])


def test_a_day_without_rows_is_missing_and_not_zero():
    assert days(LOG[:24])["energy_kwh"].isna().tolist() == [False, True]


def test_overlapping_files_never_count_twice():
    totals = pd.DataFrame({"date": ["2025-06-13", "2025-06-14"], "energy_kwh": TRUE_KWH})
    assert days(totals, LOG[:36], LOG[10:40])["energy_kwh"].tolist() == approx(TRUE_KWH, rel=1e-3)


def test_a_counter_knows_a_gap_within_a_day_but_not_one_across_days():
    counter = pd.DataFrame(
        {"period_end": HOURS["period_end"], "counter_kwh": 9 + LOG["energy_kwh"].cumsum()}
    )
    within = days(counter.drop(range(9, 15)))
    assert within.to_dict("list") == {"energy_kwh": approx(TRUE_KWH), "coverage": approx([1, 1])}
    assert (days(counter.drop(range(12, 37)))["coverage"] < 0.6).all()


@pytest.mark.parametrize(
    ("energy_kwh", "coverage", "clear_sky_kwh", "daylight_hours", "reason"),
    [
        (0.3, 1, 30, 16, "usable"),
        (0, 1, 0, 0, "usable"),
        (0, 1, 1, 2, "usable"),
        (None, 0, 30, 16, "no_data"),
        (20, 0.85, 30, 16, "gaps_in_daylight"),
        (0, 1, 30, 16, "inverter_off"),
        (90, 1, 30, 16, "above_capacity"),
    ],
)
def test_reasons(energy_kwh, coverage, clear_sky_kwh, daylight_hours, reason):
    row = {
        "energy_kwh": energy_kwh,
        "coverage": coverage,
        "clear_sky_kwh": clear_sky_kwh,
        "daylight_hours": daylight_hours,
    }
    assert (
        unusable_reason(pd.DataFrame([row], dtype=float), kwp=5).fillna("usable").item() == reason
    )

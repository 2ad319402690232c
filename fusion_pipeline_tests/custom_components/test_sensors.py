"""The sensors, fed by Fusion's own server."""

from datetime import datetime

import pytest

from fusion_pipeline_tests.custom_components.conftest import NOON, TEXTS
from fusion_pipeline_tests.custom_components.made_up import export, older_export

FROM_ANY_FUSION = {
    "power_now": 1500,
    "remaining_today": 4,
    "this_hour": 2,
    "next_hour": 2,
    "day_1": 6,
    "day_1_peak_power": 2000,
    "day_1_peak_time": datetime.fromisoformat("2026-06-01T12:15+02:00"),
    "day_2": 12,
    "day_2_peak_power": 4000,
    "day_2_peak_time": datetime.fromisoformat("2026-06-02T12:15+02:00"),
}
QUANTILES = {"day_1_p10": 5, "day_1_p90": 7, "day_2_p10": 11, "day_2_p90": 13}
AT_NOON = FROM_ANY_FUSION | QUANTILES | {"problems": 0}


def test_the_sensors_follow_the_clock_over_midnight_without_a_poll(hass, site):
    site.set_up(export(), name="Süd #1")
    assert hass.states == AT_NOON
    assert hass.attributes["day_1"]["detailedForecast"][24] == {
        "period_start": NOON,
        "pv_estimate": 2,
        "pv_estimate10": 0.6667,
        "pv_estimate90": 2.6667,
    }

    attributes_at_noon = dict(hass.attributes)
    site.move_to("2026-06-01T13:30+02:00")
    assert hass.states == AT_NOON | {"power_now": 2000, "remaining_today": 1, "next_hour": 0}
    # The recorder writes a row for each change of an attribute.
    assert hass.attributes == attributes_at_noon

    site.move_to("2026-06-02T00:00+02:00")
    assert (hass.states["power_now"], hass.states["remaining_today"]) == (0, 12)
    for suffix in ("", "_p10", "_p90", "_peak_power", "_peak_time"):
        assert hass.states[f"day_1{suffix}"] == AT_NOON[f"day_2{suffix}"]
        assert hass.states[f"day_2{suffix}"] == "unavailable"
    assert hass.attributes["day_1"] == attributes_at_noon["day_2"]

    site.move_to("2026-06-02T23:30+02:00")
    assert (hass.states["this_hour"], hass.states["next_hour"]) == (0, None)


def test_a_day_without_a_band_or_without_sun_leaves_those_unknown(hass, site):
    dark = export()
    dark["p10_kwh"]["2026-06-02"] = None
    for item in dark["detailedForecast"][48:]:
        item["pv_estimate"] = 0
    site.set_up(dark)
    unknown = {"day_2_p10": None, "day_2_peak_time": None}
    assert hass.states == AT_NOON | unknown | {"day_2_peak_power": 0}


def test_predbat_reads_tomorrow_right_however_dark_today_is(hass, site):
    def curve_sum_kw(key):
        return sum(item["pv_estimate"] for item in hass.attributes[key]["detailedForecast"])

    site.set_up(export())
    for today_kwh in (0, 0.004, 0.014, 0.07, 0.126, 0.2149, 0.4049):
        dark = export()
        dark["energy_kwh"]["2026-06-01"] = today_kwh
        for item in dark["detailedForecast"][:48]:
            item["pv_estimate"] *= today_kwh / 6
        site.poll(dark)

        # Predbat divides every day's curve by this ratio, which it rounds in these places.
        ratio = round(round(curve_sum_kw("day_1"), 2) / round(hass.states["day_1"], 2), 1)
        assert curve_sum_kw("day_2") / ratio == hass.states["day_2"] == 12
        assert hass.states["day_1"] == pytest.approx(today_kwh, abs=0.0101)
        assert hass.states["remaining_today"] == round(today_kwh * 4 / 6, 3)


def test_an_upgraded_fusion_and_a_longer_horizon_bring_their_sensors(hass, site):
    site.set_up(older_export())
    assert hass.states == FROM_ANY_FUSION

    site.poll(export(days=3))
    assert hass.states == AT_NOON | {"day_3": 18, "day_3_p10": 17, "day_3_p90": 19}
    names = [
        TEXTS["entity"]["sensor"][sensor._attr_translation_key]["name"].format_map(
            getattr(sensor, "_attr_translation_placeholders", {})
        )
        for sensor in hass.sensors
    ]
    assert len(set(names)) == len(names) == len(hass.states)
    assert {"Forecast today", "Forecast day 3", "Forecast day 3 P10"} < set(names)

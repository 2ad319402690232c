"""The sensors and the Energy dashboard's forecast, fed by Fusion's own server."""

from datetime import datetime

import pytest
import time_machine

from custom_components.fusion import async_setup_entry
from custom_components.fusion.energy import async_get_solar_forecast
from fusion_pipeline_tests.custom_components.made_up import export
from fusion_pipeline_tests.custom_components.stand_in import (
    AuthFailedError,
    ConfigEntry,
    UpdateFailedError,
)

NOON = datetime.fromisoformat("2026-06-01T12:00+02:00")
AT_NOON = {"power_now": 1500, "remaining_today": 4, "day_1": 6, "day_2": 12}


@pytest.fixture
def clock():
    with time_machine.travel(NOON.timestamp(), tick=False) as clock:
        yield clock


def set_up(hass, server, site="roof"):
    entry = ConfigEntry("Fusion", {"url": server.url, "token": "", "site": site})
    hass.entries[site] = entry
    hass.run(async_setup_entry(hass, entry))
    return entry.runtime_data


def move_to(hass, clock, moment):
    clock.move_to(datetime.fromisoformat(moment).timestamp())
    hass.strike_minute()


def energy_forecast(hass):
    return hass.run(async_get_solar_forecast(hass, "Fusion"))


def shows_nothing(hass):
    return set(hass.states.values()) == {"unavailable"} and energy_forecast(hass) is None


def test_the_sensors_follow_the_clock_over_midnight_without_a_poll(hass, server, clock):
    site = "Süd #1"
    server.publish(export(), sites=[site])
    server.start()
    set_up(hass, server, site)
    assert hass.states == AT_NOON
    assert energy_forecast(hass)["wh_hours"]["2026-06-01T12:00:00+02:00"] == 2000
    assert hass.attributes["day_1"]["detailedForecast"][24] == {
        "period_start": NOON,
        "pv_estimate": 2,
        "pv_estimate10": 0.6667,
        "pv_estimate90": 2.6667,
    }

    move_to(hass, clock, "2026-06-01T13:30+02:00")
    assert hass.states == AT_NOON | {"power_now": 2000, "remaining_today": 1}

    tomorrows_curve = hass.attributes["day_2"]
    move_to(hass, clock, "2026-06-02T00:00+02:00")
    expected = {"power_now": 0, "remaining_today": 12, "day_1": 12, "day_2": "unavailable"}
    assert hass.states == expected
    assert hass.attributes["day_1"] == tomorrows_curve


def test_predbat_reads_tomorrow_right_however_dark_today_is(hass, server, clock):
    def curve_sum_kw(key):
        return sum(item["pv_estimate"] for item in hass.attributes[key]["detailedForecast"])

    server.publish(export())
    server.start()
    coordinator = set_up(hass, server)
    for today_kwh in (0, 0.004, 0.014, 0.07, 0.126, 0.2149, 0.4049):
        dark = export()
        dark["energy_kwh"]["2026-06-01"] = today_kwh
        for item in dark["detailedForecast"][:48]:
            item["pv_estimate"] *= today_kwh / 6
        server.publish(dark)
        hass.run(coordinator.async_refresh())

        # Predbat divides every day's curve by this ratio, which it rounds in these places.
        ratio = round(round(curve_sum_kw("day_1"), 2) / round(hass.states["day_1"], 2), 1)
        assert curve_sum_kw("day_2") / ratio == hass.states["day_2"] == 12
        assert hass.states["day_1"] == pytest.approx(today_kwh, abs=0.0101)
        assert hass.states["remaining_today"] == round(today_kwh * 4 / 6, 3)


def test_a_longer_horizon_brings_its_sensors(hass, server, clock):
    server.publish(export())
    server.start()
    coordinator = set_up(hass, server)
    server.publish(export(days=3))
    hass.run(coordinator.async_refresh())
    assert hass.states == AT_NOON | {"day_3": 18}
    names = [sensor._attr_translation_key for sensor in hass.sensors]
    assert names == ["power_now", "remaining_today", "today", "tomorrow", "later_day"]
    assert hass.sensors[-1]._attr_translation_placeholders == {"number": "3"}


def test_nothing_is_shown_while_fusion_is_down_or_wants_another_token(hass, server, clock):
    server.publish(export())
    server.start()
    coordinator = set_up(hass, server)

    server.stop()
    hass.run(coordinator.async_refresh())
    assert shows_nothing(hass)
    assert isinstance(coordinator.last_exception, UpdateFailedError)

    server.start()
    hass.run(coordinator.async_refresh())
    assert hass.states == AT_NOON
    assert energy_forecast(hass)

    server.start(token=b"new")
    hass.run(coordinator.async_refresh())
    assert shows_nothing(hass)
    assert isinstance(coordinator.last_exception, AuthFailedError)


def test_nothing_is_shown_of_a_stale_or_damaged_forecast(hass, server, clock):
    server.publish(export(stale_at=NOON.isoformat()))
    server.start()
    coordinator = set_up(hass, server)

    move_to(hass, clock, "2026-06-01T12:01+02:00")
    assert shows_nothing(hass)
    hass.run(coordinator.async_refresh())
    assert "out of date" in str(coordinator.last_exception)

    server.publish(export())
    hass.run(coordinator.async_refresh())
    assert hass.states["day_1"] == 6
    assert energy_forecast(hass)

    server.publish({"energy_kwh": {}})
    hass.run(coordinator.async_refresh())
    assert shows_nothing(hass)


def test_a_site_without_a_forecast_is_not_set_up(hass, server):
    server.start()
    with pytest.raises(UpdateFailedError, match="no forecast for roof"):
        set_up(hass, server)
    assert energy_forecast(hass) is None

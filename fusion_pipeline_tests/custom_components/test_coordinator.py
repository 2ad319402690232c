"""What is shown, stored and logged while Fusion is away, and the id that an entry takes."""

import json

import pytest

from custom_components.fusion import async_remove_entry
from custom_components.fusion.diagnostics import async_get_config_entry_diagnostics
from custom_components.fusion.energy import async_get_solar_forecast
from fusion_pipeline_tests.custom_components.made_up import export, older_export, problem
from fusion_pipeline_tests.custom_components.stand_in import (
    AuthFailedError,
    ConfigEntry,
    UpdateFailedError,
)

STALE_AT = "2026-06-01T13:00:00+02:00"


def codes(hass):
    return [item["code"] for item in hass.attributes["problems"]["problems"]]


def available_keys(hass):
    return {key for key, state in hass.states.items() if state != "unavailable"}


def test_the_last_forecast_is_used_while_fusion_is_away_until_it_is_stale(
    hass, server, site, caplog
):
    site.set_up(export(stale_at=STALE_AT))
    before = dict(hass.states)

    server.stop()
    site.poll()
    assert hass.states == before | {"problems": 1}
    site.reload()
    assert hass.states == before | {"problems": 1}
    assert not hass.issues

    site.move_to("2026-06-01T13:01+02:00")
    site.poll()
    site.move_to("2026-06-01T13:02+02:00")
    assert available_keys(hass) == {"problems"}
    assert codes(hass) == ["forecast_stale", "poll_failing"]
    assert list(hass.issues) == [("fusion", "Fusion_forecast_stale")]
    [logged] = caplog.messages
    assert "does not answer" in logged

    site.reload()
    assert available_keys(hass) == {"problems"}
    server.start()
    site.poll()
    assert codes(hass) == ["forecast_stale"]
    site.poll(export())
    assert available_keys(hass) == set(before)
    assert not hass.issues


def test_a_damaged_file_or_a_refused_token_is_told_and_costs_no_forecast(hass, server, site):
    site.set_up(export() | {"problems": [problem("meter_fault")]})
    site.poll({"energy_kwh": {}})
    assert codes(hass) == ["poll_failing", "meter_fault"]

    server.start(token=b"new")
    site.poll()
    assert isinstance(site.entry.runtime_data.last_exception, AuthFailedError)
    assert hass.states["day_1"] == 6


def test_the_setup_waits_for_a_first_forecast(hass, site):
    with pytest.raises(UpdateFailedError, match="cannot be read"):
        site.set_up({})
    assert hass.run(async_get_solar_forecast(hass, "Fusion")) is None
    assert list(hass.run(async_get_config_entry_diagnostics(hass, site.entry))) == ["entry"]


def test_the_dashboard_keeps_what_was_forecast_before_each_hour_began(hass, server, site):
    def revised(issued_at, power_kw):
        content = export(stale_at=STALE_AT) | {"issued_at": issued_at}
        for hour in content["detailedHourly"]:
            hour["pv_estimate"] = power_kw
        return content

    def hours_wh():
        shown_wh = site.dashboard_wh()
        return [shown_wh.get(f"2026-06-01T{hour}:00:00+02:00") for hour in range(10, 15)]

    site.set_up(revised("2026-06-01T10:20+02:00", 1))
    assert hours_wh() == [None, 1000, 1000, 1000, 1000]
    # Fusion's clock is a little ahead.
    site.poll(revised("2026-06-01T12:01+02:00", 2))
    assert hours_wh() == [None, 1000, 1000, 2000, 2000]

    server.stop()
    site.move_to("2026-06-01T13:30+02:00")
    site.reload()
    assert hours_wh() == [None, 1000, 1000, 2000, None]


def test_the_store_is_written_for_a_new_forecast_only_and_ends_after_90_days(hass, site):
    site.set_up(export())
    site.poll()
    site.reload()
    assert hass.write_count == 1

    site.move_to("2026-08-30T12:00+02:00")
    site.poll(export("2026-08-30"))
    assert min(site.dashboard_wh()) == "2026-06-01T12:00:00+02:00"
    assert len(site.dashboard_wh()) == 36 + 48

    site.unload()
    hass.run(async_remove_entry(hass, site.entry))
    assert not hass.storage


def test_an_entry_takes_the_sites_id_unless_another_has_it(hass, server, site):
    site.set_up(older_export())
    assert site.entry.unique_id == f"{server.url}/roof"
    site.poll(export())
    assert site.entry.unique_id == "id of roof"

    hass.entries["Other"] = ConfigEntry("Other", {}, unique_id="taken")
    site.poll(export() | {"id": "taken"})
    assert site.entry.unique_id == "id of roof"

    diagnostics = hass.run(async_get_config_entry_diagnostics(hass, site.entry))
    assert diagnostics["export"]["id"] == "taken"
    assert site.entry.data["token"] not in json.dumps(diagnostics)

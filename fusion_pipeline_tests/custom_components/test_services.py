from datetime import datetime, timedelta

import pytest

from fusion_pipeline_tests.custom_components.conftest import TEXTS
from fusion_pipeline_tests.custom_components.made_up import export
from fusion_pipeline_tests.custom_components.stand_in import TranslatedError


def best_window(hass, minutes, entry_id="Fusion", **bounds):
    moments = {name: datetime.fromisoformat(text) for name, text in bounds.items()}
    duration = timedelta(minutes=minutes)
    window = hass.call("find_best_window", config_entry_id=entry_id, duration=duration, **moments)
    return window["start"], window["end"], window["energy_kwh"]


def error_of(hass, minutes, **fields):
    with pytest.raises(TranslatedError) as caught:
        best_window(hass, minutes, **fields)
    assert str(caught.value) in TEXTS["exceptions"]
    return str(caught.value)


def test_the_curve_and_a_window_hold_across_a_clock_change(hass, site):
    site.move_to("2026-10-24T12:00+02:00")
    site.set_up(export("2026-10-24"))
    curve = hass.call("get_forecast", config_entry_id="Fusion")["forecast"]
    assert len(curve) == 48 + 50
    assert curve[53]["end"] == curve[54]["start"] == "2026-10-25T02:00:00+01:00"
    assert curve[24] == {
        "start": "2026-10-24T12:00:00+02:00",
        "end": "2026-10-24T12:30:00+02:00",
        "power_kw": 2,
        "p10_kw": 2 / 3,
        "p90_kw": 8 / 3,
    }

    # By the clock on the wall, these bounds are only 11 hours apart.
    bounds = {"earliest_start": "2026-10-25T00:00", "latest_end": "2026-10-25T11:00"}
    expected = ("2026-10-25T00:15:00+02:00", "2026-10-25T11:00:00+01:00", 2)
    assert best_window(hass, 11 * 60 + 45, **bounds) == expected


def test_a_window_is_never_in_the_past_and_each_refusal_is_named(hass, site):
    site.set_up(export(stale_at="2026-06-01T15:00+02:00"))
    assert best_window(hass, 140) == (
        "2026-06-02T11:40:00+02:00",
        "2026-06-02T14:00:00+02:00",
        8.667,
    )

    site.move_to("2026-06-01T12:59:30+02:00")
    today = {"earliest_start": "2026-06-01T00:00", "latest_end": "2026-06-02T00:00"}
    assert best_window(hass, 120, **today)[::2] == ("2026-06-01T13:00:00+02:00", 2)

    assert error_of(hass, 60, latest_end="2026-06-01T13:59") == "no_window"
    assert error_of(hass, 36 * 60, latest_end="2026-07-01T00:00") == "no_window"
    assert error_of(hass, 0) == "too_short"
    assert error_of(hass, 60, entry_id="Other") == "unknown_entry"
    site.move_to("2026-06-01T15:01+02:00")
    assert error_of(hass, 60) == "forecast_stale"
    site.unload()
    assert error_of(hass, 60) == "not_loaded"

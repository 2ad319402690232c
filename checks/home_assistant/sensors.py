"""The sensors and the two actions in a real Home Assistant."""

import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .expectations import NOTICE_TIMEOUT_S, TOLERANCE_KWH, expect, wait_until, wait_until_same
from .fusion_home import SITE, FusionHome
from .instance import TIME_ZONE, HomeAssistant

PREFIX = f"sensor.fusion_{SITE}_"
NAMED_DAYS = {0: "today", 1: "tomorrow"}
PREDBAT_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%z"
HALF_HOUR = timedelta(minutes=30)
MINUTE = timedelta(minutes=1)
ZONE = ZoneInfo(TIME_ZONE)


def states(hass: HomeAssistant) -> dict[str, Any]:
    """Each sensor's state and attributes, by its entity id without the PREFIX."""
    return {
        state["entity_id"].removeprefix(PREFIX): state
        for state in hass.request("GET", "states")
        if state["entity_id"].startswith(PREFIX)
    }


def entity_ids(hass: HomeAssistant) -> dict[str, str]:
    """By their unique ids."""
    entities = hass.command("config/entity_registry/list")
    own = [entity for entity in entities if entity["platform"] == "fusion"]
    return {entity["unique_id"]: entity["entity_id"] for entity in own}


def check_available(hass: HomeAssistant) -> None:
    def is_available() -> bool:
        seen = {sensor["state"] for sensor in states(hass).values()}
        return bool(seen) and seen.isdisjoint({"unavailable", "unknown"})

    wait_until("all sensors have a value", is_available, NOTICE_TIMEOUT_S)


def check_day_sensors(hass: HomeAssistant, home: FusionHome) -> None:
    def states_kwh() -> dict[str, float]:
        return {day: float(sensor["state"]) for day, sensor in _day_sensors(hass).items()}

    def curves_kwh() -> dict[str, float]:
        sensors = _day_sensors(hass)
        return {day: sum(_half_hours_kw(sensor).values()) / 2 for day, sensor in sensors.items()}

    claim = f"the sensors have Fusion's {len(home.days_kwh())} days"
    wait_until_same(claim, states_kwh, home.days_kwh)
    wait_until_same("each detailedForecast adds up to its day", curves_kwh, states_kwh)
    for quantile in ("p10", "p90"):
        _check_quantile(hass, home, quantile)


def _check_quantile(hass: HomeAssistant, home: FusionHome, quantile: str) -> None:
    def states_kwh() -> dict[str, float]:
        sensors = _day_sensors(hass, suffix=f"_{quantile}")
        return {day: float(sensor["state"]) for day, sensor in sensors.items()}

    claim = f"the sensors have each day's own {quantile}"
    wait_until_same(claim, states_kwh, lambda: home.days_kwh(f"{quantile}_kwh"))


def check_hour_sensors(hass: HomeAssistant, home: FusionHome) -> None:
    """Tomorrow is held against its day too, so that there is energy to compare at night."""

    def states_kwh() -> dict[str, float]:
        sensors = states(hass)
        names = ("this_hour", "next_hour", "forecast_tomorrow")
        return {name: float(sensors[name]["state"]) for name in names}

    def expected_kwh() -> dict[str, float]:
        hour_ago = datetime.now(UTC) - 2 * HALF_HOUR
        hours_kwh = home.hours_kwh().items()
        coming_kwh = [kwh for start, kwh in hours_kwh if datetime.fromisoformat(start) > hour_ago]
        return {
            "this_hour": coming_kwh[0],
            "next_hour": coming_kwh[1],
            "forecast_tomorrow": list(home.days_kwh().values())[1],
        }

    wait_until_same("this hour and the next are Fusion's", states_kwh, expected_kwh)


def check_peak_sensors(hass: HomeAssistant) -> None:
    sensors = states(hass)
    for day in NAMED_DAYS.values():
        power_kw = _half_hours_kw(sensors[f"forecast_{day}"])
        peak_w = float(sensors[f"peak_power_{day}"]["state"])
        peak_time = datetime.fromisoformat(sensors[f"peak_time_{day}"]["state"])
        at_peak_kw = power_kw[peak_time - HALF_HOUR / 2]
        is_top = at_peak_kw == max(power_kw.values()) and abs(peak_w - 1000 * at_peak_kw) < 1
        expect(f"the peak {day}, {peak_w:.0f} W, is the top of its curve", is_top, power_kw)


def check_moving_sensors(hass: HomeAssistant) -> None:
    """They may be up to a minute old, so each is held against the range that this allows."""
    sensors = states(hass)
    now = datetime.now(UTC)
    power_kw = _half_hours_kw(sensors["forecast_today"])

    nearby_w = [1000 * kw for start, kw in power_kw.items() if abs(now - start) < 2 * HALF_HOUR]
    power_w = float(sensors["power_now"]["state"])
    is_on_curve = min(nearby_w) - 1 <= power_w <= max(nearby_w) + 1
    expect(f"the power now, {power_w:.0f} W, is on today's curve", is_on_curve, nearby_w)

    def remaining_kwh(moment: datetime) -> float:
        return sum(
            kw / 2 * min(max((start + HALF_HOUR - moment) / HALF_HOUR, 0), 1)
            for start, kw in power_kw.items()
        )

    least_kwh = remaining_kwh(now) - TOLERANCE_KWH
    most_kwh = remaining_kwh(now - timedelta(seconds=65)) + TOLERANCE_KWH
    seen_kwh = float(sensors["remaining_today"]["state"])
    claim = f"the remaining {seen_kwh} kWh are the rest of that curve"
    expect(claim, least_kwh <= seen_kwh <= most_kwh, (least_kwh, most_kwh))


def check_recorded(hass: HomeAssistant) -> None:
    def rows() -> dict[str, Any]:
        return hass.command(
            "history/history_during_period",
            start_time=(datetime.now(UTC) - timedelta(hours=1)).isoformat(),
            entity_ids=list(entity_ids(hass).values()),
            significant_changes_only=False,
        )

    count = len(entity_ids(hass))
    wait_until(
        f"the recorder has all {count} sensors", lambda: len(rows()) == count, NOTICE_TIMEOUT_S
    )
    newest = [json.dumps(history[-1]["a"]) for history in rows().values()]
    claim = f"it keeps no curve, and at most {max(map(len, newest))} bytes of attributes"
    expect(claim, not any("pv_estimate" in attributes for attributes in newest))


def check_curve_action(hass: HomeAssistant, entry_id: str, home: FusionHome) -> None:
    def days_kwh() -> dict[str, float]:
        energy_kwh: dict[str, float] = defaultdict(float)
        for period in _call(hass, "get_forecast", config_entry_id=entry_id)["forecast"]:
            energy_kwh[period["start"][:10]] += period["power_kw"] / 2
        return energy_kwh

    wait_until_same("get_forecast adds up to Fusion's days", days_kwh, home.days_kwh)


def check_window_action(hass: HomeAssistant, entry_id: str) -> None:
    """Tomorrow's best 100 minutes, against a search by the minute."""
    power_kw = _half_hours_kw(states(hass)["forecast_tomorrow"])
    minutes_kwh = np.repeat(list(power_kw.values()), 30) / 60
    windows_kwh = np.convolve(minutes_kwh, np.ones(100), "valid")

    tomorrow = min(power_kw).astimezone(ZONE).date()
    fields = {
        "config_entry_id": entry_id,
        "duration": {"hours": 1, "minutes": 40},
        "earliest_start": f"{tomorrow} 00:00:00",
        "latest_end": f"{tomorrow} 23:59:00",
    }
    window = _call(hass, "find_best_window", **fields)
    start = datetime.fromisoformat(window["start"])
    at_start_kwh = windows_kwh[(start - min(power_kw)) // MINUTE]
    is_best = np.allclose(
        [at_start_kwh, window["energy_kwh"]], windows_kwh.max(), atol=TOLERANCE_KWH
    )
    has_length = datetime.fromisoformat(window["end"]) - start == 100 * MINUTE
    expect(f"find_best_window finds {window}", is_best and has_length, windows_kwh.max())

    try:
        refusal = _call(hass, "find_best_window", **fields | {"duration": "30:00:00"})
    except RuntimeError as error:
        refusal = str(error)
    expect("it says in words that 30 hours do not fit", "No window of this" in refusal, refusal)


def _call(hass: HomeAssistant, action: str, **fields: Any) -> Any:
    answer = hass.command(
        "call_service", domain="fusion", service=action, service_data=fields, return_response=True
    )
    return answer["response"]


def _day_sensors(hass: HomeAssistant, suffix: str = "") -> dict[str, Any]:
    """By the date that each one's name stands for."""
    sensors = states(hass)
    today = datetime.now(ZONE).date()
    by_date = {}
    for lead_days in range(len(sensors)):
        name = NAMED_DAYS.get(lead_days, f"day_{lead_days + 1}")
        if sensor := sensors.get(f"forecast_{name}{suffix}"):
            by_date[str(today + timedelta(days=lead_days))] = sensor
    return by_date


def _half_hours_kw(sensor: dict[str, Any]) -> dict[datetime, float]:
    """A day's curve, with its stamps parsed as strictly as Predbat parses them."""
    power_kw = {}
    for item in sensor["attributes"]["detailedForecast"]:
        start = datetime.strptime(item["period_start"], PREDBAT_TIME_FORMAT).astimezone(UTC)
        power_kw[start] = item["pv_estimate"]
    return power_kw

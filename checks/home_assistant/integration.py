"""What the integration must do in a real Home Assistant."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from .expectations import NOTICE_TIMEOUT_S, TOLERANCE_KWH, expect, wait_until, wait_until_same
from .fusion_home import FUSION_URL, SITE, FusionHome
from .instance import TIME_ZONE, HomeAssistant

PREFIX = f"sensor.fusion_{SITE}_"
FLOWS = "config/config_entries/flow"
NAMED_DAYS = {0: "today", 1: "tomorrow"}
RECORDER_LIMIT_BYTES = 16_384
PREDBAT_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%z"
HALF_HOUR = timedelta(minutes=30)


def check_flow_without_fusion(hass: HomeAssistant) -> None:
    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    step = _answer(hass, step, {"url": FUSION_URL})
    is_reported = step.get("errors") == {"base": "cannot_connect"}
    expect("the config flow reports cannot_connect", is_reported, step)
    hass.request("DELETE", f"{FLOWS}/{step['flow_id']}")


def add_through_config_flow(hass: HomeAssistant, token: str) -> str:
    """Returns the id of the config entry."""
    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    mistakes = {
        "invalid_url": {"url": "127.0.0.1", "token": token},
        "not_fusion": {"url": f"{FUSION_URL}/elsewhere", "token": token},
        "invalid_auth": {"url": FUSION_URL, "token": "wrong"},
    }
    for error, typed in mistakes.items():
        step = _answer(hass, step, typed)
        expect(f"the config flow reports {error}", step.get("errors") == {"base": error}, step)
    added = _answer(hass, step, {"url": FUSION_URL, "token": token})
    expect("the config flow adds the site", added["type"] == "create_entry", added)

    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    step = _answer(hass, step, {"url": f"{FUSION_URL}/", "token": token})
    expect("it does not add the site twice", step.get("reason") == "already_configured", step)
    wait_until("the sensors are there", lambda: _is_available(hass), NOTICE_TIMEOUT_S)
    return added["result"]["entry_id"]


def check_energy_forecast(hass: HomeAssistant, entry_id: str, home: FusionHome) -> None:
    def seen_kwh() -> dict[str, float]:
        wh_hours = hass.command("energy/solar_forecast").get(entry_id, {}).get("wh_hours", {})
        return {start: energy_wh / 1000 for start, energy_wh in wh_hours.items()}

    claim = f"energy/solar_forecast has Fusion's {len(home.hours_kwh())} hours"
    wait_until_same(claim, seen_kwh, home.hours_kwh)


def check_day_sensors(hass: HomeAssistant, home: FusionHome) -> None:
    def states_kwh() -> dict[str, float]:
        return {day: float(sensor["state"]) for day, sensor in _day_sensors(hass).items()}

    def curves_kwh() -> dict[str, float]:
        sensors = _day_sensors(hass)
        return {day: sum(_half_hours_kw(sensor).values()) / 2 for day, sensor in sensors.items()}

    claim = f"the sensors have Fusion's {len(home.days_kwh())} days"
    wait_until_same(claim, states_kwh, home.days_kwh)
    wait_until_same("each detailedForecast adds up to its day", curves_kwh, states_kwh)


def check_moving_sensors(hass: HomeAssistant) -> None:
    """They may be up to a minute old, so each is held against the range that this allows."""
    sensors = _sensors(hass)
    now = datetime.now(UTC)
    power_kw = _half_hours_kw(sensors[f"{PREFIX}forecast_today"])

    nearby_w = [1000 * kw for start, kw in power_kw.items() if abs(now - start) < 2 * HALF_HOUR]
    power_w = float(sensors[f"{PREFIX}power_now"]["state"])
    is_on_curve = min(nearby_w) - 1 <= power_w <= max(nearby_w) + 1
    expect(f"the power now, {power_w:.0f} W, is on today's curve", is_on_curve, nearby_w)

    def remaining_kwh(moment: datetime) -> float:
        return sum(
            kw / 2 * min(max((start + HALF_HOUR - moment) / HALF_HOUR, 0), 1)
            for start, kw in power_kw.items()
        )

    least_kwh = remaining_kwh(now) - TOLERANCE_KWH
    most_kwh = remaining_kwh(now - timedelta(seconds=65)) + TOLERANCE_KWH
    seen_kwh = float(sensors[f"{PREFIX}remaining_today"]["state"])
    claim = f"the remaining {seen_kwh} kWh are the rest of that curve"
    expect(claim, least_kwh <= seen_kwh <= most_kwh, (least_kwh, most_kwh))


def check_recorded(hass: HomeAssistant) -> None:
    sensors = _sensors(hass)
    attributes = {name: sensor["attributes"] for name, sensor in sensors.items()}

    def is_recorded() -> bool:
        history = hass.command(
            "history/history_during_period",
            start_time=(datetime.now(UTC) - timedelta(hours=1)).isoformat(),
            entity_ids=list(sensors),
            significant_changes_only=False,
        )
        # The recorder leaves out the state class, and all attributes if they are too large.
        return all(
            any(
                _without_state_class(row["a"]) == _without_state_class(attributes[name])
                for row in history.get(name, [])
            )
            for name in sensors
        )

    claim = f"the recorder has all {len(sensors)} sensors with their attributes"
    wait_until(claim, is_recorded, NOTICE_TIMEOUT_S)
    largest = max(len(json.dumps(values)) for values in attributes.values())
    expect(f"the largest attributes take {largest} bytes", largest < RECORDER_LIMIT_BYTES)


def check_goes_unavailable(hass: HomeAssistant) -> None:
    def is_unavailable() -> bool:
        return {sensor["state"] for sensor in _sensors(hass).values()} == {"unavailable"}

    wait_until("all sensors go unavailable", is_unavailable, NOTICE_TIMEOUT_S)
    forecast = hass.command("energy/solar_forecast")
    expect("the Energy dashboard has no forecast", forecast == {}, forecast)


def check_comes_back(hass: HomeAssistant) -> None:
    wait_until("the sensors come back", lambda: _is_available(hass), NOTICE_TIMEOUT_S)


def check_asks_for_new_token(hass: HomeAssistant, token: str) -> None:
    def dialogs() -> list[dict[str, Any]]:
        flows = hass.command("config_entries/flow/progress")
        return [flow for flow in flows if flow["handler"] == "fusion"]

    wait_until("it asks for the new token", dialogs, NOTICE_TIMEOUT_S)
    step = _answer(hass, dialogs()[0], {"token": token})
    expect("it takes the new token", step.get("reason") == "reauth_successful", step)


def check_log(hass: HomeAssistant, tokens: list[str]) -> None:
    log = hass.log.read_text("utf-8")
    expect("no token is in Home Assistant's log", not any(token in log for token in tokens))
    # Home Assistant names a custom integration in these ways when it crashes or breaks a rule.
    signs = ("custom_components/fusion", "custom integration 'fusion'", PREFIX)
    complaints = [line for line in log.splitlines() if any(sign in line for sign in signs)]
    expect("the log has no complaint about the integration", not complaints, "\n".join(complaints))


def _answer(hass: HomeAssistant, step: dict[str, Any], typed: dict[str, str]) -> dict[str, Any]:
    return hass.request("POST", f"{FLOWS}/{step['flow_id']}", typed)


def _sensors(hass: HomeAssistant) -> dict[str, Any]:
    states = hass.request("GET", "states")
    return {state["entity_id"]: state for state in states if state["entity_id"].startswith(PREFIX)}


def _day_sensors(hass: HomeAssistant) -> dict[str, Any]:
    """By the date that each one's name stands for."""
    sensors = _sensors(hass)
    today = datetime.now(ZoneInfo(TIME_ZONE)).date()
    by_date = {}
    for lead_days in range(len(sensors)):
        name = NAMED_DAYS.get(lead_days, f"day_{lead_days + 1}")
        if sensor := sensors.get(f"{PREFIX}forecast_{name}"):
            by_date[str(today + timedelta(days=lead_days))] = sensor
    return by_date


def _is_available(hass: HomeAssistant) -> bool:
    states = {sensor["state"] for sensor in _sensors(hass).values()}
    return bool(states) and states.isdisjoint({"unavailable", "unknown"})


def _half_hours_kw(sensor: dict[str, Any]) -> dict[datetime, float]:
    """A day's curve, with its stamps parsed as strictly as Predbat parses them."""
    power_kw = {}
    for item in sensor["attributes"]["detailedForecast"]:
        start = datetime.strptime(item["period_start"], PREDBAT_TIME_FORMAT).astimezone(UTC)
        power_kw[start] = item["pv_estimate"]
    return power_kw


def _without_state_class(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name != "state_class"}

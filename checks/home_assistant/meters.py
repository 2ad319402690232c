"""Made-up statistics in Home Assistant: two counters for its Energy dashboard, and a power."""

from typing import Any

import pandas as pd

from fusion_pipeline_tests.services import sunshine_w_m2

from .expectations import wait_until
from .instance import TIME_ZONE, HomeAssistant

KWP = 5
# Enough for Fusion to fit its blend and its bands.
HISTORY_DAYS = 60
IMPORT_TIMEOUT_S = 60
# Each meter's unit, and what it counts for each kWh of the roof. The units differ on purpose.
METERS = {
    "sensor.house_solar_energy": ("kWh", 0.7),
    "sensor.garage_solar_energy": ("Wh", 300),
}
POWER = "sensor.inverter_power"


def made_up_production_kwh() -> pd.Series:
    """The roof's energy by the start of each hour, up to the last full hour."""
    now = pd.Timestamp.now(TIME_ZONE)
    first = now.normalize() - pd.DateOffset(days=HISTORY_DAYS)
    ends = pd.date_range(first.tz_convert("UTC"), now.tz_convert("UTC"), freq="h")[1:]
    # The roof does not follow the weather forecast exactly, or the bands would have no width.
    surprise = 0.9 + 0.05 * (ends.day_of_year * 3 % 5).to_numpy()
    energy_kwh = KWP * sunshine_w_m2(ends) / 1000 * surprise
    return pd.Series(energy_kwh, ends - pd.Timedelta(hours=1))


def import_statistics(hass: HomeAssistant, production_kwh: pd.Series) -> None:
    for statistic_id, (unit, count_per_kwh) in METERS.items():
        counter = count_per_kwh * production_kwh.cumsum()
        kind = {"has_sum": True, "mean_type": 0, "unit_class": "energy"}
        _import(hass, statistic_id, unit, kind, pd.DataFrame({"state": counter, "sum": counter}))


def import_power(hass: HomeAssistant, production_kwh: pd.Series) -> None:
    kind = {"has_sum": False, "mean_type": 1, "unit_class": "power"}
    _import(hass, POWER, "W", kind, pd.DataFrame({"mean": 1000 * production_kwh}))


def _import(
    hass: HomeAssistant, statistic_id: str, unit: str, kind: dict[str, Any], hours: pd.DataFrame
) -> None:
    names = {"statistic_id": statistic_id, "name": None, "source": "recorder"}
    metadata = {**names, **kind, "unit_of_measurement": unit}
    rows = [{"start": start.isoformat(), **row} for start, row in hours.to_dict("index").items()]
    hass.command("recorder/import_statistics", metadata=metadata, stats=rows)

    def is_imported() -> bool:
        return bool(hass.command("recorder/get_statistics_metadata", statistic_ids=[statistic_id]))

    wait_until(f"{len(rows)} hours of {statistic_id} are imported", is_imported, IMPORT_TIMEOUT_S)


def set_up_energy_dashboard(hass: HomeAssistant, forecast_entry_id: str | None = None) -> None:
    sources: list[dict[str, Any]] = [
        {"type": "solar", "stat_energy_from": statistic_id} for statistic_id in METERS
    ]
    if forecast_entry_id:
        sources[0]["config_entry_solar_forecast"] = [forecast_entry_id]
    hass.command("energy/save_prefs", energy_sources=sources)

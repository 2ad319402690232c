"""Two made-up solar meters, as statistics in Home Assistant and sources of its Energy dashboard."""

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
        metadata = {
            "statistic_id": statistic_id,
            "name": None,
            "source": "recorder",
            "has_sum": True,
            "mean_type": 0,
            "unit_class": "energy",
            "unit_of_measurement": unit,
        }
        counter = count_per_kwh * production_kwh.cumsum()
        rows = [
            {"start": start.isoformat(), "state": count, "sum": count}
            for start, count in counter.items()
        ]
        hass.command("recorder/import_statistics", metadata=metadata, stats=rows)

    def is_imported() -> bool:
        known = hass.command("recorder/get_statistics_metadata", statistic_ids=list(METERS))
        return len(known) == len(METERS)

    wait_until(f"{len(production_kwh)} hours are imported", is_imported, IMPORT_TIMEOUT_S)


def set_up_energy_dashboard(hass: HomeAssistant, forecast_entry_id: str | None = None) -> None:
    sources: list[dict[str, Any]] = [
        {"type": "solar", "stat_energy_from": statistic_id} for statistic_id in METERS
    ]
    if forecast_entry_id:
        sources[0]["config_entry_solar_forecast"] = [forecast_entry_id]
    hass.command("energy/save_prefs", energy_sources=sources)

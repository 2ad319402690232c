"""The forecast of the Energy dashboard. Home Assistant finds this module by its name."""

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant


async def async_get_solar_forecast(
    hass: HomeAssistant, config_entry_id: str
) -> dict[str, dict[str, float]] | None:
    entry = hass.config_entries.async_get_entry(config_entry_id)
    if entry is None or entry.state is not ConfigEntryState.LOADED:
        return None
    coordinator = entry.runtime_data
    # A stale forecast says nothing of the future, but the past keeps what was forecast for it.
    wh_hours = {
        start.isoformat(): energy_wh
        for start, energy_wh in sorted(coordinator.store.hours_wh.items())
        if coordinator.is_current or start < coordinator.now
    }
    return {"wh_hours": wh_hours}

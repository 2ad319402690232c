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
    if not coordinator.is_current:
        return None
    return {"wh_hours": coordinator.data.wh_hours()}

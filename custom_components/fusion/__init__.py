"""Fusion's solar forecast in Home Assistant. Each config entry is one site of a `fusion serve`."""

from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers.event import async_track_utc_time_change

from .coordinator import FusionCoordinator, FusionEntry

PLATFORMS = [Platform.SENSOR]


async def async_setup_entry(hass: HomeAssistant, entry: FusionEntry) -> bool:
    coordinator = FusionCoordinator(hass, entry)
    await coordinator.async_config_entry_first_refresh()
    entry.runtime_data = coordinator

    # Polls drift, and the user can turn them off. The days must still turn over at midnight.
    stop_clock = async_track_utc_time_change(hass, coordinator.follow_clock, second=0)
    entry.async_on_unload(stop_clock)

    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    return True


async def async_unload_entry(hass: HomeAssistant, entry: FusionEntry) -> bool:
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)

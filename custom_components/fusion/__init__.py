"""Fusion's solar forecast in Home Assistant. Each config entry is one site of a `fusion serve`."""

from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.event import async_track_utc_time_change
from homeassistant.helpers.typing import ConfigType

from .const import DOMAIN
from .coordinator import FusionCoordinator, FusionEntry
from .issues import show_as_repairs
from .services import register_actions
from .store import ForecastStore

PLATFORMS = [Platform.SENSOR]
CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    register_actions(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: FusionEntry) -> bool:
    coordinator = FusionCoordinator(hass, entry)
    await coordinator.async_start()
    entry.runtime_data = coordinator

    # Polls drift, and the user can turn them off. The days must still turn over at midnight.
    stop_clock = async_track_utc_time_change(hass, coordinator.follow_clock, second=0)
    entry.async_on_unload(stop_clock)

    @callback
    def report_problems() -> None:
        coordinator.log_if_newly_stale()
        show_as_repairs(hass, entry, coordinator.problems)

    report_problems()
    entry.async_on_unload(coordinator.async_add_listener(report_problems))

    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    return True


async def async_unload_entry(hass: HomeAssistant, entry: FusionEntry) -> bool:
    # Repairs outlast a reload, since one that is deleted forgets that it was ignored.
    if entry.disabled_by:
        show_as_repairs(hass, entry, [])
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: FusionEntry) -> None:
    show_as_repairs(hass, entry, [])
    await ForecastStore(hass, entry.entry_id).async_remove()

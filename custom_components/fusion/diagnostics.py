"""What "Download diagnostics" gives. Home Assistant finds this module by its name."""

from typing import Any

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant

from .const import CONF_TOKEN, CONF_URL
from .coordinator import FusionEntry


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: FusionEntry
) -> dict[str, Any]:
    diagnostics = {"entry": async_redact_data(entry.data, {CONF_TOKEN, CONF_URL})}
    if entry.state is not ConfigEntryState.LOADED:
        return diagnostics
    coordinator = entry.runtime_data
    return diagnostics | {
        "now": coordinator.now.isoformat(),
        "is_current": coordinator.is_current,
        "last_poll_succeeded": coordinator.last_update_success,
        "stored_hour_count": len(coordinator.store.hours_wh),
        "export": coordinator.data.export,
    }

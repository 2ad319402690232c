"""The two actions: one returns the curve, and one finds the best window of a given length."""

from datetime import datetime, timedelta

import voluptuous as vol
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers import config_validation as cv
from homeassistant.util.dt import as_local, as_utc, utcnow

from .const import DOMAIN
from .forecast import HALF_HOUR, KWH_DECIMALS, Forecast

MINUTE = timedelta(minutes=1)
SITE_SCHEMA = vol.Schema({vol.Required("config_entry_id"): cv.string})
WINDOW_SCHEMA = vol.Schema(
    {
        vol.Required("config_entry_id"): cv.string,
        vol.Required("duration"): cv.time_period,
        vol.Optional("earliest_start"): cv.datetime,
        vol.Optional("latest_end"): cv.datetime,
    }
)


@callback
def register_actions(hass: HomeAssistant) -> None:
    async def get_forecast(call: ServiceCall) -> ServiceResponse:
        return _curve(_current_forecast(hass, call))

    async def find_best_window(call: ServiceCall) -> ServiceResponse:
        return _best_window(_current_forecast(hass, call), call)

    register = hass.services.async_register
    register(DOMAIN, "get_forecast", get_forecast, SITE_SCHEMA, SupportsResponse.ONLY)
    register(DOMAIN, "find_best_window", find_best_window, WINDOW_SCHEMA, SupportsResponse.ONLY)


def _current_forecast(hass: HomeAssistant, call: ServiceCall) -> Forecast:
    entry = hass.config_entries.async_get_entry(call.data["config_entry_id"])
    if entry is None or entry.domain != DOMAIN:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="unknown_entry")
    if entry.state is not ConfigEntryState.LOADED:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="not_loaded")
    forecast: Forecast = entry.runtime_data.data
    if not forecast.is_current(utcnow()):
        raise HomeAssistantError(translation_domain=DOMAIN, translation_key="forecast_stale")
    return forecast


def _curve(forecast: Forecast) -> ServiceResponse:
    return {
        "issued_at": _local_text(forecast.issued_at),
        "stale_at": _local_text(forecast.stale_at),
        "forecast": [
            {
                "start": _local_text(period.start),
                "end": _local_text(period.start + HALF_HOUR),
                "power_kw": period.power_kw,
                "p10_kw": period.p10_kw,
                "p90_kw": period.p90_kw,
            }
            for period in forecast.half_hours
        ],
    }


def _best_window(forecast: Forecast, call: ServiceCall) -> ServiceResponse:
    duration = call.data["duration"]
    if duration < MINUTE:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="too_short")

    # A window that began right now would be in the past when a time trigger is set to it.
    next_minute = utcnow().replace(second=0, microsecond=0) + MINUTE
    earliest_start = as_utc(call.data.get("earliest_start", next_minute))
    latest_end = as_utc(call.data.get("latest_end", forecast.end))
    start = forecast.best_start(duration, max(earliest_start, next_minute), latest_end)
    if start is None:
        raise ServiceValidationError(
            translation_domain=DOMAIN,
            translation_key="no_window",
            translation_placeholders={"forecast_end": _local_text(forecast.end)},
        )
    end = start + duration
    return {
        "start": _local_text(start),
        "end": _local_text(end),
        "energy_kwh": round(forecast.energy_between_kwh(start, end), KWH_DECIMALS),
    }


def _local_text(moment: datetime) -> str:
    return as_local(moment).isoformat()
